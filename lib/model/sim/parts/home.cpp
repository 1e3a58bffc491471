// SPDX-License-Identifier: MIT
#include "model/sim/parts/home.hpp"

namespace pecos::sim {

const Setting dram_buffer_size("dram_buffer.size", Unit::size, "0", "0", "16G",
                               "a DRAM cache of pages before the NVM, for ideal and picl");

namespace {

const Setting dram_buffer_policy("dram_buffer.policy", "write-through",
                                 {"write-through", "write-back"}, "when writes reach the NVM");

constexpr unsigned dram_buffer_ways = 8;

constexpr Address stand_in(Address address) {
    return address / page_size * line_size;
}

}  // namespace

Home::Home(Hardware& hardware, Writer writer)
    : nvm_(hardware.nvm),
      writer_(std::move(writer)),
      keeps_dirty_lines_(hardware.config[dram_buffer_policy] != 0) {
    const std::uint64_t size = hardware.config[dram_buffer_size];
    if (size % (dram_buffer_ways * page_size) != 0)
        hardware.config.reject({&dram_buffer_size}, "the size must be a multiple of 32K");
    if (size != 0)
        buffer_ = std::make_unique<Buffer>(
            Buffer{{stand_in(size), dram_buffer_ways}, {hardware.config, dram_settings}});
}

Time Home::bring_page(Address page, Time now) {
    if (buffer_->pages.lookup(stand_in(page)) != nullptr)
        return now;
    std::array<std::byte, page_size> bytes;
    nvm_.contents().read(page, bytes);
    Time done = nvm_.read(page, page_size, now, Traffic::demand);
    buffer_->dram.persist({page, bytes, Traffic::sequential}, now);
    buffer_->pages.fill(stand_in(page), [&](const auto& victim) {
        const Address first = victim.address / line_size * page_size;
        for (Address address = first; address < first + page_size; address += line_size)
            if (dirty_.find(address) != nullptr)
                done = std::max(done, clean_buffered(address, Traffic::write_back, now));
    });
    return done;
}

Time Home::fetch(Line& line, Time now) {
    if (!buffer_)
        return nvm_.read_line(line.address, line.data, now);
    const Time present = bring_page(page_of(line.address), now);
    if (const Tags* tags = dirty_.find(line.address)) {
        line.state.tags = *tags;
        line.dirty = true;
        dirty_.erase(line.address);
    }
    return std::max(present, buffer_->dram.read_line(line.address, line.data, now));
}

Time Home::write_back(const Line& line, Time now) {
    if (!buffer_ || !keeps_dirty_lines_)
        return write_through(line, Traffic::write_back, now);
    bring_page(page_of(line.address), now);
    dirty_[line.address] = line.state.tags;
    return buffer_->dram.post({line.address, line.data, Traffic::write_back}, now);
}

Time Home::write_through(const Line& line, Traffic traffic, Time now) {
    if (buffer_ && buffer_->pages.find(stand_in(line.address)) != nullptr)
        buffer_->dram.post({line.address, line.data, traffic}, now);
    return writer_(line.address, line.data, traffic, now);
}

Time Home::clean_buffered(Address address, Traffic traffic, Time now) {
    LineData data;
    buffer_->dram.read_line(address, data, now, Traffic::random);
    dirty_.erase(address);
    return writer_(address, data, traffic, now);
}

void Home::report(Stats& stats, Time duration) const {
    if (buffer_)
        buffer_->dram.report(stats, duration);
}

}  // namespace pecos::sim
