// SPDX-License-Identifier: MIT
#include "pool/epoch_writer.hpp"

#include <algorithm>
#include <bit>

#include "support/fail.hpp"
#include "support/units.hpp"

namespace pecos::pool {
namespace {

/// Calls `visit(offset, length)` for each run of lines.
template <typename Visit>
void for_each_run(std::uint64_t lines, const Visit& visit) {
    while (lines != 0) {
        const int first = std::countr_zero(lines);
        visit(first * line_size, std::countr_one(lines >> first) * line_size);
        lines &= lines + (std::uint64_t{1} << first);
    }
}

}  // namespace

EpochWriter::EpochWriter(Pool& pool, Slot slot)
    : EpochWriter(pool, pool.regions().at(slot),
                  [&pool, slot](std::uint32_t most) { return pool.add_log_chunks(slot, most); }) {
    has_pool_to_itself_ = true;
    load_checksums();
}

EpochWriter::EpochWriter(Pool& pool, const Region& region, AddLogChunks add_log_chunks)
    : pool_(pool),
      region_(region),
      add_log_chunks_(std::move(add_log_chunks)),
      host_(pool.medium(), true) {
    pecos_log_init(&log_, &place_);
    refresh(0);
    host_.check(pecos_epochs_read(&place_, &epochs_));
    adopt(region_.log);
}

/// The region may have grown since the last call.
void EpochWriter::refresh(std::uint64_t now_ns) {
    place_ = pool_.place(region_);
    place_.medium = &host_;
    log_.now_ns = now_ns;
    if (checksums_)
        checksums_->follow_size();
}

void EpochWriter::load_checksums() {
    if (const auto seal = HomeSeal::of(region_, epochs_.state))
        checksums_.emplace(place_, region_, *seal);
}

ChecksumTable* EpochWriter::checksums() {
    return checksums_ && !region_.checksums.empty() ? &*checksums_ : nullptr;
}

void EpochWriter::start_checksums() {
    if (checksums() != nullptr)
        return;
    checksums_.reset();
    pool::start_checksums(pool_, region_, false);
    refresh(log_.now_ns);
    host_.check(pecos_epochs_read(&place_, &epochs_));
    load_checksums();
}

void EpochWriter::cover(std::uint64_t bytes) {
    refresh(log_.now_ns);
    ChecksumTable* table = checksums();
    if (table == nullptr)
        return;
    table->cover(bytes);
    if (!table->has_changes())
        return;
    table->write_changes();
    pecos_epoch_record state = epochs_.state;
    table->seal().put_into(state);
    host_.check(pecos_epochs_commit(&place_, &epochs_, state));
}

void EpochWriter::verify(media::ByteRange pages) {
    refresh(log_.now_ns);
    const ChecksumTable* table = checksums();
    std::array<std::byte, PECOS_PAGE_SIZE> page;
    for (std::uint64_t at = pages.offset;
         at < pages.offset + pages.length && table != nullptr && table->covers(at);
         at += page.size()) {
        host_.check(pecos_load(&host_, pecos_home_offset(&place_, at), page.data(), page.size()));
        table->require(at, page.data());
    }
}

void EpochWriter::adopt(std::span<const Chunk> chunks) {
    for (const Chunk chunk : chunks)
        host_.check(pecos_log_adopt(&log_, &epochs_, raw(chunk), &chunks_.emplace_back()));
}

bool EpochWriter::free_idle_log() {
    const std::uint32_t kept = std::max({std::exchange(needed_chunks_, 0), log_.live_chunks, 1U});
    if (log_.live_chunks + log_.spare_chunks <= kept)
        return false;
    std::vector<Chunk> spare;
    while (const pecos_log_chunk* chunk = pecos_log_take_spare(&log_))
        spare.push_back(Chunk{pecos_log_chunk_index(&place_, chunk)});
    std::ranges::sort(spare);
    chunks_.remove_if([&](const pecos_log_chunk& chunk) {
        return std::ranges::binary_search(spare, Chunk{pecos_log_chunk_index(&place_, &chunk)});
    });
    // The lowest stay, so that the file can be cut short.
    adopt(std::span(spare).first(kept - log_.live_chunks));
    pool_.free_log_chunks(region_.slot, std::span(spare).subspan(kept - log_.live_chunks));
    return true;
}

void EpochWriter::make_room() {
    std::string refusal = pool_.name() + " is full";
    try {
        // More at once as the log grows, since each allocation costs two fences.
        adopt(add_log_chunks_(log_.live_chunks / 4 + 1));
    } catch (const Error& error) {
        if (error.kind() != ErrorKind::no_space)
            throw;
        refusal = error.what();
    }
    if (log_.spare_chunks != 0)
        return;
    const int result = pecos_shed(&log_, &epochs_);
    if (result == -EAGAIN && has_pool_to_itself_ && pool_.drop_any_checksums())
        return make_room();
    if (result == -EAGAIN)
        fail(ErrorKind::no_space, "epoch {} needs more than {} of log, and {}", epochs_.executing,
             format_size(log_.live_chunks * pool_.chunk_size()), refusal);
    host_.check(result);
}

template <typename Append>
void EpochWriter::append_with_room(const Append& append) {
    int result = append();
    if (result == -ENOSPC) {
        make_room();
        result = append();
    }
    if (result != 0)
        host_.check(result);
}

std::uint64_t EpochWriter::log_changes(const Page& page) {
    alignas(line_size) std::array<std::byte, PECOS_PAGE_SIZE> old;
    host_.check(
        pecos_load(&host_, pecos_home_offset(&place_, page.offset), old.data(), old.size()));
    const std::uint64_t changed = compare_(old.data(), page.bytes);
    if (ChecksumTable* table = checksums(); table != nullptr && table->covers(page.offset)) {
        // Otherwise damage that the program has read would get a right checksum.
        table->require(page.offset, old.data());
        if (changed != 0)
            table->set(page.offset, page.bytes);
    }
    for_each_run(changed, [&](std::size_t at, std::size_t length) {
        pecos_undo_entry entry{page.offset + at,
                               epochs_.executing - 1,
                               epochs_.executing,
                               static_cast<__u16>(length),
                               0,
                               0};
        append_with_room([&] { return pecos_log_append(&log_, &entry, &old[at]); });
    });
    return changed;
}

void EpochWriter::write_home(const Page& page, std::uint64_t changed) {
    // A disk writes whole pages anyway, and a line that is written as it was cannot tear.
    if (changed != 0 && pool_.medium().durability() == media::Durability::disk)
        changed = ~std::uint64_t{0};
    const std::uint64_t home = pecos_home_offset(&place_, page.offset);
    for_each_run(changed, [&](std::size_t at, std::size_t length) {
        pecos_stream(&host_, home + at, page.bytes + at, length);
    });
}

std::vector<std::uint64_t> EpochWriter::write(std::span<const Page> pages, std::uint64_t now_ns) {
    refresh(now_ns);
    if (!std::exchange(marked_, true))
        append_with_room(
            [&] { return pecos_log_mark(&log_, epochs_.executing, epochs_.state.persisted_ns); });

    std::vector<std::uint64_t> changes;
    changes.reserve(pages.size());
    for (const Page& page : pages)
        changes.push_back(log_changes(page));
    // The entries must be durable before home changes: the medium may keep the new bytes at any
    // time.
    host_.check(pecos_log_commit(&log_));
    for (std::size_t i = 0; i < pages.size(); ++i)
        write_home(pages[i], changes[i]);
    host_.check(0);
    return changes;
}

void EpochWriter::persist(std::uint64_t now_ns, bool keep_log) {
    refresh(now_ns);
    const pecos_retention retention{region_.descriptor.keep_epochs, region_.descriptor.keep_ns,
                                    keep_log ? 0 : PECOS_NOT_PINNED};
    if (ChecksumTable* table = checksums()) {
        table->write_changes();
        // The seal goes by these two fields, which the commit is about to set.
        epochs_.state.persisted = epochs_.executing;
        epochs_.state.persisted_ns = now_ns;
        table->seal().put_into(epochs_.state);
    }
    needed_chunks_ = std::max(needed_chunks_, log_.live_chunks);
    host_.check(pecos_persist(&log_, &epochs_, &retention, epochs_.executing));
    ++epochs_.executing;
    marked_ = false;
}

}  // namespace pecos::pool
