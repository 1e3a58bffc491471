// SPDX-License-Identifier: MIT
#include "model/sim/machine/oracle.hpp"

#include <fmt/core.h>
#include <algorithm>

namespace pecos::sim {

void Oracle::store(unsigned stream, Address address, Bytes bytes) {
    newest_.write(address, bytes);
    open_[stream][line_of(address)].set(address, bytes);
}

bool Oracle::load_is_right(Address address, std::size_t size, const LineData& line) const {
    const std::size_t offset = address % line_size;
    return std::memcmp(&newest_.read_line(address)[offset], &line[offset], size) == 0;
}

void Oracle::close(unsigned stream) {
    units_.push_back({stream, ++closed_count_[stream], never, std::exchange(open_[stream], {})});
}

void Oracle::promise(unsigned stream, std::uint64_t number, Time when) {
    for (Unit& unit : units_)
        if (unit.stream == stream && unit.number <= number)
            unit.promised = std::min(unit.promised, when);
}

void Oracle::advance(Time now) {
    for (; !units_.empty() && units_.front().promised <= now; units_.pop_front()) {
        const Unit& unit = units_.front();
        unit.writes.for_each([&](Address address, const Patch& patch) {
            patch.apply_to(settled_.writable_line(address));
        });
        settled_count_[unit.stream] = unit.number;
    }
}

std::string Oracle::replay(const Recovered& recovered, Time cut, Nvm& reference) const {
    auto least = settled_count_;
    AddressMap<std::uint64_t> lost_bytes;
    bool builds_on_lost = false;
    for (const Unit& unit : units_) {
        if (unit.promised <= cut)
            least[unit.stream] = unit.number;
        unit.writes.for_each([&](Address address, const Patch& patch) {
            if (unit.number > recovered.units[unit.stream]) {
                lost_bytes[address] |= patch.mask;
                return;
            }
            const std::uint64_t* lost = lost_bytes.find(address);
            builds_on_lost |= lost != nullptr && (*lost & patch.mask) != 0;
            patch.apply_to(reference.writable_line(address));
        });
    }
    for (unsigned stream = 0; stream < max_cores; ++stream) {
        const std::uint64_t number = recovered.units[stream];
        if (number < least[stream] || number > closed_count_[stream])
            return fmt::format("recovery went to commit {}, but {} had persisted and {} had ended",
                               number, least[stream], closed_count_[stream]);
    }
    return builds_on_lost ? "a transaction survived although one that it overwrote did not" : "";
}

std::string Oracle::judge(const Nvm& image, const Recovered& recovered, Time cut) const {
    if (!recovered.failure.empty())
        return recovered.failure;
    Nvm reference = recovered.every_store ? newest_ : settled_;
    if (!recovered.every_store)
        if (std::string wrong = replay(recovered, cut, reference); !wrong.empty())
            return wrong;
    const Address address = reference.first_difference(image).value_or(area_size);
    if (address >= area_size)
        return {};
    return fmt::format("the byte at physical address {:#x} is {:#04x} but should be {:#04x}",
                       address, read_record<std::uint8_t>(image, address),
                       read_record<std::uint8_t>(reference, address));
}

std::uint64_t Oracle::units_lost(const Recovered& recovered) const {
    std::uint64_t most = 0;
    for (unsigned stream = 0; stream < max_cores && !recovered.every_store; ++stream)
        most = std::max(most, closed_count_[stream] - recovered.units[stream]);
    return most;
}

}  // namespace pecos::sim
