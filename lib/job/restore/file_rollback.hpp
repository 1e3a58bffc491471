// SPDX-License-Identifier: MIT
#pragma once

#include "job/image/image.hpp"
#include "job/restore/aside.hpp"

namespace pecos::job {

/// Takes the job's files back to the cut, where that needs only cutting off what came after it.
class FileRollback {
public:
    /// Changes nothing. Throws and names the file if one cannot be taken back and is not
    /// `accepted`, or in a folder that is.
    FileRollback(const JobState& job, const Image& image, const std::set<std::string>& accepted);

    /// The very file that was checked, by its index in the job's files.
    [[nodiscard]] const FileDescriptor& file(std::uint32_t index) const {
        return checked_.at(index).file;
    }
    [[nodiscard]] bool accepts(std::filesystem::path path) const;
    /// Whether our own descriptor leads to one of the job's files.
    [[nodiscard]] bool is_of_job(int number) const;

    /// Brings the fingerprints in `job` up to date with the files' new times.
    void apply(JobState& job, Aside& aside) const;

private:
    enum class Action { none, trim, refill, accept };
    struct Checked {
        FileState state;
        FileDescriptor file;
        Action action;
    };

    /// Returns what has happened to it, if that cannot be undone.
    static std::optional<std::string> check(Checked& checked);
    void undo(const Checked& checked, Aside& aside) const;

    const Image& image_;
    std::set<std::string> accepted_;
    /// The job's files, and then those of the journal.
    std::vector<Checked> checked_;
    std::vector<std::string> created_;
};

}  // namespace pecos::job
