// SPDX-License-Identifier: MIT
#include "tests/vm/workload.hpp"

#include <fmt/format.h>
#include <cstring>
#include <sstream>

#include "support/fail.hpp"

namespace pecos::workload {
namespace {

constexpr std::uint64_t page = 4096;
constexpr std::uint64_t shared_pages = 400;
constexpr std::uint64_t hot_pages = 16;
constexpr std::uint64_t private_start = (1 + shared_pages) * page;
constexpr std::uint64_t private_size = (region_size - private_start) / threads;

/// SplitMix64: a step must be cheap to find from its number alone.
struct Mixer {
    std::uint64_t state;

    std::uint64_t operator()() {
        std::uint64_t z = state += 0x9e3779b97f4a7c15;
        z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
        z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
        return z ^ (z >> 31);
    }
};

std::string noise(Mixer& random, std::size_t length) {
    std::string bytes((length + 7) / 8 * 8, '\0');
    for (std::size_t at = 0; at < length; at += 8) {
        const std::uint64_t word = random();
        std::memcpy(&bytes[at], &word, 8);
    }
    bytes.resize(length);
    return bytes;
}

}  // namespace

Step step(std::uint64_t seed, unsigned thread, std::uint64_t number) {
    Mixer random{Mixer{Mixer{seed}() + thread}() ^ Mixer{number}()};
    const std::uint64_t choice = random() % 100;
    if (choice < 91) {
        const std::uint64_t lines = (choice < 70 ? hot_pages : shared_pages) * page / 64;
        const std::uint64_t offset = page + random() % lines * 64 + thread * 8;
        return {Step::Way::store, offset, noise(random, 8)};
    }
    const std::uint64_t length = 1 + random() % (4 * page);
    const std::uint64_t offset =
        private_start + thread * private_size + random() % (private_size - length);
    // Whole pages of zeros take another path through the log.
    if (choice < 94)
        return {Step::Way::write, offset, std::string(length, '\0')};
    return {choice < 97 ? Step::Way::write : Step::Way::read, offset, noise(random, length)};
}

std::string Sample::line() const {
    return fmt::format("{} {} {} {} {} {}\n", region, fmt::join(before, " "), executing, persisted,
                       early_persists, fmt::join(after, " "));
}

Sample Sample::parse(const std::string& line) {
    std::istringstream words(line);
    Sample sample;
    words >> sample.region;
    for (auto& count : sample.before)
        words >> count;
    words >> sample.executing >> sample.persisted >> sample.early_persists;
    for (auto& count : sample.after)
        words >> count;
    if (!words)
        fail(ErrorKind::failed, "the workload said: {}", line);
    return sample;
}

}  // namespace pecos::workload
