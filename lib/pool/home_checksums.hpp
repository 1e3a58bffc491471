// SPDX-License-Identifier: MIT
// A table holds a checksum for each page of home, and the epoch record a digest of the table.
//
// The table is not logged. It changes along with home, and recovery works out again the checksum of
// each page that it has put back. That cannot hide damage, since the digest is committed with the
// epoch: a home is right if and only if its pages' checksums give that digest.
#pragma once

#include <set>

#include "pool/pool.hpp"

namespace pecos::pool {

/// 0 for a page of zeros, so that a table of zeros suits a new home.
std::uint32_t page_checksum(const std::byte* page);
/// The digest is the sum of these.
std::uint64_t digest_term(std::uint64_t offset, std::uint32_t checksum);
/// Their sum over whole pages.
std::uint64_t digest_of(std::uint64_t offset, std::span<const std::byte> pages);

/// What the epoch record says of home.
struct HomeSeal {
    /// Bytes from the start. A home that had no checksums gets them bit by bit.
    std::uint64_t covered = 0;
    std::uint64_t digest = 0;

    /// Nothing if it never had one, or if a writer that keeps none has come since.
    static std::optional<HomeSeal> of(const Region& region, const pecos_epoch_record& epochs);
    /// Last, since it counts only with the record's epoch, time and count of recoveries.
    void put_into(pecos_epoch_record& epochs) const;
};

/// For a recovered region that no engine is writing. Does nothing if it has checksums, or if the
/// pool has no room to spare. Unless home `is_blank`, they cover none of it yet.
void start_checksums(Pool& pool, const Region& region, bool is_blank);

/// Makes the table agree with these pages of home. Durable after the next fence.
void recompute_checksums(Pool& pool, const Region& region, const std::set<std::uint64_t>& pages);

/// Nothing if the table is unreadable there.
std::optional<std::uint32_t> stored_checksum(Pool& pool, const Region& region,
                                             std::uint64_t offset);

/// `page` is the offset of one that is known to be wrong.
[[noreturn]] void refuse_home(const std::string& region, std::optional<std::uint64_t> page);

/// The table in memory, for the region's writer. `place` and `region` must be kept up to date.
class ChecksumTable {
public:
    /// Mends a damaged table from a home that is right, and otherwise throws ErrorKind::damaged.
    ChecksumTable(const pecos_place& place, const Region& region, HomeSeal seal);

    [[nodiscard]] const HomeSeal& seal() const { return seal_; }
    [[nodiscard]] bool covers(std::uint64_t offset) const { return offset < seal_.covered; }
    /// After the region has grown.
    void follow_size();

    /// Each for a page that is covered. The first throws ErrorKind::damaged.
    void require(std::uint64_t offset, const std::byte* page) const;
    void set(std::uint64_t offset, const std::byte* page);
    /// Reads so many more bytes of home, up to its end or a page that cannot be read.
    void cover(std::uint64_t bytes);
    [[nodiscard]] bool has_changes() const { return !changed_pieces_.empty(); }
    /// A fence must follow before the pool can take the table's chunks for something else.
    void write_changes();

private:
    [[nodiscard]] bool load();
    void rebuild();
    [[nodiscard]] std::uint64_t covered_size() const {
        return std::min<std::uint64_t>(seal_.covered, place_.size);
    }

    const pecos_place& place_;
    const Region& region_;
    HomeSeal seal_;
    std::vector<std::uint32_t> checksums_;
    /// So many checksums are written together.
    std::size_t piece_;
    std::vector<std::size_t> changed_pieces_;
};

}  // namespace pecos::pool
