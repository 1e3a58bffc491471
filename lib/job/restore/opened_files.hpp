// SPDX-License-Identifier: MIT
#pragma once

#include "job/restore/memory_file.hpp"

namespace pecos::job {

/// The flags that count when a file is opened, and not only when it is made.
int flags_to_open(const OpenFile& file);
/// Only then has it the kernel's O_LARGEFILE.
inline bool was_opened_by_name(const OpenFile& file) {
    return (file.flags & 0100000) != 0;
}
/// Moves what has been opened to where `file` was.
FileDescriptor at_offset_of(const OpenFile& file, FileDescriptor opened);

/// Everything that the job has open or mapped, opened again in this process for its processes to
/// inherit. Each descriptor is above all of the job's own.
class OpenedFiles {
public:
    /// They are opened under `root`, the job's own: a link or rename cannot go from one mount
    /// namespace to another.
    OpenedFiles(const JobState& job, FileDescriptor root, const Image& image, Aside& aside);

    [[nodiscard]] int root() const { return root_.get(); }
    /// O_PATH, of one of the job's files outside the image.
    [[nodiscard]] FileDescriptor place_of(std::uint32_t file) const;
    [[nodiscard]] FileDescriptor open_again(const FileRef& file, int flags) const;

    void place(std::uint32_t index, const FileDescriptor& file) { open_.at(index) = lift(file); }
    /// Once the kinds are done with them.
    void finish();

    /// Empty for those that only the job's own processes can open.
    [[nodiscard]] const FileDescriptor& at(std::uint32_t index) const { return open_.at(index); }
    [[nodiscard]] bool is_segment(const FileRef& file) const {
        return file.in_memory && job_.memory_files[file.index].is_segment();
    }
    [[nodiscard]] int to_map(const FileRef& file, bool shared) const;
    [[nodiscard]] const std::vector<FileDescriptor>& memory_files() const { return memory_files_; }
    [[nodiscard]] int lowest() const { return lowest_; }

    /// Once they are mapped.
    void seal_memory_files() const;

private:
    [[nodiscard]] bool maps_for_writing(const FileRef& file, bool shared) const;
    [[nodiscard]] FileDescriptor lift(const FileDescriptor& file) const;
    void open_for_mapping(const FileRef& file, bool shared);

    const JobState& job_;
    FileDescriptor root_;
    int lowest_ = 3;
    std::vector<FileDescriptor> memory_files_;
    std::vector<FileDescriptor> open_;
    /// By in_memory, index, and whether it is open for writing.
    std::map<std::tuple<bool, std::uint32_t, bool>, FileDescriptor> mapped_;
};

}  // namespace pecos::job
