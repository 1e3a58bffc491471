// SPDX-License-Identifier: MIT
// What a Pool does to its regions and their chunks.
#include <algorithm>
#include <random>

#include "kmod/core/log.h"
#include "pool/pool.hpp"
#include "support/fail.hpp"
#include "support/text.hpp"
#include "support/units.hpp"

namespace pecos::pool {
namespace {

std::uint64_t random_region_id() {
    std::random_device device;
    return std::uniform_int_distribution<std::uint64_t>(1)(device);
}

void check_ownership(const Ownership& ownership) {
    if ((ownership.mode & ~0777U) != 0)
        fail(ErrorKind::invalid, "{:#o} is not a mode from 0 to 0777", ownership.mode);
    if (ownership.uid == UINT32_MAX || ownership.gid == UINT32_MAX)
        fail(ErrorKind::invalid, "{} is not a user or group id", UINT32_MAX);
}

void put_ownership(pecos_descriptor& descriptor, const Ownership& ownership) {
    descriptor.uid = ownership.uid;
    descriptor.gid = ownership.gid;
    descriptor.mode = ownership.mode;
}

void put_history(pecos_descriptor& descriptor, const History& history) {
    descriptor.keep_epochs = history.epochs;
    descriptor.keep_ns = std::max<std::int64_t>(history.age.count(), 0);
}

static_assert(whole_pages(1) == PECOS_PAGE_SIZE);

Region region_from_spec(const RegionSpec& spec, Slot slot) {
    Region region;
    region.slot = slot;
    region.name = spec.name;
    region.record = {pecos_descriptor_offset(raw(slot)), sizeof(pecos_descriptor), PECOS_NO_RECORD};
    pecos_descriptor& descriptor = region.descriptor;
    spec.name.copy(descriptor.name, PECOS_NAME_MAX);
    descriptor.id = spec.id ? *spec.id : random_region_id();
    descriptor.size = whole_pages(spec.size);
    descriptor.created_ns = spec.created_ns;
    descriptor.epoch_ns = spec.epoch.count();
    descriptor.acs_gap = spec.acs_gap;
    descriptor.flags = spec.incomplete ? PECOS_REGION_INCOMPLETE : 0;
    put_history(descriptor, spec.history);
    put_ownership(descriptor, spec.ownership);
    return region;
}

}  // namespace

void check_region_name(std::string_view name) {
    if (!pecos_name_is_valid(name.data(), name.size()))
        fail(ErrorKind::invalid,
             "{} is not a region name: use 1 to {} letters, digits, '_', '.' and '-', and start "
             "with neither '.' nor '-'",
             quote(name), PECOS_NAME_MAX);
}

void check_timing(std::chrono::nanoseconds epoch, std::uint64_t acs_gap) {
    if (acs_gap > PECOS_MAX_ACS_GAP)
        fail(ErrorKind::invalid, "an ACS gap of {} is outside the range 0 to {}", acs_gap,
             PECOS_MAX_ACS_GAP);
    if (!pecos_timing_is_valid(epoch.count(), acs_gap))
        fail(ErrorKind::invalid, "an epoch of {} is outside the range 1 ms to 10 s",
             format_duration(epoch));
}

const Region* Pool::find(std::string_view name) const {
    const Region* nameless = nullptr;
    for (const auto& [slot, region] : regions()) {
        if (region.name == name)
            return &region;
        if (!region.has_descriptor())
            nameless = &region;
    }
    check_region_name(name);
    // Saying "none" here would let a program start afresh as if it had never stored anything.
    if (nameless != nullptr)
        fail(ErrorKind::damaged,
             "cannot tell whether {0} has a region {1}: the name of region {2} is lost to damage; "
             "to give that one up: pecos region remove {2}",
             this->name(), quote(name), nameless->name);
    return nullptr;
}

const Region& Pool::region(std::string_view name) const {
    const Region* found = find(name);
    if (found == nullptr)
        fail(ErrorKind::not_found, "{} has no region {}", this->name(), quote(name));
    return *found;
}

pecos_place Pool::place(const Region& region) {
    if (!region.damage.empty())
        fail(ErrorKind::damaged, "region {} cannot be used: {}", quote(region.name), region.damage);
    return {.medium = &host_,
            .home = region.home.data(),
            .id = region.descriptor.id,
            .size = region.descriptor.size,
            .slot = raw(region.slot),
            .chunk_shift = chunk_shift()};
}

Slot Pool::free_slot() const {
    std::uint32_t slot = 0;
    while (regions().contains(Slot{slot}))
        ++slot;
    return Slot{slot};
}

void Pool::check_name_is_free(const std::string& name) const {
    check_region_name(name);
    if (find(name) != nullptr)
        fail(ErrorKind::exists, "{} already has a region {}", this->name(), quote(name));
}

void Pool::check_region_size(std::uint64_t size) const {
    if (size == 0 || size > pecos_max_region_size(chunk_shift()))
        fail(ErrorKind::invalid, "a region's size must be from 1 byte to {}, not {}",
             format_size(pecos_max_region_size(chunk_shift())), format_size(size));
}

std::uint32_t Pool::chunks_needed(const RegionSpec& spec) const {
    check_name_is_free(spec.name);
    check_timing(spec.epoch, spec.acs_gap);
    check_ownership(spec.ownership);
    check_region_size(spec.size);
    return pecos_home_chunks(chunk_shift(), spec.size) + 1;
}

std::uint64_t Pool::room() const {
    const std::uint32_t group = pecos_group_chunks(chunk_shift());
    const std::uint32_t most =
        std::min<std::uint64_t>(most_chunks(), medium().largest_size() / chunk_size());
    const std::uint32_t new_tables = (most - 1) / group - (table_.size() - 1) / group;
    return table_.available() + directory_.orphans.size() + checksum_chunks() +
           (most - table_.size() - new_tables);
}

void Pool::check_room(std::uint32_t chunks, const std::string& region) const {
    if (const std::uint64_t room = this->room(); chunks > room)
        fail(ErrorKind::no_space,
             "{} is too full for region {}: that needs {}, and there is room for {}", name(),
             quote(region), format_size(chunks * chunk_size()), format_size(room * chunk_size()));
}

void Pool::check_room_for(const RegionSpec& spec) const {
    check_room(chunks_needed(spec), spec.name);
    if (regions().size() == pecos_slot_count(chunk_shift()))
        fail(ErrorKind::no_space, "{} is full: it has {} regions, which is the limit", name(),
             regions().size());
}

void Pool::assign_zeroed(Chunk chunk, Slot slot, std::uint32_t place) {
    pecos_stream_zeros(&host_, raw(chunk) * chunk_size(), chunk_size());
    table_.assign(chunk, pecos_owner(raw(slot), place));
}

void Pool::extend_home(Region& region, std::span<const Chunk> chunks, const Progress& progress) {
    for (const Chunk chunk : chunks) {
        assign_zeroed(chunk, region.slot, region.home.size());
        region.home.push_back(raw(chunk));
        if (progress)
            progress();
    }
}

void Pool::commit_descriptor(Region& region) {
    require_writable();
    host_.check(pecos_record_commit(&host_, &region.record, &region.descriptor));
}

const Region& Pool::create_region(const RegionSpec& spec, const Progress& progress) {
    require_writable();
    check_room_for(spec);
    insist_on(chunks_needed(spec), spec.name);
    Region region = region_from_spec(spec, free_slot());
    const std::vector<Chunk> chunks = table_.reserve(chunks_needed(spec));
    region.log = {chunks.back()};
    extend_home(region, std::span(chunks).first(chunks.size() - 1), progress);

    const pecos_place where = place(region);
    pecos_epochs_create(&where, spec.created_ns);
    pecos_log_chunk_create(&where, raw(region.log[0]));
    table_.assign(region.log[0], pecos_owner(where.slot, PECOS_OWNER_LOG));

    // Until this commit the slot is free, and the chunks are orphans that the next opening frees.
    commit_descriptor(region);
    return directory_.regions.emplace(region.slot, std::move(region)).first->second;
}

void Pool::remove_region(Slot slot) {
    require_writable();
    const Region& region = regions().at(slot);
    pecos_word_write(&host_, pecos_descriptor_offset(raw(slot)), PECOS_NO_RECORD);
    host_.check(pecos_fence(&host_));

    // They are orphans now. Whatever next uses them or the slot fences before it commits.
    std::vector<Chunk> chunks = region.log;
    chunks.insert(chunks.end(), region.checksums.begin(), region.checksums.end());
    for (const std::uint32_t chunk : region.home)
        chunks.push_back(Chunk{chunk});
    for (const Chunk chunk : chunks)
        table_.release(chunk);
    unwanted_.insert(chunks.begin(), chunks.end());
    directory_.regions.erase(slot);
    host_.check(0);
}

void Pool::remove_incomplete_regions() {
    for (auto next = regions().begin(); next != regions().end();) {
        const Region& region = (next++)->second;
        if (region.is_incomplete())
            remove_region(region.slot);
    }
}

void Pool::grow_region(Slot slot, std::uint64_t size, const Progress& progress) {
    require_writable();
    check_region_size(size);
    Region& region = directory_.regions.at(slot);
    if (size <= place(region).size)
        return;
    const std::uint32_t more = pecos_home_chunks(chunk_shift(), size) - region.home.size();
    check_room(more, region.name);
    const std::uint32_t home = region.home.size() + more;
    if (!region.checksums.empty() &&
        (home > PECOS_OWNER_CHECKSUMS ||
         !try_to_make_available(more + checksum_chunks_for(home) - region.checksums.size()))) {
        // Unless it cannot grow in any case.
        insist_on(more, region.name);
        drop_checksums(slot);
    }
    insist_on(more, region.name);
    // The rest of the last chunk was zeroed with it, and nothing writes beyond the size.
    extend_home(region, table_.reserve(more), progress);
    if (!region.checksums.empty())
        extend_checksums(region);
    region.descriptor.size = whole_pages(size);
    commit_descriptor(region);
}

void Pool::set_ownership(Slot slot, const Ownership& ownership) {
    check_ownership(ownership);
    Region& region = directory_.regions.at(slot);
    put_ownership(region.descriptor, ownership);
    commit_descriptor(region);
}

void Pool::set_history(Slot slot, const History& history) {
    Region& region = directory_.regions.at(slot);
    // Committing the blank descriptor of a damaged region would destroy what is left of it.
    static_cast<void>(place(region));
    put_history(region.descriptor, history);
    commit_descriptor(region);
}

void Pool::complete_region(Slot slot, const std::string& name) {
    check_name_is_free(name);
    Region& region = directory_.regions.at(slot);
    if (!region.is_incomplete())
        fail(ErrorKind::invalid, "region {} is not being imported", quote(region.name));
    region.name = name;
    memset(region.descriptor.name, 0, sizeof region.descriptor.name);
    name.copy(region.descriptor.name, PECOS_NAME_MAX);
    region.descriptor.flags &= ~PECOS_REGION_INCOMPLETE;
    commit_descriptor(region);
}

std::vector<Chunk> Pool::add_log_chunks(Slot slot, std::uint32_t most) {
    require_writable();
    Region& region = directory_.regions.at(slot);
    const pecos_place where = place(region);
    make_available(std::min(most, 1U));
    if (most > 1 && !try_to_make_available(std::min(most, table_.available())))
        most = 1;
    std::vector<Chunk> chunks = table_.reserve(most);
    if (chunks.empty())
        return chunks;

    for (const Chunk chunk : chunks)
        pecos_log_chunk_create(&where, raw(chunk));
    // A chunk that the table calls log must never show anything else as its state.
    host_.check(pecos_fence(&host_));
    for (const Chunk chunk : chunks)
        table_.assign(chunk, pecos_owner(where.slot, PECOS_OWNER_LOG));
    host_.check(pecos_fence(&host_));
    region.log.insert(region.log.end(), chunks.begin(), chunks.end());
    return chunks;
}

void Pool::release_durably(std::span<const Chunk> chunks) {
    for (const Chunk chunk : chunks)
        table_.release(chunk);
    host_.check(pecos_fence(&host_));
    // This pool does not know how much of it was asked for, and how much is growth.
    if (superblock_.state().least_chunks == 0)
        unwanted_.insert(chunks.begin(), chunks.end());
}

void Pool::free_log_chunks(Slot slot, std::span<const Chunk> chunks) {
    require_writable();
    if (chunks.empty())
        return;
    const std::uint32_t log_owner = pecos_owner(raw(slot), PECOS_OWNER_LOG);
    for (const Chunk chunk : chunks) {
        if (raw(chunk) >= table_.size() || table_.owner(chunk) != log_owner)
            fail(ErrorKind::invalid, "chunk {} is not in the log of slot {}", raw(chunk),
                 raw(slot));
    }
    release_durably(chunks);
    std::erase_if(directory_.regions.at(slot).log,
                  [&](Chunk chunk) { return table_.owner(chunk) != log_owner; });
}

}  // namespace pecos::pool
