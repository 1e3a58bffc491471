// SPDX-License-Identifier: MIT
#include "job/files/verdict.hpp"

#include "job/files/inventory.hpp"
#include "job/files/names.hpp"
#include "job/trace/careful_open.hpp"

namespace pecos::job {
namespace {

/// How long the job may have run on after its last sign of life. Those are not synced, so a power
/// cut loses many.
constexpr std::int64_t unseen_life_ns = 5'000'000'000, unseen_before_a_boot_ns = 120'000'000'000;

bool is_own_output(const struct stat& file) {
    return leads_to(STDOUT_FILENO, file) || leads_to(STDERR_FILENO, file);
}

Judge::Objection changed_or_replaced(const Subject& file) {
    const bool is_program = file.state != nullptr && file.state->use == FileState::Use::mapped;
    return {file.is_replaced && !is_program ? "has been replaced" : "has changed"};
}

}  // namespace

bool Subject::is_log() const {
    if (old != nullptr && (!old->changed.empty() || (old->size && !old->size->appends)))
        return false;
    return state != nullptr ? state->is_log : old != nullptr && old->size;
}

Judge::Judge(const Image& image, const UndoLog& log, const Past& past, Finder& finder)
    : image_(image),
      log_(log),
      past_(past),
      finder_(finder),
      cut_ns_(image.summary().cut.wall_ns) {}

FileDescriptor Judge::open_to_read(const Subject& file) {
    if (!file.spot)
        return {};
    const FileDescriptor place = file.spot->open(file.path);
    finder_.permit(place, S_IRUSR);
    if (FileDescriptor reader = try_open_to_read(place))
        return reader;
    const FileDescriptor given = given_descriptor_of(file.path, O_RDONLY);
    return leads_to(given.get(), place.status()) ? given.duplicate() : FileDescriptor();
}

bool Judge::looks_as_at_cut(const Subject& file) const {
    return file.state != nullptr && !file.is_replaced && file.spot &&
           looks_same(file.state->facts, file.spot->look.status) &&
           file.state->facts.changed_ns < cut_ns_ - file_clock_tick_ns;
}

/// No digest can tell that of the bytes which the job was changing itself.
bool Judge::was_written_while_down(const Subject& file) const {
    if (!file.spot || log_.last_alive_ns() == 0 || past_.has_rollback_begun ||
        keeping_of(file.spot->open(file.path).get(), file.spot->look.status.st_dev) ==
            Keeping::elsewhere)
        return false;
    const std::int64_t alive = std::max({log_.last_alive_ns(), past_.leased_at_ns, cut_ns_});
    const bool has_booted = image_.summary().boot_id != this_boot();
    const FileFacts now = facts_of(file.spot->look.status);
    return std::min(now.modified_ns, now.changed_ns) >
           alive + (has_booted ? unseen_before_a_boot_ns : unseen_life_ns);
}

std::optional<Judge::Objection> Judge::examine_changed(Subject& file, std::uint64_t size,
                                                       const Digest* digest) {
    OldContents::Source source{log_, image_, size, file.old};
    const RangeSet stored_to(file.is_written() ? file.state->stored_to : std::vector<Range>());
    const bool is_remade = !file.spot || (file.spot->look.id != file.id && !file.is_replaced);
    if (file.old != nullptr)
        source.from_log = is_remade ? file.old->saved : file.old->changed;
    source.copy = file.copy;
    source.from_image = stored_to;
    if (source.from_log.empty() && stored_to.empty() && looks_as_at_cut(file))
        return std::nullopt;

    const std::uint64_t now = file.spot ? file.spot->look.size() : 0;
    const bool is_short = std::ranges::any_of(source.from_log.gaps_in({now, size}), [&](Range gap) {
        return !is_remade || !stored_to.gaps_in(gap).empty();
    });
    const bool is_output = file.is_written() && file.spot && is_own_output(file.spot->look.status);
    const bool can_refill = file.is_written() && file.state->is_output && file.copy != 0 &&
                            size <= Inventory::largest_output_copy;
    const bool refills = now == 0 && is_output && can_refill;
    if (refills)
        source.from_image.add({0, whole_pages(size)});
    else if (is_short && now == 0 && is_output)
        return {{"has been shortened (> does so, and >> does not)"}};
    else if (is_short && file.is_replaced)
        return {{"has been replaced"}};
    else if (is_short)
        return {{can_refill ? "has been shortened (a resume with > to it fills it again)"
                            : "has been shortened"}};

    const FileDescriptor reader = open_to_read(file);
    if (file.spot && !reader && (now > size || !source.from_log.empty()))
        return {{"cannot be read, and so not trimmed, and has grown"}};
    const OldContents contents(source, reader);
    file.differences = contents.differences();
    if (digest != nullptr ? !contents.matches(*digest, stored_to)
                          : !contents.matches_checksums(file.state->facts))
        return changed_or_replaced(file);
    const bool is_whole =
        digest != nullptr ? digest->from == 0 : file.state->facts.first_checksum == 0;
    // A copy will do for it only if it is as at the cut in all that we can see.
    if (file.is_replaced && !refills &&
        (now != size || !file.differences.empty() ||
         (!is_whole && file.spot->look.modified_ns() != file.modified_ns)))
        return changed_or_replaced(file);

    const bool is_unseen =
        !source.from_log.empty() || !stored_to.empty() || (!is_whole && now == size);
    file.source.emplace(std::move(source));
    if (is_unseen && !refills && !file.is_replaced && was_written_while_down(file))
        return {{"has changed", true}};
    return std::nullopt;
}

std::optional<Judge::Objection> Judge::examine_unchanged(Subject& file) {
    if (file.state == nullptr || looks_as_at_cut(file))
        return std::nullopt;
    const FileState& state = *file.state;
    const FileFacts now = facts_of(file.spot->look.status);
    const std::int64_t modified_ns = file.modified_ns.value_or(now.modified_ns);
    // A closed file is not looked at in each cut, so it may have changed before this one.
    // One that is stamped with the cut's own tick may have changed after it.
    const std::int64_t file_ns = image_.summary().cut.file_ns;
    const std::int64_t tick_ns = file_ns != 0 ? file_ns : cut_ns_ - file_clock_tick_ns;
    const bool is_as_at_cut =
        file.old != nullptr ? modified_ns != state.facts.modified_ns && modified_ns < tick_ns
                            : now.changed_ns != state.facts.changed_ns && now.changed_ns < tick_ns;
    if (!file.is_open && now.inode == state.facts.inode && is_as_at_cut)
        return std::nullopt;
    if (now.size < state.facts.size)
        return {{file.is_replaced ? "has been replaced" : "has been shortened"}};

    const bool may_grow =
        file.is_open ? state.use == FileState::Use::read : state.is_log && !state.is_made_by_job;
    const bool is_whole = state.digest ? state.digest->from == 0 : state.facts.first_checksum == 0;
    if (now.size > state.facts.size ? !may_grow || file.is_replaced
                                    : !is_whole && modified_ns != state.facts.modified_ns)
        return changed_or_replaced(file);
    const FileDescriptor reader = open_to_read(file);
    const OldContents::Source source{log_, image_, state.facts.size};
    const OldContents contents(source, reader);
    if (state.digest ? contents.matches(*state.digest, RangeSet(state.stored_to))
                     : contents.matches_checksums(state.facts))
        return std::nullopt;
    return changed_or_replaced(file);
}

std::optional<Judge::Objection> Judge::examine(Subject& file) {
    const OldFile* old = file.old;
    if (file.is_written())
        file.modified_ns = file.state->facts.modified_ns;
    else if (old != nullptr)
        file.modified_ns = old->modified_ns;

    if (!file.spot && (old == nullptr || !NameRollback::can_remake(*old)))
        return {{"has been removed"}};
    const bool is_regular = file.spot ? file.spot->look.is_regular() : S_ISREG(old->type);
    if (!is_regular)
        return file.state == nullptr ? std::nullopt : std::optional(Objection{"has been replaced"});
    // Or else root might be led to trim, or fill, a file that another user has put there.
    if (file.is_replaced && file.is_written() &&
        file.spot->look.status.st_uid != file.state->facts.owner)
        return {{"has been replaced"}};

    if (file.is_written())
        return examine_changed(file, file.state->facts.size,
                               file.state->digest ? &*file.state->digest : nullptr);
    if (old != nullptr && old->size)
        return examine_changed(file, old->size->size, &old->size->digest);
    return file.spot ? examine_unchanged(file) : Objection{"has been removed"};
}

}  // namespace pecos::job
