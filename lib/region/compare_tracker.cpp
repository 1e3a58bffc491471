// SPDX-License-Identifier: MIT
// The fallback. Unlike tracking by mprotect it needs no signal handler, and system calls can still
// write into the region.
#include <fcntl.h>
#include <sys/mman.h>

#include "kmod/uapi/pecos_format.h"
#include "pool/changed_lines.hpp"
#include "region/address_range.hpp"
#include "region/tracker.hpp"
#include "support/file_descriptor.hpp"
#include "tracking/costs.hpp"

namespace pecos::region {
namespace {

/// Up to this many unchanged pages cost less to compare at each cut than to fault in again.
constexpr std::uint64_t most_idle_pages = 4096;

class CompareTracker final : public Tracker {
public:
    CompareTracker(std::byte* base, bool maps_home, MapHome map_home)
        : base_(base), maps_home_(maps_home), map_home_(std::move(map_home)) {
        // Without it, every page is compared.
        if (const int opened = ::open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC); opened >= 0)
            pagemap_ = FileDescriptor(opened, "/proc/self/pagemap");
    }

    [[nodiscard]] std::string_view name() const override { return "compare"; }

    void extend(std::uint64_t size) override {
        // Device DAX maps only whole, aligned chunks.
        constexpr std::uint64_t chunk = std::uint64_t{1} << PECOS_CHUNK_SHIFT;
        AddressRange view = AddressRange::scratch(size + 2 * chunk);
        std::byte* aligned =
            view.base() + (chunk - reinterpret_cast<std::uintptr_t>(view.base()) % chunk);
        map_home_(aligned, 0, size);
        home_view_ = std::move(view);
        home_ = aligned;
        size_ = size;
    }

    std::vector<media::ByteRange> collect(std::uint64_t from, std::uint64_t to) override {
        return find_written(from, to, nullptr);
    }

    std::vector<media::ByteRange> collect_all(tracking::Heat& heat) override {
        return find_written(0, size_, &heat);
    }

    [[nodiscard]] double cost_of_finding() const override { return tracking::costs_here().compare; }

    std::vector<media::ByteRange> touched(std::uint64_t from, std::uint64_t to) override {
        std::vector<media::ByteRange> pages;
        for_each_mapped_page(from, to,
                             [&](std::uint64_t offset, bool) { add_page(pages, offset); });
        return pages;
    }

private:
    std::vector<media::ByteRange> find_written(std::uint64_t from, std::uint64_t to,
                                               tracking::Heat* heat) {
        std::vector<media::ByteRange> written;
        std::vector<media::ByteRange> idle;
        std::uint64_t idle_pages = 0;
        for_each_mapped_page(from, to, [&](std::uint64_t offset, bool is_private) {
            if (!is_private)
                return;
            const bool same = (heat == nullptr || !heat->is_open(offset)) &&
                              compare_(base_ + offset, home_ + offset) == 0;
            if (heat != nullptr && !same)
                heat->keeps_open(offset);
            add_page(same ? idle : written, offset);
            idle_pages += same;
        });
        if (maps_home_ && pagemap_ && idle_pages > most_idle_pages) {
            for (const media::ByteRange& run : idle)
                ::madvise(base_ + run.offset, run.length, MADV_DONTNEED);
        }
        return written;
    }

    template <typename Visit>
    void for_each_mapped_page(std::uint64_t from, std::uint64_t to, const Visit& visit) {
        constexpr std::uint64_t is_present = std::uint64_t{1} << 63;
        constexpr std::uint64_t is_swapped = std::uint64_t{1} << 62;
        constexpr std::uint64_t is_file = std::uint64_t{1} << 61;
        const std::uint64_t pages = to / PECOS_PAGE_SIZE;
        const std::uint64_t base_page = reinterpret_cast<std::uintptr_t>(base_) / PECOS_PAGE_SIZE;

        std::vector<std::uint64_t> entries;
        for (std::uint64_t first = from / PECOS_PAGE_SIZE; first < pages; first += entries.size()) {
            entries.assign(std::min<std::uint64_t>(pages - first, 65536), is_present);
            if (pagemap_)
                pagemap_.read_at((base_page + first) * sizeof entries[0],
                                 std::as_writable_bytes(std::span(entries)));
            for (std::size_t i = 0; i < entries.size(); ++i) {
                if ((entries[i] & (is_present | is_swapped)) != 0)
                    visit((first + i) * PECOS_PAGE_SIZE, (entries[i] & is_file) == 0);
            }
        }
    }

    std::byte* base_;
    bool maps_home_;
    MapHome map_home_;
    /// Not memcmp(), which a sanitizer would take for the program's own.
    pool::ComparePages compare_ = pool::page_comparers().front();
    FileDescriptor pagemap_;
    AddressRange home_view_;
    const std::byte* home_ = nullptr;
    std::uint64_t size_ = 0;
};

}  // namespace

std::unique_ptr<Tracker> track_by_comparing(std::byte* base, bool maps_home, MapHome map_home) {
    return std::make_unique<CompareTracker>(base, maps_home, std::move(map_home));
}

}  // namespace pecos::region
