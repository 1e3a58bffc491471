// SPDX-License-Identifier: MIT
#include "job/files/attributes.hpp"

#include <linux/limits.h>
#include <sys/xattr.h>

#include "support/text.hpp"

namespace pecos::job {
namespace {

using Extended = std::vector<std::array<std::string, 2>>;

/// Those of users can be read only where the mode allows reading.
std::optional<Extended> read_extended(const FileDescriptor& file) {
    const std::string path = file.own_path();
    std::array<char, XATTR_LIST_MAX> names;
    std::array<char, XATTR_SIZE_MAX> value;
    const ssize_t size = ::listxattr(path.c_str(), names.data(), names.size());
    if (size < 0 && errno != ENOTSUP)
        fail_errno("cannot list the attributes of {}", file.name());
    Extended found;
    for (const char* name = names.data(); name < names.data() + size;
         name += std::strlen(name) + 1) {
        const ssize_t length = ::getxattr(path.c_str(), name, value.data(), value.size());
        if (length >= 0)
            found.push_back({name, std::string(value.data(), length)});
        else if (errno == EACCES)
            return std::nullopt;
    }
    std::ranges::sort(found);
    return found;
}

void restore_extended(const FileDescriptor& file, const Extended& old) {
    const std::string path = file.own_path();
    const std::optional<Extended> readable = read_extended(file);
    if (readable == old)
        return;
    ::chmod(path.c_str(), (file.status().st_mode & ALLPERMS) | S_IRUSR | S_IWUSR);
    const Extended now = read_extended(file).value_or(Extended());
    const auto require_set = [&](int result, const std::string& name) {
        // What we may not set, the kernel has set, as with a security label.
        if (result != 0 && errno != EPERM && errno != EACCES && errno != ENOTSUP)
            fail_errno("cannot put back the attribute {} of {}", quote(name), file.name());
    };
    for (const auto& pair : now) {
        if (!std::ranges::binary_search(old, pair))
            require_set(::removexattr(path.c_str(), pair[0].c_str()), pair[0]);
    }
    // Access lists come last, since setting one changes the mode.
    for (auto pair = old.rbegin(); pair != old.rend(); ++pair) {
        const auto& [name, value] = *pair;
        if (!std::ranges::binary_search(now, *pair))
            require_set(::setxattr(path.c_str(), name.c_str(), value.data(), value.size(), 0),
                        name);
    }
}

}  // namespace

record::Attributes attributes_of(const FileDescriptor& file, const Look& look) {
    const struct stat& status = look.status;
    return {look.id, status.st_mode, status.st_uid, status.st_gid, read_extended(file)};
}

void restore_attributes(const FileDescriptor& file, const record::Attributes& old) {
    const struct stat status = file.status();
    // First, since it clears the setuid bit and capabilities. A copy of another's file stays ours.
    if ((status.st_uid != old.owner || status.st_gid != old.group) &&
        ::fchownat(file.get(), "", old.owner, old.group, AT_EMPTY_PATH) != 0 && errno != EPERM)
        fail_errno("cannot put back the owner of {}", file.name());
    if (old.extended)
        restore_extended(file, *old.extended);
    if (!S_ISLNK(status.st_mode) && file.status().st_mode != old.mode &&
        ::chmod(file.own_path().c_str(), old.mode & ALLPERMS) != 0 && errno != EPERM)
        fail_errno("cannot put back the mode of {}", file.name());
}

void restore_time(const FileDescriptor& file, std::int64_t modified_ns) {
    if (facts_of(file.status()).modified_ns == modified_ns)
        return;
    const auto seconds = std::chrono::floor<std::chrono::seconds>(Nanoseconds(modified_ns));
    const std::array<timespec, 2> times{
        {{0, UTIME_OMIT}, {seconds.count(), (Nanoseconds(modified_ns) - seconds).count()}}};
    ::utimensat(AT_FDCWD, file.own_path().c_str(), times.data(), 0);
}

}  // namespace pecos::job
