// SPDX-License-Identifier: MIT
// Which change each reported system call makes. The tables in calls/ say which are reported.
#include <linux/aio_abi.h>
#include <linux/falloc.h>
#include <linux/fs.h>
#include <linux/openat2.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <climits>

#include "job/files/changes.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

/// The kernel will fail the call for the same reason.
struct BadArgument {};

class CallReader {
public:
    CallReader(const Change::Parts& parts, PendingCall& pending, PathWalker& walker)
        : change_(parts, pending),
          parts_(parts),
          pending_(pending),
          thread_(pending.thread),
          lineage_(parts.tracer.processes().at(thread_.pid())),
          walker_(walker) {}

    /// Each returns false for a call that is not of its kind.
    bool opens_or_names();
    bool sets_metadata();
    bool writes();
    bool leads_to_writes();

private:
    using Word = std::uint64_t;

    template <typename T>
    std::vector<T> array_at(Word address, std::size_t count) const {
        std::vector<T> items(count);
        try {
            thread_.read(address, std::as_writable_bytes(std::span(items)));
        } catch (const Error&) {
            throw BadArgument();
        }
        return items;
    }
    template <typename T>
    [[nodiscard]] T value_at(Word address) const {
        return array_at<T>(address, 1)[0];
    }
    [[nodiscard]] std::string text_at(Word address) const {
        try {
            return address == 0 ? "" : thread_.read_string(address);
        } catch (const Error&) {
            throw BadArgument();
        }
    }
    [[nodiscard]] Word size_of_vector(Word address, Word count) const {
        Word size = 0;
        for (const iovec& part : array_at<iovec>(address, std::min<Word>(count, IOV_MAX)))
            size = span_from(size, part.iov_len).end;
        return size;
    }

    Reached walk(Word folder, const std::string& path, bool follows) {
        if (lineage_.has_own_view || parts_.tracer.has_own_mounts())
            fail(ErrorKind::unsupported,
                 "it changed files after a chroot, or in other mounts or namespaces");
        return walker_.walk(static_cast<int>(folder), path, follows);
    }
    Reached name(Word folder, Word path) { return walk(folder, text_at(path), false); }
    Reached file(Word folder, Word path, Word flags = 0) {
        return walk(folder, text_at(path), (flags & AT_SYMLINK_NOFOLLOW) == 0);
    }
    Reached held(Word number) { return {{}, {}, walker_.descriptor(static_cast<int>(number))}; }
    Reached held_to_write(Word number) {
        Reached at = held(number);
        return at.file && (::fcntl(at.file.get(), F_GETFL) & O_ACCMODE) != O_RDONLY ? std::move(at)
                                                                                    : Reached();
    }

    void open(Word folder, const std::string& path, Word flags);
    void bind(Word address, Word size);
    void write_at(Word number, Word offset, Word size, bool may_block = false);
    void submit(Word count, Word list);
    void control(Word number, std::uint32_t command, Word argument);
    void seek(Word number, std::int64_t offset, int whence);
    void control_descriptor(Word number, int command);
    void send(const msghdr& message);
    /// The shared mappings of files in that range of addresses are about to be written, and to
    /// reach further by `growth`.
    void store_to(Range addresses, Word growth, bool only_if_writable);

    Change change_;
    const Change::Parts& parts_;
    PendingCall& pending_;
    const Tracee& thread_;
    Lineage& lineage_;
    PathWalker& walker_;
};

constexpr auto here = static_cast<std::uint64_t>(AT_FDCWD);

void CallReader::open(Word folder, const std::string& path, Word flags) {
    constexpr Word to_write = O_WRONLY | O_RDWR | O_CREAT | O_TRUNC;
    if ((flags & to_write) == 0 || (flags & O_PATH) != 0 || (flags & O_TMPFILE) == O_TMPFILE ||
        path.empty() || path == "/dev/null")
        return;
    const bool must_create = (flags & (O_CREAT | O_EXCL)) == (O_CREAT | O_EXCL);
    change_.open(walk(folder, path, !must_create && (flags & O_NOFOLLOW) == 0),
                 static_cast<int>(flags));
}

void CallReader::bind(Word address, Word size) {
    const auto bytes =
        array_at<char>(address, std::min<Word>(size & UINT32_MAX, sizeof(sockaddr_un)));
    const std::string whole(bytes.begin(), bytes.end());
    if (const auto local = from_bytes<sockaddr_un>(whole);
        local.sun_family == AF_UNIX && local.sun_path[0] != '\0')
        change_.bind(walk(here, whole.c_str() + offsetof(sockaddr_un, sun_path), false));
}

bool CallReader::opens_or_names() {
    const auto& [a, b, c, d, e, f] = pending_.call.args;
    switch (pending_.call.number) {
        case SYS_open:
            open(here, text_at(a), b);
            break;
        case SYS_openat:
            open(a, text_at(b), c);
            break;
        case SYS_creat:
            open(here, text_at(a), O_WRONLY | O_CREAT | O_TRUNC);
            break;
        case SYS_openat2: {
            const auto how = value_at<open_how>(c);
            open(a, ((how.resolve & RESOLVE_IN_ROOT) != 0 ? "./" : "") + text_at(b), how.flags);
            break;
        }
        case SYS_unlink:
        case SYS_rmdir:
            change_.remove(name(here, a), pending_.call.number == SYS_rmdir);
            break;
        case SYS_unlinkat:
            change_.remove(name(a, b), static_cast<int>(c) == AT_REMOVEDIR);
            break;
        case SYS_rename:
            change_.rename(name(here, a), name(here, b), 0);
            break;
        case SYS_renameat:
            change_.rename(name(a, b), name(c, d), 0);
            break;
        case SYS_renameat2:
            change_.rename(name(a, b), name(c, d), e);
            break;
        case SYS_link:
            change_.link(name(here, a), name(here, b));
            break;
        case SYS_linkat:
            change_.link((e & AT_SYMLINK_FOLLOW) != 0 ? file(a, b) : name(a, b), name(c, d));
            break;
        case SYS_mkdir:
            change_.make(name(here, a), true);
            break;
        case SYS_mkdirat:
            change_.make(name(a, b), true);
            break;
        case SYS_symlink:
            change_.make(name(here, b), true);
            break;
        case SYS_symlinkat:
            change_.make(name(b, c), true);
            break;
        case SYS_mknod:
            change_.make(name(here, a), false);
            break;
        case SYS_mknodat:
            change_.make(name(a, b), false);
            break;
        case SYS_bind:
            bind(b, c);
            break;
        default:
            return false;
    }
    return true;
}

bool CallReader::sets_metadata() {
    const auto& [a, b, c, d, e, f] = pending_.call.args;
    switch (pending_.call.number) {
        case SYS_chmod:
        case SYS_chown:
        case SYS_setxattr:
        case SYS_removexattr:
            change_.set_attributes(file(here, a));
            break;
        case SYS_lchown:
        case SYS_lsetxattr:
        case SYS_lremovexattr:
            change_.set_attributes(name(here, a));
            break;
        case SYS_fchmod:
        case SYS_fchown:
        case SYS_fsetxattr:
        case SYS_fremovexattr:
            change_.set_attributes(held(a));
            break;
        case SYS_fchmodat:
            change_.set_attributes(file(a, b));
            break;
        case sys_fchmodat2:
            change_.set_attributes(file(a, b, d));
            break;
        case SYS_fchownat:
            change_.set_attributes(file(a, b, e));
            break;
        case sys_setxattrat:
        case sys_removexattrat:
            change_.set_attributes(file(a, b, c));
            break;
        case SYS_utime:
        case SYS_utimes:
            change_.set_times(file(here, a));
            break;
        case SYS_futimesat:
            change_.set_times(file(a, b));
            break;
        case SYS_utimensat:
            change_.set_times(file(a, b, d));
            break;
        default:
            return false;
    }
    return true;
}

void CallReader::write_at(Word number, Word offset, Word size, bool may_block) {
    if (offset == UINT64_MAX)
        change_.write(held(number), size, may_block);
    else
        change_.overwrite(held_to_write(number), span_from(offset, size));
}

void CallReader::submit(Word count, Word list) {
    constexpr Word most_in_a_context = 65536;
    for (const Word address : array_at<Word>(list, std::min(count, most_in_a_context))) {
        const auto request = value_at<iocb>(address);
        if (request.aio_lio_opcode == IOCB_CMD_PWRITE)
            write_at(request.aio_fildes, request.aio_offset, request.aio_nbytes, true);
        else if (request.aio_lio_opcode == IOCB_CMD_PWRITEV)
            write_at(request.aio_fildes, request.aio_offset,
                     size_of_vector(request.aio_buf, request.aio_nbytes), true);
    }
}

void CallReader::control(Word number, std::uint32_t command, Word argument) {
    if (command == FICLONE)
        return write_at(number, 0, INT64_MAX);
    if (command != FICLONERANGE)
        return;
    const auto range = value_at<file_clone_range>(argument);
    write_at(number, range.dest_offset, range.src_length == 0 ? INT64_MAX : range.src_length);
}

bool CallReader::writes() {
    const auto& [a, b, c, d, e, f] = pending_.call.args;
    const auto offset_at = [&](Word address) {
        return address == 0 ? UINT64_MAX : value_at<Word>(address);
    };
    switch (pending_.call.number) {
        case SYS_write:
            change_.write(held(a), c, false);
            break;
        case SYS_writev:
            change_.write(held(a), size_of_vector(b, c), false);
            break;
        case SYS_sendfile:
            change_.write(held(a), d, true);
            break;
        case SYS_pwrite64:
            write_at(a, d, c);
            break;
        case SYS_pwritev:
        case SYS_pwritev2:
            write_at(a, d, size_of_vector(b, c));
            break;
        case SYS_splice:
            write_at(c, offset_at(d), e, true);
            break;
        case SYS_copy_file_range:
            write_at(c, offset_at(d), e);
            break;
        case SYS_truncate:
            change_.overwrite(file(here, a), span_from(b, INT64_MAX));
            break;
        case SYS_ftruncate:
            change_.overwrite(held_to_write(a), span_from(b, INT64_MAX));
            break;
        case SYS_fallocate: {
            const bool shifts = (b & (FALLOC_FL_COLLAPSE_RANGE | FALLOC_FL_INSERT_RANGE)) != 0;
            const bool only_allocates =
                (b & UINT32_MAX & ~(FALLOC_FL_KEEP_SIZE | FALLOC_FL_UNSHARE_RANGE)) == 0;
            change_.overwrite(held_to_write(a), span_from(c, shifts           ? INT64_MAX
                                                             : only_allocates ? 0
                                                                              : d));
            break;
        }
        case SYS_io_submit:
            submit(b, c);
            break;
        case SYS_ioctl:
            control(a, b, c);
            break;
        case SYS_io_uring_setup:
            // A kernel thread may do what is queued there, with no system call at all.
            if (pending_.run() >= 0)
                refuse_io_uring();
            break;
        default:
            return false;
    }
    return true;
}

void CallReader::seek(Word number, std::int64_t offset, int whence) {
    Reached at = held_to_write(number);
    if (!at.file)
        return;
    const std::int64_t base = whence == SEEK_CUR   ? ::lseek(at.file.get(), 0, SEEK_CUR)
                              : whence == SEEK_END ? at.file.status().st_size
                                                   : 0;
    change_.seek(std::move(at), static_cast<int>(number), std::max<std::int64_t>(base + offset, 0));
}

void CallReader::control_descriptor(Word number, int command) {
    if (command != F_SETFL)
        return change_.duplicate(held(number), lineage_.watched.has(static_cast<int>(number)));
    if (Reached at = held_to_write(number);
        at.file && (::fcntl(at.file.get(), F_GETFL) & O_APPEND) != 0)
        change_.seek(std::move(at), static_cast<int>(number), 0, true);
}

void CallReader::send(const msghdr& message) {
    if (message.msg_controllen == 0)
        return;
    auto bytes = array_at<char>(reinterpret_cast<Word>(message.msg_control),
                                std::min<Word>(message.msg_controllen, MiB));
    msghdr copy{};
    copy.msg_control = bytes.data();
    copy.msg_controllen = bytes.size();
    for (cmsghdr* part = CMSG_FIRSTHDR(&copy); part != nullptr; part = CMSG_NXTHDR(&copy, part)) {
        const std::size_t start = reinterpret_cast<char*>(part) - bytes.data();
        const std::size_t end = start + std::min(part->cmsg_len, bytes.size() - start);
        for (std::size_t at = start + sizeof *part;
             part->cmsg_level == SOL_SOCKET && part->cmsg_type == SCM_RIGHTS &&
             at + sizeof(int) <= end;
             at += sizeof(int)) {
            if (const int number = from_bytes<int>({&bytes[at], sizeof(int)});
                lineage_.watched.has(number))
                change_.send(held(number));
        }
    }
}

void CallReader::store_to(Range addresses, Word growth, bool only_if_writable) {
    if (!lineage_.watched.maps_files)
        return;
    for (MapsLine& mapping : maps_of(thread_.tid())) {
        const Range part{std::max(addresses.start, mapping.range.start),
                         std::min(addresses.end, mapping.range.end)};
        if (!mapping.shared || part.start >= part.end || !mapping.name.starts_with('/') ||
            (only_if_writable && (mapping.protection & PROT_WRITE) == 0))
            continue;
        std::string path = mapping.name;
        if (strip_deleted(path, mapping.inode)) {
            const auto& kept = parts_.stash.kept();
            const auto found = kept.lower_bound({mapping.inode, 0});
            path = found != kept.end() && found->first.inode == mapping.inode
                       ? found->second.link
                       : parts_.inventory.written.name_of_inode(mapping.device, mapping.inode);
        }
        const Word offset = mapping.offset + (part.start - mapping.range.start);
        change_.overwrite({{}, {}, open_place(AT_FDCWD, path)},
                          span_from(offset, span_from(part.size(), growth).end));
    }
}

bool CallReader::leads_to_writes() {
    const auto& [a, b, c, d, e, f] = pending_.call.args;
    switch (pending_.call.number) {
        case SYS_lseek:
            seek(a, static_cast<std::int64_t>(b), static_cast<int>(c));
            break;
        case SYS_fcntl:
            control_descriptor(a, static_cast<int>(b));
            break;
        case SYS_dup:
        case SYS_dup2:
        case SYS_dup3:
            control_descriptor(a, F_DUPFD);
            break;
        case SYS_pidfd_getfd:
            if (const std::int64_t number = pending_.run(); number >= 0)
                seek(number, 0, SEEK_SET);
            break;
        case SYS_sendmsg:
            send(value_at<msghdr>(b));
            break;
        case SYS_sendmmsg:
            for (const mmsghdr& one : array_at<mmsghdr>(b, std::min<Word>(c & UINT32_MAX, IOV_MAX)))
                send(one.msg_hdr);
            break;
        case SYS_mmap:
            if (Reached at = held_to_write(e); at.file) {
                lineage_.watched.maps_files = true;
                change_.map(std::move(at), span_from(f, b), (c & PROT_WRITE) != 0);
            }
            break;
        case SYS_mprotect:
        case SYS_pkey_mprotect:
            if ((c & PROT_WRITE) != 0)
                store_to(span_from(a, b), 0, false);
            break;
        case SYS_madvise:
            store_to(span_from(a, b), 0, false);
            break;
        case SYS_mremap:
            if (c > b)
                store_to(span_from(a, std::max<Word>(b, 1)), c - b, true);
            break;
        case SYS_remap_file_pages:
            if (lineage_.watched.maps_files)
                refuse("it used remap_file_pages");
            break;
        default:
            return false;
    }
    return true;
}

}  // namespace

void prepare_for_call(const Change::Parts& parts, PendingCall& pending, PathWalker& walker) {
    try {
        CallReader reader(parts, pending, walker);
        static_cast<void>(reader.opens_or_names() || reader.writes() || reader.sets_metadata() ||
                          reader.leads_to_writes());
    } catch (const BadArgument&) {
        // What came before it in a list may still be done.
    }
    parts.recorder.commit();
}

}  // namespace pecos::job
