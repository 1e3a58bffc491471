// SPDX-License-Identifier: MIT
// Looking at files of any type, without opening them and without following links.
#pragma once

#include <memory>

#include "job/image/file_state.hpp"
#include "job/trace/tracee.hpp"

namespace pecos::job {

using SharedFile = std::shared_ptr<const FileDescriptor>;

struct Look {
    FileId id;
    struct stat status;

    [[nodiscard]] bool is_folder() const { return S_ISDIR(status.st_mode); }
    [[nodiscard]] bool is_regular() const { return S_ISREG(status.st_mode); }
    [[nodiscard]] std::uint64_t size() const { return status.st_size; }
    [[nodiscard]] std::int64_t modified_ns() const;
};

/// Nothing if there is no such name. An empty name stands for `folder` itself.
std::optional<Look> look_at(int folder, const std::string& name);
/// Nothing, with errno set, if it cannot be reached.
std::optional<Look> try_look_at(int folder, const std::string& name);
Look look_at(const FileDescriptor& file);
/// FileId::stamp in one system call, on a mount where look_at() has found that it tells all.
std::optional<std::uint64_t> quick_stamp_of(const FileDescriptor& file);
std::optional<std::int64_t> birth_ns_of(int folder, const std::string& name);

FileFacts facts_of(const struct stat& status);
/// Whether inode, size and times are as they were.
bool looks_same(const FileFacts& facts, const struct stat& status);

/// File times come from a clock that may lag by this much.
inline constexpr std::int64_t file_clock_tick_ns = 20'000'000;
/// Whether a write just after this look might leave the file's times as they are.
bool is_too_fresh_to_trust(const struct stat& status);

enum class Keeping {
    /// Not stored files at all, as in /proc.
    none,
    in_memory,
    on_disk,
    /// Perhaps by another machine, with a clock of its own.
    elsewhere,
};
/// How the filesystem of `file`, which has that device number, keeps its files.
Keeping keeping_of(int file, dev_t device);

/// Of a regular file. On btrfs and overlayfs it is not the one that stat() gives.
std::optional<dev_t> device_in_maps(const std::string& path);

/// O_PATH. Empty, with errno set, if it cannot be reached.
FileDescriptor open_place(int folder, const std::string& path, int flags = O_NOFOLLOW);
/// Empty if it has none, or has lost the one by which it was opened.
std::string path_of(const FileDescriptor& file);
/// Empty unless it is a symbolic link.
std::string link_target_of(const FileDescriptor& link);
/// Without "." and "..".
std::vector<std::string> names_in(const FileDescriptor& folder);

/// These two take absolute paths.
std::string folder_of(const std::string& path);
std::string name_of(const std::string& path);
std::string path_in(const std::string& folder, const std::string& name);

}  // namespace pecos::job
