// SPDX-License-Identifier: MIT
#include "tests/crash/pool/reference.hpp"

#include <algorithm>

#include "pool/home_check.hpp"
#include "tests/support/sample_pool.hpp"

namespace pecos::explorer {
namespace {

constexpr unsigned deepest_recovery = 3;

template <typename... Args>
void require(bool holds, fmt::format_string<Args...> format, Args&&... args) {
    if (!holds)
        throw Violation(fmt::format(format, std::forward<Args>(args)...));
}

void compare_home(pool::Pool& pool, const pool::Region& region, const Reference::Region& known,
                  std::uint64_t epoch) {
    const std::string actual = test::home_of(pool, region);
    const auto found = known.epochs.find(epoch);
    require(found != known.epochs.end(), "region {} claims epoch {}, which never was", region.name,
            epoch);
    // It may have grown since.
    const std::string_view expected = std::string_view(found->second).substr(0, actual.size());
    require(actual.starts_with(expected) &&
                actual.find_first_not_of('\0', expected.size()) == std::string::npos,
            "region {} does not hold what epoch {} held", region.name, epoch);

    // Checksums may be absent, but must never be wrong, nor need mending.
    const auto seal = pool::HomeSeal::of(region, survey_chunks(pool, region).epochs);
    if (!seal)
        return;
    const auto covered =
        std::as_bytes(std::span(actual)).first(std::min(actual.size(), seal->covered));
    require(pool::digest_of(0, covered) == seal->digest, "region {} has a wrong digest",
            region.name);
    for (std::size_t at = 0; at < covered.size(); at += PECOS_PAGE_SIZE)
        require(stored_checksum(pool, region, at) == pool::page_checksum(&covered[at]),
                "region {} has a wrong checksum at byte {}", region.name, at);
}

void check_chunks(const pool::Pool& pool) {
    std::size_t owned = 0;
    for (const auto& [slot, region] : pool.regions())
        owned += region.home.size() + region.log.size() + region.checksums.size();
    require(1 + owned + pool.table().available() == pool.table().size(), "chunks have leaked");
}

}  // namespace

Version version_of(pool::Pool& pool, const std::string& name) {
    const pool::Region* region = pool.find(name);
    if (region == nullptr)
        return {};
    return {region->descriptor.size, survey_chunks(pool, *region).epochs.persisted,
            region->descriptor.mode};
}

void Judge::recover_and_compare(media::ModelMedium& medium, const Reference& reference,
                                std::uint64_t dice) {
    if (pecos_medium host(medium); reference.formatting && !pool::Superblock::is_present(host))
        return;

    std::optional<pool::Pool> opened;
    try {
        opened.emplace(medium, pool::Access::read_write);
    } catch (const Error& error) {
        // Half-written or half-erased superblocks; with whole ones, all else must be whole too.
        if (reference.formatting && std::string_view(error.what()).starts_with("both superblocks"))
            return;
        throw;
    }
    pool::Pool& pool = *opened;
    require(pool.notes().empty() || reference.has_damaged_copy || reference.formatting,
            "a crash looks like damage");
    require(pool.table().size() * pool.chunk_size() <= reference.file_size,
            "the file is shorter than its pool");
    pool.remove_incomplete_regions();
    check_chunks(pool);
    if (reference.formatting == pool.identity().uuid[0])
        return require(pool.regions().empty(), "a new pool has regions");

    for (const auto& [slot, region] : pool.regions())
        require(reference.regions.contains(region.name), "region {} came from nowhere",
                region.name);
    for (const auto& [name, known] : reference.regions) {
        const Version version = version_of(pool, name);
        require(
            std::count(known.allowed.begin(), known.allowed.end(), version) != 0,
            "region {} is at epoch {} with {} bytes and mode {:o}, which is not what was promised",
            name, version.epoch, version.size, version.mode);
        if (version.size == 0)
            continue;
        const pool::Region& region = pool.region(name);
        if (dice % 8 == 2)
            check_home(pool, region);
        recover(pool, region);
        collect_garbage(pool, region);
        compare_home(pool, region, known, version.epoch);
    }

    // Whatever the region says that it keeps must be right too.
    if (dice % 8 != 1)
        return;
    medium.on_fence({});
    for (const auto& [slot, region] : pool.regions()) {
        const std::uint64_t oldest = survey_chunks(pool, region).epochs.oldest_kept;
        rewind(pool, region, pool::Epoch{oldest}, 0);
        compare_home(pool, region, reference.regions.at(region.name), oldest);
    }
}

void Judge::judge_image(const media::CrashImage& image, const Reference& reference,
                        unsigned depth) {
    ++images_;
    nested_images_ += depth != 0;
    hashes_.push_back(image.hash());

    media::ModelMedium medium(image);
    const std::uint64_t dice = (image.hash() + depth) * 0x9e3779b97f4a7c15 >> 32;
    // A violation found inside a fence comes back through the pool's latch.
    if (depth < deepest_recovery && dice % 64 == 0)
        medium.on_fence([&] { judge_crashes(medium, reference, depth + 1); });
    try {
        for (const auto& [chunk, owner] : reference.owners)
            require(depth != 0 ||
                        pool::Pool(medium, pool::Access::read_only).table().owner(chunk) == owner,
                    "chunk {} does not have the owner that was reported", raw(chunk));
        recover_and_compare(medium, reference, dice);
    } catch (const std::runtime_error& error) {
        throw Violation(
            fmt::format("{}\n  in the image with {}", error.what(), image.description()));
    }
}

void Judge::judge_crashes(const media::ModelMedium& medium, const Reference& reference,
                          unsigned depth) {
    medium.visit_crash_images(
        medium.hash(), depth == 0 ? limit_ : 4,
        [&](const media::CrashImage& image) { judge_image(image, reference, depth); });
}

std::uint64_t Judge::distinct_images() {
    std::sort(hashes_.begin() + sorted_, hashes_.end());
    std::inplace_merge(hashes_.begin(), hashes_.begin() + sorted_, hashes_.end());
    hashes_.erase(std::unique(hashes_.begin(), hashes_.end()), hashes_.end());
    return sorted_ = hashes_.size();
}

}  // namespace pecos::explorer
