// SPDX-License-Identifier: MIT
#pragma once

#include "model/sim/machine/device.hpp"
#include "model/sim/machine/medium.hpp"

namespace pecos::sim {

/// A memory controller: a read and a write queue, one link, and banks with a row buffer each.
///
/// A request takes its turn on the link when it arrives, then at its bank. A write is durable when
/// its bank has finished, so the queues are volatile. Each bank writes in the order of arrival.
class Controller {
public:
    struct Write {
        Address address;
        Bytes bytes;
        Traffic traffic;
        Time after = 0;  ///< it must not start before this, for instance before its log entry
        std::size_t spare = 0;  ///< so many last bytes are tags, which open no row of their own
    };

    Controller(const Config& config, const DeviceSettings& device);

    /// The newest data, queued writes included.
    [[nodiscard]] const Nvm& contents() const { return medium.contents(); }

    /// When the bytes have arrived. They are in contents().
    Time read(Address address, std::size_t size, Time now, Traffic traffic);
    Time read_line(Address address, LineData& data, Time now, Traffic traffic = Traffic::demand) {
        data = contents().read_line(address);
        return read(address, line_size, now, traffic);
    }

    /// Queues a write within one line, and returns when the queue had room for it. `*durable` is
    /// `never` until the write gets its turn.
    Time post(const Write& write, Time now, Time* durable = nullptr);
    /// Writes any number of bytes without waiting for an idle bank. Returns when they are durable.
    Time persist(const Write& write, Time now);
    /// The same within the module, for a copy of `from`: the link is not used.
    Time copy(Address from, Address to, Bytes bytes, Time now);
    /// Starts every queued write, and returns when all writes so far are durable.
    Time fence(Time now);
    /// Starts the queued writes whose banks fell idle before `now`.
    void settle(Time now);

    [[nodiscard]] Time transfer_time() const { return transfer_time_; }
    void report(Stats& stats, Time duration) const { meter_.report(stats, duration); }

    Medium medium;

private:
    struct Queued {
        Address address;
        Time ready;
        Medium::Ticket ticket;
        Time* durable;
    };
    struct Bank {
        Time free = 0;
        Address open_row = model::no_address;
        std::deque<Queued> writes;
        bool listed = false;
    };

    Bank& bank_of(Address address) { return banks_[address / row_size_ % banks_.size()]; }
    Time admit_write(Time now);
    Time take_link(std::size_t size, Time now);
    Time read_rows(Address address, std::size_t size, Time now);
    Time write_rows(const Write& write, Time ready);
    Time write_row(Address address, Time ready);
    void start_writes(Bank& bank, Time before);

    std::size_t row_size_, drain_level_;
    Time read_latency_, write_latency_, row_hit_latency_, transfer_time_;
    bool open_page_, read_first_, honest_;
    std::vector<Bank> banks_;
    std::vector<std::size_t> listed_;  ///< the banks that may have queued writes
    Places reading_, writing_;
    std::size_t queued_ = 0;
    Time link_free_ = 0;
    Time all_durable_ = 0;
    Meter meter_;
};

}  // namespace pecos::sim
