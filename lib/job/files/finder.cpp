// SPDX-License-Identifier: MIT
#include "job/files/finder.hpp"

#include "job/files/stash.hpp"
#include "job/trace/careful_open.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

/// Nothing also where we may not look.
std::optional<Spot> spot_at(const SharedFile& folder, const std::string& name) {
    try {
        const std::optional<Look> look = look_at(folder->get(), name);
        return look ? std::optional(Spot{folder, name, *look, is_passing_name(name)})
                    : std::nullopt;
    } catch (const Error& error) {
        if (error.kind() != ErrorKind::denied)
            throw;
        return std::nullopt;
    }
}

}  // namespace

std::string parking_name_for(const std::string& name) {
    return passing_name(hash_of_name(name));
}

FileDescriptor Spot::open(const std::string& path) const {
    FileDescriptor file(
        name.empty() ? ::fcntl(folder->get(), F_DUPFD_CLOEXEC, 0)
                     : ::openat(folder->get(), name.c_str(), O_PATH | O_NOFOLLOW | O_CLOEXEC),
        path);
    if (look_at(file).id != look.id)
        fail(ErrorKind::failed, "{} has just been replaced", quote(path));
    return file;
}

void Finder::note(Record record) {
    log_.add(record);
    past_.add(std::move(record));
}

void Finder::infer(Record record) {
    findings.push_back(record);
    past_.add(std::move(record));
}

FileId Finder::place(const FileDescriptor& file) {
    const Look look = look_at(file);
    const FileId id = past_.original_of(look.id);
    if (const auto known = past_.files.find(id); known != past_.files.end() && known->second.slot)
        return id;
    const std::string path = path_of(file);
    if (path == "/")
        note(record::Place{id, {{}, path}, S_IFDIR});
    else if (const FileDescriptor folder = open_place(AT_FDCWD, folder_of(path)))
        note(record::Place{id, {place(folder), name_of(path)}, look.status.st_mode & S_IFMT});
    return id;
}

void Finder::permit(const FileDescriptor& file, mode_t rights) {
    const Look look = look_at(file);
    const struct stat& status = look.status;
    if ((status.st_mode & rights) == rights || status.st_uid != ::geteuid() || ::geteuid() == 0)
        return;
    if (const auto known = past_.files.find(past_.original_of(look.id));
        known == past_.files.end() || !known->second.attributes) {
        note(record::Attributes{place(file), status.st_mode, status.st_uid, status.st_gid, {}});
        log_.sync();
    }
    ::chmod(file.own_path().c_str(), (status.st_mode & ALLPERMS) | rights);
}

SharedFile Finder::folder(const FileId& id) const {
    const auto found = folders_.find(id);
    return found == folders_.end() ? nullptr : found->second;
}

void Finder::found(const Slot& slot, Spot spot, std::vector<FileId>& folders) {
    const FileId id = past_.original_of(spot.look.id);
    if (!past_.files.contains(id))
        return;
    if (spot.look.is_folder() && !folders_.contains(id)) {
        folders_[id] = std::make_shared<FileDescriptor>(spot.open(past_.path_of(slot)));
        folders.push_back(id);
    }
    // A name of the job's own is the better one to know it by.
    std::vector<Spot>& spots = spots_[id];
    spots.insert(spot.is_spare ? spots.end() : spots.begin(), std::move(spot));
}

/// A folder that has been made anew at its old place, as /tmp is at a boot, will do for the old
/// one.
bool Finder::adopt_folders(std::vector<FileId>& folders) {
    for (const auto& [id, old] : past_.files) {
        if (old.is_new || !old.slot || !S_ISDIR(old.type) || folders_.contains(id) ||
            past_.names.contains(*old.slot) || !folder(old.slot->folder))
            continue;
        const std::optional<Spot> spot = spot_at(folder(old.slot->folder), old.slot->name);
        if (!spot || !spot->look.is_folder() ||
            past_.files.contains(past_.original_of(spot->look.id)))
            continue;
        infer(record::StandIn{id, spot->look.id});
        found(*old.slot, *spot, folders);
    }
    return !folders.empty();
}

void Finder::search() {
    folders_ = {{FileId{}, std::make_shared<FileDescriptor>(FileDescriptor::open("/", O_PATH))}};
    spots_.clear();
    by_path_.clear();
    std::vector<FileId> folders{FileId{}};
    for (FileDescriptor& opened :
         log_.exists() ? Stash::folders_of(log_.folder()) : std::vector<FileDescriptor>()) {
        const auto stash = std::make_shared<FileDescriptor>(std::move(opened));
        for (const std::string& name : names_in(*stash)) {
            if (const auto look = look_at(stash->get(), name))
                found({{}, name}, {stash, name, *look, true}, folders);
        }
    }
    while (!folders.empty() || adopt_folders(folders)) {
        const FileId id = folders.back();
        folders.pop_back();
        const SharedFile here = folders_.at(id);
        permit(*here, S_IXUSR);
        for (auto slot = past_.slots.lower_bound({id, ""});
             slot != past_.slots.end() && slot->folder == id; ++slot) {
            if (const auto spot = spot_at(here, slot->name))
                found(*slot, *spot, folders);
            if (const auto parked = past_.names.contains(*slot)
                                        ? spot_at(here, parking_name_for(slot->name))
                                        : std::nullopt)
                found(*slot, *parked, folders);
        }
    }
}

Finder::Lead Finder::follow_in(const Folder& folder, const std::string& name) {
    if (const auto logged = past_.names.find({folder.id, name}); logged != past_.names.end())
        return {logged->second, {}};
    return {{}, folder.file ? spot_at(folder.file, name) : std::nullopt};
}

const std::optional<Finder::Folder>& Finder::folder_at(const std::string& path) {
    if (const auto known = by_path_.find(path); known != by_path_.end())
        return known->second;
    Lead lead;
    if (path == "/")
        lead.spot = spot_at(folders_.at({}), "/");
    else if (const std::optional<Folder> above = folder_at(folder_of(path)))
        lead = follow_in(*above, name_of(path));
    std::optional<Folder> found;
    if (lead.wanted)
        found = {*lead.wanted, folder(*lead.wanted)};
    else if (lead.spot && S_ISLNK(lead.spot->look.status.st_mode))
        fail(ErrorKind::denied, "{} is now a symbolic link", quote(path));
    else if (lead.spot && lead.spot->look.is_folder())
        found = {past_.original_of(lead.spot->look.id),
                 std::make_shared<FileDescriptor>(lead.spot->open(path))};
    if (found && found->file)
        permit(*found->file, S_IXUSR);
    // Each holds a descriptor, and paths come in their order.
    constexpr std::size_t most_remembered = 64;
    if (by_path_.size() >= most_remembered)
        by_path_.clear();
    return by_path_[path] = found;
}

Finder::Lead Finder::follow(const std::string& path) {
    Lead lead;
    if (const std::optional<Folder> folder = folder_at(folder_of(path)))
        lead = follow_in(*folder, name_of(path));
    if (lead.wanted || lead.spot)
        return lead;
    // It may have been given to us by someone who can reach it.
    if (struct stat status{}; ::lstat(path.c_str(), &status) != 0 && errno == EACCES) {
        for (const int access : {O_WRONLY, O_RDONLY}) {
            if (const FileDescriptor given = given_descriptor_of(path, access))
                return {{}, spot_at(std::make_shared<FileDescriptor>(given.reopen(O_PATH)), "")};
        }
    }
    return lead;
}

}  // namespace pecos::job
