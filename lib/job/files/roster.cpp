// SPDX-License-Identifier: MIT
#include "job/files/roster.hpp"

#include "job/files/durability.hpp"
#include "job/files/stash.hpp"

namespace pecos::job {
namespace {

/// With their types.
std::map<FileId, std::uint32_t> files_in_stash(UndoLog& log) {
    std::map<FileId, std::uint32_t> kept;
    for (const FileDescriptor& stash : Stash::folders_of(log.folder())) {
        for (const std::string& name : names_in(stash)) {
            if (const std::optional<Look> look = look_at(stash.get(), name))
                kept[look->id] = look->status.st_mode & S_IFMT;
        }
    }
    return kept;
}

}  // namespace

record::Roster take_roster(const FileDescriptor& folder, const Look& look,
                           const std::unordered_set<std::string>& changed) {
    record::Roster roster{look.id, name_order_of(folder) == NameOrder::none, {}};
    for (std::string& name : names_in(folder)) {
        const auto file = changed.contains(name) ? std::nullopt : try_look_at(folder.get(), name);
        if (file && !file->is_folder())
            roster.entries.push_back({std::move(name), file->id});
    }
    return roster;
}

std::vector<std::string> find_unrecorded_removals(Past& past, Finder& finder, UndoLog& log) {
    if (past.rosters.empty())
        return {};
    const std::map<FileId, std::uint32_t> kept = files_in_stash(log);
    std::vector<std::string> lost;
    for (const record::Roster& roster : std::exchange(past.rosters, {})) {
        const FileId id = past.original_of(roster.folder);
        const SharedFile folder = finder.folder(id);
        for (const auto& [name, file] : roster.entries) {
            const Slot slot{id, name};
            const std::optional<Look> there = folder ? look_at(folder->get(), name) : std::nullopt;
            if (past.names.contains(slot) || (there && there->id == file))
                continue;
            if (const auto link = kept.find(file); link != kept.end()) {
                finder.infer(record::Place{file, slot, link->second});
                finder.infer(record::Name{slot, file});
            } else if (roster.may_lose_links && past.find(id) != nullptr) {
                lost.push_back(past.path_of(slot));
            }
        }
    }
    finder.search();
    return lost;
}

}  // namespace pecos::job
