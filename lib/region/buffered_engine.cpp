// SPDX-License-Identifier: MIT
// PiCL's DRAM buffer extension. The working copy is a private mapping of home, so opening reads
// little of it. That is sound because home changes only under pages that the program has made its
// own.
//
// One epoch is in flight at a time. While it is written out no cut falls, so the epochs that would
// have queued behind it merge into one.
//
// A cut begins with home up to date, and so a page that has not been written since the last one can
// be dropped. The mapping then shows home's again.
#include <sys/mman.h>
#include <algorithm>
#include <atomic>
#include <cstring>

#include "pool/epoch_writer.hpp"
#include "pool/recovery.hpp"
#include "region/address_range.hpp"
#include "region/locked_pool.hpp"
#include "region/log_pin.hpp"
#include "region/log_room.hpp"
#include "region/memory_watch.hpp"
#include "region/notifier.hpp"
#include "region/private_spans.hpp"
#include "region/sanitizers.hpp"
#include "region/tracker.hpp"
#include "region/verified_pages.hpp"
#include "support/fail.hpp"
#include "support/units.hpp"
#include "tracking/costs.hpp"

namespace pecos::region {
namespace {

using Page = pool::EpochWriter::Page;
using std::chrono::steady_clock;

/// Opening reads no more of home than this for its checksums, and nor does one tend().
constexpr std::uint64_t read_at_once = 16 * MiB;
/// Log that no epoch has needed for so long goes back to the pool.
constexpr std::chrono::seconds log_idle_time{2};
constexpr std::size_t fewest_pages_for_heat = 64;

/// Points each page at its copy. The program's threads are waiting, so their cores can help.
void copy_pages(std::span<Page> pages, std::byte* buffer) {
    constexpr std::size_t batch = 256;
    constexpr std::size_t worth_a_thread = 2048;
    std::atomic<std::size_t> next = 0;
    const auto copy = [&] {
        for (std::size_t first = 0; (first = next.fetch_add(batch)) < pages.size();) {
            for (std::size_t i = first; i < std::min(first + batch, pages.size()); ++i)
                pages[i].bytes = sanitizers::copy_unseen(buffer + i * PECOS_PAGE_SIZE,
                                                         pages[i].bytes, PECOS_PAGE_SIZE);
        }
    };

    static const std::size_t most_threads = std::clamp(std::thread::hardware_concurrency(), 1U, 4U);
    std::vector<std::thread> helpers;
    helpers.reserve(most_threads);
    try {
        while (helpers.size() + 1 < std::min(most_threads, pages.size() / worth_a_thread))
            helpers.push_back(start_quiet_thread("pecos-copy", copy));
    } catch (const Error&) {
        // Fewer hands will do.
    }
    copy();
    for (std::thread& helper : helpers)
        helper.join();
}

class BufferedEngine final : public Engine {
public:
    /// With the pool's mutex held.
    BufferedEngine(LockedPool& locked, pool::Slot slot, const RegionOptions& options)
        : locked_(locked),
          region_(locked.pool.regions().at(slot)),
          writer_(locked.pool, slot),
          first_persisted_(raw(writer_.persisted())),
          size_(region_.descriptor.size),
          // Device DAX has no private mappings.
          preload_(options.preload || S_ISCHR(locked.file.status().st_mode)),
          buffer_pages_(std::min(options.buffer_limit, memory_limit() / 8) / PECOS_PAGE_SIZE) {
        verify({0, preload_ ? size_.load() : std::min(size_.load(), read_at_once)});
        locked.open_regions.insert(slot);
        claim().take(F_WRLCK);
    }

    ~BufferedEngine() override {
        const std::lock_guard lock(locked_.mutex);
        locked_.open_regions.erase(region_.slot);
        claim().release();
        try {
            collect_garbage(locked_.pool, region_);
            locked_.pool.trim();
        } catch (const Error&) {
            // The chunks stay with the region, whose next opener uses them.
        }
    }

    [[nodiscard]] std::uint64_t size() const override { return size_; }
    [[nodiscard]] std::chrono::nanoseconds stored_epoch_length() const override {
        return std::chrono::nanoseconds(region_.descriptor.epoch_ns);
    }
    [[nodiscard]] std::string_view tracking() const override { return tracker_->name(); }
    [[nodiscard]] std::uint64_t bytes_logged() const override { return bytes_logged_; }
    [[nodiscard]] Epoch first_persisted() const override { return first_persisted_; }
    [[nodiscard]] bool can_be_frugal() const override { return !preload_; }
    void be_frugal(bool frugal) override { frugal_ = frugal; }

    void read(std::uint64_t offset, std::span<std::byte> bytes) override {
        const std::lock_guard lock(locked_.mutex);
        read_home(locked_.pool, region_, offset, bytes);
    }

    void map(std::byte* base) override {
        const std::lock_guard lock(locked_.mutex);
        base_ = base;
        // Only now is it known to be a region of the library's.
        writer_.start_checksums();
        writer_.cover(read_at_once);
        if (way_ != tracking::Way::compare)
            tracker_ = track_by_faults(base);
        if (!tracker_)
            tracker_ = track_by_comparing(
                base, !preload_, [this](std::byte* at, std::uint64_t from, std::uint64_t length) {
                    const std::uint64_t chunk = locked_.pool.chunk_size();
                    map_home(at, from, (length + chunk - 1) / chunk * chunk, PROT_READ, MAP_SHARED);
                });
        map_working_copy(0, size_);
    }

    void grow(std::uint64_t size) override {
        const std::lock_guard lock(locked_.mutex);
        locked_.pool.grow_region(region_.slot, size);
        if (base_ != nullptr)
            map_working_copy(size_, size);
        size_ = size;
    }

    std::uint64_t largest_loggable_size() override {
        const std::lock_guard lock(locked_.mutex);
        LogRoom room(locked_.pool.room(), region_.home.size());
        for (const auto& [slot, region] : locked_.pool.regions())
            room.count_region(region.home.size(), region.log.size());
        return room.largest_size();
    }

    std::vector<media::ByteRange> find_writes() override {
        // A few pages are not worth a second scan.
        const bool uses_heat = !frugal_ && last_taken_ >= fewest_pages_for_heat;
        if (uses_heat && !heat_) {
            const tracking::Costs& costs = tracking::costs_here();
            heat_.emplace(
                tracking::Heat::Prices{tracker_->cost_of_finding(), costs.copy + costs.compare},
                way_);
        }
        if (heat_)
            heat_->begin_cut(std::chrono::nanoseconds(steady_clock::now() - captured_).count());
        auto written = uses_heat ? tracker_->collect_all(*heat_) : tracker_->collect(0, size_);
        if (!preload_)
            give_back_cold_pages(written);
        pages_.clear();
        for (const media::ByteRange& run : written) {
            for (std::uint64_t at = run.offset; at < run.offset + run.length; at += PECOS_PAGE_SIZE)
                pages_.push_back({at, base_ + at});
        }
        const bool were_all_open = uses_heat ? heat_->found() == 0 : has_open_pages_;
        has_open_pages_ = uses_heat;
        last_taken_ = pages_.size();
        // Open pages alone must not make an epoch.
        if (were_all_open && are_as_home(pages_)) {
            for (const Page& page : std::exchange(pages_, {}))
                heat_->note_unchanged(page.offset);
            written.clear();
        }
        return written;
    }

    void capture() override {
        // A sanitizer would see the pages that go to the pool without a copy.
        const std::uint64_t most = sanitizers::is_any_present() ? pages_.size()
                                   : frugal_                    ? 0
                                                                : buffer_pages_;
        if (pages_.size() > most) {
            // What the buffer cannot take goes straight from the working copy, while sections wait.
            const std::lock_guard lock(locked_.mutex);
            write_out(std::span(pages_).subspan(most));
            pages_.resize(most);
        }
        copy_aside();
        captured_ = steady_clock::now();
    }

    void persist() override {
        const std::lock_guard lock(locked_.mutex);
        write_out(pages_);
        verify_touched_pages();
        const LogPin pin(locked_.lock, region_.slot, LogPin::Role::writer);
        writer_.persist(pool::wall_clock_ns(), pin.has_reader());
        bytes_logged_ = writer_.bytes_logged();
    }

    void verify_reads() override {
        const std::lock_guard lock(locked_.mutex);
        verify_touched_pages();
    }

    void tend() override {
        const std::lock_guard lock(locked_.mutex);
        writer_.cover(read_at_once);
        const auto now = steady_clock::now();
        if (now - log_tended_ < log_idle_time)
            return;
        log_tended_ = now;
        if (writer_.free_idle_log())
            locked_.pool.trim();
    }

private:
    /// Tells those who look at the pool that the region is open.
    [[nodiscard]] pool::ByteLock claim() const {
        return {locked_.lock, pool::region_byte + raw(region_.slot)};
    }

    void verify(media::ByteRange pages) {
        for (std::uint64_t at = pages.offset; at < pages.offset + pages.length;
             at += PECOS_PAGE_SIZE) {
            if (verified_.add(at))
                writer_.verify({at, PECOS_PAGE_SIZE});
        }
    }

    /// A mapping gives no chance to check a page before it is read. So this comes before anything
    /// that the program has made of the page can be persisted.
    void verify_touched_pages() {
        for (const media::ByteRange& gap : verified_.gaps(size_)) {
            for (const media::ByteRange& run :
                 tracker_->touched(gap.offset, gap.offset + gap.length))
                verify(run);
        }
    }

    /// One mapping for each run of chunks that lie side by side in the pool.
    void map_home(std::byte* at, std::uint64_t from, std::uint64_t length, int protection,
                  int flags) const {
        const pecos_place place = locked_.pool.place(region_);
        const std::uint64_t chunk = locked_.pool.chunk_size();
        for (std::uint64_t done = 0, run = 0; done < length; done += run) {
            const std::uint64_t start = pecos_home_offset(&place, from + done);
            run = chunk - (from + done) % chunk;
            while (done + run < length &&
                   pecos_home_offset(&place, from + done + run) == start + run)
                run += chunk;
            run = std::min(run, length - done);
            map_fixed(at + done, run, protection, flags, locked_.file.get(), start);
        }
    }

    void map_working_copy(std::uint64_t from, std::uint64_t to) {
        constexpr int private_copy = MAP_PRIVATE | MAP_NORESERVE;
        if (!preload_) {
            map_home(base_ + from, from, to - from, PROT_READ | PROT_WRITE, private_copy);
        } else {
            map_fixed(base_ + from, to - from, PROT_READ | PROT_WRITE, private_copy | MAP_ANONYMOUS,
                      -1, 0);
            // A huge page would count as written all over.
            ::madvise(base_ + from, to - from, MADV_NOHUGEPAGE);
            if (from == 0)
                read_home(locked_.pool, region_, 0, {base_, to});
        }
        tracker_->extend(to);
    }

    /// Adds to `written` what it finds at the last moment.
    void give_back_cold_pages(std::vector<media::ByteRange>& written) {
        const auto now = steady_clock::now();
        if (frugal_ || buffer_needed_ < now - PrivateSpans::least_rest)
            buffer_ = {};
        std::uint64_t written_bytes = 0;
        for (const media::ByteRange& run : written) {
            private_spans_.note_written(run, now);
            written_bytes += run.length;
        }
        // Sections are waiting; so only enough to keep up with them, unless they rest.
        const std::uint64_t most =
            frugal_ || written.empty() ? UINT64_MAX : std::max(32 * MiB, 2 * written_bytes);
        const auto spans = private_spans_.take_cold(now, frugal_, most / PrivateSpans::span_size);
        if (!spans.empty())
            verify_reads();
        for (const std::uint64_t from : spans) {
            const std::uint64_t to = std::min<std::uint64_t>(from + PrivateSpans::span_size, size_);
            // Once more, to spare nearly all of the writes that are made outside any section.
            const auto late = tracker_->collect(from, to);
            if (late.empty())
                ::madvise(base_ + from, to - from, MADV_DONTNEED);
            else
                private_spans_.note_written({from, to - from}, now);
            written.insert(written.end(), late.begin(), late.end());
        }
    }

    void write_out(std::span<const Page> pages) {
        const std::vector<std::uint64_t> changes = writer_.write(pages, pool::wall_clock_ns());
        for (const Page& page : pages)
            verified_.add(page.offset);
        for (std::size_t i = 0; heat_ && i < pages.size(); ++i) {
            if (changes[i] == 0)
                heat_->note_unchanged(pages[i].offset);
        }
    }

    /// False also if another region has the pool, unless an empty epoch would cost history.
    bool are_as_home(std::span<const Page> pages) {
        std::unique_lock lock(locked_.mutex, std::try_to_lock);
        if (!lock && !keeps_history_)
            return false;
        if (!lock)
            lock.lock();
        const pool::ComparePages compare = pool::page_comparers().front();
        std::array<std::byte, PECOS_PAGE_SIZE> home;
        return std::ranges::all_of(pages, [&](const Page& page) {
            read_home(locked_.pool, region_, page.offset, home);
            return compare(home.data(), page.bytes) == 0;
        });
    }

    void copy_aside() {
        const std::uint64_t needed = pages_.size() * PECOS_PAGE_SIZE;
        if (needed > buffer_.size()) {
            buffer_ = {};
            buffer_ = AddressRange::scratch(
                std::max(needed, std::min(2 * needed, buffer_pages_ * PECOS_PAGE_SIZE)));
            ::madvise(buffer_.base(), buffer_.size(), MADV_HUGEPAGE);
        }
        if (needed >= buffer_.size() / 8)
            buffer_needed_ = steady_clock::now();
        copy_pages(pages_, buffer_.base());
    }

    LockedPool& locked_;
    const pool::Region& region_;
    pool::EpochWriter writer_;
    Epoch first_persisted_;
    std::atomic<std::uint64_t> size_;
    std::atomic<std::uint64_t> bytes_logged_ = 0;
    bool preload_;
    std::uint64_t buffer_pages_;
    std::byte* base_ = nullptr;
    std::unique_ptr<Tracker> tracker_;
    steady_clock::time_point log_tended_ = steady_clock::now();
    tracking::Way way_ = tracking::chosen_way();
    bool keeps_history_ = region_.descriptor.keep_epochs != 0;
    std::optional<tracking::Heat> heat_;
    /// These three are of the last cut.
    steady_clock::time_point captured_;
    std::size_t last_taken_ = 0;
    bool has_open_pages_ = false;
    VerifiedPages verified_;
    PrivateSpans private_spans_;
    std::atomic<bool> frugal_ = false;
    AddressRange buffer_;
    /// When an epoch last used a fair part of it.
    steady_clock::time_point buffer_needed_;
    /// Those of the captured epoch that are still to be written.
    std::vector<Page> pages_;
};

}  // namespace

std::unique_ptr<Engine> open_buffered_engine(LockedPool& pool, pool::Slot slot,
                                             const RegionOptions& options) {
    return std::make_unique<BufferedEngine>(pool, slot, options);
}

}  // namespace pecos::region
