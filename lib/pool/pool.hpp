// SPDX-License-Identifier: MIT
#pragma once

#include <array>
#include <optional>
#include <set>
#include <string_view>

#include "pool/directory.hpp"
#include "pool/superblock.hpp"

namespace pecos::pool {

struct PoolSpec {
    /// Random unless given.
    std::optional<std::array<std::uint8_t, 16>> uuid = std::nullopt;
    std::uint64_t created_ns = wall_clock_ns();
    std::uint32_t chunk_shift = PECOS_CHUNK_SHIFT;
    /// How far a file may grow; 0 for no limit.
    std::uint64_t max_size = 0;
};

struct Ownership {
    std::uint32_t uid = 0;
    std::uint32_t gid = 0;
    std::uint32_t mode = 0600;

    bool operator==(const Ownership&) const = default;
};

/// An epoch is kept while either wants it.
struct History {
    std::uint32_t epochs = 0;
    std::chrono::nanoseconds age{};

    bool operator==(const History&) const = default;
};

struct RegionSpec {
    std::string name;
    /// Rounded up to whole pages.
    std::uint64_t size = 0;
    Ownership ownership = {};
    std::chrono::nanoseconds epoch = std::chrono::milliseconds(100);
    std::uint32_t acs_gap = 0;
    History history = {};
    /// For an import: it does not outlive a crash until Pool::complete_region().
    bool incomplete = false;
    /// Random unless given.
    std::optional<std::uint64_t> id = std::nullopt;
    std::uint64_t created_ns = wall_clock_ns();
};

/// Each throws ErrorKind::invalid and says what is allowed.
void check_region_name(std::string_view name);
void check_timing(std::chrono::nanoseconds epoch, std::uint64_t acs_gap);

enum class Access {
    read_only,
    read_write,
    /// As read_write, even if the device lost writes while the pool was in use.
    accept_unsafe_shutdown,
};

/// A pool's metadata. Each change is atomic, and durable when it returns. One thread at a time.
///
/// It never touches an existing region's home, epoch record or log, which an engine may be using.
class Pool {
public:
    /// One chunk each for metadata, a home and a log.
    static constexpr std::uint32_t fewest_chunks = 3;

    /// Makes an empty pool of all the whole chunks in `medium`, whatever it held.
    static void format(media::Medium& medium, const PoolSpec& spec = {});

    /// Opening for writing mends what the notes list, and marks the pool as in use.
    Pool(media::Medium& medium, Access access);
    Pool(const Pool&) = delete;
    /// Marks the pool as no longer in use. No engine may still be writing to it.
    void close();

    [[nodiscard]] std::string name() const { return host_.medium.name(); }
    [[nodiscard]] const media::Medium& medium() const { return host_.medium; }
    [[nodiscard]] media::Medium& medium() { return host_.medium; }
    [[nodiscard]] std::string uuid() const;
    [[nodiscard]] const pecos_superblock& identity() const { return superblock_.identity(); }
    [[nodiscard]] std::uint64_t chunk_size() const { return std::uint64_t{1} << chunk_shift(); }
    [[nodiscard]] const ChunkTable& table() const { return table_; }
    /// How far it may grow, disk space aside.
    [[nodiscard]] std::uint32_t most_chunks() const;
    /// How many more chunks regions could take, as far as is known now. Checksums count as room.
    [[nodiscard]] std::uint64_t room() const;
    /// Damage that cost nothing, as found on opening.
    [[nodiscard]] const std::vector<std::string>& notes() const { return notes_; }
    /// Whether the last one to open it for writing never closed it.
    [[nodiscard]] bool was_in_use() const { return was_in_use_; }
    /// What happened and what to do, if the device may have lost writes to this pool.
    [[nodiscard]] const std::optional<std::string>& unsafe_shutdown() const {
        return unsafe_shutdown_;
    }

    [[nodiscard]] const std::map<Slot, Region>& regions() const { return directory_.regions; }
    /// Null only if there is certainly no such region.
    [[nodiscard]] const Region* find(std::string_view name) const;
    [[nodiscard]] const Region& region(std::string_view name) const;
    /// For the core. Throws if the region is damaged.
    [[nodiscard]] pecos_place place(const Region& region);

    /// How many chunks create_region() would take. Throws if it would refuse, room aside.
    [[nodiscard]] std::uint32_t chunks_needed(const RegionSpec& spec) const;
    /// Throws if create_region() would refuse.
    void check_room_for(const RegionSpec& spec) const;
    /// The region reads as zeros and has one log chunk. `progress` may add and free log chunks.
    const Region& create_region(const RegionSpec& spec, const Progress& progress = {});
    void remove_region(Slot slot);
    /// The new bytes are zeros in every epoch. Moves `Region::home`. Never shrinks it.
    void grow_region(Slot slot, std::uint64_t size, const Progress& progress = {});
    void set_ownership(Slot slot, const Ownership& ownership);
    void set_history(Slot slot, const History& history);
    /// Gives an incomplete region its name. What was streamed to its home is durable first.
    void complete_region(Slot slot, const std::string& name);
    /// No engine may be using them.
    void remove_incomplete_regions();

    /// Gives the region up to `most` more log chunks, as many as are free. If none is, a file
    /// grows.
    std::vector<Chunk> add_log_chunks(Slot slot, std::uint32_t most);
    /// The chunks must be garbage, and no engine may hold them.
    void free_log_chunks(Slot slot, std::span<const Chunk> chunks);

    /// Returns free space to the filesystem: that of removed regions, and all that lies beyond the
    /// size with which the pool was made. Not while another process is writing to it.
    void trim();
    /// Fills the holes that a copy may have in chunks that are in use. It changes no byte.
    void allocate_used_chunks();

    /// Gives a region that has none a table of zeros, durable after the next fence. False if the
    /// pool has no room to spare.
    bool add_checksum_chunks(Slot slot);
    /// An EpochWriter of this process notices, and goes on without checksums.
    void drop_checksums(Slot slot);
    /// Of some region. They give way where a region or an epoch would otherwise not fit. False if
    /// there are none.
    bool drop_any_checksums();

private:
    [[nodiscard]] std::uint32_t chunk_shift() const { return identity().chunk_shift; }
    [[nodiscard]] std::uint32_t checked_chunk_count() const;
    [[nodiscard]] std::optional<std::string> detect_unsafe_shutdown() const;
    [[nodiscard]] Slot free_slot() const;
    void check_name_is_free(const std::string& name) const;
    void check_region_size(std::uint64_t size) const;
    void check_room(std::uint32_t chunks, const std::string& region) const;
    /// Grows the medium if it must and can. Throws if the disk refuses.
    void make_available(std::uint32_t chunks);
    void grow_for(std::uint32_t chunks);
    /// Takes disk space for the next so many chunks that the table gives out.
    void allocate_next(std::uint32_t chunks);
    void cut_off_free_end();
    /// False if it cannot.
    bool try_to_make_available(std::uint32_t chunks);
    /// At the cost of checksums if need be.
    void insist_on(std::uint32_t chunks, const std::string& region);
    [[nodiscard]] std::uint64_t checksum_chunks() const;
    void assign_zeroed(Chunk chunk, Slot slot, std::uint32_t place);
    void extend_checksums(Region& region);
    void release_durably(std::span<const Chunk> chunks);
    void extend_home(Region& region, std::span<const Chunk> chunks, const Progress& progress);
    void commit_descriptor(Region& region);
    void settle();
    void mark_in_use(bool in_use);
    void require_writable() const;

    pecos_medium host_;
    std::vector<std::string> notes_;
    Superblock superblock_;
    ChunkTable table_;
    Directory directory_;
    /// Free chunks that trim() gives back wherever they lie.
    std::set<Chunk> unwanted_;
    bool writable_;
    bool was_in_use_;
    std::optional<std::string> unsafe_shutdown_;
};

}  // namespace pecos::pool
