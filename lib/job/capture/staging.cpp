// SPDX-License-Identifier: MIT
#include "job/capture/staging.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include "support/units.hpp"

namespace pecos::job {
namespace {

/// One system call's worth of a copy.
struct Portion {
    std::vector<iovec> ranges;
    std::byte* buffer;
};
constexpr std::uint64_t portion_pages = 64;

void blank_out(std::span<const ImagePage> pages, std::span<const Range> blanks) {
    for (const Range blank : blanks) {
        for (auto page = std::ranges::lower_bound(pages, blank.start - blank.start % page_size, {},
                                                  &ImagePage::offset);
             page != pages.end() && page->offset < blank.end; ++page) {
            const std::uint64_t start = std::max(blank.start, page->offset);
            std::memset(const_cast<std::byte*>(page->bytes) + (start - page->offset), 0,
                        std::min(blank.end, page->offset + page_size) - start);
        }
    }
}

}  // namespace

Staging::Staging(Image& image)
    : image_(image),
      next_object_(image.unused_object()),
      buffer_(region::AddressRange::scratch(capacity)) {
    ::madvise(buffer_.base(), capacity, MADV_HUGEPAGE);
}

std::uint64_t Staging::make_room() {
    if (pages_.size() * page_size == capacity)
        flush();
    return capacity / page_size - pages_.size();
}

std::byte* Staging::add_pages(ObjectId object, Range range, bool zeros_by_default) {
    std::byte* first = buffer_.base() + pages_.size() * page_size;
    for (std::uint64_t at = range.start; at < range.end; at += page_size)
        pages_.push_back({object, zeros_by_default, at, first + (at - range.start)});
    return first;
}

void Staging::copy(ObjectId object, const Tracee& from, std::span<const PageRun> runs,
                   std::span<const Range> blanks) {
    for (std::uint64_t done = 0; !runs.empty();) {
        std::uint64_t room = make_room();
        const std::size_t first_page = pages_.size();
        std::vector<Portion> portions;
        while (!runs.empty() && room != 0) {
            const PageRun& run = runs.front();
            const std::uint64_t in_portion = (pages_.size() - first_page) % portion_pages;
            const std::uint64_t size = std::min(
                run.range.size() - done, std::min(room, portion_pages - in_portion) * page_size);
            const std::uint64_t start = run.range.start + done;
            std::byte* buffer = add_pages(object, {start, start + size}, run.zeros_by_default);
            if (in_portion == 0)
                portions.push_back({{}, buffer});
            portions.back().ranges.push_back({reinterpret_cast<void*>(run.address + done), size});
            room -= size / page_size;
            if ((done += size) == run.range.size()) {
                runs = runs.subspan(1);
                done = 0;
            }
        }
        crew_.share(portions.size(), [&](std::size_t turn) {
            // From both ends, since neighbours share the lock of a page table.
            const Portion& portion =
                portions[turn % 2 == 0 ? turn / 2 : portions.size() - 1 - turn / 2];
            from.gather(portion.ranges, portion.buffer);
        });
        blank_out(std::span(pages_).subspan(first_page), blanks);
    }
}

void Staging::copy(ObjectId object, const FileDescriptor& from, Range range) {
    for (std::uint64_t at = range.start - range.start % page_size, size = 0; at < range.end;
         at += size) {
        size = std::min(whole_pages(range.end - at), make_room() * page_size);
        std::byte* buffer = add_pages(object, {at, at + size}, true);
        const std::uint64_t there = std::min(size, range.end - at);
        from.read_at(at, {buffer, there});
        std::memset(buffer + there, 0, size - there);
    }
}

void Staging::flush() {
    has_flushed_ = true;
    if (const auto live = std::exchange(live_, {}))
        image_.drop_objects_but(*live);
    for (const auto& [object, range] : std::exchange(drops_, {}))
        image_.drop(object, range);
    // In parts that stay in the cache between being checksummed, logged and written home.
    const std::size_t part = image_.best_batch_pages();
    for (std::size_t at = 0; at < pages_.size(); at += part) {
        for (const ImagePage& page :
             image_.put(std::span(pages_).subspan(at, std::min(part, pages_.size() - at))))
            tally_.unchanged[page.object].push_back(page.offset);
    }
    tally_.pages += pages_.size();
    resident_ = std::max(resident_, pages_.size() * page_size);
    pages_.clear();
}

bool Staging::discard() {
    live_.reset();
    drops_.clear();
    pages_.clear();
    tally_ = {};
    return std::exchange(has_flushed_, false);
}

Staging::Tally Staging::end_cut() {
    has_flushed_ = false;
    usual_ = std::max(std::min(tally_.pages * page_size, capacity), usual_ - usual_ / 4);
    if (const std::uint64_t kept = (2 * usual_ / (2 * MiB) + 1) * 2 * MiB; kept < resident_) {
        ::madvise(buffer_.base() + kept, capacity - kept, MADV_DONTNEED);
        resident_ = kept;
    }
    return std::exchange(tally_, {});
}

}  // namespace pecos::job
