// SPDX-License-Identifier: MIT
#include "media/model/store_history.hpp"

#include <algorithm>
#include <span>

namespace pecos::media {
namespace {

void overwrite(std::span<StoreHistory::Version> versions, const model::LineData& data,
               StoreHistory::ByteMask bytes) {
    for (StoreHistory::Version& version : versions) {
        if (~bytes == 0) {
            version.data = data;
            continue;
        }
        for (auto rest = bytes; rest != 0; rest &= rest - 1)
            version.data[std::countr_zero(rest)] = data[std::countr_zero(rest)];
    }
}

}  // namespace

void StoreHistory::add(model::Address line, const model::LineData& before,
                       const model::LineData& after, std::uint64_t operation) {
    Versions& versions = lines_[line];
    if (versions.empty())
        versions = {{before, 0, 0}, {after, operation, 0}};
    else
        versions.push_back({after, operation, 0});
}

void StoreHistory::settle_now(model::Address line, const model::LineData& data, ByteMask bytes) {
    if (Versions* versions = lines_.find(line)) {
        overwrite(*versions, data, bytes);
        drop_repeats(line, *versions);
    }
}

void StoreHistory::settle_at_fence(model::Address line, ByteMask bytes) {
    if (Versions* versions = lines_.find(line)) {
        if (versions->back().certain_at_fence == 0)
            awaiting_fence_.push_back(line);
        versions->back().certain_at_fence |= bytes;
    }
}

void StoreHistory::fence() {
    for (const model::Address line : awaiting_fence_) {
        Versions* versions = lines_.find(line);
        if (versions == nullptr)
            continue;
        if (~versions->back().certain_at_fence == 0) {
            lines_.erase(line);
            continue;
        }
        for (std::size_t i = 0; i < versions->size(); ++i) {
            Version& version = (*versions)[i];
            if (const ByteMask bytes = std::exchange(version.certain_at_fence, 0))
                overwrite(std::span(*versions).first(i), version.data, bytes);
        }
        drop_repeats(line, *versions);
    }
    awaiting_fence_.clear();
}

void StoreHistory::clear() {
    lines_.clear();
    awaiting_fence_.clear();
}

void StoreHistory::drop_repeats(model::Address line, Versions& versions) {
    std::size_t last = 0;
    for (std::size_t i = 1; i < versions.size(); ++i) {
        if (versions[i].data == versions[last].data)
            versions[last].certain_at_fence |= versions[i].certain_at_fence;
        else
            versions[++last] = versions[i];
    }
    versions.resize(last + 1);
    if (last == 0)
        lines_.erase(line);
}

}  // namespace pecos::media
