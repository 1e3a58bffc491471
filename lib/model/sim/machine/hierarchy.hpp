// SPDX-License-Identifier: MIT
#pragma once

#include <optional>

#include "model/cache.hpp"
#include "model/sim/basics.hpp"
#include "model/sim/config.hpp"
#include "model/sim/stats.hpp"

namespace pecos::sim {

/// What a scheme may note on a line. All copies of a line agree.
struct Tags {
    std::uint16_t epochs = 0;   ///< a 4-bit epoch tag for each of up to four blocks
    std::uint8_t modified = 0;  ///< which of those tags are in use
    std::uint8_t held = 0;      ///< the cores whose open transactions keep the line in the LLC
};

/// A private copy is Shared unless `exclusive`; then it is Modified if dirty, and else Exclusive.
struct LineState {
    Tags tags;
    bool exclusive = false;  ///< in the LLC: one core may write the line
    std::uint8_t above = 0;  ///< in the LLC: the cores that hold it; in an L2: 1 if the L1 does
    Time ready = 0;          ///< in an L1: when its miss ends
};

using CacheLevel = model::Cache<LineState>;
using Line = CacheLevel::Line;

/// What lies behind the LLC.
class Backing {
public:
    virtual ~Backing() = default;
    /// Sees a dirty victim ahead of the fetch that displaces it, and must leave the caches alone.
    /// Returns when that fetch may end.
    virtual Time make_way(const Line& /*victim*/, Time now) { return now; }
    /// Fills in the data of a line that missed, and returns when it arrives.
    virtual Time fetch(Line& line, Time now) = 0;
    /// Takes a dirty victim, and returns when the miss that displaced it may end.
    virtual Time write_back(const Line& line, Time now) = 0;
};

/// Private L1 and L2 data caches and a shared LLC, each inclusive of those above it, kept coherent
/// by MESI with a directory in the LLC. An access takes effect at once and reports when it ends.
/// No access crosses a line.
class Hierarchy {
public:
    Hierarchy(const Config& config, unsigned cores, Time cycle);
    void connect(Backing& backing) { backing_ = &backing; }

    /// The line in the core's L1, fit to be read, or written too. done(line) says from when.
    Line& obtain(unsigned core, Address address, bool to_write, Time now) {
        Line* line = cores_[core].l1.lookup(address);
        if (line != nullptr && (line->state.exclusive || !to_write)) [[likely]]
            return *line;
        return miss(core, address, line, to_write, now);
    }
    [[nodiscard]] Time done(const Line& line, Time now) const {
        return std::max(now + l1_latency_, line.state.ready);
    }
    static void modify(Line& line, Address address, Bytes bytes) {
        std::memcpy(&line.data[address % line_size], bytes.data(), bytes.size());
        line.dirty = true;
    }

    /// Brings an LLC line up to date with its owner, whose copies stay, clean.
    void collect(Line& shared);
    /// As collect(), and marks it clean too. Returns whether its data is to be written back.
    bool clean(Line& shared) {
        collect(shared);
        return std::exchange(shared.dirty, false);
    }
    /// Looks without disturbing: the newest copy of an LLC line if any copy is dirty, or null.
    [[nodiscard]] const Line* dirty_copy(const Line& shared) const;
    /// Changes the tags of every copy.
    void retag(Line& shared, Tags tags);

    /// Hints that the core will obtain() the line. The first returns whether that will take it to
    /// the LLC; the second, which is quick some time later, whether it will take it further.
    [[nodiscard]] bool prefetch_private(unsigned core, Address address) const;
    [[nodiscard]] bool prefetch_shared(Address address) const;

    [[nodiscard]] CacheLevel& llc() { return llc_; }
    [[nodiscard]] const CacheLevel& llc() const { return llc_; }
    [[nodiscard]] Time llc_latency() const { return llc_latency_; }
    /// 'M', 'E', 'S' or 'I'.
    [[nodiscard]] char mesi(unsigned core, Address address) const;

    [[nodiscard]] std::uint64_t l1_misses() const { return l1_misses_; }
    void report(Stats& stats) const;

private:
    struct Private {
        CacheLevel l1;
        CacheLevel l2;
        /// For each slot, where its line is in the next level.
        std::vector<std::uint32_t> below_l1 = std::vector<std::uint32_t>(l1.slots());
        std::vector<std::uint32_t> below_l2 = std::vector<std::uint32_t>(l2.slots());

        [[nodiscard]] std::size_t in_l2(const Line& line) const { return below_l1[l1.slot(line)]; }
        [[nodiscard]] std::size_t in_llc(const Line& line) const { return below_l2[l2.slot(line)]; }
    };
    enum class Snoop { clean, share, invalidate };

    Line& miss(unsigned core, Address address, Line* l1, bool to_write, Time now);
    Line& fill_l1(unsigned core, Address address);
    Line& fill_l2(unsigned core, Address address);
    Line& fill_llc(Address address, std::optional<Line>& dirty_victim);
    void snoop(Line& shared, unsigned cores, Snoop action);

    std::vector<Private> cores_;
    CacheLevel llc_;
    Time l1_latency_, l2_latency_, llc_latency_;
    Backing* backing_ = nullptr;
    std::uint64_t l1_misses_ = 0, l2_misses_ = 0, llc_misses_ = 0, snoops_ = 0;
};

/// The distance between addresses that compete for a set at every level, and how many of them
/// are sure to push a line out of the LLC.
struct Conflict {
    std::uint64_t stride;
    unsigned lines;
};
Conflict llc_conflict(const Config& config, unsigned cores);

}  // namespace pecos::sim
