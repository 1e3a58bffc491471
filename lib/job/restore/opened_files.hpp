// SPDX-License-Identifier: MIT
#pragma once

#include "job/restore/file_makers.hpp"

namespace pecos::job {

/// Everything that the job has open or mapped, opened again in this process for its processes to
/// inherit. Each descriptor is above all of the job's own.
class OpenedFiles {
public:
    /// They are opened under `root`, the job's own: a link or rename cannot go from one mount
    /// namespace to another.
    OpenedFiles(const JobState& job, FileDescriptor root, const Image& image,
                const Accepts& accepts, Aside& aside, const TimeAway& away, const Say& say);

    /// -1 for those that only the job's own processes can open.
    [[nodiscard]] int open_file(std::uint32_t index) const { return open_.at(index).get(); }
    [[nodiscard]] int to_map(const FileRef& file, bool shared) const;
    [[nodiscard]] const std::vector<FileDescriptor>& memory_files() const { return memory_files_; }
    [[nodiscard]] int lowest() const { return lowest_; }

    /// Once they are mapped.
    void seal_memory_files() const;
    /// Of the files that the job shares with the resumer, once nothing can refuse any more.
    void move_shared_offsets() const;

private:
    [[nodiscard]] FileDescriptor place_of(std::uint32_t file) const;
    [[nodiscard]] FileDescriptor open_again(const FileRef& file, int flags) const;
    [[nodiscard]] bool maps_for_writing(const FileRef& file, bool shared) const;
    [[nodiscard]] FileDescriptor lift(const FileDescriptor& file) const;
    FileDescriptor reopen(const OpenFile& file, const std::vector<Ends>& pipes,
                          const TimeAway& away) const;
    void open_for_mapping(const FileRef& file, bool shared);

    const JobState& job_;
    FileDescriptor root_;
    int lowest_ = 3;
    std::vector<FileDescriptor> memory_files_;
    std::vector<FileDescriptor> open_;
    std::vector<std::size_t> shared_offsets_;
    /// By in_memory, index, and whether it is open for writing.
    std::map<std::tuple<bool, std::uint32_t, bool>, FileDescriptor> mapped_;
};

}  // namespace pecos::job
