// SPDX-License-Identifier: MIT
#pragma once

#include "job/capture/file_changes.hpp"
#include "job/capture/job_files.hpp"

namespace pecos::job {

/// A cut knows only the files that were open at it. Before the job changes any other, the image
/// must learn how that file was, or a resume could neither undo the change nor notice it.
class FileJournal {
public:
    /// The persisted cut has these files, and a journal with these entries.
    void restart(const std::vector<FileState>& files, const std::vector<FileState>& entries = {});

    struct Needs {
        /// To be in the image before the change happens.
        std::string entries;
        /// A resume cannot undo the change, so a cut should follow soon.
        bool is_final = false;
    };
    /// Throws if the journal cannot cover them.
    Needs note(const std::vector<FileChange>& changes, JobFiles& files, FilesToSync& to_sync);

    /// What has been opened to be written in place since the last call.
    [[nodiscard]] const std::set<std::string>& reopened() const { return reopened_; }
    void end_cut() { reopened_.clear(); }

private:
    struct Cover {
        FileState::Use use;
        std::uint64_t size;
        bool is_whole;
    };

    void cover(const FileState& file);
    [[nodiscard]] bool is_new(std::string_view path) const;
    [[nodiscard]] std::optional<FileState> entry_for(const FileChange& change) const;

    std::map<std::string, Cover, std::less<>> covered_;
    std::set<std::string> reopened_;
};

}  // namespace pecos::job
