// SPDX-License-Identifier: MIT
#include "job/files/past.hpp"

#include "job/files/identity.hpp"

namespace pecos::job {

void Past::read(UndoLog& log) {
    log.replay([&](Record&& record, UndoLog::Position end) { add(std::move(record), end); });
    is_of_other_boot_ = false;
}

void Past::add(Record&& record, UndoLog::Position end) {
    end_ = end;
    std::visit([&](auto& kind) { take(kind); }, record);
}

FileId Past::original_of(const FileId& file) const {
    const auto found = originals_.find(file);
    return found == originals_.end() ? file : found->second;
}

bool Past::is_new(const FileId& id) const {
    const auto found = files.find(id);
    return found != files.end() && found->second.is_new;
}

const OldFile* Past::find(const FileId& file) const {
    const auto found = files.find(original_of(file));
    return found == files.end() || found->second.is_new ? nullptr : &found->second;
}

std::string Past::path_of(const Slot& slot) const {
    std::string path = slot.name;
    auto folder = files.find(slot.folder);
    for (std::size_t depth = 0;
         folder != files.end() && folder->second.slot && depth < files.size();
         ++depth, folder = files.find(folder->second.slot->folder))
        path = path_in(folder->second.slot->name, path);
    return path;
}

void Past::take(record::Segment& segment) {
    is_of_other_boot_ = segment.boot_id != this_boot();
}

void Past::take(record::Place& place) {
    place.slot.folder = original_of(place.slot.folder);
    slots.insert(place.slot);
    OldFile& old = file(place.file);
    if (old.slot)
        return;
    old.slot = place.slot;
    old.type = place.type;
    // Whatever was there at the cut had its place before the name changed.
    old.is_new = is_new(place.slot.folder) || names.contains(place.slot);
}

void Past::take(record::Name& name) {
    name.slot.folder = original_of(name.slot.folder);
    slots.insert(name.slot);
    const bool was_there =
        name.file && !is_new(name.slot.folder) && !is_new(original_of(*name.file));
    names.try_emplace(name.slot, was_there ? std::optional(original_of(*name.file)) : std::nullopt);
}

void Past::take(record::Time& time) {
    OldFile& old = file(time.file);
    old.modified_ns = old.modified_ns.value_or(time.modified_ns);
}

void Past::take(record::Size& size) {
    OldFile& old = file(size.file);
    old.size = old.size.value_or(size);
}

void Past::take(record::Bytes& bytes) {
    OldFile& old = file(bytes.file);
    for (const Range gap : old.saved.gaps_in(bytes.range)) {
        OldFile::Piece& piece = old.pieces[gap.start] = {gap, {}};
        // The bytes are the last thing in their record.
        if (!bytes.bytes.empty())
            piece.position = {end_.file, end_.offset - (bytes.range.end - gap.start)};
    }
    old.saved.add(bytes.range);
    if (is_of_other_boot_)
        old.changed.add(bytes.range);
}

void Past::take(record::Changed& changed) {
    file(changed.file).changed.add(changed.range);
}

void Past::take(record::Attributes& attributes) {
    std::optional<record::Attributes>& old = file(attributes.file).attributes;
    if (!old)
        old = std::move(attributes);
    else if (!old->extended)
        old->extended = std::move(attributes.extended);
}

void Past::take(record::Recipe& recipe) {
    OldFile& old = file(recipe.file);
    old.recipe = old.recipe.value_or(recipe);
}

void Past::take(record::Listing& listing) {
    if (is_of_other_boot_)
        listings.try_emplace(original_of(listing.folder), std::move(listing.names));
}

void Past::take(record::Roster& roster) {
    if (is_of_other_boot_)
        rosters.push_back(std::move(roster));
}

void Past::take(record::Parity& parity) {
    if (is_of_other_boot_)
        parities[original_of(parity.file)] = std::move(parity);
}

void Past::take(record::Complete& complete) {
    parities.clear();
    listings.clear();
    rosters.clear();
    has_rollback_begun |= complete.is_rollback;
}

}  // namespace pecos::job
