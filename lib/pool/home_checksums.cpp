// SPDX-License-Identifier: MIT
#include "pool/home_checksums.hpp"

#include <algorithm>

#include "pool/changed_lines.hpp"
#include "support/fail.hpp"
#include "support/text.hpp"

namespace pecos::pool {
namespace {

constexpr std::size_t checksum_size = sizeof(std::uint32_t);

using PageBytes = std::array<std::byte, PECOS_PAGE_SIZE>;

std::uint32_t stamp_of(const pecos_epoch_record& epochs) {
    const std::array<std::uint64_t, 3> fields{epochs.persisted, epochs.persisted_ns,
                                              epochs.recoveries};
    return ~pecos_crc32c(~0U, fields.data(), sizeof fields);
}

std::uint64_t place_of_checksum(const pecos_place& place, const Region& region, std::size_t page) {
    const std::uint64_t at = page * checksum_size;
    return (std::uint64_t{raw(region.checksums.at(at >> place.chunk_shift))} << place.chunk_shift) +
           at % (std::uint64_t{1} << place.chunk_shift);
}

/// Within one chunk of the table.
void write_checksums(const pecos_place& place, const Region& region, std::size_t first_page,
                     std::span<const std::uint32_t> checksums) {
    const std::uint64_t at = place_of_checksum(place, region, first_page);
    pecos_stream(place.medium, at, checksums.data(), checksums.size_bytes());
}

int load_page(const pecos_place& place, std::uint64_t offset, PageBytes& page) {
    return pecos_load(place.medium, pecos_home_offset(&place, offset), page.data(), page.size());
}

}  // namespace

std::uint32_t page_checksum(const std::byte* page) {
    return pecos_crc32c(0, page, PECOS_PAGE_SIZE);
}

std::uint64_t digest_term(std::uint64_t offset, std::uint32_t checksum) {
    if (checksum == 0)
        return 0;
    // SplitMix64's finalizer. It is one to one, so any one wrong checksum changes the sum.
    std::uint64_t term = offset / PECOS_PAGE_SIZE << 32 | checksum;
    term = (term ^ term >> 30) * 0xbf58476d1ce4e5b9;
    term = (term ^ term >> 27) * 0x94d049bb133111eb;
    return term ^ term >> 31;
}

std::uint64_t digest_of(std::uint64_t offset, std::span<const std::byte> pages) {
    std::uint64_t digest = 0;
    for (std::size_t at = 0; at < pages.size(); at += PECOS_PAGE_SIZE)
        digest += digest_term(offset + at, page_checksum(&pages[at]));
    return digest;
}

std::optional<HomeSeal> HomeSeal::of(const Region& region, const pecos_epoch_record& epochs) {
    const bool covers_pages =
        epochs.covered == PECOS_ALL_COVERED ||
        (epochs.covered % PECOS_PAGE_SIZE == 0 && epochs.covered < region.descriptor.size);
    if (region.checksums.empty() || (epochs.features & PECOS_FEATURE_CHECKSUMS) == 0 ||
        epochs.feature_stamp != stamp_of(epochs) || !covers_pages)
        return std::nullopt;
    return HomeSeal{epochs.covered, epochs.home_digest};
}

void HomeSeal::put_into(pecos_epoch_record& epochs) const {
    epochs.features = PECOS_FEATURE_CHECKSUMS;
    epochs.feature_stamp = stamp_of(epochs);
    epochs.covered = covered;
    epochs.home_digest = digest;
}

void start_checksums(Pool& pool, const Region& region, bool is_blank) {
    const pecos_place place = pool.place(region);
    pecos_epochs epochs{};
    place.medium->check(pecos_epochs_read(&place, &epochs));
    pecos_epoch_record state = epochs.state;
    if (HomeSeal::of(region, state))
        return;
    pool.drop_checksums(region.slot);
    // The seal of a table that was dropped must not come to stand for the new one.
    if (std::exchange(state.features, 0) != 0)
        place.medium->check(pecos_epochs_commit(&place, &epochs, state));
    if (!pool.add_checksum_chunks(region.slot))
        return;
    HomeSeal{is_blank ? PECOS_ALL_COVERED : 0, 0}.put_into(state);
    place.medium->check(pecos_epochs_commit(&place, &epochs, state));
}

void recompute_checksums(Pool& pool, const Region& region, const std::set<std::uint64_t>& pages) {
    const pecos_place place = pool.place(region);
    PageBytes page;
    for (const std::uint64_t offset : pages) {
        // One that cannot be read is reported by whoever needs it.
        if (load_page(place, offset, page) == 0)
            write_checksums(place, region, offset / PECOS_PAGE_SIZE,
                            std::array{page_checksum(page.data())});
    }
}

std::optional<std::uint32_t> stored_checksum(Pool& pool, const Region& region,
                                             std::uint64_t offset) {
    const pecos_place place = pool.place(region);
    std::uint32_t checksum = 0;
    if (pecos_load(place.medium, place_of_checksum(place, region, offset / PECOS_PAGE_SIZE),
                   &checksum, sizeof checksum) != 0)
        return std::nullopt;
    return checksum;
}

void refuse_home(const std::string& region, std::optional<std::uint64_t> page) {
    fail(ErrorKind::damaged,
         "region {} does not match its checksums{}: it is damaged, or was copied while in use; "
         "restore it from a backup, or take it as it is with: pecos pool recover "
         "--accept-damaged-home",
         quote(region), page ? fmt::format(", first in the page at byte {}", *page) : "");
}

ChecksumTable::ChecksumTable(const pecos_place& place, const Region& region, HomeSeal seal)
    : place_(place),
      region_(region),
      seal_(seal),
      piece_((place.medium->medium.durability() == media::Durability::disk ? PECOS_PAGE_SIZE
                                                                           : line_size) /
             checksum_size) {
    follow_size();
    if (!load())
        rebuild();
}

void ChecksumTable::follow_size() {
    checksums_.resize(place_.size / PECOS_PAGE_SIZE);
}

bool ChecksumTable::load() {
    const std::size_t pages = covered_size() / PECOS_PAGE_SIZE;
    const std::size_t per_chunk = (std::size_t{1} << place_.chunk_shift) / checksum_size;
    for (std::size_t first = 0; first < pages; first += per_chunk) {
        if (pecos_load(place_.medium, place_of_checksum(place_, region_, first), &checksums_[first],
                       std::min(per_chunk, pages - first) * checksum_size) != 0)
            return false;
    }
    std::uint64_t digest = 0;
    for (std::size_t page = 0; page < pages; ++page)
        digest += digest_term(page * PECOS_PAGE_SIZE, checksums_[page]);
    return digest == seal_.digest;
}

void ChecksumTable::rebuild() {
    const std::uint64_t expected = seal_.digest;
    std::uint64_t digest = 0;
    PageBytes page;
    for (std::uint64_t offset = 0; offset < covered_size(); offset += PECOS_PAGE_SIZE) {
        place_.medium->check(load_page(place_, offset, page));
        set(offset, page.data());
        digest += digest_term(offset, checksums_[offset / PECOS_PAGE_SIZE]);
    }
    if (digest != expected)
        refuse_home(region_.name, std::nullopt);
    seal_.digest = expected;
}

void ChecksumTable::require(std::uint64_t offset, const std::byte* page) const {
    if (page_checksum(page) != checksums_[offset / PECOS_PAGE_SIZE])
        refuse_home(region_.name, offset);
}

void ChecksumTable::set(std::uint64_t offset, const std::byte* page) {
    const std::size_t index = offset / PECOS_PAGE_SIZE;
    const std::uint32_t before = std::exchange(checksums_[index], page_checksum(page));
    seal_.digest += digest_term(offset, checksums_[index]) - digest_term(offset, before);
    if (changed_pieces_.empty() || changed_pieces_.back() != index / piece_)
        changed_pieces_.push_back(index / piece_);
}

void ChecksumTable::cover(std::uint64_t bytes) {
    const std::uint64_t before = seal_.covered;
    PageBytes page;
    for (; seal_.covered < place_.size && seal_.covered - before < bytes &&
           load_page(place_, seal_.covered, page) == 0;
         seal_.covered += PECOS_PAGE_SIZE)
        set(seal_.covered, page.data());
    // What it grows by is zeros, as is the rest of the table.
    if (seal_.covered == place_.size)
        seal_.covered = PECOS_ALL_COVERED;
}

void ChecksumTable::write_changes() {
    for (const std::size_t piece : changed_pieces_) {
        const auto rest = std::span(checksums_).subspan(piece * piece_);
        write_checksums(place_, region_, piece * piece_, rest.first(std::min(piece_, rest.size())));
    }
    changed_pieces_.clear();
}

}  // namespace pecos::pool
