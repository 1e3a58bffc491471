// SPDX-License-Identifier: MIT
#include "job/restore/memory_file.hpp"

#include <sys/mman.h>

#include "job/trace/careful_open.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

FileDescriptor create_memory_file(const MemoryFile& file, int root, Aside& aside) {
    const std::filesystem::path path = file.name;
    if (file.linked) {
        if (path.parent_path() == "/dev/shm")
            aside.take(path);
        else if (::mkdir(path.parent_path().c_str(), 0755) != 0 &&
                 open_exactly(path.parent_path(), O_PATH))
            ::unlink(path.c_str());
        FileDescriptor made = open_exactly(path, O_RDWR | O_CREAT | O_EXCL, 0600, root);
        if (!made)
            fail(ErrorKind::not_found, "cannot make {} again", quote(file.name));
        return made;
    }
    constexpr std::string_view memfd_prefix = "/memfd:";
    const bool is_memfd = file.name.starts_with(memfd_prefix);
    // On its own filesystem, though its folder may be gone: it may be too large for memory, and the
    // job may link it or copy from it there.
    const bool is_anonymous = is_memfd || path.parent_path() == "/dev" || !path.is_absolute();
    for (std::string folder = file.name; !is_anonymous && folder != "/";) {
        folder = folder_of(folder);
        if (const int made =
                ::openat(root, ("." + folder).c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
            made >= 0)
            return {made, file.name};
    }
    const std::string name =
        is_memfd ? file.name.substr(memfd_prefix.size()) : path.filename().string();
    // A machine may be set to make them not executable unless they are asked to be.
    constexpr unsigned usual = MFD_CLOEXEC | MFD_ALLOW_SEALING, executable = 0x10;
    const std::string shortened = name.substr(0, 249);
    const int made = ::memfd_create(shortened.c_str(), usual | executable);
    return {made >= 0 ? made : ::memfd_create(shortened.c_str(), usual), file.name};
}

}  // namespace

FileDescriptor restore_memory_file(const MemoryFile& file, int root, const Image& image,
                                   Aside& aside) {
    FileDescriptor made = create_memory_file(file, root, aside);
    image.read_pages(file.object, [&](std::uint64_t offset, std::span<const std::byte> bytes) {
        made.write_at(offset, bytes);
    });
    checked(::ftruncate(made.get(), static_cast<off_t>(file.size)), "size shared memory");
    if (::geteuid() == 0)
        static_cast<void>(::fchown(made.get(), file.owner, file.group));
    ::fchmod(made.get(), file.mode);
    const std::array<timespec, 2> times{
        {{0, UTIME_OMIT}, to_timespec(Nanoseconds(file.modified_ns))}};
    if (file.modified_ns > 0)
        ::futimens(made.get(), times.data());
    // A file that is open for writing cannot be a program.
    return file.is_memfd() ? std::move(made) : made.reopen(O_PATH);
}

}  // namespace pecos::job
