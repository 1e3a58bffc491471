// SPDX-License-Identifier: MIT
#pragma once

#include "job/files/inventory.hpp"

namespace pecos::job {

/// The files whose bytes go into the image. Nothing tells which of their pages were written, so all
/// are copied at each cut at which any may have been.
class MemoryFiles {
public:
    void begin_cut();
    /// Returns its index in the cut's memory files. `open` may return null: an ordinary user can
    /// reach some of them only through their mappings.
    /// `key` becomes that of the first name under which the file has been seen.
    std::uint32_t use(FileKey& key, dev_t device, bool linked,
                      const std::function<SharedFile()>& open);
    /// Null if it can be reached only through its mappings.
    [[nodiscard]] SharedFile find(const FileKey& key) const { return entries_.at(key).file; }
    /// `parts` are the addresses in it that may hold anything; it is called only if need be.
    void add_mapping(const FileKey& key, const Tracee& thread, const MapsLine& mapping,
                     const std::function<std::vector<Range>()>& parts);

    /// It has been mapped since the last cut, and stores do not move a file's times.
    void distrust(const FileKey& key) { entries_.at(key).staged.reset(); }

    std::vector<MemoryFile> finish_cut(Staging& staging);
    void stage(Staging& staging);
    [[nodiscard]] std::optional<std::string> first_difference(const Image& image) const;
    /// The image has lost what was staged.
    void forget();

private:
    struct Window {
        Tracee thread;
        PageRun run;
    };
    struct Entry {
        MemoryFile state;
        SharedFile file;
        dev_t device = 0;
        /// As it was when it was last staged, if that look can be trusted.
        std::optional<FileFacts> staged;
        /// Of one that can be reached only through mappings, what the image has.
        RangeSet seen;
        /// Whether anyone could write to it through a mapping, at the last cut.
        bool was_shared = false;
        /// In this cut.
        std::optional<std::uint32_t> index;
        std::vector<Window> windows;
        std::uint64_t mapped_size = 0;
        bool shared = false;
    };

    static void stage_from_file(Entry& entry, Staging& staging);
    static void stage_from_windows(Entry& entry, Staging& staging);

    std::map<FileKey, Entry> entries_;
    std::uint32_t used_ = 0;
};

}  // namespace pecos::job
