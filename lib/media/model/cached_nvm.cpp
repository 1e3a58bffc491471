// SPDX-License-Identifier: MIT
#include "media/model/cached_nvm.hpp"

#include <cstring>

namespace pecos::media {

using model::Address;
using model::line_size;

CachedNvm::CachedNvm(const ModelOptions& options, ModelCounters& counters)
    : counters_(counters),
      eviction_period_(options.spontaneous_eviction_period),
      dice_(options.seed) {
    if (options.cache_bytes != 0 && options.domain != Domain::disk)
        cache_.emplace(options.cache_bytes, options.cache_ways);
}

void CachedNvm::load(Address address, std::span<std::byte> bytes) {
    if (!cache_) {
        counters_.line_reads += lines_in(address, bytes.size());
        return nvm_.read(address, bytes);
    }
    split_range<line_size>(address, bytes.size(), [&](auto line, auto at, auto done, auto size) {
        std::memcpy(&bytes[done], &fetch(line).data[at], size);
    });
}

void CachedNvm::peek(Address address, std::span<std::byte> bytes) const {
    nvm_.read(address, bytes);
    if (!cache_)
        return;
    split_range<line_size>(address, bytes.size(), [&](auto line, auto at, auto done, auto size) {
        if (const Line* cached = cache_->find(line))
            std::memcpy(&bytes[done], &cached->data[at], size);
    });
}

void CachedNvm::store(Address address, std::span<const std::byte> bytes) {
    if (!cache_)
        return stream(address, bytes);
    split_range<line_size>(address, bytes.size(), [&](auto line, auto at, auto done, auto size) {
        Line& cached = fetch(line);
        std::memcpy(&cached.data[at], &bytes[done], size);
        cached.dirty = true;
        evict_at_random(line);
    });
}

void CachedNvm::stream(Address address, std::span<const std::byte> bytes) {
    if (cache_) {
        split_range<line_size>(address, bytes.size(), [&](auto line, auto, auto, auto) {
            if (Line* cached = cache_->find(line)) {
                clean(*cached);
                cache_->invalidate(*cached);
            }
        });
    }
    counters_.line_writes += lines_in(address, bytes.size());
    nvm_.write(address, bytes);
}

void CachedNvm::write_back(Address address, std::uint64_t length) {
    if (!cache_)
        return;
    if (lines_in(address, length) > cache_->sets()) {
        cache_->for_each_dirty([&](Line& line) {
            if (line.address >= model::line_of(address) && line.address < address + length)
                clean(line);
        });
        return;
    }
    split_range<line_size>(address, length, [&](auto line, auto, auto, auto) {
        if (Line* cached = cache_->find(line))
            clean(*cached);
    });
}

model::Nvm CachedNvm::visible() const {
    model::Nvm contents = nvm_;
    if (cache_)
        cache_->for_each_dirty(
            [&](const Line& line) { contents.write_line(line.address, line.data); });
    return contents;
}

void CachedNvm::reset(model::Nvm contents) {
    nvm_ = std::move(contents);
    if (cache_)
        cache_->clear();
}

CachedNvm::Line& CachedNvm::fetch(Address address) {
    if (Line* line = cache_->lookup(address))
        return *line;
    Line& line = cache_->fill(address, [this](Line& victim) { clean(victim); });
    line.data = nvm_.read_line(address);
    ++counters_.line_reads;
    return line;
}

void CachedNvm::clean(Line& line) {
    if (std::exchange(line.dirty, false)) {
        nvm_.write_line(line.address, line.data);
        ++counters_.line_writes;
    }
}

void CachedNvm::evict_at_random(Address stored) {
    if (eviction_period_ == 0)
        return;
    recent_[dice_.roll(recent_.size())] = stored;
    if (dice_.roll(eviction_period_) == 0)
        write_back(recent_[dice_.roll(recent_.size())], line_size);
}

}  // namespace pecos::media
