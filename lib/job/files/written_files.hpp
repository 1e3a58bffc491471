// SPDX-License-Identifier: MIT
#pragma once

#include <functional>
#include <set>

#include "job/files/identity.hpp"

namespace pecos::job {

/// The latest files that the job has written, by path. It may come back to one that it has closed,
/// so a resume must find those as they were too.
class WrittenFiles {
public:
    static constexpr std::size_t most = 4096;

    /// The job is about to make or write it.
    void add(const std::string& path, bool is_made, bool appends);
    /// Its times or attributes are about to change.
    void touch(const std::string& path);
    void remove(const std::string& path) { files_.erase(path); }
    /// Of a file or a folder. With `exchanges`, what is at `to` comes to be at `from`.
    void rename(const std::string& from, const std::string& to, bool exchanges);
    void link(const std::string& to, ino_t inode, bool is_made);
    /// Follows a name through renames, without taking the job to have written its file.
    void add_name(const std::string& path, const struct stat& file);
    /// A name that still leads to that file, or nothing. `device` may be as in /proc/PID/maps.
    [[nodiscard]] std::string name_of_inode(dev_t device, ino_t inode) const;
    /// By the lower half of its inode, which is all that the kernel tells.
    [[nodiscard]] std::vector<std::string> names_of_socket(std::uint32_t inode) const;
    /// The job holds that file and is about to take away its name `path`, which is not its last.
    /// This looks for another, near by.
    void find_other_name(const std::string& path, const struct stat& file);
    /// Whether that search has failed.
    [[nodiscard]] bool has_unknown_name(ino_t inode) const { return unfound_.contains(inode); }
    [[nodiscard]] bool is_made_by_job(const std::string& path) const;

    using Describe = std::function<FileState(const std::string& path, const Look&)>;
    /// Those that are still there, apart from the `open` ones. `describe` is called for each that
    /// the job may have changed by that name, or that `is_stale` because of another.
    std::vector<FileState> cut(const std::set<std::string>& open,
                               const std::function<bool(const FileState&)>& is_stale,
                               const Describe& describe);
    void take_over(const std::vector<FileState>& closed, std::uint64_t forgotten);
    [[nodiscard]] std::uint64_t forgotten() const { return forgotten_; }

private:
    struct Entry {
        FileState state;
        std::uint64_t order = 0;
        bool may_have_changed = true;
        bool is_only_a_name = false;
    };
    using Entries = std::map<std::string, Entry>;

    std::vector<Entries::node_type> take_all_at(const std::string& path);
    void forget_oldest();

    Entries files_;
    std::set<ino_t> unfound_;
    std::uint64_t order_ = 0, forgotten_ = 0;
    /// As of the last cut. While a folder looks the same, no one has taken a file from it.
    std::map<std::string, FileFacts> folders_;
};

}  // namespace pecos::job
