// SPDX-License-Identifier: MIT
// Making, opening and closing a pool. The files pool_*.cpp beside it have the rest of the class.
#include "pool/pool.hpp"

#include <uuid/uuid.h>
#include <algorithm>

#include "support/fail.hpp"
#include "support/units.hpp"

namespace pecos::pool {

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
    ChunkTable::create(host, spec.chunk_shift, 0, chunks);

    pecos_superblock identity{};
    identity.chunk_shift = spec.chunk_shift;
    identity.created_ns = spec.created_ns;
    if (spec.uuid)
        std::copy(spec.uuid->begin(), spec.uuid->end(), identity.uuid);
    else
        uuid_generate(identity.uuid);
    pecos_pool_state state{};
    state.chunks = state.least_chunks = chunks;
    if (spec.max_size != 0)
        state.most_chunks =
            std::clamp<std::uint64_t>(spec.max_size >> spec.chunk_shift, chunks, UINT32_MAX);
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

std::uint32_t Pool::most_chunks() const {
    const std::uint32_t limit = superblock_.state().most_chunks;
    return std::max(table_.size(), !host_.medium.can_grow() ? 0 : limit != 0 ? limit : UINT32_MAX);
}

}  // namespace pecos::pool
