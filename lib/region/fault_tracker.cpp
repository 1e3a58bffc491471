// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>

#include "region/tracker.hpp"
#include "support/fail.hpp"
#include "support/file_descriptor.hpp"
#include "tracking/costs.hpp"
#include "tracking/pagemap_scan.hpp"

namespace pecos::region {
namespace {

using namespace tracking;

/// Nothing is protected in advance, which would cost time by the region's size. A page that was
/// never written is absent or still the file's, and the scan passes over both.
class FaultTracker final : public Tracker {
public:
    FaultTracker(std::byte* base, FileDescriptor faults)
        : base_(reinterpret_cast<std::uintptr_t>(base)),
          faults_(std::move(faults)),
          pagemap_(FileDescriptor::open("/proc/self/pagemap", O_RDONLY)) {}

    [[nodiscard]] std::string_view name() const override { return "userfaultfd"; }

    void extend(std::uint64_t size) override {
        uffdio_register added{{base_ + size_, size - size_}, UFFDIO_REGISTER_MODE_WP, 0};
        if (::ioctl(faults_.get(), UFFDIO_REGISTER, &added) != 0)
            fail_errno("cannot track writes with userfaultfd");
        // Protects what was preloaded.
        collect(size_, size);
        size_ = size;
    }

    std::vector<media::ByteRange> collect(std::uint64_t from, std::uint64_t to) override {
        return find_written(from, to, protect_matching);
    }

    std::vector<media::ByteRange> collect_all(Heat& heat) override {
        std::vector<media::ByteRange> written;
        // Pages to protect, with no open one between them.
        media::ByteRange closing{};
        // It also finds what has just been written outside a section.
        const auto close = [&] {
            if (const auto [from, length] = std::exchange(closing, {}); length != 0)
                std::ranges::copy(collect(from, from + length), std::back_inserter(written));
        };
        for (const auto [first, length] : find_written(0, size_, 0)) {
            for (std::uint64_t page = first; page < first + length; page += PECOS_PAGE_SIZE) {
                const bool stays_open = heat.keeps_open(page);
                if (stays_open || page - (closing.offset + closing.length) > longest_protected_gap)
                    close();
                if (stays_open)
                    add_page(written, page);
                else if (closing.length == 0)
                    closing = {page, PECOS_PAGE_SIZE};
                else
                    closing.length = page + PECOS_PAGE_SIZE - closing.offset;
            }
        }
        close();
        return written;
    }

    [[nodiscard]] double cost_of_finding() const override { return costs_here().fault; }

    std::vector<media::ByteRange> touched(std::uint64_t from, std::uint64_t to) override {
        return find(from, to, {.returned = page_is_present});
    }

private:
    std::vector<media::ByteRange> find_written(std::uint64_t from, std::uint64_t to,
                                               std::uint64_t flags) {
        return find(from, to,
                    {.flags = flags | require_async,
                     .inverted = page_is_file,
                     .all_of = page_is_written | page_is_file,
                     .returned = page_is_written});
    }

    std::vector<media::ByteRange> find(std::uint64_t from, std::uint64_t to, PagemapScan scan) {
        scan.any_of = page_is_present | page_is_swapped;
        std::vector<FoundRun> runs;
        walk(pagemap_, base_ + from, base_ + to, scan, runs);
        std::vector<media::ByteRange> pages;
        pages.reserve(runs.size());
        for (const FoundRun& run : runs)
            pages.push_back({run.start - base_, run.end - run.start});
        return pages;
    }

    std::uintptr_t base_;
    std::uint64_t size_ = 0;
    FileDescriptor faults_;
    FileDescriptor pagemap_;
};

}  // namespace

std::unique_ptr<Tracker> track_by_faults(std::byte* base) {
    FileDescriptor faults = tracking::open_write_faults();
    return faults ? std::make_unique<FaultTracker>(base, std::move(faults)) : nullptr;
}

}  // namespace pecos::region
