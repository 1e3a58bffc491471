// SPDX-License-Identifier: MIT
#include "model/sim/parts/psm.hpp"

namespace pecos::sim {
namespace {

const Setting psm_capacity("ocpmem.capacity", Unit::size, "64G", "16K", "16T", "a power of two");
const Setting psm_dimms("ocpmem.dimms", Unit::count, "6", "1", "64", "bare PRAM DIMMs");
const Setting psm_layout("ocpmem.layout", "dual-channel", {"dram-like", "dual-channel"},
                         "one chip enable for a DIMM's eight devices, or one for each pair");
const Setting psm_early_return("ocpmem.early_return", true, "writes end in a row buffer");
const Setting psm_rebuild("ocpmem.rebuild_reads", true, "reads go around a busy device by XOR");
const Setting psm_head_of_line("ocpmem.head_of_line", true,
                               "without early return, a suspended request blocks those behind it");
const Setting psm_gap_interval("ocpmem.gap_interval", Unit::count, "100", "0", "1G",
                               "writes between moves of the gap; 0 never moves it");
const Setting psm_seed("ocpmem.seed", Unit::count, "1", "0", "1M", "of the address randomiser");
const Setting psm_dead_devices("ocpmem.dead_devices", Unit::count, "0", "0", "3",
                               "failed devices in the first group");
const Setting control_save_registers("control.save_registers", true,
                                     "false leaves Start-Gap's registers out of the EP-cut");

constexpr Address psm_cells = area(0);
constexpr Address psm_parity = area(1);
constexpr Address saved_registers = area(2);
constexpr Address cut_commit = area(2) + line_size;

constexpr std::size_t half_line = line_size / 2;
constexpr unsigned line_parts = 3;
constexpr unsigned pairs_per_dimm = 4;
constexpr std::size_t dram_like_access = 256;

using Part = std::array<std::uint64_t, half_line / 8>;

Part xor_of(Part one, const Part& other) {
    for (std::size_t i = 0; i < one.size(); ++i)
        one[i] ^= other[i];
    return one;
}

/// Reads a line without the parts in the mask `missing`. XOR makes up for one that is missing, or
/// with all three notices damage, though it cannot say in which.
bool decode_line(const Nvm& nvm, Address place, unsigned missing, LineData& data) {
    auto halves = std::bit_cast<std::array<Part, 2>>(nvm.read_line(psm_cells + place));
    const auto parity = read_record<Part>(nvm, psm_parity + place / 2);
    if (missing == 1 || missing == 2)
        halves[missing - 1] = xor_of(halves[2 - missing], parity);
    data = std::bit_cast<LineData>(halves);
    return missing == 0 ? xor_of(halves[0], halves[1]) == parity : std::has_single_bit(missing);
}

}  // namespace

Psm::Psm(const Config& config, bool baseline)
    : capacity_(config[psm_capacity]),
      dual_channel_(config[psm_layout] != 0),
      early_return_(!baseline && config[psm_early_return] != 0),
      rebuilds_(!baseline && dual_channel_ && config[psm_rebuild] != 0),
      head_of_line_(!early_return_ && config[psm_head_of_line] != 0),
      saves_registers_(config[control_save_registers] != 0),
      dead_devices_(config[psm_dead_devices]),
      read_latency_(config[nvm_settings.read_latency]),
      write_latency_(config[nvm_settings.write_latency]),
      row_hit_latency_(config[nvm_settings.row_hit_latency]),
      transfer_time_(line_transfer_time(config, nvm_settings)),
      leveller_(capacity_, config[psm_gap_interval], config[psm_seed]),
      dimm_free_(config[psm_dimms]),
      groups_(dimm_free_.size() * (dual_channel_ ? pairs_per_dimm : 1)),
      pending_(config[nvm_settings.write_queue]),
      meter_(config, nvm_settings) {
    if (!std::has_single_bit(capacity_))
        config.reject({&psm_capacity}, "the capacity must be a power of two");
}

Address Psm::place_of(Address address) const {
    if (address >= capacity_)
        fail(ErrorKind::invalid, "the program needs more memory than ocpmem.capacity; raise that");
    return leveller_.place_of(address);
}

Address Psm::cell_of(Address address) const {
    return psm_cells + place_of(address);
}

// Pages go round the DIMMs, and a page's lines round that DIMM's pairs.
std::size_t Psm::group_number(Address place) const {
    const std::size_t dimm = place / page_size % dimm_free_.size();
    return dual_channel_ ? dimm + place / line_size % pairs_per_dimm * dimm_free_.size() : dimm;
}

Time& Psm::dimm_free(Address place) {
    return dimm_free_[group_number(place) % dimm_free_.size()];
}

unsigned Psm::dead_parts(Address place) const {
    return dead_devices_ != 0 && group_number(place) == 0 ? (1U << dead_devices_) - 1 : 0;
}

const LineData* Psm::in_row_buffer(Address place) const {
    const Group& group = groups_[group_number(place)];
    const std::size_t slot = place % page_size / line_size;
    const bool held = group.page == page_of(place) && (group.buffered >> slot & 1) != 0;
    return held ? &group.row[slot] : nullptr;
}

Psm::Read Psm::read_cells(Address place, LineData& data, Time now) {
    if (const LineData* buffered = in_row_buffer(place)) {
        data = *buffered;
        ++row_hits_;
        return {now + row_hit_latency_, false};
    }
    Group& group = groups_[group_number(place)];
    Time start = std::max({now, group.read_end, dimm_free(place)});
    unsigned missing = dead_parts(place);
    corrected_ += missing == 1;
    if (start < group.write_end && rebuilds_ && missing == 0) {
        const Time left = (group.write_end - start - 1) % write_latency_;
        missing = left >= write_latency_ / 2 ? 1 : 2;
        ++rebuilt_;
    } else {
        start = std::max(start, group.write_end);
    }
    group.read_end = start + read_latency_;
    return {group.read_end, !decode_line(medium.contents(), place, missing, data)};
}

Psm::Read Psm::read(Address address, LineData& data, Time now) {
    const Address place = place_of(address);
    const Time turn = std::max({link_free_, now, head_of_line_ ? dimm_free(place) : 0});
    link_free_ = turn + transfer_time_;
    Read read = read_cells(place, data, turn);
    read.done += transfer_time_;
    meter_.read(Traffic::demand, dual_channel_ ? line_size : dram_like_access, read.done - now);
    return read;
}

Time Psm::occupy_for_write(Address place, Time now) {
    Group& group = groups_[group_number(place)];
    group.write_end = std::max({now, group.write_end, group.read_end}) + write_latency_;
    if (!dual_channel_) {  // read-and-modify
        group.write_end += read_latency_;
        meter_.read(Traffic::random, dram_like_access, 0);
    }
    meter_.write(Traffic::write_back, dual_channel_ ? line_size : dram_like_access);
    return group.write_end;
}

void Psm::store_cells(Address place, LineData data, Time done) {
    const auto halves = std::bit_cast<std::array<Part, 2>>(data);
    std::array<Part, line_parts> parts{halves[0], halves[1], xor_of(halves[0], halves[1])};
    for (unsigned dead = dead_parts(place); dead != 0; dead &= dead - 1)
        parts[std::countr_zero(dead)].fill(~std::uint64_t{0});
    const Time start = done - write_latency_;
    medium.write(psm_cells + place, bytes_of(parts).first(line_size), start, done);
    medium.write(psm_parity + place / 2, bytes_of(parts[2]), start, done);
}

void Psm::close_row(Group& group, Time now) {
    const std::size_t access = dual_channel_ ? line_size : dram_like_access;
    Address last_access = model::no_address;
    for (; group.buffered != 0; group.buffered &= group.buffered - 1) {
        const std::size_t slot = std::countr_zero(group.buffered);
        const Address place = group.page + slot * line_size;
        if (std::exchange(last_access, place / access) != place / access)
            occupy_for_write(place, now);
        store_cells(place, group.row[slot], group.write_end);
        pending_.take(group.write_end);
    }
}

Time Psm::write(Address address, const LineData& data, Time now) {
    const Address place = place_of(address);
    Group& group = groups_[group_number(place)];
    Time acknowledged = link_free_ = std::max(link_free_, now) + transfer_time_;
    if (early_return_) {
        if (group.page != page_of(place))
            close_row(group, now);
        acknowledged = pending_.wait(acknowledged);
        row_hits_ += group.buffered != 0;
        group.page = page_of(place);
        group.buffered |= std::uint64_t{1} << (place % page_size / line_size);
        group.row[place % page_size / line_size] = data;
    } else {
        // The DIMM's link is synchronous, so it is held until the cells have cooled.
        const Time start = std::max(acknowledged, dimm_free(place));
        if (head_of_line_)
            link_free_ = start;
        acknowledged = dimm_free(place) = occupy_for_write(place, start);
        store_cells(place, data, acknowledged);
    }
    if (const auto move = leveller_.count_write())
        move_gap(*move, now);
    return acknowledged;
}

void Psm::move_gap(StartGap::Move move, Time now) {
    LineData data;
    const Read read = read_cells(move.from, data, now);
    meter_.read(Traffic::random, line_size, 0);
    if (in_row_buffer(move.from) != nullptr)
        groups_[group_number(move.from)].buffered ^= std::uint64_t{1}
                                                     << (move.from % page_size / line_size);
    const Time done = occupy_for_write(move.to, read.done);
    // A line that was never written is zero in both places, and should cost the host no memory.
    if (data != LineData{} || medium.contents().read_line(psm_cells + move.to) != data)
        store_cells(move.to, data, done);
    if (read.contained) {  // moving must not make damaged data look whole
        auto parity = read_record<Part>(medium.contents(), psm_parity + move.to / 2);
        parity[0] ^= 1;
        medium.write_atomically(psm_parity + move.to / 2, bytes_of(parity), done);
    }
    ++gap_moves_;
}

Time Psm::flush(Time now) {
    Time done = now = std::max(now, link_free_);
    for (Group& group : groups_) {
        close_row(group, now);
        done = std::max(done, group.write_end);
    }
    return link_free_ = done;  // the flush port blocks the others meanwhile
}

void Psm::reset() {
    medium = {};
    std::ranges::fill(groups_, Group{});
    leveller_.registers = {0, capacity_ / line_size, 0, leveller_.registers.seed};
}

Time Psm::draw_cut(Time now) {
    const Time flushed = flush(now);
    const Time saved = flushed + write_latency_;
    if (saves_registers_)
        medium.write(saved_registers, bytes_of(leveller_.registers), flushed, saved);
    medium.write(cut_commit, bytes_of(std::uint64_t{1}), saved, saved + write_latency_);
    return saved + write_latency_;
}

std::string Psm::resume(const Config& config, Nvm& image) {
    if (read_record(image, cut_commit) == 0)
        return "Stop outlasted stop.hold_up, so the machine boots cold";
    Psm psm(config, false);
    if (psm.saves_registers_)
        psm.leveller_.registers = read_record<StartGap::Registers>(image, saved_registers);
    std::string failure;
    image.for_each_page(psm_cells, psm_parity, [&](Address page) {
        for (Address place = page - psm_cells; page_of(place) == page - psm_cells;
             place += line_size) {
            LineData data;
            const bool whole = decode_line(image, place, psm.dead_parts(place), data);
            if (whole && data == LineData{})
                continue;
            const std::optional<Address> address = psm.leveller_.address_at(place);
            if (address && whole)
                image.write_line(*address, data);
            else if (address)
                failure = fmt::format("the line at {:#x} is damaged beyond repair", *address);
        }
    });
    return failure;
}

void Psm::report(Stats& stats, Time duration) const {
    meter_.report(stats, duration);
    stats.set("row_buffer_hits", row_hits_);
    stats.set("rebuilt_reads", rebuilt_);
    stats.set("corrected_reads", corrected_);
    stats.set("gap_moves", gap_moves_);
}

}  // namespace pecos::sim
