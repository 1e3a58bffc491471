// SPDX-License-Identifier: MIT
#include "pool/pool.hpp"

#include <uuid/uuid.h>
#include <algorithm>
#include <random>

#include "kmod/core/log.h"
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

Region region_from_spec(const RegionSpec& spec, Slot slot) {
    Region region;
    region.slot = slot;
    region.name = spec.name;
    region.record = {pecos_descriptor_offset(raw(slot)), sizeof(pecos_descriptor), PECOS_NO_RECORD};
    pecos_descriptor& descriptor = region.descriptor;
    spec.name.copy(descriptor.name, PECOS_NAME_MAX);
    descriptor.id = spec.id ? *spec.id : random_region_id();
    descriptor.size = (spec.size + PECOS_PAGE_SIZE - 1) / PECOS_PAGE_SIZE * PECOS_PAGE_SIZE;
    descriptor.created_ns = spec.created_ns;
    descriptor.epoch_ns = spec.epoch.count();
    descriptor.acs_gap = spec.acs_gap;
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

void Pool::format(media::Medium& medium, const PoolSpec& spec) {
    const std::uint64_t chunks = medium.size() >> spec.chunk_shift;
    if (chunks < fewest_chunks || chunks > UINT32_MAX)
        fail(ErrorKind::invalid, "a pool needs from {} to {}, and {} has {}",
             format_size(std::uint64_t{fewest_chunks} << spec.chunk_shift),
             format_size(std::uint64_t{UINT32_MAX} << spec.chunk_shift), medium.name(),
             format_size(medium.size()));

    pecos_medium host(medium);
    // The old superblocks go first, so that they never vouch for half-replaced metadata.
    pecos_stream_zeros(&host, 0, PECOS_DIRECTORY_OFFSET);
    host.check(pecos_fence(&host));
    create_directory(host, spec.chunk_shift);
    ChunkTable::create(host, spec.chunk_shift, chunks);

    pecos_superblock identity{};
    identity.chunk_shift = spec.chunk_shift;
    identity.created_ns = spec.created_ns;
    if (spec.uuid)
        std::copy(spec.uuid->begin(), spec.uuid->end(), identity.uuid);
    else
        uuid_generate(identity.uuid);
    pecos_pool_state state{};
    state.chunks = chunks;
    Superblock::create(host, identity, state);
}

Pool::Pool(media::Medium& medium, Access access)
    : host_(medium),
      superblock_(host_, notes_),
      table_(host_, chunk_shift(), checked_chunk_count(), notes_),
      directory_(read_directory(host_, chunk_shift(), table_, notes_)),
      writable_(access != Access::read_only),
      was_in_use_((superblock_.state().flags & PECOS_POOL_IN_USE) != 0),
      unsafe_shutdown_(detect_unsafe_shutdown()) {
    if (!writable_)
        return;
    if (unsafe_shutdown_ && access != Access::accept_unsafe_shutdown)
        throw Error(ErrorKind::damaged, *unsafe_shutdown_);
    settle();
    mark_in_use(true);
}

std::uint32_t Pool::checked_chunk_count() const {
    const std::uint32_t chunks = superblock_.state().chunks;
    if (host_.medium.size() < chunks * chunk_size())
        fail(ErrorKind::damaged, "{} is truncated: the pool has {} bytes, but only {} are there",
             name(), chunks * chunk_size(), host_.medium.size());
    return chunks;
}

std::optional<std::string> Pool::detect_unsafe_shutdown() const {
    const pecos_pool_state& state = superblock_.state();
    const auto count = host_.medium.health().unsafe_shutdowns;
    if (!was_in_use_ || (state.flags & PECOS_POOL_COUNTS_SHUTDOWNS) == 0 || !count ||
        *count == state.unsafe_shutdowns)
        return std::nullopt;
    return fmt::format(
        "the unsafe-shutdown count of {0} went from {1} to {2} while the pool was in use, so the "
        "device may have lost writes that were reported as persisted; restore from a backup, or "
        "take the pool as it is with: pecos pool recover --accept-unsafe-shutdown {0}",
        name(), state.unsafe_shutdowns, *count);
}

void Pool::settle() {
    // A process that was killed may have left commits that we can see but a power cut would lose.
    const std::uint64_t directory_end = pecos_descriptor_offset(pecos_slot_count(chunk_shift()));
    pecos_flush(&host_, 0, directory_end);
    table_.settle();
    host_.check(pecos_fence(&host_));

    // These become durable with the commit that marks the pool as in use.
    for (const Slot slot : std::exchange(directory_.damaged_free_slots, {}))
        pecos_word_write(&host_, pecos_descriptor_offset(raw(slot)), PECOS_NO_RECORD);
    for (const Chunk chunk : std::exchange(directory_.orphans, {}))
        table_.release(chunk);
}

void Pool::mark_in_use(bool in_use) {
    pecos_pool_state state = superblock_.state();
    const auto count = host_.medium.health().unsafe_shutdowns;
    state.flags = (in_use ? PECOS_POOL_IN_USE : 0) | (count ? PECOS_POOL_COUNTS_SHUTDOWNS : 0);
    state.unsafe_shutdowns = count.value_or(0);
    superblock_.commit(state);
}

void Pool::close() {
    require_writable();
    mark_in_use(false);
    writable_ = false;
}

void Pool::require_writable() const {
    host_.check(0);
    if (!writable_)
        fail(ErrorKind::denied, "{} is not open for writing", name());
}

std::string Pool::uuid() const {
    std::array<char, UUID_STR_LEN> text{};
    uuid_unparse_lower(identity().uuid, text.data());
    return text.data();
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

std::uint32_t Pool::chunks_needed(const RegionSpec& spec) const {
    check_region_name(spec.name);
    check_timing(spec.epoch, spec.acs_gap);
    check_ownership(spec.ownership);
    if (spec.size == 0 || spec.size > pecos_max_region_size(chunk_shift()))
        fail(ErrorKind::invalid, "a region's size must be from 1 byte to {}, not {}",
             format_size(pecos_max_region_size(chunk_shift())), format_size(spec.size));
    if (find(spec.name) != nullptr)
        fail(ErrorKind::exists, "{} already has a region {}", name(), quote(spec.name));
    return pecos_home_chunks(chunk_shift(), spec.size) + 1;
}

void Pool::check_room_for(const RegionSpec& spec) const {
    const std::uint32_t needed = chunks_needed(spec);
    const std::uint64_t room = table_.available() + directory_.orphans.size();
    if (regions().size() == pecos_slot_count(chunk_shift()))
        fail(ErrorKind::no_space, "{} is full: it has {} regions, which is the limit", name(),
             regions().size());
    if (needed > room)
        fail(ErrorKind::no_space,
             "{} is too full for region {}: with its log it needs {}, and {} is free", name(),
             quote(spec.name), format_size(needed * chunk_size()),
             format_size(room * chunk_size()));
}

const Region& Pool::create_region(const RegionSpec& spec, const Progress& progress) {
    require_writable();
    check_room_for(spec);
    Region region = region_from_spec(spec, free_slot());
    std::vector<Chunk> home = table_.reserve(chunks_needed(spec));
    region.log = {home.back()};
    home.pop_back();
    for (const Chunk chunk : home) {
        pecos_stream_zeros(&host_, raw(chunk) * chunk_size(), chunk_size());
        table_.assign(chunk, pecos_owner(raw(region.slot), region.home.size()));
        region.home.push_back(raw(chunk));
        if (progress)
            progress();
    }
    const pecos_place where = place(region);
    pecos_epochs_create(&where, spec.created_ns);
    pecos_log_chunk_create(&where, raw(region.log[0]));
    table_.assign(region.log[0], pecos_owner(where.slot, PECOS_OWNER_LOG));

    // Until this commit the slot is free, and the chunks are orphans that the next opening frees.
    host_.check(pecos_record_commit(&host_, &region.record, &region.descriptor));
    return directory_.regions.emplace(region.slot, std::move(region)).first->second;
}

void Pool::remove_region(Slot slot) {
    require_writable();
    const Region& region = regions().at(slot);
    pecos_word_write(&host_, pecos_descriptor_offset(raw(slot)), PECOS_NO_RECORD);
    host_.check(pecos_fence(&host_));

    for (const std::uint32_t chunk : region.home)
        table_.release(Chunk{chunk});
    for (const Chunk chunk : region.log)
        table_.release(chunk);
    // Or the slot's next region could inherit these chunks.
    host_.check(pecos_fence(&host_));
    directory_.regions.erase(slot);
}

void Pool::set_ownership(Slot slot, const Ownership& ownership) {
    require_writable();
    check_ownership(ownership);
    Region& region = directory_.regions.at(slot);
    put_ownership(region.descriptor, ownership);
    host_.check(pecos_record_commit(&host_, &region.record, &region.descriptor));
}

std::vector<Chunk> Pool::add_log_chunks(Slot slot, std::uint32_t most) {
    require_writable();
    Region& region = directory_.regions.at(slot);
    const pecos_place where = place(region);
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

void Pool::free_log_chunks(Slot slot, std::span<const Chunk> chunks) {
    require_writable();
    if (chunks.empty())
        return;
    const std::uint32_t log_owner = pecos_owner(raw(slot), PECOS_OWNER_LOG);
    for (const Chunk chunk : chunks) {
        if (raw(chunk) >= table_.size() || table_.owner(chunk) != log_owner)
            fail(ErrorKind::invalid, "chunk {} is not in the log of slot {}", raw(chunk),
                 raw(slot));
        table_.release(chunk);
    }
    host_.check(pecos_fence(&host_));
    std::erase_if(directory_.regions.at(slot).log,
                  [&](Chunk chunk) { return table_.owner(chunk) != log_owner; });
}

}  // namespace pecos::pool
