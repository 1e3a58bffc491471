// SPDX-License-Identifier: MIT
#pragma once

#include <queue>

#include "model/sim/basics.hpp"
#include "model/sim/config.hpp"
#include "model/sim/stats.hpp"

namespace pecos::sim {

/// The settings of one kind of memory and of its controller.
struct DeviceSettings {
    struct Usual {
        const char *banks, *read_latency, *write_latency, *read_energy, *write_energy;
    };
    DeviceSettings(const std::string& prefix, const Usual& usual);

    std::string prefix;
    Setting banks, row_size, open_page, read_latency, write_latency, row_hit_latency;
    Setting bandwidth, scheduler, read_queue, write_queue, drain_percent;
    Setting read_energy, write_energy, background_power;
};

extern const DeviceSettings nvm_settings;
extern const DeviceSettings dram_settings;

/// How long a link takes over a line.
Time line_transfer_time(const Config& config, const DeviceSettings& device);

/// The places in a queue of requests, each taken until its request finishes.
class Places {
public:
    explicit Places(std::size_t count) : count_(count) {}

    void take(Time until) { taken_.push(until); }
    std::size_t taken_at(Time now) {
        while (!taken_.empty() && taken_.top() <= now)
            taken_.pop();
        return taken_.size();
    }
    /// When one is free.
    Time wait(Time now) {
        while (taken_at(now) >= count_)
            now = taken_.top();
        return now;
    }

private:
    std::size_t count_;
    std::priority_queue<Time, std::vector<Time>, std::greater<>> taken_;
};

/// The classes of PiCL's figure 12, and the program's own reads. A burst is one operation.
enum class Traffic { demand, write_back, random, sequential };

/// Counts a device's operations, and turns them into energy.
class Meter {
public:
    Meter(const Config& config, const DeviceSettings& device);

    void read(Traffic traffic, std::size_t bytes, Time latency) {
        ++operations_[static_cast<int>(traffic)];
        bytes_read_ += bytes;
        demand_latency_ += traffic == Traffic::demand ? latency : 0;
    }
    void write(Traffic traffic, std::size_t bytes) {
        ++operations_[static_cast<int>(traffic)];
        bytes_written_ += bytes;
    }

    void report(Stats& stats, Time duration) const;

private:
    std::string prefix_;
    double read_energy_, write_energy_, background_power_;
    std::array<std::uint64_t, 4> operations_{};
    std::uint64_t bytes_read_ = 0;
    std::uint64_t bytes_written_ = 0;
    Time demand_latency_ = 0;
};

}  // namespace pecos::sim
