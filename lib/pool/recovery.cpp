// SPDX-License-Identifier: MIT
#include "pool/recovery.hpp"

#include <algorithm>
#include <array>
#include <cstring>

#include "pool/home_check.hpp"
#include "support/fail.hpp"
#include "support/text.hpp"

namespace pecos::pool {
namespace {

using OldBytes = std::array<std::byte, PECOS_PAGE_SIZE>;

[[noreturn]] void refuse_region(const Region& region, const std::string& why) {
    fail(ErrorKind::damaged, "region {} cannot be recovered: {}", quote(region.name), why);
}

void read_entry(const pecos_place& place, const Region& region, const pecos_log_chunk& chunk,
                std::uint32_t position, pecos_undo_entry& entry, OldBytes& old) {
    if (const int result = pecos_entry_read(&place, &chunk, position, &entry, old.data()))
        refuse_region(
            region, fmt::format("its log {} at byte {} of the pool", place.medium->explain(result),
                                chunk.record.offset + position));
}

void sort_chunks(const pecos_place& place, const Region& region, LogSurvey& survey) {
    for (const Chunk index : region.log) {
        pecos_log_chunk chunk{};
        if (const int result = pecos_log_chunk_read(&place, raw(index), &chunk))
            refuse_region(region, fmt::format("the state of its log chunk {} {}", raw(index),
                                              place.medium->explain(result)));
        if (pecos_log_chunk_is_garbage(&chunk, survey.epochs.oldest_kept))
            survey.garbage.push_back(index);
        else
            survey.live.push_back({chunk, {}});
    }
    std::sort(survey.live.begin(), survey.live.end(), [](const auto& a, const auto& b) {
        return a.chunk.state.sequence < b.chunk.state.sequence;
    });
}

/// Returns the pages that it has changed, of those below `covered`.
std::set<std::uint64_t> undo_chunk(const pecos_place& place, const Region& region,
                                   const LogSurvey::LiveChunk& live, std::uint64_t covered) {
    std::set<std::uint64_t> pages;
    pecos_undo_entry entry{};
    OldBytes old;
    for (auto position = live.to_undo.rbegin(); position != live.to_undo.rend(); ++position) {
        read_entry(place, region, live.chunk, *position, entry, old);
        if (entry.kind == PECOS_ENTRY_MARK)
            continue;
        const std::uint64_t home = pecos_home_offset(&place, entry.offset);
        pecos_stream(place.medium, home, old.data(), entry.length);
        if (entry.offset < covered)
            pages.insert(entry.offset - entry.offset % PECOS_PAGE_SIZE);
    }
    return pages;
}

/// Drops the undone entries, so that the epochs after the persisted one can be used again.
void truncate_chunk(const pecos_place& place, LogSurvey::LiveChunk& live) {
    pecos_log_state& state = live.chunk.state;
    state.tail = live.to_undo.front();
    state.greatest_valid_till = live.greatest_kept;
    place.medium->check(pecos_record_commit(place.medium, &live.chunk.record, &state));
}

pecos_epochs read_epochs(const pecos_place& place, const Region& region) {
    pecos_epochs epochs{};
    if (const int result = pecos_epochs_read(&place, &epochs))
        refuse_region(region, "its epoch record " + place.medium->explain(result));
    return epochs;
}

void count_recovery(const pecos_place& place, const Region& region, bool under_way) {
    pecos_epochs epochs = read_epochs(place, region);
    pecos_epoch_record state = epochs.state;
    state.recoveries = (state.recoveries + 1) | static_cast<std::uint64_t>(under_way);
    if (const auto seal = HomeSeal::of(region, epochs.state))
        seal->put_into(state);
    place.medium->check(pecos_epochs_commit(&place, &epochs, state));
}

template <typename Byte, typename Transfer>
void for_each_home_piece(Pool& pool, const Region& region, std::uint64_t offset,
                         std::span<Byte> bytes, const Transfer& transfer) {
    const pecos_place place = pool.place(region);
    if (offset > place.size || bytes.size() > place.size - offset)
        fail(ErrorKind::invalid, "region {} ends at byte {}", quote(region.name), place.size);
    while (!bytes.empty()) {
        const std::size_t piece =
            std::min(bytes.size(), pool.chunk_size() - offset % pool.chunk_size());
        place.medium->check(
            transfer(place.medium, pecos_home_offset(&place, offset), bytes.first(piece)));
        bytes = bytes.subspan(piece);
        offset += piece;
    }
}

}  // namespace

LogSurvey survey_chunks(Pool& pool, const Region& region) {
    const pecos_place place = pool.place(region);
    LogSurvey survey;
    survey.epochs = read_epochs(place, region).state;
    sort_chunks(place, region, survey);
    return survey;
}

LogSurvey survey_log(Pool& pool, const Region& region, const Progress& progress) {
    const pecos_place place = pool.place(region);
    LogSurvey survey = survey_chunks(pool, region);

    pecos_undo_entry entry{};
    OldBytes old;
    std::uint64_t latest = 0;
    std::optional<std::uint64_t> sequence;
    for (LogSurvey::LiveChunk& live : survey.live) {
        const pecos_log_state& state = live.chunk.state;
        bool in_order = std::exchange(sequence, state.sequence) != state.sequence &&
                        state.tail > PECOS_LOG_ENTRIES_OFFSET;
        for (std::uint32_t position = PECOS_LOG_ENTRIES_OFFSET; position < state.tail;
             position += pecos_entry_size(&entry)) {
            read_entry(place, region, live.chunk, position, entry, old);
            in_order = in_order && entry.valid_till >= latest;
            latest = entry.valid_till;
            if (entry.valid_till <= survey.epochs.persisted) {
                live.greatest_kept = entry.valid_till;
            } else {
                live.to_undo.push_back(position);
                ++survey.entries_to_undo;
                survey.bytes_to_undo += entry.length;
            }
        }
        if (!in_order || latest != state.greatest_valid_till)
            refuse_region(region, fmt::format("its log is damaged: chunk {} is out of order",
                                              pecos_log_chunk_index(&place, &live.chunk)));
        if (progress)
            progress();
    }
    return survey;
}

Recovery recover(Pool& pool, const Region& region, const Progress& progress) {
    const auto start = std::chrono::steady_clock::now();
    LogSurvey survey = survey_log(pool, region, progress);
    const pecos_place place = pool.place(region);
    pecos_medium* host = place.medium;

    const Epoch epoch{survey.epochs.persisted};
    if (survey.entries_to_undo == 0 && survey.epochs.recoveries % 2 == 0)
        return {epoch, 0, 0, std::chrono::steady_clock::now() - start};

    // A killed writer's last commit may be visible yet not durable, and the next commit to that
    // chunk overwrites the copy that it replaced.
    for (const Chunk chunk : region.log)
        pecos_flush(host, raw(chunk) * pool.chunk_size(), sizeof(std::uint64_t));
    count_recovery(place, region, true);

    const std::uint64_t covered = HomeSeal::of(region, survey.epochs).value_or(HomeSeal{}).covered;
    // Newest first, so that the oldest image wins. Dropping a chunk's entries as soon as they are
    // applied leaves a prefix of the log, which a second run can finish.
    for (auto live = survey.live.rbegin(); live != survey.live.rend(); ++live) {
        if (live->to_undo.empty())
            break;
        recompute_checksums(pool, region, undo_chunk(place, region, *live, covered));
        truncate_chunk(place, *live);
        if (progress)
            progress();
    }
    count_recovery(place, region, false);
    return {epoch, survey.entries_to_undo, survey.bytes_to_undo,
            std::chrono::steady_clock::now() - start};
}

void collect_garbage(Pool& pool, const Region& region) {
    LogSurvey survey = survey_chunks(pool, region);
    // The lowest stays, so that the file can be cut short.
    std::ranges::sort(survey.garbage);
    const auto sound = std::find_if(survey.garbage.begin(), survey.garbage.end(), [&](Chunk chunk) {
        return !pool.table().has_bad_block(chunk);
    });
    if (sound != survey.garbage.end())
        survey.garbage.erase(sound);
    pool.free_log_chunks(region.slot, survey.garbage);
}

Recovery rewind(Pool& pool, const Region& region, Epoch epoch, std::uint64_t now_ns,
                const Progress& progress) {
    // First, so that damage is found before anything changes, and the log holds only history.
    recover(pool, region, progress);
    const pecos_place place = pool.place(region);
    pecos_epochs epochs = read_epochs(place, region);
    pecos_epoch_record state = epochs.state;
    if (raw(epoch) < state.oldest_kept || raw(epoch) > state.persisted)
        fail(ErrorKind::not_found, "region {} has no epoch {}; it keeps {} to {}",
             quote(region.name), raw(epoch), state.oldest_kept, state.persisted);

    // From this commit on, any recovery finishes the rewind.
    state.persisted = raw(epoch);
    state.persisted_ns = now_ns;
    if (const auto seal = HomeSeal::of(region, epochs.state))
        seal_at(pool, region, *seal, epoch).put_into(state);
    place.medium->check(pecos_epochs_commit(&place, &epochs, state));
    return recover(pool, region, progress);
}

void read_home(Pool& pool, const Region& region, std::uint64_t offset, std::span<std::byte> bytes) {
    for_each_home_piece(pool, region, offset, bytes,
                        [](pecos_medium* host, std::uint64_t home, auto piece) {
                            return pecos_load(host, home, piece.data(), piece.size());
                        });
}

void read_persisted(Pool& pool, const Region& region, std::uint64_t offset,
                    std::span<std::byte> bytes) {
    read_home(pool, region, offset, bytes);
    const LogSurvey survey = survey_log(pool, region);
    const pecos_place place = pool.place(region);
    pecos_undo_entry entry{};
    OldBytes old;
    for (auto live = survey.live.rbegin(); live != survey.live.rend(); ++live) {
        for (auto at = live->to_undo.rbegin(); at != live->to_undo.rend(); ++at) {
            read_entry(place, region, live->chunk, *at, entry, old);
            if (entry.kind != PECOS_ENTRY_MARK && entry.offset - offset < bytes.size())
                std::memcpy(&bytes[entry.offset - offset], old.data(), entry.length);
        }
    }
}

void fill_home(Pool& pool, const Region& region, std::uint64_t offset,
               std::span<const std::byte> bytes) {
    if (!region.is_incomplete())
        fail(ErrorKind::invalid, "region {} may be written only through an engine",
             quote(region.name));
    for_each_home_piece(pool, region, offset, bytes,
                        [](pecos_medium* host, std::uint64_t home, auto piece) {
                            pecos_stream(host, home, piece.data(), piece.size());
                            return 0;
                        });
}

}  // namespace pecos::pool
