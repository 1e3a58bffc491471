// SPDX-License-Identifier: MIT
#pragma once

#include "job/capture/memory_files.hpp"
#include "job/files/file_tracker.hpp"

namespace pecos::job {

/// Decides for each regular file of the job whether it stays outside the image or goes into it.
class JobFiles {
public:
    explicit JobFiles(FileTracker& tracker);
    JobFiles(const JobFiles&) = delete;

    Inventory& inventory;
    MemoryFiles in_memory;

    /// Whether a file that the job makes there is memory with a name: POSIX shared memory or a
    /// semaphore, which a reboot loses, or the counters that a JVM updates all the time.
    static bool is_scratch_path(const std::string& path);
    /// The job has made a file at such a path.
    void add_scratch(const std::string& path) { scratch_.insert(path); }
    /// First in a cut, with a thread of each process: whether a file is memory must not depend
    /// on which of its uses is met first.
    void find_mapped_scratch(std::span<const pid_t> threads);

    /// `link` is a descriptor's or the program's in /proc, and `target` what it reads as.
    FileRef use_link(const std::string& link, const std::string& target, const struct stat& status,
                     Inventory::Access access);
    FileRef use_mapping(MemoryFiles::View view, Inventory::Access access);
    /// For a file of any other type. `path` loses the mark of being deleted, and becomes another
    /// name of the file if it has one. Returns false if it has none.
    bool find_name(std::string& path, const FileDescriptor& file) const;
    /// Forgets the scratch files that have been removed.
    void end_cut();

private:
    /// `open` returns an O_PATH descriptor, or null if the file is beyond reach.
    FileRef use(FileKey& key, dev_t device, Inventory::Access access, bool is_shared_mapping,
                const std::function<SharedFile(const std::string& path, bool deleted)>& open);

    FileDescriptor open_to_read(const FileDescriptor& place);

    FileTracker& tracker_;
    std::set<std::string> scratch_;
    /// Scratch files that have been seen mapped.
    std::set<FileKey> shared_scratch_;
};

}  // namespace pecos::job
