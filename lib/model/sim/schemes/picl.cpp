// SPDX-License-Identifier: MIT
// PiCL (Nguyen and Wentzlaff): cache-driven multi-undo logging, with an asynchronous cache scan.
//
// A tag holds only the low 4 bits of an epoch. That is enough because only dirty lines have tags,
// the scan cleans every line of an epoch before that epoch counts as persisted, and a commit waits
// rather than let SystemEID get more than 15 ahead of PersistedEID.
#include "model/sim/machine/scheme.hpp"
#include "model/sim/parts/home.hpp"
#include "model/sim/parts/undo_log.hpp"

namespace pecos::sim {
namespace {

const Setting picl_acs_gap("picl.acs_gap", Unit::count, "3", "0", "14",
                           "epochs by which the scan trails the commits");
const Setting picl_tracking("picl.tracking", "64", {"16", "64"}, "bytes under one epoch tag");
const Setting picl_undo_buffer("picl.undo_buffer", Unit::size, "2K", "64", "64K",
                               "old data gathered into one log block");
const Setting picl_bloom_bits("picl.bloom_bits", Unit::count, "4096", "0", "1M",
                              "of the undo buffer's filter; 0 turns it off, which is unsafe");
const Setting picl_bulk_every("picl.bulk_every", Unit::count, "0", "0", "1G",
                              "every so many epochs, I/O waits for a bulk ACS; 0 is never");

class BloomFilter {
public:
    explicit BloomFilter(std::size_t bits) : bits_(bits) {}

    void add(Address line) {
        if (!bits_.empty())
            bits_[bit(line, 0)] = bits_[bit(line, 32)] = true;
    }
    [[nodiscard]] bool may_hold(Address line) const {
        return !bits_.empty() && bits_[bit(line, 0)] && bits_[bit(line, 32)];
    }
    void clear() { bits_.assign(bits_.size(), false); }

private:
    [[nodiscard]] std::size_t bit(Address line, unsigned shift) const {
        return (scramble(line) >> shift & 0xffffffff) * bits_.size() >> 32;
    }

    std::vector<bool> bits_;
};

class Picl : public Scheme {
public:
    static constexpr bool takes_dram_buffer = true;

    explicit Picl(Hardware& hardware)
        : Scheme(hardware),
          gap_(hardware.config[picl_acs_gap]),
          bulk_every_(hardware.config[picl_bulk_every]),
          block_shift_(std::countr_zero(log_shape(hardware.config).entry_size)),
          log_(hardware.nvm, log_shape(hardware.config)),
          filter_(hardware.config[picl_bloom_bits]),
          home_(hardware, std::bind_front(&Picl::write_in_place, this)) {}

    Time store(unsigned core, Address address, Bytes bytes, Time now) override {
        Line& line = hw_.caches.obtain(core, address, true, now);
        Time done = hw_.caches.done(line, now);
        const unsigned last = (address % line_size + bytes.size() - 1) >> block_shift_;
        for (unsigned block = address % line_size >> block_shift_; block <= last; ++block)
            if (tagged_epoch(line.state.tags, block) != system_)
                done = std::max(done, log_old_data(line, block, now));
        Hierarchy::modify(line, address, bytes);
        return done;
    }

    Time fetch(Line& line, Time now) override { return home_.fetch(line, now); }
    Time write_back(const Line& line, Time now) override { return home_.write_back(line, now); }

    void end_epoch(Time now) override {
        const std::uint64_t committed = hw_.commit_epoch();
        const bool bulk = bulk_every_ != 0 && committed % bulk_every_ == 0;
        wanted_ = std::max(wanted_, bulk ? committed : committed - std::min(committed, gap_));
        const std::uint64_t needed =
            bulk ? committed : committed + 1 - std::min(committed + 1, tag_mask);
        if (persisted_ < needed) {
            stalled_commits_ += !bulk;
            now = std::max(now, scan_free_);
            while (persisted_ < needed)
                now = scan_step(now);
            hw_.stall_until(now);
            hw_.wake_at(now);
        } else if (!hw_.wake_pending()) {
            hw_.wake_at(now);
        }
        ++system_;
    }

    void wake(Time now) override {
        if (persisted_ < wanted_)
            hw_.wake_at(scan_free_ = scan_step(now));
    }

    static Recovered recover(const Config& config, Nvm& image) {
        return Recovered::epoch(UndoLog::recover(image, log_shape(config)));
    }

    void report(Stats& stats, Time duration) const override {
        log_.report(stats);
        stats.set("bloom_flushes", bloom_flushes_);
        stats.set("acs_scans", scans_);
        stats.set("acs_writes", scan_writes_);
        stats.set("persisted_epoch", persisted_);
        stats.set("stalled_commits", stalled_commits_);
        home_.report(stats, duration);
    }

private:
    static constexpr std::uint64_t tag_mask = 15;

    enum class Phase { idle, scanning, recording };

    static UndoLog::Shape log_shape(const Config& config) {
        if (config[picl_undo_buffer] % line_size != 0)
            config.reject({&picl_undo_buffer}, "the size must be a multiple of 64");
        const std::size_t size = config[picl_tracking] == 0 ? 16 : line_size;
        return {size, config[picl_undo_buffer] / size};
    }

    /// The epoch that last modified a block. A clean one has held its data since PersistedEID.
    [[nodiscard]] std::uint64_t tagged_epoch(Tags tags, unsigned block) const {
        if ((tags.modified >> block & 1) == 0)
            return persisted_;
        return system_ - ((system_ - (tags.epochs >> block * 4)) & tag_mask);
    }

    Time log_old_data(Line& line, unsigned block, Time now) {
        Tags tags = line.state.tags;
        const std::size_t offset = block << block_shift_;
        log_.add(line.address + offset, tagged_epoch(tags, block), system_,
                 Bytes(line.data).subspan(offset));
        filter_.add(line.address);
        tags.modified |= 1U << block;
        tags.epochs = (tags.epochs & ~(tag_mask << block * 4)) | (system_ & tag_mask) << block * 4;
        hw_.caches.retag(*hw_.caches.llc().find(line.address), tags);
        return log_.buffer_full() ? flush_buffer(now) : now;
    }

    /// There are two buffers. Returns when the other one is free to take entries.
    Time flush_buffer(Time now) {
        const Time other_free = log_.durable();
        log_.flush(now);
        filter_.clear();
        return other_free;
    }

    Time write_in_place(Address address, const LineData& data, Traffic traffic, Time now) {
        if (filter_.may_hold(address)) {
            flush_buffer(now);
            ++bloom_flushes_;
        }
        // The filter forgets a block as it leaves, so every write queues behind the log's writes.
        const Controller::Write write{address, data, traffic, log_.durable()};
        return traffic == Traffic::write_back ? hw_.nvm.post(write, now)
                                              : hw_.nvm.persist(write, now);
    }

    [[nodiscard]] bool due_for_scan(Tags tags) const {
        for (unsigned rest = tags.modified; rest != 0; rest &= rest - 1)
            if (tagged_epoch(tags, std::countr_zero(rest)) <= target_)
                return true;
        return false;
    }

    /// One pass covers every epoch that is due, which for more than one is a bulk ACS.
    Time start_scan(Time now) {
        target_ = wanted_;
        phase_ = Phase::scanning;
        ++scans_;
        home_.buffered().for_each([&](Address address, Tags tags) {
            if (due_for_scan(tags))
                to_scan_.push_back(address);
        });
        hw_.caches.llc().for_each([&](const Line& line) {
            if (due_for_scan(line.state.tags))
                to_scan_.push_back(line.address);
        });
        return now + hw_.caches.llc().sets() * hw_.cycle;
    }

    /// Meanwhile the line may have been evicted, or written again and so have been logged.
    std::optional<Time> scan_line(Address address, Time now) {
        Line* line = hw_.caches.llc().find(address);
        if (line != nullptr && due_for_scan(line->state.tags)) {
            hw_.caches.clean(*line);
            hw_.caches.retag(*line, {});
            return home_.write_through(*line, Traffic::random, now);
        }
        const Tags* tags = home_.buffered().find(address);
        if (tags != nullptr && due_for_scan(*tags))
            return home_.clean_buffered(address, Traffic::random, now);
        return std::nullopt;
    }

    /// Returns when the next step may run. The scan keeps only one write under way.
    Time scan_step(Time now) {
        if (phase_ == Phase::idle)
            return start_scan(now);
        if (phase_ == Phase::recording) {
            // Not earlier: an entry must not be valid only from an epoch that may yet be lost.
            persisted_ = target_;
            phase_ = Phase::idle;
            log_.collect(persisted_, now);
            return now;
        }
        while (!to_scan_.empty()) {
            const std::optional<Time> written = scan_line(to_scan_.front(), now);
            to_scan_.pop_front();
            if (written) {
                ++scan_writes_;
                return *written;
            }
        }
        flush_buffer(now);
        phase_ = Phase::recording;
        const Time durable = log_.persist_epoch(target_, now);
        hw_.promise(target_, durable);
        return durable;
    }

    std::uint64_t gap_, bulk_every_;
    unsigned block_shift_;
    UndoLog log_;
    BloomFilter filter_;
    Home home_;

    std::uint64_t system_ = 1;
    std::uint64_t persisted_ = 0;
    std::uint64_t wanted_ = 0;  ///< the epoch that should be persisted by now
    std::uint64_t target_ = 0;  ///< of the scan under way
    Phase phase_ = Phase::idle;
    std::deque<Address> to_scan_;
    Time scan_free_ = 0;
    std::uint64_t scans_ = 0, scan_writes_ = 0, bloom_flushes_ = 0, stalled_commits_ = 0;
};

const SchemeType picl("picl", "cache-driven multi-undo logging, with an asynchronous cache scan",
                      std::type_identity<Picl>{});

}  // namespace
}  // namespace pecos::sim
