// SPDX-License-Identifier: MIT
#include "model/sim/machine/device.hpp"

namespace pecos::sim {

DeviceSettings::DeviceSettings(const std::string& prefix, const Usual& usual)
    : prefix(prefix),
      banks(prefix + ".banks", Unit::count, usual.banks, "1", "1024", "banks that work at once"),
      row_size(prefix + ".row_size", Unit::size, "2K", "64", "64K", "bytes of one row access"),
      open_page(prefix + ".open_page", false, "a row stays in its bank's buffer for later reads"),
      read_latency(prefix + ".read_latency", Unit::time, usual.read_latency, "1ns", "100us",
                   "reading a row"),
      write_latency(prefix + ".write_latency", Unit::time, usual.write_latency, "1ns", "100us",
                    "writing a row"),
      row_hit_latency(prefix + ".row_hit_latency", Unit::time, "15ns", "1ns", "100us",
                      "reading from a row buffer"),
      bandwidth(prefix + ".bandwidth", Unit::bandwidth, "12.8GB/s", "10MB/s", "1000GB/s",
                "of the link"),
      scheduler(prefix + ".scheduler", "fcfs", {"fcfs", "read-first"},
                "whether reads pass queued writes"),
      read_queue(prefix + ".read_queue", Unit::count, "64", "1", "4096", "reads outstanding"),
      write_queue(prefix + ".write_queue", Unit::count, "64", "1", "4096", "writes outstanding"),
      drain_percent(prefix + ".drain_percent", Unit::count, "80", "1", "100",
                    "read-first drains a write queue this full"),
      read_energy(prefix + ".read_energy", Unit::energy, usual.read_energy, "0", "10000nJ",
                  "per line read (an input)"),
      write_energy(prefix + ".write_energy", Unit::energy, usual.write_energy, "0", "10000nJ",
                   "per line written (an input)"),
      background_power(prefix + ".background_power", Unit::power, "0", "0", "10000W",
                       "drawn all the time (an input)") {}

const DeviceSettings nvm_settings("nvm", {"1", "128ns", "368ns", "1nJ", "8nJ"});
const DeviceSettings dram_settings("dram", {"32", "50ns", "50ns", "1nJ", "1nJ"});

Time line_transfer_time(const Config& config, const DeviceSettings& device) {
    const std::uint64_t bandwidth = config[device.bandwidth];
    return (line_size * one_second + bandwidth / 2) / bandwidth;
}

Meter::Meter(const Config& config, const DeviceSettings& device)
    : prefix_(device.prefix),
      read_energy_(config[device.read_energy]),
      write_energy_(config[device.write_energy]),
      background_power_(config[device.background_power]) {}

void Meter::report(Stats& stats, Time duration) const {
    const auto [reads, write_backs, random, sequential] = operations_;
    stats.set(prefix_ + "_reads", reads);
    stats.set(prefix_ + "_write_backs", write_backs);
    stats.set(prefix_ + "_random_ops", random);
    stats.set(prefix_ + "_sequential_ops", sequential);
    stats.set(prefix_ + "_bytes_read", bytes_read_);
    stats.set(prefix_ + "_bytes_written", bytes_written_);
    stats.set_ratio(prefix_ + "_read_latency_ns", demand_latency_, reads * nanosecond);
    const double picojoules =
        (bytes_read_ * read_energy_ + bytes_written_ * write_energy_) / line_size +
        background_power_ * 1e-6 * duration;
    stats.set(prefix_ + "_energy_mj", picojoules * 1e-9);
}

}  // namespace pecos::sim
