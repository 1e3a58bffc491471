// SPDX-License-Identifier: MIT
#include "model/sim/parts/redo_scheme.hpp"

namespace pecos::sim {
namespace {

const Setting redo_ways("redo.ways", Unit::count, "16", "1", "256",
                        "associativity of the translation tables");

/// Twice the epoch, plus 1 while its redo area has yet to reach home.
constexpr Address commit_record = area(0);
/// The redo area's address and the number of entries, in the shape of an entry; then the entries.
constexpr Address redo_directory = area(1);
constexpr std::uint64_t all_lines = ~std::uint64_t{0};

constexpr Address redo_area(unsigned generation) {
    return area(2 + generation);
}

constexpr std::uint64_t bit_in_page(Address address) {
    return std::uint64_t{1} << (address % page_size / line_size);
}

TranslationTable make_table(const Config& config, const Setting* entries) {
    if (entries != nullptr && config[*entries] % config[redo_ways] != 0)
        config.reject({entries, &redo_ways}, "the entries must be a multiple of the ways");
    return {entries == nullptr ? 0 : config[*entries], config[redo_ways]};
}

}  // namespace

RedoScheme::RedoScheme(Hardware& hardware, const Policy& policy)
    : Scheme(hardware),
      policy_(policy),
      blocks_(make_table(hardware.config, policy.block_entries)),
      pages_(make_table(hardware.config, policy.page_entries)) {}

Address RedoScheme::locate(Address address) const {
    const auto holds = [&](const AddressMap<Redirected>& map) {
        const Redirected* page = map.find(page_of(address));
        return page != nullptr && (page->lines & bit_in_page(address)) != 0;
    };
    if (holds(executing_))
        return redo_area(generation_) + address;
    return holds(checkpoint_) ? redo_area(checkpoint_generation_) + address : address;
}

Time RedoScheme::fetch(Line& line, Time now) {
    return hw_.nvm.read_line(locate(line.address), line.data, now);
}

void RedoScheme::copy_on_write(Address page, Time now) {
    std::array<LineData, page_size / line_size> lines;
    for (std::size_t i = 0; i < lines.size(); ++i)
        lines[i] = hw_.nvm.contents().read_line(locate(page + i * line_size));
    hw_.nvm.copy(page, redo_area(generation_) + page, bytes_of(lines), now);
}

void RedoScheme::release_blocks(Address page, std::uint64_t lines, unsigned generation) {
    for (; lines != 0; lines &= lines - 1)
        blocks_.release(page / line_size + std::countr_zero(lines), generation, false);
}

// A flush needs no room in the tables: it must be atomic, and the directory lists what it wrote.
bool RedoScheme::redirect(Address address, bool flushing, Time now) {
    using Claim = TranslationTable::Claim;
    const Address page = page_of(address);
    const Redirected* found = executing_.find(page);
    const std::uint64_t lines = found == nullptr ? 0 : found->lines;
    if ((lines & bit_in_page(address)) != 0)
        return true;

    if (pages_.exists() && std::popcount(lines) + 1U >= policy_.page_threshold) {
        const Claim claim = pages_.claim(page / page_size, generation_);
        if (claim != Claim::full || (flushing && !blocks_.exists())) {
            if (claim != Claim::retained)
                copy_on_write(page, now);
            release_blocks(page, lines, generation_);
            executing_[page] = {all_lines, true};
            return true;
        }
    }
    if (!blocks_.exists() ||
        (blocks_.claim(address / line_size, generation_) == Claim::full && !flushing))
        return false;
    executing_[page].lines |= bit_in_page(address);
    return true;
}

Time RedoScheme::write_back(const Line& line, Time now) {
    if (redirect(line.address, false, now))
        return hw_.nvm.post({locate(line.address), line.data, Traffic::write_back}, now);
    ++forced_commits_;
    return commit_epoch(&line, now);
}

Time RedoScheme::commit_epoch(const Line* victim, Time now) {
    now = finish_checkpoint(now);
    const auto flush = [&](const Line& line) {
        redirect(line.address, true, now);
        hw_.nvm.post({locate(line.address), line.data, Traffic::random}, now);
    };
    if (victim != nullptr)
        flush(*victim);
    hw_.caches.llc().for_each([&](Line& line) {
        if (hw_.caches.clean(line))
            flush(line);
    });
    now = hw_.nvm.fence(now);

    checkpoint_epoch_ = hw_.commit_epoch();
    checkpointing_ = true;
    checkpoint_ = std::exchange(executing_, {});
    checkpoint_generation_ = generation_;
    recorded_ = write_directory(now);
    hw_.promise(checkpoint_epoch_, recorded_);
    if (policy_.overlap) {
        generation_ ^= 1;
        hw_.wake_at(recorded_);
    } else {
        now = finish_checkpoint(now);
    }
    hw_.stall_until(now);
    return now;
}

Time RedoScheme::write_directory(Time now) {
    checkpoint_.for_each([&](Address page, const Redirected& redirected) {
        to_copy_.push_back({page, redirected.lines});
    });
    std::vector<DirectoryEntry> directory{{redo_area(checkpoint_generation_), to_copy_.size()}};
    directory.insert(directory.end(), to_copy_.begin(), to_copy_.end());
    const Time listed = hw_.nvm.persist(
        {redo_directory, std::as_bytes(std::span(directory)), Traffic::sequential}, now);
    const std::uint64_t record = checkpoint_epoch_ * 2 + 1;
    return hw_.nvm.persist({commit_record, bytes_of(record), Traffic::random, listed}, now);
}

Time RedoScheme::copy_next_home(Time now) {
    auto& [page, lines] = to_copy_.back();
    const Address from = redo_area(checkpoint_generation_);
    Time done = 0;
    if (checkpoint_.find(page)->whole) {
        std::array<std::byte, page_size> bytes;
        hw_.nvm.contents().read(from + page, bytes);
        done = hw_.nvm.copy(from + page, page, bytes, now);
        lines = 0;
    } else {
        const Address address = page + std::countr_zero(lines) * line_size;
        LineData data;
        const Time read = hw_.nvm.read_line(from + address, data, now, Traffic::random);
        done = hw_.nvm.persist({address, data, Traffic::random, read}, now);
        lines &= lines - 1;
    }
    if (lines == 0)
        to_copy_.pop_back();
    return done;
}

// In the background, one copy is under way at a time.
void RedoScheme::wake(Time now) {
    if (to_copy_.empty())
        finish_checkpoint(now);
    else
        hw_.wake_at(copy_next_home(now));
}

Time RedoScheme::finish_checkpoint(Time now) {
    now = std::max(now, recorded_);
    if (!std::exchange(checkpointing_, false))
        return now;
    while (!to_copy_.empty())
        copy_next_home(now);
    const std::uint64_t record = checkpoint_epoch_ * 2;
    const Time copied = hw_.nvm.fence(now);
    recorded_ = hw_.nvm.persist({commit_record, bytes_of(record), Traffic::random, copied}, now);

    // A shadow page still equals home, unless the other generation may write the page next.
    checkpoint_.for_each([&](Address page, const Redirected& redirected) {
        if (redirected.whole)
            pages_.release(page / page_size, checkpoint_generation_, !policy_.overlap);
        else
            release_blocks(page, redirected.lines, checkpoint_generation_);
    });
    checkpoint_.clear();
    return recorded_;
}

Recovered RedoScheme::recover(const Config& /*config*/, Nvm& image) {
    const std::uint64_t record = read_record(image, commit_record);
    const auto [from, count] = read_record<DirectoryEntry>(image, redo_directory);
    for (std::uint64_t i = 1; record % 2 == 1 && i <= count; ++i) {
        auto [page, lines] =
            read_record<DirectoryEntry>(image, redo_directory + i * sizeof(DirectoryEntry));
        for (; lines != 0; lines &= lines - 1) {
            const Address address = page + std::countr_zero(lines) * line_size;
            image.write_line(address, LineData(image.read_line(from + address)));
        }
    }
    return Recovered::epoch(record / 2);
}

void RedoScheme::report(Stats& stats, Time /*duration*/) const {
    stats.set("forced_commits", forced_commits_);
}

}  // namespace pecos::sim
