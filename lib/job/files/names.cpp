// SPDX-License-Identifier: MIT
#include "job/files/names.hpp"

#include "job/files/stash.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

/// How long a call that was let go within the lease may have taken to run.
constexpr std::int64_t slowest_call_ns = 10'000'000'000;

}  // namespace

void NameRollback::find_strays() {
    const std::int64_t from = past_.leased_at_ns - file_clock_tick_ns;
    const std::int64_t until = past_.leased_at_ns + record::Lease::length_ns + slowest_call_ns;
    const std::int64_t boot = (read_clock(CLOCK_REALTIME) - read_clock(CLOCK_BOOTTIME)).count();
    for (auto& [id, listed] : std::exchange(past_.listings, {})) {
        const SharedFile folder = finder_.folder(id);
        if (!folder)
            continue;
        finder_.permit(*folder, S_IRUSR | S_IXUSR);
        std::ranges::sort(listed);
        for (const std::string& name : names_in(*folder)) {
            if (is_passing_name(name) || std::ranges::binary_search(listed, hash_of_name(name)) ||
                past_.names.contains({id, name}))
                continue;
            const std::optional<Look> look = look_at(folder->get(), name);
            if (!look || (::geteuid() != 0 && look->status.st_uid != ::geteuid()))
                continue;
            // A new file may also have been renamed or linked to there since its birth.
            const std::int64_t changed = facts_of(look->status).changed_ns;
            const std::int64_t born = birth_ns_of(folder->get(), name).value_or(changed);
            if (changed < from || born > until || (born > boot && boot > past_.leased_at_ns))
                continue;
            finder_.infer(record::Name{{id, name}, {}});
        }
    }
}

/// A socket's node is made anew at each resume that binds it.
bool NameRollback::can_remake(const OldFile& old) {
    return old.recipe || S_ISSOCK(old.type);
}

const FileDescriptor& NameRollback::to_change(const SharedFile& folder) {
    if (changed_.insert(folder).second)
        finder_.permit(*folder, S_IRWXU);
    return *folder;
}

bool NameRollback::remake(const FileId& id, const std::map<FileId, Slot>& homes,
                          SyncList& to_sync) {
    const OldFile* old = past_.find(id);
    const auto home = homes.find(id);
    if (is_found(id) || old == nullptr || !can_remake(*old) || home == homes.end() ||
        !finder_.folder(home->second.folder))
        return false;
    const Slot slot{home->second.folder, passing_name(id.inode ^ id.stamp)};
    const FileDescriptor& folder = to_change(finder_.folder(slot.folder));
    const char* name = slot.name.c_str();
    const int made = S_ISDIR(old->type) ? ::mkdirat(folder.get(), name, 0700)
                     : S_ISLNK(old->type)
                         ? ::symlinkat(old->recipe->link_target.c_str(), folder.get(), name)
                         : ::mknodat(folder.get(), name, old->type | 0600,
                                     old->recipe ? old->recipe->device : 0);
    const std::optional<Look> look =
        made == 0 || errno == EEXIST ? look_at(folder.get(), name) : std::nullopt;
    if (!look || look->status.st_uid != ::geteuid())
        fail_errno("cannot make {} again", quote(past_.path_of(home->second)));
    to_sync.add_place(folder);
    finder_.note(record::StandIn{id, look->id});
    finder_.note(record::Place{id, slot, old->type});
    return true;
}

void NameRollback::remake_missing(SyncList& to_sync) {
    std::map<FileId, Slot> homes;
    for (const auto& [slot, wanted] : past_.names) {
        if (wanted && !is_found(*wanted))
            homes.try_emplace(*wanted, slot);
    }
    // A level of folders at a time.
    while (std::ranges::count_if(
               homes, [&](const auto& home) { return remake(home.first, homes, to_sync); }) != 0)
        finder_.search();
}

bool NameRollback::clear(const Slot& slot, const std::optional<FileId>& wanted, Aside& aside) {
    const SharedFile folder = finder_.folder(slot.folder);
    if (!folder || (wanted && !is_found(*wanted)))
        return false;
    const std::optional<Look> there = look_at(folder->get(), slot.name);
    if (!there)
        return wanted.has_value();
    const FileId id = past_.original_of(there->id);
    if (id == wanted || (past_.find(slot.folder) == nullptr && past_.find(id) == nullptr))
        return false;
    const std::string parked = parking_name_for(slot.name);
    const int here = to_change(folder).get();
    // Someone has filled the name since an earlier attempt.
    if (look_at(here, parked))
        aside.take(*folder, slot.name, past_.path_of(slot));
    else if (::renameat(here, slot.name.c_str(), here, parked.c_str()) != 0)
        fail_errno("cannot move {}", quote(past_.path_of(slot)));
    return wanted.has_value();
}

bool NameRollback::fill(const Slot& slot, const FileId& wanted) {
    const SharedFile folder = finder_.folder(slot.folder);
    std::vector<Spot>& spots = finder_.spots_of(wanted);
    if (!folder || spots.empty())
        fail(ErrorKind::failed, "{} has just been moved", quote(past_.path_of(slot)));
    const auto spare = std::ranges::find_if(spots, &Spot::is_spare);
    Spot& from = spare == spots.end() ? spots.front() : *spare;
    const int to = to_change(folder).get();
    const bool moves = from.is_spare || from.look.is_folder();
    if (from.look.is_folder())
        to_change(finder_.folder(wanted));
    if ((moves ? ::renameat(to_change(from.folder).get(), from.name.c_str(), to, slot.name.c_str())
               : ::linkat(from.folder->get(), from.name.c_str(), to, slot.name.c_str(), 0)) != 0) {
        if (errno == EINVAL)
            return false;
        fail_errno("cannot put back {}", quote(past_.path_of(slot)));
    }
    if (moves)
        from = {folder, slot.name, from.look};
    return true;
}

void NameRollback::dispose_of_parked(bool folders, Aside& aside) {
    for (const auto& [slot, wanted] : past_.names) {
        const SharedFile folder = finder_.folder(slot.folder);
        const std::string parked = parking_name_for(slot.name);
        const std::optional<Look> look = folder ? look_at(folder->get(), parked) : std::nullopt;
        if (!look || look->is_folder() != folders)
            continue;
        const std::vector<Spot>& spots = finder_.spots_of(past_.original_of(look->id));
        const auto spares = static_cast<nlink_t>(std::ranges::count_if(spots, [](const Spot& spot) {
            return spot.is_spare && look_at(spot.folder->get(), spot.name);
        }));
        // No byte is lost with one more name of a file that is back at its own.
        if (folders || past_.find(look->id) == nullptr || look->status.st_nlink <= spares)
            aside.take(to_change(folder), parked, past_.path_of(slot));
        else if (::unlinkat(to_change(folder).get(), parked.c_str(), 0) != 0)
            fail_errno("cannot remove {}", quote(past_.path_of(slot)));
    }
}

void NameRollback::apply(Aside& aside, SyncList& to_sync) {
    std::vector<std::pair<Slot, FileId>> empty;
    for (const auto& [slot, wanted] : past_.names) {
        if (clear(slot, wanted, aside))
            empty.emplace_back(slot, *wanted);
    }
    if (!changed_.empty())
        finder_.search();
    while (!empty.empty()) {
        if (std::erase_if(empty, [&](const auto& one) { return fill(one.first, one.second); }) == 0)
            fail(ErrorKind::failed, "cannot put back {}: it would be inside itself",
                 quote(past_.path_of(empty[0].first)));
    }
    // Links to old files must be out of the new folders before those go.
    dispose_of_parked(false, aside);
    dispose_of_parked(true, aside);
    for (const SharedFile& folder : std::exchange(changed_, {}))
        to_sync.add_place(*folder);
}

}  // namespace pecos::job
