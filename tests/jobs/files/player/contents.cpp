// SPDX-License-Identifier: MIT
// Moves that change what is in a file.
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/sendfile.h>
#include <sys/uio.h>
#include <unistd.h>
#include <algorithm>

#include "tests/jobs/files/player/player.hpp"

namespace pecos::player {
namespace {

std::array<iovec, 2> split(Random& random, const std::string& bytes) {
    const std::size_t first = random.up_to(bytes.size());
    char* data = const_cast<char*>(bytes.data());
    return {{{data, first}, {data + first, bytes.size() - first}}};
}

void append(Player& p) {
    if (const auto file = p.pick_file()) {
        const HandlePtr handle = p.open(*file, O_WRONLY | O_APPEND);
        p.touch(file->node);
        write_somehow(p, *handle, p.random.bytes(p.pick_length()));
    }
}

void append_by_flag(Player& p) {
    if (const HandlePtr handle = p.pick_writable()) {
        const std::string bytes = p.random.bytes(p.pick_length());
        const auto parts = split(p.random, bytes);
        must_transfer(::pwritev2(handle->fd(), parts.data(), 2, 0, RWF_APPEND), bytes.size(),
                      "pwritev2");
        handle->wrote(bytes, handle->node().size());
    }
}

void write_on(Player& p) {
    if (const HandlePtr handle = p.pick_writable())
        write_somehow(p, *handle, p.random.bytes(p.pick_length()));
}

void overwrite(Player& p) {
    if (const HandlePtr handle = p.pick_writable()) {
        const std::size_t offset = p.pick_offset(handle->node());
        write_somehow(p, *handle, p.random.bytes(p.pick_length()), offset);
    }
}

void write_past_end(Player& p) {
    if (const HandlePtr handle = p.pick_writable()) {
        const std::size_t offset = handle->node().size() + p.pick_length();
        write_somehow(p, *handle, p.random.bytes(1 + p.random.below(5000)), offset);
    }
}

void rewrite(Player& p) {
    if (const auto file = p.pick_file()) {
        // The same size again hides the change from whoever goes by sizes.
        const std::size_t size = p.random.one_in(3) ? file->node->size() : p.pick_length();
        const int flags = p.random.among({O_WRONLY | O_CREAT, O_RDWR, O_WRONLY | O_APPEND});
        const HandlePtr handle = p.open(*file, flags | O_TRUNC);
        write_somehow(p, *handle, p.random.bytes(size));
    }
}

std::size_t pick_new_size(Player& p, const Node& node) {
    return p.random.one_in(3) ? node.size() + p.pick_length() : p.pick_offset(node);
}

void resize_by_path(Player& p, const Entry& file, std::size_t size) {
    p.allow(file.node, S_IWUSR);
    p.touch(file.node);
    must(::truncate(p.absolute(file).c_str(), size), "truncate");
    file.node->bytes.resize(size);
    file.node->bytes.shrink_to_fit();
}

void truncate_path(Player& p) {
    if (const auto file = p.pick_file())
        resize_by_path(p, *file, pick_new_size(p, *file->node));
}

void truncate_descriptor(Player& p) {
    if (const HandlePtr handle = p.pick_writable()) {
        handle->node().bytes.resize(pick_new_size(p, handle->node()));
        must(::ftruncate(handle->fd(), handle->node().size()), "ftruncate");
    }
}

void allocate(Player& p) {
    const HandlePtr handle = p.pick_writable();
    if (!handle)
        return;
    const int mode = p.random.among(
        {0, FALLOC_FL_KEEP_SIZE, FALLOC_FL_ZERO_RANGE, FALLOC_FL_ZERO_RANGE | FALLOC_FL_KEEP_SIZE,
         FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE});
    std::string& bytes = handle->node().bytes;
    const std::size_t offset = p.pick_offset(handle->node()), length = p.pick_length();
    if (!supported(::fallocate(handle->fd(), mode, offset, length), "fallocate"))
        return;
    if ((mode & FALLOC_FL_KEEP_SIZE) == 0)
        bytes.resize(std::max(bytes.size(), offset + length));
    if ((mode & (FALLOC_FL_ZERO_RANGE | FALLOC_FL_PUNCH_HOLE)) != 0)
        std::fill_n(bytes.begin() + offset, std::min(length, bytes.size() - offset), '\0');
}

void shift_blocks(Player& p) {
    const HandlePtr handle = p.pick_writable();
    if (!handle || handle->node().size() <= block)
        return;
    std::string& bytes = handle->node().bytes;
    // The range must end before the file does.
    const std::size_t blocks = (bytes.size() - 1) / block, first = p.random.below(blocks);
    const std::size_t length = (1 + p.random.below(std::min(blocks - first, 8UL))) * block;
    const int mode = p.random.among({FALLOC_FL_COLLAPSE_RANGE, FALLOC_FL_INSERT_RANGE});
    if (!supported(::fallocate(handle->fd(), mode, first * block, length), "fallocate"))
        return;
    if (mode == FALLOC_FL_COLLAPSE_RANGE)
        bytes.erase(first * block, length);
    else
        bytes.insert(first * block, length, '\0');
}

/// Two different files, of which the first is not empty and the second does not append.
std::pair<HandlePtr, HandlePtr> pick_source_and_target(Player& p) {
    const HandlePtr target = p.pick_writable();
    if (!target || target->open->appends)
        return {};
    const auto source = p.pick([&](const Entry& entry) {
        return entry.node->is_file() && entry.node->size() > 0 && entry.node != target->open->node;
    });
    return {source ? p.open(*source, O_RDONLY) : nullptr, target};
}

void copy_in_kernel(Player& p, bool by_sendfile) {
    const auto [source, target] = pick_source_and_target(p);
    if (!source)
        return;
    off_t from = p.pick_offset(source->node());
    const std::string bytes = source->node().bytes.substr(from, p.pick_length());
    const std::size_t offset = p.pick_offset(target->node());
    const bool seeks = by_sendfile || p.random.one_in(2);
    if (seeks)
        target->seek(offset);
    off_t to = offset;
    for (std::size_t left = bytes.size(); left > 0;) {
        const ssize_t copied = by_sendfile ? ::sendfile(target->fd(), source->fd(), &from, left)
                                           : ::copy_file_range(source->fd(), &from, target->fd(),
                                                               seeks ? nullptr : &to, left, 0);
        if (must(copied, "copying") == 0)
            fail(ErrorKind::failed, "the source ends {} bytes too soon", left);
        left -= copied;
    }
    target->wrote(bytes, seeks ? std::nullopt : std::optional(offset));
}

void clone_file(Player& p) {
    const auto [source, target] = pick_source_and_target(p);
    if (!source)
        return;
    // A clone cannot end inside a block of a longer file.
    if (target->node().size() > source->node().size()) {
        target->node().bytes.resize(source->node().size());
        must(::ftruncate(target->fd(), target->node().size()), "ftruncate");
    }
    if (supported(::ioctl(target->fd(), FICLONE, source->fd()), "FICLONE"))
        target->node().bytes = source->node().bytes;
}

void splice_in(Player& p) {
    const HandlePtr handle = p.pick_writable();
    if (!handle || handle->open->appends)
        return;
    const std::string bytes = p.random.bytes(1 + p.random.below(2 * block));
    const Ends pipe = make_pipe();
    pipe[1].write_all(bytes);
    const std::size_t offset = p.pick_offset(handle->node());
    const bool seeks = p.random.one_in(2);
    if (seeks)
        handle->seek(offset);
    off_t to = offset;
    must_transfer(
        ::splice(pipe[0].get(), nullptr, handle->fd(), seeks ? nullptr : &to, bytes.size(), 0),
        bytes.size(), "splice");
    handle->wrote(bytes, seeks ? std::nullopt : std::optional(offset));
}

void write_direct(Player& p) {
    const auto file = p.pick_file();
    if (!file)
        return;
    p.allow(file->node, S_IWUSR);
    p.touch(file->node);
    const int fd = ::open(p.absolute(*file).c_str(), O_WRONLY | O_DIRECT);
    if (fd < 0 && errno == EINVAL)
        return;
    const HandlePtr handle = p.adopt(fd, file->node, O_WRONLY);
    alignas(block) std::array<char, 8 * block> buffer;
    const std::string bytes = p.random.bytes(block * (1 + p.random.below(8)));
    std::ranges::copy(bytes, buffer.begin());
    handle->seek(p.pick_offset(*file->node) / block * block);
    must_transfer(::write(fd, buffer.data(), bytes.size()), bytes.size(), "a direct write");
    handle->wrote(bytes);
}

void sync_file(Player& p) {
    if (const auto file = p.pick_file())
        must(::fsync(p.open(*file, O_RDONLY)->fd()), "fsync");
}

}  // namespace

void write_somehow(Player& player, const Handle& handle, const std::string& bytes,
                   std::optional<std::size_t> offset) {
    if (offset && player.random.one_in(2))
        handle.seek(*std::exchange(offset, std::nullopt));
    const auto parts = split(player.random, bytes);
    const off_t at = offset ? static_cast<off_t>(*offset) : -1;
    const int fd = handle.fd();
    ssize_t result = 0;
    if (player.random.one_in(8))
        result = ::pwritev2(fd, parts.data(), 2, at, 0);
    else if (player.random.one_in(3))
        result = offset ? ::pwritev(fd, parts.data(), 2, at) : ::writev(fd, parts.data(), 2);
    else if (offset)
        result = ::pwrite(fd, bytes.data(), bytes.size(), at);
    else
        result = ::write(fd, bytes.data(), bytes.size());
    must_transfer(result, bytes.size(), "a write");
    handle.wrote(bytes, offset);
}

void shrink_largest(Player& player) {
    const Entry file = std::ranges::max(player.entries(), {},
                                        [](const Entry& entry) { return entry.node->size(); });
    resize_by_path(player, file, player.random.up_to(file.node->size() / 2));
}

std::vector<Move> content_moves() {
    return {{"append", 12, append},
            {"append_by_flag", 2, append_by_flag},
            {"write_on", 12, write_on},
            {"overwrite", 24, overwrite},
            {"write_past_end", 4, write_past_end},
            {"rewrite", 8, rewrite},
            {"truncate", 4, truncate_path},
            {"ftruncate", 6, truncate_descriptor},
            {"fallocate", 6, allocate},
            {"shift_blocks", 2, shift_blocks},
            {"copy_file_range", 4, [](Player& p) { copy_in_kernel(p, false); }},
            {"sendfile", 4, [](Player& p) { copy_in_kernel(p, true); }},
            {"clone", 1, clone_file},
            {"splice", 4, splice_in},
            {"direct", 2, write_direct},
            {"fsync", 1, sync_file}};
}

}  // namespace pecos::player
