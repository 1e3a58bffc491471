// SPDX-License-Identifier: MIT
// What a rollback does to files. survey.cpp has the rest of the class.
#include "job/files/rollback.hpp"

#include "job/files/attributes.hpp"
#include "job/files/stash.hpp"
#include "job/trace/careful_open.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

bool has_contents_to_restore(const Subject& file) {
    return file.source &&
           (!file.spot || file.spot->look.size() != file.source->size || !file.differences.empty());
}

}  // namespace

Rollback::~Rollback() {
    try {
        stand_ins_.remove_all();
        SyncList unused;
        if (!is_finished_)
            restore_metadata(unused, !is_applied_);
    } catch (const std::exception&) {
        // The log has them for the next attempt.
    }
}

bool Rollback::has_work() const {
    return !past_.files.empty() || std::ranges::any_of(subjects_, has_contents_to_restore);
}

void Rollback::restore_contents(Aside& aside, SyncList& to_sync) {
    for (const Subject& file : subjects_) {
        if (!has_contents_to_restore(file) || !file.spot)
            continue;
        if (const FileDescriptor reader = judge_.open_to_read(file)) {
            aside.keep_parts(reader, file.differences);
            aside.keep_tail(reader, file.source->size);
        }
    }
    aside.sync();
    for (Subject& file : subjects_) {
        if (!has_contents_to_restore(file))
            continue;
        if (!file.spot && finder_.spots_of(file.id).empty())
            continue;
        if (!file.spot)
            file.spot = finder_.spots_of(file.id).front();
        const FileDescriptor place = file.spot->open(file.path);
        finder_.permit(place, S_IRUSR | S_IWUSR);
        const auto writer = std::make_shared<FileDescriptor>(reopen_regardless(place, O_WRONLY));
        const FileDescriptor reader = judge_.open_to_read(file);
        OldContents(*file.source, reader).write(file.differences, *writer);
        // Last, so that a file that is still short has no holes that are not its own.
        if (::ftruncate(writer->get(), static_cast<off_t>(file.source->size)) != 0)
            fail_errno("cannot put back the length of {}", quote(file.path));
        if (file.modified_ns)
            restore_time(place, *file.modified_ns);
        to_sync.add_place(place);
    }
}

void Rollback::open_up(const std::string& path, mode_t rights) {
    if (path.size() > 1 && ::access(path.c_str(), F_OK) != 0 && errno == EACCES)
        open_up(folder_of(path), S_IXUSR);
    if (const FileDescriptor place = open_place(AT_FDCWD, path))
        finder_.permit(place, rights);
}

FileId Rollback::open_up_for_naming(const FileDescriptor& folder) {
    const FileId id = finder_.place(folder);
    finder_.note(record::Time{id, look_at(folder).modified_ns()});
    finder_.permit(folder, S_IRWXU);
    return id;
}

void Rollback::prepare_path(const std::string& path, mode_t rights) {
    const std::string real = real_part_of(path);
    open_up(real, rights);
    if (real == path)
        return;
    const FileDescriptor folder = open_exactly(real, O_PATH | O_DIRECTORY);
    if (!folder)
        fail(ErrorKind::not_found, "{} has been removed", quote(real));
    open_up_for_naming(folder);
    log_.sync();
    stand_ins_.make(path);
}

void Rollback::prepare_for_opening(JobState& job, const std::vector<std::string>& socket_nodes) {
    for (FileState& state : job.files) {
        if (const auto moved = moved_.find(state.path); moved != moved_.end())
            state.path = moved->second;
        FileDescriptor place = open_exactly(state.path, O_PATH | O_NOFOLLOW);
        if (!place && taken_as_found_.contains(state.path))
            place = open_exactly(state.path, O_RDONLY | O_CREAT | O_EXCL, 0666);
        if (!place)
            fail(ErrorKind::not_found, "{} has just been removed", quote(state.path));
        const Look look = look_at(place);
        std::tie(state.facts.inode, state.stamp) = std::tie(look.id.inode, look.id.stamp);
        finder_.permit(place, state.use == FileState::Use::written ? S_IRUSR | S_IWUSR : S_IRUSR);
    }
    for (const PipeState& pipe : job.pipes)
        open_up(pipe.path, S_IRUSR | S_IWUSR);
    for (const ProcessState& process : job.processes)
        prepare_path(process.directory, S_IXUSR);
    for (OpenFile& file : job.open_files) {
        if (file.kind == OpenFile::Kind::by_path)
            prepare_path(file.path, (file.flags & O_PATH) != 0 ? 0 : S_IRUSR);
        // A rotated log starts again.
        if (file.kind == OpenFile::Kind::file && job.files[file.index].is_log &&
            taken_as_found_.contains(job.files[file.index].path) &&
            !accepts(job.files[file.index].path))
            file.value = open_exactly(job.files[file.index].path, O_PATH).status().st_size;
    }
    for (const std::string& node : socket_nodes)
        prepare_for_binding(node);
    log_.sync();
}

void Rollback::prepare_for_binding(const std::string& node) {
    const FileDescriptor folder = open_place(AT_FDCWD, folder_of(node), 0);
    if (!folder)
        return;
    const Slot slot{open_up_for_naming(folder), name_of(node)};
    const FileDescriptor old = open_place(folder.get(), slot.name);
    if (!old || !S_ISSOCK(old.status().st_mode))
        return;
    const Look look = look_at(old);
    finder_.note(record::Place{look.id, slot, S_IFSOCK});
    finder_.note(record::Name{slot, look.id});
    finder_.note(record::Time{look.id, look.modified_ns()});
    finder_.note(attributes_of(old, look));
    rebound_[node] = look.id;
}

void Rollback::apply(JobState& job, Aside& aside, const std::vector<std::string>& socket_nodes) {
    SyncList to_sync;
    if (log_.exists() && has_work()) {
        for (const Record& finding : std::exchange(finder_.findings, {}))
            log_.add(finding);
        finder_.note(record::Complete{true});
        log_.sync();
    }
    names_.remake_missing(to_sync);
    log_.sync();
    restore_contents(aside, to_sync);
    names_.apply(aside, to_sync);
    for (const std::string& path : made_in_format_1_)
        aside.take(path);
    aside.sync();
    to_sync.sync();
    is_applied_ = true;
    prepare_for_opening(job, socket_nodes);
}

void Rollback::restore_metadata(SyncList& to_sync, bool only_modes) {
    finder_.search();
    std::map<FileId, std::pair<Spot, std::optional<std::int64_t>>> files;
    for (const auto& [id, old] : past_.files) {
        if (!old.is_new && !finder_.spots_of(id).empty())
            files.try_emplace(id, finder_.spots_of(id).front(),
                              S_ISREG(old.type) ? std::nullopt : old.modified_ns);
    }
    for (const Subject& file : subjects_) {
        const OldFile* old = past_.find(file.spot ? file.spot->look.id : file.id);
        if (!file.modified_ns && (old == nullptr || !old->attributes))
            continue;
        // What the log has no place for has not been moved by name, though its folder may have.
        if (!files.contains(file.id) && file.spot &&
            look_at(file.spot->folder->get(), file.spot->name))
            files.try_emplace(file.id, *file.spot, std::nullopt);
        if (const auto found = files.find(file.id); found != files.end() && file.modified_ns)
            found->second.second = file.modified_ns;
    }

    // A folder that has been closed again lets nothing in it be opened.
    std::vector<std::pair<FileDescriptor, const record::Attributes*>> folders;
    for (const auto& [id, file] : files) {
        const auto& [spot, modified_ns] = file;
        const OldFile* old = past_.find(spot.look.id);
        const bool has_attributes = old != nullptr && old->attributes;
        if (!has_attributes && (only_modes || !modified_ns))
            continue;
        FileDescriptor place = spot.open(spot.name);
        if (modified_ns && !only_modes)
            restore_time(place, *modified_ns);
        if (!only_modes &&
            (old != nullptr || look_at(place).modified_ns() != spot.look.modified_ns()))
            to_sync.add_place(place);
        if (has_attributes && spot.look.is_folder())
            folders.emplace_back(std::move(place), &*old->attributes);
        else if (has_attributes)
            restore_attributes(place, *old->attributes);
    }
    for (const auto& [place, attributes] : folders)
        restore_attributes(place, *attributes);
}

void Rollback::finish(JobState& job) {
    stand_ins_.remove_all();
    for (const auto& [node, old] : rebound_) {
        if (const std::optional<Look> made = look_at(AT_FDCWD, node))
            finder_.note(record::StandIn{old, made->id});
    }
    log_.sync();
    if (log_.exists())
        Stash::remove_all_of(log_.folder());
    SyncList to_sync;
    restore_metadata(to_sync, false);
    to_sync.sync();
    is_finished_ = true;

    // The digests still hold, and the next cut need not read the files again.
    for (FileState& state : job.files) {
        struct stat status {};
        if (::lstat(state.path.c_str(), &status) != 0)
            continue;
        const FileFacts now = facts_of(status);
        if (taken_as_found_.contains(state.path))
            std::tie(state.digest, state.stored_to, state.facts) =
                std::tuple(std::nullopt, std::vector<Range>(), now);
        else if (now.size == state.facts.size)
            state.facts = now;
    }
    for (FileState& state : job.closed_files) {
        const auto subject = by_id_.find(past_.original_of(state.id()));
        if (subject == by_id_.end() || subject->second->old != nullptr || !subject->second->spot ||
            !looks_same(state.facts, subject->second->spot->look.status))
            state.digest.reset();
    }
}

}  // namespace pecos::job
