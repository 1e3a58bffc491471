// SPDX-License-Identifier: MIT
// How a rollback decides what to do, or refuses. rollback.cpp has the rest of the class.
#include "job/files/parity.hpp"
#include "job/files/rollback.hpp"
#include "job/files/roster.hpp"
#include "job/files/rotation.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

/// Its bytes come from the image, wherever it has got to.
bool is_memory_file(const JobState& job, const std::string& path) {
    return std::ranges::any_of(
        job.memory_files, [&](const MemoryFile& file) { return file.linked && file.name == path; });
}

bool only_appends_to(const JobState& job, const std::string& path) {
    return std::ranges::none_of(job.open_files, [&](const OpenFile& file) {
        return file.kind == OpenFile::Kind::file && job.files[file.index].path == path &&
               (file.flags & O_APPEND) == 0;
    });
}

/// Others take such flags away in the ordinary course of things, and no byte goes with them.
bool is_removed_flag(const Subject& file) {
    return !file.spot && !file.is_open && file.old == nullptr && file.state != nullptr &&
           file.state->facts.size == 0;
}

}  // namespace

Rollback::Rollback(const JobState& job, const Image& image, UndoLog& log,
                   const std::set<std::string>& accepted)
    : image_(image), log_(log), accepted_(accepted) {
    read_log();
    try {
        finder_.search();
        for (const std::string& path : find_unrecorded_removals(past_, finder_, log_))
            object(path, "has been removed");
        names_.find_strays();
        recover_lost_blocks(job);
        gather(job);
        judge_all(job);
    } catch (const Error&) {
        SyncList unused;
        restore_metadata(unused, true);
        throw;
    }
}

void Rollback::read_log() {
    const Summary& summary = image_.summary();
    std::string gap = summary.file_gap;
    try {
        past_.read(log_);
    } catch (const Error& error) {
        if (error.kind() == ErrorKind::unsupported)
            throw;
        gap = error.what();
        past_ = {};
        log_.abandon();
    }
    if (!gap.empty() && !accepted_.contains("/"))
        fail(ErrorKind::failed,
             "what it did to files after epoch {} cannot be undone: {}\n"
             "       go on regardless with --accept /, or start over with: pecos run --fresh",
             summary.epoch, gap);
}

void Rollback::recover_lost_blocks(const JobState& job) {
    for (const auto& [id, parity] : std::exchange(past_.parities, {})) {
        const OldFile* old = past_.find(id);
        if (old == nullptr || !old->slot || finder_.spots_of(id).empty() ||
            is_memory_file(job, past_.path_of(*old->slot)))
            continue;
        const Subject file{past_.path_of(*old->slot), id, nullptr, false, 0, old,
                           finder_.spots_of(id)[0]};
        const FileDescriptor reader = judge_.open_to_read(file);
        const OldContents::Source source{log_, image_, parity.reach, old, old->saved};
        const auto lost = blocks_lost_from(OldContents(source, reader), parity);
        if (!lost)
            object(file.path, "has changed");
        for (const record::Bytes& block : lost.value_or(std::vector<record::Bytes>())) {
            // In this order: once the log has its bytes, the block no longer counts as lost.
            finder_.note(record::Changed{id, block.range});
            log_.add(block);
            log_.write();
            past_.add(block, log_.end());
        }
    }
}

bool Rollback::accepts(std::string path) const {
    while (!accepted_.contains(path) && path.size() > 1 && path.starts_with('/'))
        path = folder_of(path);
    return accepted_.contains(path);
}

Subject* Rollback::add_subject(const FileState& state, bool is_open) {
    Subject file{state.path, past_.original_of(state.id()), &state, is_open, state.copy};
    const Finder::Lead lead = finder_.follow(state.path);
    file.spot = lead.spot;
    if (lead.wanted && !finder_.spots_of(*lead.wanted).empty())
        file.spot = finder_.spots_of(*lead.wanted).front();
    if (const auto there = file.spot ? past_.original_of(file.spot->look.id) : lead.wanted) {
        // Format 1 has no stamps.
        if (!state.digest && there->inode == state.facts.inode)
            file.id = *there;
        file.is_replaced = file.id != *there;
    }
    file.old = past_.find(file.id);
    if (!file.spot && !lead.wanted)
        file.old = file.old != nullptr && NameRollback::can_remake(*file.old) ? nullptr : file.old;

    // Under a further name it need only be there.
    const auto known = by_id_.find(file.id);
    if (known != by_id_.end() && !file.is_replaced && (file.spot || lead.wanted)) {
        known->second->copy = std::max(known->second->copy, file.copy);
        return nullptr;
    }
    Subject& added = subjects_.emplace_back(std::move(file));
    by_id_.try_emplace(added.id, &added);
    return &added;
}

void Rollback::add_journal_of_format_1(const JobState& job) {
    journal_ = decode_journal(image_.journal());
    for (const FileState& entry : journal_) {
        if (is_memory_file(job, entry.path))
            continue;
        if (entry.use == FileState::Use::created) {
            made_in_format_1_.push_back(entry.path);
        } else if (entry.use == FileState::Use::written) {
            // It may have more checksums than the cut has of the same file, so both are checked.
            by_id_.clear();
            add_subject(entry, true);
        } else if (const std::optional<Spot> spot = finder_.follow(entry.path).spot; !spot) {
            object(entry.path, "has been removed");
        } else if (const FileFacts now = facts_of(spot->look.status);
                   now.inode != entry.facts.inode ||
                   (!spot->look.is_folder() &&
                    (now.size != entry.facts.size || now.modified_ns != entry.facts.modified_ns))) {
            object(entry.path, "has been replaced");
        }
    }
}

void Rollback::gather(const JobState& job) {
    std::set<FileId> wanted;
    std::erase_if(past_.names, [&](const auto& name) {
        if (!job.memory_files.empty() && is_memory_file(job, past_.path_of(name.first)))
            return true;
        if (name.second)
            wanted.insert(*name.second);
        return false;
    });
    // Of several names, one through which it is written says the most.
    for (const bool is_written : {true, false}) {
        for (const FileState& state : job.files) {
            if ((state.use == FileState::Use::written) == is_written)
                add_subject(state, true);
        }
    }
    for (const FileState& state : job.closed_files)
        add_subject(state, false);
    for (const auto& [id, old] : past_.files) {
        if (old.is_new || !old.slot || by_id_.contains(id))
            continue;
        Subject file{past_.path_of(*old.slot), id, nullptr, false, 0, &old};
        if (!finder_.spots_of(id).empty())
            file.spot = finder_.spots_of(id).front();
        if ((file.spot || old.size || wanted.contains(id)) && !is_memory_file(job, file.path))
            subjects_.push_back(std::move(file));
    }
    // Others may have taken away a folder in which the job only made things.
    for (const auto& [slot, file] : past_.names) {
        if (file && !finder_.folder(slot.folder) && !wanted.contains(slot.folder))
            object(folder_of(past_.path_of(slot)), "has been removed");
    }
    add_journal_of_format_1(job);
}

bool Rollback::follow_rotation(Subject& file, const JobState& job) {
    const std::string path = file.path;
    const std::optional<Spot> usual = file.spot;
    if (!file.is_log() || (usual && !usual->look.is_regular()))
        return false;
    for (const RotatedLog& taken : rotated_from(path, image_.summary().cut.wall_ns)) {
        const bool is_itself = taken.spot.look.id == file.id;
        if (!taken.is_compressed) {
            Subject moved{taken.path, taken.spot.look.id, file.state, file.is_open,
                          0,          file.old,           taken.spot};
            if (taken.spot.look.size() == 0 && !is_itself)
                continue;
            if (judge_.examine(moved))
                continue;
            subjects_.push_front(std::move(moved));
        }
        // A descriptor with an offset of its own stays with its file, as it would have anyway.
        if (is_itself && file.is_open && (!usual || !only_appends_to(job, path)))
            moved_[path] = taken.path;
        else
            taken_as_found_.insert(path);
        // What a copy and a truncation have left there came after the cut.
        file.source.reset();
        if (usual && usual->look.id == file.id)
            file.source.emplace(OldContents::Source{log_, image_});
        remarks_.push_back(fmt::format(
            "{} has been rotated to {}{}", quote(path), quote(taken.path),
            taken.is_compressed ? ", so the lines that came after the cut will come again" : ""));
        return true;
    }
    return false;
}

void Rollback::object(const std::string& path, const std::string& what) {
    if (!accepts(path))
        objections_.try_emplace(path, what);
}

void Rollback::judge_all(const JobState& job) {
    constexpr std::size_t most_named = 10;
    for (std::size_t flags = 0; Subject & file : subjects_) {
        if (is_removed_flag(file)) {
            if (++flags <= most_named)
                remarks_.push_back(
                    fmt::format("the empty file {} has been removed", quote(file.path)));
            continue;
        }
        const std::optional<Judge::Objection> objection = judge_.examine(file);
        if (!objection || (objection->is_only_time && accepts(file.path)))
            continue;
        file.source.reset();
        file.differences = {};
        file.modified_ns.reset();
        if (follow_rotation(file, job))
            continue;
        object(file.path, objection->what);
        taken_as_found_.insert(file.path);
        if (accepts(file.path) && !file.spot && file.is_open && !file.is_written())
            fail(ErrorKind::not_found, "{} is gone, and the job needs it", quote(file.path));
    }
    if (objections_.empty())
        return;

    std::string lines;
    for (std::size_t named = 0; const auto& [path, what] : objections_) {
        if (++named <= most_named)
            lines += fmt::format("{} {} since epoch {}\n       ", quote(path), what,
                                 image_.summary().epoch);
    }
    if (objections_.size() > most_named)
        lines += fmt::format("and so have {} more files\n       ", objections_.size() - most_named);
    fail(ErrorKind::failed,
         "{}restore that file, go on regardless with --accept FILE, or start over with: pecos run "
         "--fresh",
         lines);
}

}  // namespace pecos::job
