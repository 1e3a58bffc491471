// SPDX-License-Identifier: MIT
#include "job/files/inventory.hpp"

#include "job/trace/careful_open.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

using Access = Inventory::Access;

/// A file up to this size is hashed anew whenever it changes, whoever has changed it.
constexpr std::uint64_t small_file = 64 * KiB;
/// The digest of a large file that is being written reaches back by this much at each cut.
constexpr std::uint64_t further_per_cut = 2 * MiB;

/// How much of a file's end is hashed when it is first seen.
std::uint64_t depth_for(Access access) {
    return access == Access::read ? 64 * MiB : access == Access::appended ? 4 * MiB : 256 * MiB;
}

FileState::Use use_for(Access access) {
    if (access >= Access::appended)
        return FileState::Use::written;
    return access == Access::mapped ? FileState::Use::mapped : FileState::Use::read;
}

bool can_read(const FileDescriptor& file) {
    return file && (::fcntl(file.get(), F_GETFL) & O_ACCMODE) != O_WRONLY;
}

FileDescriptor open_quietly(const std::string& path, int flags, const std::string& name) {
    int opened = ::open(path.c_str(), flags | O_RDONLY | O_NOATIME | O_CLOEXEC);
    if (opened < 0 && errno == EPERM)
        opened = ::open(path.c_str(), flags | O_RDONLY | O_CLOEXEC);
    return opened < 0 && errno == EACCES ? FileDescriptor() : FileDescriptor(opened, name);
}

}  // namespace

FileDescriptor try_open_to_read(const FileDescriptor& place) {
    return open_quietly(place.own_path(), 0, place.name());
}

void Inventory::take_over(const JobState& job) {
    for (const auto* files : {&job.closed_files, &job.files}) {
        for (const FileState& file : *files) {
            Known& known = known_[file.id()];
            known.state = file;
            if (file.digest && file.digest->from <= file.facts.size)
                known.digest = RunningDigest::from(file);
            if (files == &job.closed_files)
                continue;
            open_.insert(file.id());
            known.is_being_written = file.use == FileState::Use::written;
            known.is_overwritten = known.is_being_written && file.digest && !file.is_log;
            if (file.copy != 0)
                known.mirror.emplace(file.copy);
            if (file.is_output)
                outputs_.insert({file.facts.inode, file.path});
            if (known.is_being_written)
                written.add(file.path, file.is_made_by_job, file.is_log);
        }
    }
}

std::optional<std::uint64_t> Inventory::size_at_cut(const FileId& file) const {
    const auto found = known_.find(file);
    return found != known_.end() && found->second.is_being_written
               ? std::optional(found->second.state.facts.size)
               : std::nullopt;
}

RangeSet Inventory::stored_to(const FileId& file) const {
    return size_at_cut(file) ? RangeSet(known_.at(file).state.stored_to) : RangeSet();
}

bool Inventory::refresh(Known& known, const Look& look, const FileDescriptor& reader, Access access,
                        const RangeSet& stored_to) {
    FileState& state = known.state;
    const bool is_same = looks_same(state.facts, look.status) && !known.is_too_fresh &&
                         !known.is_changed_by_job && state.stored_to.empty() && stored_to.empty();
    const bool reaches_back = known.is_being_written && known.digest && !known.digest->is_whole();
    if (is_same && known.digest && !reaches_back)
        return false;

    const bool is_ours = known.is_changed_by_job || !state.stored_to.empty();
    const bool has_grown = look.size() > state.facts.size && open_.contains(look.id);
    const bool is_untouched = look.size() == state.facts.size && !known.is_too_fresh &&
                              look.modified_ns() == state.facts.modified_ns;
    const bool goes_on = known.digest && known.digest->fits(look.size()) &&
                         look.size() > small_file && (is_ours || has_grown || is_untouched);
    if (!can_read(reader)) {
        known.digest.reset();
        state.digest = Digest{whole_pages(look.size())};
    } else {
        RunningDigest digest = goes_on ? *std::exchange(known.digest, {})
                                       : RunningDigest::fresh(look.size(), depth_for(access));
        state.digest =
            digest.settle(reader, look.size(), stored_to, reaches_back ? further_per_cut : 0);
        known.digest = std::move(digest);
    }
    if (known.parity && goes_on)
        known.parity->settle(reader, look.size(), stored_to);
    else
        known.parity.reset();
    if (known.mirror && !goes_on)
        known.mirror->note_change(everything);
    state.facts = facts_of(look.status);
    state.stamp = look.id.stamp;
    state.stored_to = stored_to.within({0, whole_pages(look.size())});
    known.is_too_fresh = access < Access::appended && !is_ours && !known.is_being_written &&
                         is_too_fresh_to_trust(look.status);
    known.is_changed_by_job = false;
    return !is_same;
}

Digest Inventory::before_writing(const Look& file, const FileDescriptor& reader, Access access) {
    Known& known = known_[file.id];
    refresh(known, file, reader, access, {});
    known.is_changed_by_job = true;
    return *known.state.digest;
}

void Inventory::before_overwriting(const FileId& file, const FileDescriptor& reader, Range range) {
    const auto found = known_.find(file);
    if (found == known_.end())
        return;
    Known& known = found->second;
    known.is_changed_by_job = known.is_overwritten = true;
    if (known.digest)
        known.digest->loosen(reader, range);
    if (known.parity)
        known.parity->loosen(reader, range);
    if (known.mirror)
        known.mirror->note_change(range);
}

RunningParity& Inventory::parity_of(const FileId& file, const RangeSet& changed) {
    Known& known = known_.at(file);
    if (!known.parity) {
        RangeSet loose(known.state.stored_to);
        for (const Range range : changed.within())
            loose.add(pages_around(range));
        known.parity.emplace(std::move(loose));
    }
    return *known.parity;
}

void Inventory::before_times(const FileId& file) {
    const auto found = known_.find(file);
    if (found != known_.end() && open_.contains(file))
        found->second.is_changed_by_job = true;
    else if (found != known_.end())
        found->second.state.facts.changed_ns = 0;
}

void Inventory::begin_cut() {
    used_ = 0;
    for (auto& [key, use] : uses_)
        use = {use.file};
}

std::uint32_t Inventory::use(const FileKey& key, Access access,
                             const std::function<FileDescriptor()>& open) {
    auto found = uses_.find(key);
    if (found == uses_.end())
        found = uses_.emplace(key, Use{std::make_shared<FileDescriptor>(open())}).first;
    Use& use = found->second;
    use.access = std::max(use.access, access);
    if (!use.index)
        use.index = used_++;
    return *use.index;
}

void Inventory::hold(const FileDescriptor& file) {
    constexpr std::size_t most_held = 128;
    const struct stat status = file.status();
    if (!S_ISREG(status.st_mode) || keeping_of(file.get(), status.st_dev) == Keeping::none ||
        find(status.st_ino, status.st_dev) || read_link(file.own_path()).starts_with("/memfd:"))
        return;
    // The mode of one without a name is in the image, so a kill cannot leave it changed.
    if (FileDescriptor reader = status.st_nlink == 0 && status.st_uid == ::geteuid()
                                    ? reopen_regardless(file, O_RDONLY)
                                    : try_open_to_read(file))
        held_.push_back(std::make_shared<FileDescriptor>(std::move(reader)));
    if (held_.size() > most_held)
        held_.pop_front();
}

SharedFile Inventory::find(ino_t inode, dev_t device) const {
    const auto is_it = [&](const SharedFile& file) {
        const struct stat status = file->status();
        return status.st_ino == inode &&
               (status.st_dev == device || device_in_maps(file->own_path()) == device);
    };
    for (auto use = uses_.lower_bound({inode, ""}); use != uses_.end() && use->first.inode == inode;
         ++use) {
        if (is_it(use->second.file))
            return use->second.file;
    }
    const auto held = std::ranges::find_if(held_, is_it);
    return held == held_.end() ? nullptr : *held;
}

void Inventory::keep_closed_outputs() {
    std::erase_if(outputs_, [&](const FileKey& key) {
        const FileDescriptor place = open_place(AT_FDCWD, key.path);
        FileDescriptor reader;
        if (!uses_.contains(key) && place && place.status().st_ino == key.inode)
            reader = try_open_to_read(place);
        const bool is_open = uses_.contains(key) && uses_.at(key).index;
        if (!is_open && !reader &&
            !(uses_.contains(key) && place && place.status().st_ino == key.inode))
            return true;
        use(key, Access::written, [&] { return std::move(reader); });
        return false;
    });
}

void Inventory::describe_open(Known& known, const Look& look, const Use& all, Staging& staging,
                              SyncList& to_sync) {
    const bool is_written = all.access >= Access::appended;
    const bool was_written = known.is_being_written;
    const bool has_changed = refresh(known, look, *all.file, all.access, all.stored_to);
    if ((has_changed && was_written) || (is_written && !was_written))
        to_sync.add(all.file);
    known.is_being_written = is_written;
    known.file = all.file;

    FileState& state = known.state;
    state.use = use_for(all.access);
    state.is_log = is_written && all.access != Access::updated && !known.is_overwritten;
    state.is_output |= is_written && new_outputs_.erase(look.id.inode) != 0;
    const bool is_small_output = state.is_output && look.size() <= largest_output_copy;
    if (!can_read(*all.file) || (!is_small_output && state.stored_to.empty()))
        known.mirror.reset();
    else if (!known.mirror)
        known.mirror.emplace(staging.new_object());
    state.copy = known.mirror ? known.mirror->object() : 0;
}

FileState Inventory::describe_closed(const std::string& path, const Look& look) {
    Known& known = known_[look.id];
    if (!open_.contains(look.id)) {
        const FileDescriptor reader = open_quietly(path, O_NOFOLLOW | O_NONBLOCK | O_NOCTTY, path);
        if (reader && !leads_to(reader.get(), look.status))
            postpone("someone has just replaced {}", quote(path));
        refresh(known, look, reader, Access::written, {});
    }
    return {{},    FileState::Use::written, known.state.facts,  0,
            false, look.id.stamp,           known.state.digest, known.state.stored_to};
}

void Inventory::finish_cut(JobState& job, Staging& staging, SyncList& to_sync) {
    if (std::exchange(is_distrusted_, true)) {
        for (auto& [id, known] : known_)
            known.digest.reset();
    }
    keep_closed_outputs();
    std::erase_if(uses_, [](const auto& use) { return !use.second.index; });

    // A file may be in use under several names.
    std::map<FileId, std::pair<Look, Use>> files;
    std::vector<FileId> ids(used_);
    for (const auto& [key, use] : uses_) {
        const Look look = look_at(*use.file);
        Use& all = files.try_emplace(ids[*use.index] = look.id, look, use).first->second.second;
        all.access = std::max(all.access, use.access);
        for (const Range range : use.stored_to.within())
            all.stored_to.add(range);
    }
    for (const FileId& id : open_) {
        Known& known = known_.at(id);
        if (files.contains(id))
            continue;
        if (known.is_being_written && known.file)
            to_sync.add(known.file);
        known.is_changed_by_job |= std::exchange(known.is_being_written, false);
        known.file = nullptr;
        known.mirror.reset();
        known.parity.reset();
    }
    for (const auto& [id, file] : files)
        describe_open(known_[id], file.first, file.second, staging, to_sync);

    open_.clear();
    std::set<std::string> open_paths;
    job.files.resize(used_);
    for (const auto& [key, use] : uses_) {
        FileState& state = job.files[*use.index] = known_.at(ids[*use.index]).state;
        state.path = key.path;
        state.is_made_by_job = written.is_made_by_job(key.path);
        if (!open_.insert(state.id()).second)
            state.copy = 0;
        if (state.is_output)
            outputs_.insert(key);
        if (state.use == FileState::Use::written)
            written.add(key.path, false, state.is_log && use.access == Access::appended);
        open_paths.insert(key.path);
    }
    for (const MemoryFile& file : job.memory_files) {
        if (file.linked)
            open_paths.insert(file.name);
    }
    const auto is_stale = [&](const FileState& file) {
        const auto found = known_.find(file.id());
        return found != known_.end() &&
               (found->second.is_changed_by_job || found->second.state.facts != file.facts ||
                found->second.state.digest != file.digest);
    };
    // A job that has ended comes back to none of them.
    if (!job.processes.empty())
        job.closed_files =
            written.cut(open_paths, is_stale, std::bind_front(&Inventory::describe_closed, this));

    // Whatever the job changed and we could not look at again.
    std::erase_if(known_, [&, is_full = known_.size() > 4 * WrittenFiles::most](const auto& known) {
        return !open_.contains(known.first) && (is_full || known.second.is_changed_by_job);
    });
    held_.clear();
    mapped_.clear();
    is_distrusted_ = false;
}

void Inventory::stage(Staging& staging) {
    for (const FileId& id : open_) {
        Known& known = known_.at(id);
        if (!known.mirror)
            continue;
        const FileState& state = known.state;
        RangeSet wanted(state.stored_to);
        for (const Range range : state.stored_to)
            known.mirror->note_change(range);
        if (state.is_output && state.facts.size <= largest_output_copy)
            wanted.add({0, whole_pages(state.facts.size)});
        known.mirror->stage(*known.file, state.facts.size, wanted, staging);
        // They may be unmapped by the next cut.
        for (const Range range : state.stored_to)
            known.mirror->note_change(range);
    }
}

void Inventory::forget_staged() {
    for (const FileId& id : open_) {
        if (std::optional<Mirror>& mirror = known_.at(id).mirror)
            mirror->forget();
    }
}

}  // namespace pecos::job
