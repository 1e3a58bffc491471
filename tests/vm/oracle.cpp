// SPDX-License-Identifier: MIT
#include "tests/vm/oracle.hpp"

#include <fmt/core.h>
#include <algorithm>
#include <cstring>

namespace pecos::workload {

void Oracle::reject(std::uint64_t epoch, const std::string& why) const {
    throw WrongRegion(fmt::format("region {}, recovered to epoch {}: {}", region_, epoch, why));
}

void Oracle::judge_counts(std::uint64_t epoch, const Header& header,
                          const std::vector<Sample>& samples) {
    Counts least = done_;
    Counts most;
    most.fill(UINT32_MAX);
    for (const Sample& sample : samples) {
        if (sample.region != region_)
            continue;
        acknowledged_ = std::max(acknowledged_, sample.persisted);
        for (unsigned thread = 0; thread < threads; ++thread) {
            if (sample.executing <= epoch)
                least[thread] = std::max(least[thread], sample.before[thread]);
            else
                most[thread] = std::min(most[thread], sample.after[thread]);
        }
    }
    if (epoch < acknowledged_)
        reject(epoch, fmt::format("epoch {} was reported as persisted", acknowledged_));
    acknowledged_ = epoch;

    for (unsigned thread = 0; thread < threads; ++thread) {
        const auto [done, seen] = header[thread];
        if (done < least[thread] || done > most[thread] ||
            (region_ == owned_region && done != epoch * steps_per_epoch))
            reject(epoch,
                   fmt::format("thread {} is at step {}, which is of another epoch", thread, done));
        if (seen > header[(thread + 1) % threads].done)
            reject(epoch,
                   fmt::format("thread {} saw a step that its neighbour has not taken", thread));
    }
}

void Oracle::replay(unsigned thread, std::uint64_t done, const std::string& actual) {
    while (done_[thread] < done) {
        const Step next = step(seed_, thread, ++done_[thread]);
        expected_.replace(next.offset, next.bytes.size(), next.bytes);
    }
    if (region_ == owned_region)
        return;

    // A timer's cut may fall between a step and its count, or inside a read(2).
    const Step next = step(seed_, thread, done + 1);
    const std::size_t landed =
        std::mismatch(next.bytes.begin(), next.bytes.end(), actual.begin() + next.offset).first -
        next.bytes.begin();
    if (landed == next.bytes.size() || next.way == Step::Way::read)
        expected_.replace(next.offset, landed, next.bytes, 0, landed);
}

void Oracle::judge(std::uint64_t epoch, const std::string& actual,
                   const std::vector<Sample>& samples) {
    if (actual.size() != region_size)
        reject(epoch, fmt::format("it has {} bytes", actual.size()));
    Header header{};
    std::memcpy(header.data(), actual.data(), sizeof header);
    judge_counts(epoch, header, samples);

    for (unsigned thread = 0; thread < threads; ++thread) {
        const std::size_t at = thread * sizeof(Progress);
        expected_.replace(at, 2 * sizeof(std::uint64_t), actual, at, 2 * sizeof(std::uint64_t));
        replay(thread, header[thread].done, actual);
    }
    const auto wrong = std::mismatch(actual.begin(), actual.end(), expected_.begin()).first;
    if (wrong != actual.end())
        reject(epoch, fmt::format("byte {} is wrong", wrong - actual.begin()));
}

}  // namespace pecos::workload
