// SPDX-License-Identifier: MIT
#pragma once

#include <list>
#include <set>

#include "job/files/names.hpp"
#include "job/files/removed_folders.hpp"
#include "job/files/verdict.hpp"

namespace pecos::job {

/// Takes the job's files back to the cut. It may be killed at any point, and run again.
class Rollback {
public:
    /// Changes no contents and no name. Throws and names each file that cannot be taken back,
    /// unless it is `accepted`, or in a folder that is.
    Rollback(const JobState& job, const Image& image, UndoLog& log,
             const std::set<std::string>& accepted);
    Rollback(const Rollback&) = delete;
    /// Puts back the modes that had to be widened, if finish() has not.
    ~Rollback();

    /// Contents and names. The job's files can then be opened as it had them, whatever their modes,
    /// and `job` says which they are.
    void apply(JobState& job, Aside& aside, const std::vector<std::string>& socket_nodes);
    /// Modes, owners, attributes and times.
    void finish(JobState& job);

    [[nodiscard]] bool accepts(std::string path) const;
    /// For the user, after apply().
    [[nodiscard]] const std::vector<std::string>& remarks() const { return remarks_; }

private:
    // In survey.cpp.
    void read_log();
    void recover_lost_blocks(const JobState& job);
    void gather(const JobState& job);
    Subject* add_subject(const FileState& state, bool is_open);
    void add_journal_of_format_1(const JobState& job);
    void judge_all(const JobState& job);
    bool follow_rotation(Subject& file, const JobState& job);
    void object(const std::string& path, const std::string& what);

    [[nodiscard]] bool has_work() const;
    void restore_contents(Aside& aside, SyncList& to_sync);
    void prepare_for_opening(JobState& job, const std::vector<std::string>& socket_nodes);
    /// Before we change a name in it. Returns its id in the log.
    FileId open_up_for_naming(const FileDescriptor& folder);
    void prepare_for_binding(const std::string& node);
    /// Also makes it, if it stands in for a removed folder.
    void prepare_path(const std::string& path, mode_t rights);
    void open_up(const std::string& path, mode_t rights);
    void restore_metadata(SyncList& to_sync, bool only_modes);

    const Image& image_;
    UndoLog& log_;
    std::set<std::string> accepted_;
    Past past_;
    Finder finder_{past_, log_};
    NameRollback names_{past_, finder_};
    Judge judge_{image_, log_, past_, finder_};

    std::list<Subject> subjects_;
    std::map<FileId, Subject*> by_id_;
    /// What format 1 has in place of a log.
    std::vector<FileState> journal_;
    std::vector<std::string> made_in_format_1_;
    /// The paths at which the job is to go on with whatever is there, and those that have moved.
    std::set<std::string> taken_as_found_;
    std::map<std::string, std::string> moved_;
    /// The nodes of sockets, which a resume must make anew.
    std::map<std::string, FileId> rebound_;
    StandInFolders stand_ins_;

    std::map<std::string, std::string> objections_;
    std::vector<std::string> remarks_;
    bool is_applied_ = false, is_finished_ = false;
};

}  // namespace pecos::job
