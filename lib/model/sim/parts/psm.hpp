// SPDX-License-Identifier: MIT
#pragma once

#include "model/sim/machine/device.hpp"
#include "model/sim/machine/medium.hpp"
#include "model/sim/parts/start_gap.hpp"

namespace pecos::sim {

/// OC-PMEM: the persistent support module, and the bare PRAM DIMMs behind it.
///
/// A line has three parts on the three devices of a group: its two halves and their XOR. Together
/// they take one write time. A read that meets a write is rebuilt from one half and the XOR, which
/// assumes that only one half is in its way at a time: the paper gives no timing within a write.
class Psm {
public:
    struct Read {
        Time done;
        bool contained;  ///< the error containment bit: the data is wrong, and must not be used
    };

    /// The baseline, LightPC-B, has neither early-return writes nor rebuilt reads.
    Psm(const Config& config, bool baseline);

    // The four ports.
    Read read(Address address, LineData& data, Time now);
    /// Returns when the write is acknowledged, which may be long before it is durable.
    Time write(Address address, const LineData& data, Time now);
    /// Empties the row buffers, and returns when every write is durable.
    Time flush(Time now);
    /// Wipes all memory, for a cold boot.
    void reset();

    /// Flushes, saves the wear leveller's registers, and last writes the EP-cut's commit.
    Time draw_cut(Time now);
    /// Go: puts every line of `image` at its address. Says why not, if it cannot.
    static std::string resume(const Config& config, Nvm& image);

    /// Where in `medium` a line's two halves are now.
    [[nodiscard]] Address cell_of(Address address) const;
    void report(Stats& stats, Time duration) const;

    Medium medium;

private:
    struct Group {
        Time read_end = 0;
        Time write_end = 0;
        Address page = 0;  ///< of the row buffer
        std::uint64_t buffered = 0;
        std::array<LineData, page_size / line_size> row{};
    };

    [[nodiscard]] Address place_of(Address address) const;
    [[nodiscard]] std::size_t group_number(Address place) const;
    Time& dimm_free(Address place);
    [[nodiscard]] unsigned dead_parts(Address place) const;
    [[nodiscard]] const LineData* in_row_buffer(Address place) const;
    Read read_cells(Address place, LineData& data, Time now);
    Time occupy_for_write(Address place, Time now);
    void store_cells(Address place, LineData data, Time done);
    void close_row(Group& group, Time now);
    void move_gap(StartGap::Move move, Time now);

    std::uint64_t capacity_;
    bool dual_channel_, early_return_, rebuilds_, head_of_line_, saves_registers_;
    unsigned dead_devices_;
    Time read_latency_, write_latency_, row_hit_latency_, transfer_time_;
    StartGap leveller_;
    std::vector<Time> dimm_free_;
    std::vector<Group> groups_;
    Places pending_;  ///< the lines of closed rows, until they are programmed
    Time link_free_ = 0;
    Meter meter_;
    std::uint64_t row_hits_ = 0, rebuilt_ = 0, corrected_ = 0, gap_moves_ = 0;
};

}  // namespace pecos::sim
