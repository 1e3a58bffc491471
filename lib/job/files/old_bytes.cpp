// SPDX-License-Identifier: MIT
// How the recorder saves a file's contents.
#include "job/files/recorder.hpp"
#include "job/trace/careful_open.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

constexpr std::size_t most_readers = 128;
constexpr std::uint64_t least_ahead = 64 * KiB, most_ahead = 8 * MiB;

}  // namespace

FileDescriptor Recorder::open_to_read(Reached& at) {
    FileDescriptor reader = try_open_to_read(at.file);
    if (reader || at.file.status().st_uid != ::geteuid())
        return reader;
    // We may be killed while its mode is not what it was.
    if (Node* node = node_at(at)) {
        before_attributes(at, *node);
        commit();
    }
    return reopen_regardless(at.file, O_RDONLY);
}

const FileDescriptor& Recorder::reader_of(Reached& at, Node& node) {
    if (node.reader)
        return node.reader;
    if (++readers_ > most_readers) {
        for (auto& [id, other] : nodes_)
            other.reader.close();
        readers_ = 1;
    }
    return node.reader = open_to_read(at);
}

void Recorder::before_writing(Reached& at, Node& node, Inventory::Access access) {
    if (node.is_new || node.old_size)
        return;
    // A write clears these.
    if ((node.look.status.st_mode & (S_ISUID | S_ISGID)) != 0)
        before_attributes(at, node);
    if ((node.old_size = inventory_.size_at_cut(node.look.id)))
        return;
    const Digest digest = inventory_.before_writing(node.look, reader_of(at, node), access);
    before_times(at, node);
    add(node, record::Size{node.look.id, node.look.size(), digest,
                           access == Inventory::Access::appended});
    node.old_size = node.look.size();
}

bool Recorder::has_old_bytes(const Node& node, std::uint64_t offset) {
    return !node.changed.gaps_in({offset, node.old_size.value_or(0)}).empty();
}

bool Recorder::is_free_to_change(const Node& node, Range range) {
    return node.is_new ||
           (node.old_size &&
            node.changed.gaps_in({range.start, std::min(range.end, *node.old_size)}).empty());
}

/// Each save costs a sync, so more is saved than was asked for where that is likely to pay.
Range Recorder::widened(Node& node, Range range) {
    const std::uint64_t size = *node.old_size;
    if (!node.is_durable)
        return range;
    if (size <= least_ahead || node.waited.count() > ns_per_saved_byte_ * size)
        return {0, size};
    const Range last = node.last_saved;
    if (last.size() != 0 && range.start <= last.end && last.end < range.end)
        range.end += std::clamp(2 * last.size(), least_ahead, most_ahead);
    return {range.start, std::min(range.end, size)};
}

bool Recorder::take_cover(Node& node, Range range) {
    if (range.end > node.parity_reach || range.end == node.old_size || range.size() > least_ahead)
        return false;
    if (std::exchange(node.groups_as_of, syncs_) != syncs_)
        node.changed_groups.reset();
    for (std::uint64_t at = range.start; at < range.end; at += page_size) {
        if (node.changed_groups[parity_group_of(at)])
            return false;
        node.changed_groups.set(parity_group_of(at));
    }
    return true;
}

/// As much time goes into it as into the syncs that it is to spare, so it never costs much more
/// than it could have saved.
void Recorder::build_parity(Reached& at, Node& node) {
    constexpr std::uint64_t record_size = record::Parity::groups * page_size;
    const std::uint64_t size = *node.old_size;
    if (!node.is_durable || size < 8 * record_size || !reader_of(at, node) ||
        node.waited.count() < ns_per_saved_byte_ * record_size)
        return;
    RunningParity& parity = inventory_.parity_of(node.look.id, node.changed);
    for (const Clock::time_point end = Clock::now() + 2 * last_sync_;
         parity.reach() + page_size <= size && Clock::now() < end;)
        parity.extend(node.reader, size, 256 * KiB);
    // Until then the file on disk may not be as at the cut.
    if (log_.is_at_persisted_cut() && parity.reach() > node.parity_reach + size / 8) {
        log_.require_room(record_size);
        add(node, parity.record_for(node.look.id));
        node.parity_reach = parity.reach();
    }
}

void Recorder::save(Reached& at, Node& node, Range range) {
    const FileDescriptor& reader = reader_of(at, node);
    if (!reader && range.size() != 0)
        fail(ErrorKind::denied, "{} cannot be read", quote(path_at(at)));
    std::vector<Range> gaps;
    RangeSet data;
    std::uint64_t bytes = 0;
    // What is mapped may have changed already, and the image has it.
    const RangeSet stored_to = inventory_.stored_to(node.look.id);
    for (const Range unsaved : node.saved.gaps_in(range)) {
        for (const Range gap : stored_to.gaps_in(unsaved)) {
            gaps.push_back(gap);
            for (const Range part : data_in(reader, gap)) {
                data.add(part);
                bytes += part.size();
            }
        }
    }
    log_.require_room(bytes);
    place(at, node);
    for (const Range gap : gaps) {
        for (const Range hole : data.gaps_in(gap))
            add(node, record::Bytes{node.look.id, hole, {}});
    }
    for (const Range stretch : data.within()) {
        for_each_part(stretch, [&](Range part) {
            record::Bytes old{node.look.id, part, std::string(part.size(), '\0')};
            const auto view = std::as_writable_bytes(std::span(old.bytes));
            read_or_zeros(reader, part.start, view);
            if (is_all_zeros(view))
                old.bytes.clear();
            add(node, std::move(old));
            if (part.size() >= least_ahead)
                log_.write();
        });
    }
    unsynced_bytes_ += bytes;
    node.saved.add(range);
    node.last_saved = range;
}

void Recorder::before_overwriting(Reached& at, Node& node, Range range) {
    before_writing(at, node, Inventory::Access::updated);
    if (is_free_to_change(node, range))
        return;
    range = pages_around(range);
    range.end = std::min(range.end, *node.old_size);
    const bool is_saved = node.saved.gaps_in(range).empty();
    if (!is_saved && !waiting_.contains(&node) && take_cover(node, range)) {
        save(at, node, range);
        waiting_.erase(&node);
    } else if (!is_saved) {
        build_parity(at, node);
        try {
            save(at, node, widened(node, range));
        } catch (const Error& error) {
            if (error.kind() != ErrorKind::no_space)
                throw;
            save(at, node, range);
        }
    }
    inventory_.before_overwriting(node.look.id, reader_of(at, node), range);
    note_to_sync(at, node);
    log_.add(record::Changed{node.look.id, range});
    node.changed.add(range);
}

}  // namespace pecos::job
