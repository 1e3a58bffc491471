// SPDX-License-Identifier: MIT
#include "model/sim/machine/controller.hpp"

namespace pecos::sim {
namespace {

const Setting control_fences("control.fences", true,
                             "false makes the controller call writes durable before they are");

}  // namespace

Controller::Controller(const Config& config, const DeviceSettings& device)
    : row_size_(config[device.row_size]),
      drain_level_(config[device.write_queue] * config[device.drain_percent] / 100),
      read_latency_(config[device.read_latency]),
      write_latency_(config[device.write_latency]),
      row_hit_latency_(config[device.row_hit_latency]),
      transfer_time_(line_transfer_time(config, device)),
      open_page_(config[device.open_page] != 0),
      read_first_(config[device.scheduler] != 0),
      honest_(config[control_fences] != 0),
      banks_(config[device.banks]),
      reading_(config[device.read_queue]),
      writing_(config[device.write_queue]),
      meter_(config, device) {
    if (!std::has_single_bit(row_size_))
        config.reject({&device.row_size}, "a row's size must be a power of two");
}

Time Controller::take_link(std::size_t size, Time now) {
    link_free_ = std::max(link_free_, now) + (size + line_size - 1) / line_size * transfer_time_;
    return link_free_;
}

Time Controller::read_rows(Address address, std::size_t size, Time now) {
    Time done = now;
    for (Address row = address & ~(row_size_ - 1); row < address + size; row += row_size_) {
        Bank& bank = bank_of(row);
        start_writes(bank, now);
        const bool hit = std::exchange(bank.open_row, row) == row && open_page_;
        bank.free = std::max(bank.free, now) + (hit ? row_hit_latency_ : read_latency_);
        done = std::max(done, bank.free);
    }
    return done;
}

Time Controller::read(Address address, std::size_t size, Time now, Traffic traffic) {
    const Time turn = std::max(link_free_, reading_.wait(now));
    const Time transfer = take_link(size, turn) - turn;
    const Time done = read_rows(address, size, turn) + transfer;
    reading_.take(done);
    meter_.read(traffic, size, done - now);
    return done;
}

Time Controller::write_row(Address address, Time ready) {
    Bank& bank = bank_of(address);
    bank.open_row = address & ~(row_size_ - 1);
    bank.free = std::max(bank.free, ready) + write_latency_;
    all_durable_ = std::max(all_durable_, bank.free);
    return bank.free;
}

void Controller::start_writes(Bank& bank, Time before) {
    for (; !bank.writes.empty(); bank.writes.pop_front(), --queued_) {
        const Queued& write = bank.writes.front();
        if (std::max(bank.free, write.ready) >= before)
            return;
        const Time done = write_row(write.address, write.ready);
        medium.schedule(write.ticket, done - write_latency_, done);
        writing_.take(done);
        if (write.durable != nullptr)
            *write.durable = honest_ ? done : 0;
    }
}

void Controller::settle(Time now) {
    std::erase_if(listed_, [&](std::size_t number) {
        Bank& bank = banks_[number];
        start_writes(bank, now);
        bank.listed = !bank.writes.empty();
        return !bank.listed;
    });
}

Time Controller::admit_write(Time now) {
    settle(now);
    if (queued_ + writing_.taken_at(now) >= drain_level_)
        settle(never);
    return writing_.wait(now);
}

Time Controller::post(const Write& write, Time now, Time* durable) {
    const Time accepted = admit_write(now);
    const Time ready = std::max({take_link(line_size, now), accepted, write.after});
    Bank& bank = bank_of(write.address);
    bank.writes.push_back(
        {write.address, ready, medium.write(write.address, write.bytes, never, never), durable});
    ++queued_;
    if (durable != nullptr)
        *durable = never;
    if (!read_first_)
        start_writes(bank, never);
    else if (!std::exchange(bank.listed, true))
        listed_.push_back(&bank - banks_.data());
    meter_.write(write.traffic, line_size);
    return accepted;
}

Time Controller::write_rows(const Write& write, Time ready) {
    Time done = ready;
    for (std::size_t offset = 0; offset < write.bytes.size();) {
        const Address address = write.address + offset;
        std::size_t size = row_size_ - address % row_size_;
        if (offset + size + write.spare >= write.bytes.size())
            size = write.bytes.size() - offset;
        start_writes(bank_of(address), never);
        const Time row_done = write_row(address, ready);
        medium.write(address, write.bytes.subspan(offset, size), row_done - write_latency_,
                     row_done);
        done = std::max(done, row_done);
        offset += size;
    }
    writing_.take(done);
    meter_.write(write.traffic, std::max(write.bytes.size(), line_size));
    return done;
}

Time Controller::persist(const Write& write, Time now) {
    const Time accepted = admit_write(now);
    const Time sent = take_link(write.bytes.size(), now);
    const Time done = write_rows(write, std::max({sent, accepted, write.after}));
    return honest_ ? done : sent;
}

Time Controller::copy(Address from, Address to, Bytes bytes, Time now) {
    const Time read = read_rows(from, bytes.size(), admit_write(now));
    meter_.read(Traffic::sequential, bytes.size(), 0);
    const Time done = write_rows({to, bytes, Traffic::sequential}, read);
    return honest_ ? done : read;
}

Time Controller::fence(Time now) {
    settle(never);
    return honest_ ? std::max(now, all_durable_) : now;
}

}  // namespace pecos::sim
