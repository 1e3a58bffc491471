// SPDX-License-Identifier: MIT
#include "job/capture/file_journal.hpp"

#include <fcntl.h>
#include <unistd.h>

#include "job/capture/fingerprint.hpp"
#include "support/units.hpp"

namespace pecos::job {
namespace {

using Use = FileState::Use;

constexpr std::size_t most_journal_entries = 100'000;
/// With more, syncing their filesystems is quicker.
constexpr std::size_t most_paths_to_sync = 256;

void note_to_sync(const std::string& path, FilesToSync& to_sync) {
    to_sync.whole_filesystems |= to_sync.paths.size() >= most_paths_to_sync;
    to_sync.paths.insert(to_sync.whole_filesystems ? path.substr(0, path.rfind('/') + 1) : path);
}

}  // namespace

void FileJournal::cover(const FileState& file) {
    covered_[file.path] = {file.use, file.print.size, file.print.first_block == 0};
}

void FileJournal::restart(const std::vector<FileState>& files,
                          const std::vector<FileState>& entries) {
    covered_.clear();
    for (const FileState& file : files) {
        if (file.use == Use::written)
            cover(file);
    }
    for (const FileState& entry : entries)
        cover(entry);
}

/// Whether it, or a folder that it is in, has been made since the cut.
bool FileJournal::is_new(std::string_view path) const {
    for (; !path.empty(); path = path.substr(0, path.rfind('/'))) {
        const auto found = covered_.find(path);
        if (found != covered_.end() && found->second.use == Use::created)
            return true;
    }
    return false;
}

std::optional<FileState> FileJournal::entry_for(const FileChange& change) const {
    const std::optional<struct stat>& status = change.status;
    using enum FileChange::Kind;
    const auto known = covered_.find(change.path);
    const bool is_known = known != covered_.end();
    if (!status)
        return is_known ? std::nullopt : std::optional(FileState{change.path, Use::created, {}});
    if (change.kind == remove)
        return is_known
                   ? std::nullopt
                   : std::optional(FileState{change.path, Use::removed, fingerprint_of(*status)});
    if (is_known &&
        (change.kind != write || known->second.use != Use::written || known->second.is_whole))
        return std::nullopt;

    // Appending leaves the old bytes alone, and a truncation shows in any of them.
    struct stat at_cut = *status;
    if (is_known)
        at_cut.st_size = std::min<off_t>(at_cut.st_size, known->second.size);
    return FileState{change.path, Use::written,
                     take_fingerprint(FileDescriptor::open(change.path, O_RDONLY), at_cut,
                                      change.kind == write ? UINT64_MAX : 1 * MiB)};
}

FileJournal::Needs FileJournal::note(const std::vector<FileChange>& changes, JobFiles& files,
                                     FilesToSync& to_sync) {
    using enum FileChange::Kind;
    Needs needs;
    std::vector<FileState> entries;
    for (const FileChange& change : changes) {
        const bool exists = change.status.has_value();
        to_sync.whole_filesystems |=
            exists && S_ISDIR(change.status->st_mode) && changes.size() > 1;
        note_to_sync(change.path, to_sync);
        if (exists && change.kind != append &&
            files.ledger.find({change.status->st_ino, change.path}))
            reopened_.insert(change.path);
        if (!exists && JobFiles::is_scratch_path(change.path))
            files.add_scratch(change.path);
        if (is_new(change.path))
            continue;
        needs.is_final |= exists && (change.kind == remove ||
                                     (change.kind == truncate && change.status->st_size != 0));
        if (covered_.size() >= most_journal_entries)
            fail(ErrorKind::no_space, "it changed over {} files", most_journal_entries);
        if (auto entry = entry_for(change))
            entries.push_back(std::move(*entry));
    }
    for (const FileState& entry : entries) {
        cover(entry);
        needs.entries += encode_journal_entry(entry);
    }
    return needs;
}

}  // namespace pecos::job
