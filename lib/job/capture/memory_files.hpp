// SPDX-License-Identifier: MIT
#pragma once

#include "job/capture/shared_writes.hpp"
#include "job/files/inventory.hpp"

namespace pecos::job {

/// The files whose bytes go into the image. Indices are those among a cut's memory files.
class MemoryFiles {
public:
    using View = MappedView;

    void begin_cut();
    /// `open` may return null: an ordinary user can reach some of them only through their mappings.
    /// `key` becomes that of the first name under which the file has been seen.
    std::uint32_t use(FileKey& key, dev_t device, bool linked,
                      const std::function<SharedFile()>& open);
    /// By the id that the kernel has for it.
    std::uint32_t use_segment(int id);
    /// Null if it can be reached only through its mappings.
    [[nodiscard]] SharedFile find(const FileKey& key) const { return entries_.at(key).file; }
    void add_view(std::uint32_t index, View view);
    [[nodiscard]] std::span<const View> views_of(std::uint32_t index) const {
        return used_.at(index)->views;
    }
    /// As in SharedWrites.
    void add_offset(std::uint32_t index, std::uint64_t offset) {
        used_.at(index)->writes.add_offset(offset);
    }

    /// It may have changed in a way that neither its times nor the page tables show.
    void distrust(std::uint32_t index) { used_.at(index)->distrust(); }
    /// Between cuts: whether the job must be heard writing to descriptors, and that it is about to.
    [[nodiscard]] bool tracks_open_files() const { return tracks_open_files_; }
    void before_writing(ino_t inode);

    std::vector<MemoryFile> finish_cut(Staging& staging);
    /// Returns how many faults it took to find the pages.
    std::uint64_t stage(Staging& staging, Tracer& tracer);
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
        SharedWrites writes;
        /// Whether anyone could write to it through a mapping, at the last cut.
        bool was_shared = false;
        /// In this cut.
        std::optional<std::uint32_t> index;
        std::vector<View> views;
        std::uint64_t mapped_size = 0;
        bool shared = false;

        void distrust() {
            staged.reset();
            writes.doubt();
        }
        /// Of the views: all of each, or only what may hold anything. Ours are gone after the cut.
        [[nodiscard]] std::vector<Window> windows(bool whole, bool with_ours) const;
    };

    static void stage_from_file(Entry& entry, Staging& staging);
    static void stage_from_windows(Entry& entry, Staging& staging);
    static void stage_written(Entry& entry, const RangeSet& written, Staging& staging);

    std::map<FileKey, Entry> entries_;
    std::vector<Entry*> used_;
    bool tracks_open_files_ = false;
};

}  // namespace pecos::job
