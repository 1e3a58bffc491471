// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "region/pagemap_scan.hpp"
#include "region/tracker.hpp"
#include "support/fail.hpp"
#include "support/file_descriptor.hpp"
#include "support/text.hpp"

namespace pecos::region {
namespace {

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
        return find(from, to,
                    {.flags = protect_matching | require_async,
                     .inverted = page_is_file,
                     .all_of = page_is_written | page_is_file,
                     .returned = page_is_written});
    }

    std::vector<media::ByteRange> touched(std::uint64_t from, std::uint64_t to) override {
        return find(from, to, {.returned = page_is_present});
    }

private:
    std::vector<media::ByteRange> find(std::uint64_t from, std::uint64_t to, PagemapScan scan) {
        std::vector<media::ByteRange> pages;
        scan.any_of = page_is_present | page_is_swapped;
        scan.runs = reinterpret_cast<std::uintptr_t>(found_.data());
        scan.most_runs = found_.size();
        scan.end = base_ + to;
        for (scan.start = base_ + from; scan.start < scan.end; scan.start = scan.walk_end) {
            const int count = ::ioctl(pagemap_.get(), pagemap_scan, &scan);
            if (count < 0)
                fail_errno("cannot find the written pages");
            for (const FoundRun& run : std::span(found_).first(count))
                pages.push_back({run.start - base_, run.end - run.start});
        }
        return pages;
    }

    std::uintptr_t base_;
    std::uint64_t size_ = 0;
    FileDescriptor faults_;
    FileDescriptor pagemap_;
    std::vector<FoundRun> found_ = std::vector<FoundRun>(4096);
};

}  // namespace

bool tracking_by_faults_is_allowed() {
    const char* chosen = std::getenv("PECOS_TRACKING");
    const std::string tracking = lower_case(chosen == nullptr ? "" : chosen);
    if (!tracking.empty() && tracking != "compare" && tracking != "userfaultfd")
        fail(ErrorKind::invalid, "PECOS_TRACKING is {}, and may be \"userfaultfd\" or \"compare\"",
             quote(tracking));
    return tracking != "compare";
}

std::unique_ptr<Tracker> track_by_faults(std::byte* base) {
    const int opened = ::syscall(SYS_userfaultfd, O_CLOEXEC | UFFD_USER_MODE_ONLY);
    if (opened < 0)
        return nullptr;
    FileDescriptor faults(opened, "userfaultfd");
    uffdio_api api{UFFD_API, feature_wp_async, 0};
    if (::ioctl(faults.get(), UFFDIO_API, &api) != 0 || ::access("/proc/self/pagemap", R_OK) != 0)
        return nullptr;
    return std::make_unique<FaultTracker>(base, std::move(faults));
}

}  // namespace pecos::region
