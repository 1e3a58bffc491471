// SPDX-License-Identifier: MIT
// A block is words: a checksum of the rest, the number of entries, their greatest ValidTill, a tag
// for each entry, then the entries' old bytes. A tag is an address of 52 bits, then ValidFrom and
// ValidTill in 6 bits each, counted back from the greatest.
#include "model/sim/parts/undo_log.hpp"

namespace pecos::sim {
namespace {

constexpr Address persisted_epoch_word = area(0);
constexpr Address first_block_word = area(0) + line_size;
constexpr std::size_t block_header_words = 3;

// Three times the payload leaves room for the tags, and an odd stride visits every bank.
Address block_address(UndoLog::Shape shape, std::uint64_t number) {
    return area(1) + number * 3 * std::bit_ceil(shape.entry_size * shape.entries);
}

std::size_t block_words(UndoLog::Shape shape, std::size_t entries) {
    return block_header_words + entries * (1 + shape.entry_size / 8);
}

std::uint64_t block_checksum(std::span<const std::uint64_t> block, std::uint64_t number) {
    return checksum(std::as_bytes(block.subspan(1)), number);
}

}  // namespace

void UndoLog::add(Address address, std::uint64_t valid_from, std::uint64_t valid_till, Bytes old) {
    buffer_.push_back({address, valid_from, valid_till, {}});
    std::memcpy(buffer_.back().old.data(), old.data(), shape_.entry_size);
    ++entries_;
}

void UndoLog::flush(Time now, Time after) {
    if (buffer_.empty())
        return;
    const std::uint64_t number = first_block_ + live_.size();
    const std::uint64_t newest = buffer_.back().valid_till;
    block_.resize(block_words(shape_, buffer_.size()));
    block_[1] = buffer_.size();
    block_[2] = newest;
    std::uint64_t* tag = &block_[block_header_words];
    std::uint64_t* old = tag + buffer_.size();
    for (const Entry& entry : buffer_) {
        *tag++ =
            entry.address << 12 | (newest - entry.valid_from) << 6 | (newest - entry.valid_till);
        std::memcpy(old, entry.old.data(), shape_.entry_size);
        old += shape_.entry_size / 8;
    }
    block_[0] = block_checksum(block_, number);

    const Bytes bytes = std::as_bytes(std::span(block_));
    const Traffic traffic = shape_.entries == 1 ? Traffic::random : Traffic::sequential;
    const std::size_t spare = bytes.size() - buffer_.size() * shape_.entry_size;
    durable_ = std::max(
        durable_, nvm_.persist({block_address(shape_, number), bytes, traffic, after, spare}, now));
    buffer_.clear();
    live_.push_back({newest, bytes.size()});
    bytes_ += bytes.size();
    live_bytes_ += bytes.size();
    peak_bytes_ = std::max(peak_bytes_, live_bytes_);
}

Time UndoLog::persist_epoch(std::uint64_t epoch, Time now) {
    const Time landed = nvm_.fence(now);
    return nvm_.persist({persisted_epoch_word, bytes_of(epoch), Traffic::random, landed}, now);
}

void UndoLog::collect(std::uint64_t persisted, Time now) {
    const std::uint64_t before = first_block_;
    for (; !live_.empty() && live_.front().valid_till <= persisted; live_.pop_front()) {
        live_bytes_ -= live_.front().bytes;
        ++first_block_;
    }
    if (first_block_ == before)
        return;
    const Time done =
        nvm_.persist({first_block_word, bytes_of(first_block_), Traffic::random}, now);
    const Address first = page_of(block_address(shape_, before));
    nvm_.medium.discard(first, page_of(block_address(shape_, first_block_)) - first, done);
}

std::vector<UndoLog::Entry> UndoLog::read(const Nvm& image, Shape shape) {
    std::vector<Entry> entries;
    std::vector<std::uint64_t> block;
    for (std::uint64_t number = read_record(image, first_block_word);; ++number) {
        const std::uint64_t count = read_record(image, block_address(shape, number) + 8);
        if (count == 0 || count > shape.entries)
            return entries;
        block.resize(block_words(shape, count));
        image.read(block_address(shape, number), std::as_writable_bytes(std::span(block)));
        if (block[0] != block_checksum(block, number))
            return entries;
        const std::uint64_t* tags = &block[block_header_words];
        for (std::size_t i = 0; i < count; ++i) {
            entries.push_back(
                {tags[i] >> 12, block[2] - (tags[i] >> 6 & 63), block[2] - (tags[i] & 63), {}});
            std::memcpy(entries.back().old.data(), tags + count + i * shape.entry_size / 8,
                        shape.entry_size);
        }
    }
}

std::uint64_t UndoLog::recover(Nvm& image, Shape shape) {
    const std::uint64_t epoch = read_record(image, persisted_epoch_word);
    const std::vector<Entry> entries = read(image, shape);
    // Backwards, so that the oldest of an address's entries wins.
    for (auto entry = entries.rbegin(); entry != entries.rend() && entry->valid_till > epoch;
         ++entry)
        if (entry->valid_from <= epoch)
            image.write(entry->address, Bytes(entry->old).first(shape.entry_size));
    return epoch;
}

void UndoLog::report(Stats& stats) const {
    stats.set("undo_entries", entries_);
    stats.set("log_bytes", bytes_);
    stats.set("log_peak_bytes", peak_bytes_);
}

}  // namespace pecos::sim
