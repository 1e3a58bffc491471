// SPDX-License-Identifier: MIT
#pragma once

#include "job/files/identity.hpp"
#include "job/files/past.hpp"

namespace pecos::job {

/// A name at which a file is now.
struct Spot {
    /// With an empty name, the file itself.
    SharedFile folder;
    std::string name;
    Look look;
    /// The name is one of ours, and is to go.
    bool is_spare = false;

    /// O_PATH, and named `path` in errors. Throws if another file has come to be there.
    [[nodiscard]] FileDescriptor open(const std::string& path) const;
};

/// Finds the log's files by their identities, however far the job's calls or a rollback had come.
/// It tries every name that the log mentions, in every folder that it has found.
class Finder {
public:
    Finder(Past& past, UndoLog& log) : past_(past), log_(log) {}

    /// Anew, as after files have been moved.
    void search();
    /// Null if it is not to be found.
    [[nodiscard]] SharedFile folder(const FileId& id) const;
    [[nodiscard]] std::vector<Spot>& spots_of(const FileId& id) { return spots_[id]; }

    struct Lead {
        /// What the rollback is to put at the path, if that is the log's business.
        std::optional<FileId> wanted;
        /// Or else what is there.
        std::optional<Spot> spot;
    };
    /// Where a path will lead once the names are back. It follows no symbolic link.
    Lead follow(const std::string& path);

    /// Makes sure that the log can lead to it. Returns its id there.
    FileId place(const FileDescriptor& file);
    /// Gives the owner these rights, in such a way that the mode is put back with all the others.
    void permit(const FileDescriptor& file, mode_t rights);
    /// Adds it to the log and to the past.
    void note(Record record);
    /// Adds it to the past and to the findings.
    void infer(Record record);
    /// What has been learned by looking, and must be logged before anything moves.
    std::vector<Record> findings;

private:
    struct Folder {
        FileId id;
        SharedFile file;
    };

    void found(const Slot& slot, Spot spot, std::vector<FileId>& folders);
    bool adopt_folders(std::vector<FileId>& folders);
    const std::optional<Folder>& folder_at(const std::string& path);
    Lead follow_in(const Folder& folder, const std::string& name);

    Past& past_;
    UndoLog& log_;
    std::map<FileId, SharedFile> folders_;
    std::map<FileId, std::vector<Spot>> spots_;
    std::map<std::string, std::optional<Folder>> by_path_;
};

/// Where a rollback puts what is in the way of a name, until it knows what to do with it.
std::string parking_name_for(const std::string& name);

}  // namespace pecos::job
