// SPDX-License-Identifier: MIT
#pragma once

#include <sstream>

#include "model/sim/experiment.hpp"
#include "model/sim/machine/machine.hpp"
#include "support/process.hpp"
#include "tests/support/testing.hpp"

namespace pecos::sim {

/// Caches, tables and epochs so small that a short run overflows them all.
inline const std::string tiny =
    "l1.size=1K l1.ways=2 l2.size=2K l2.ways=2 llc.size=4K llc.ways=4 epoch.length=2000 "
    "redo.entries=32 redo.ways=4 thynvm.block_entries=64 thynvm.page_entries=8 "
    "thynvm.page_threshold=6 workload.keys=4096 workload.operations=500 checkpoint.period=50us ";

/// `settings` is "name=value name=value ...".
inline Config configured(const std::string& settings, const std::string& preset = "picl") {
    Config config = Config::preset(preset);
    std::istringstream words(settings);
    for (std::string word; words >> word;)
        config.set(word.substr(0, word.find('=')), word.substr(word.find('=') + 1), "the test");
    return config;
}

inline Result simulate(const std::string& scheme, const Input& input, const Config& config,
                       std::uint64_t crashes = 0, std::uint64_t seed = 1) {
    return run_experiment({.config = config,
                           .inputs = {input},
                           .schemes = {scheme},
                           .crashes = crashes,
                           .seed = seed})[0];
}

inline ProcessResult pecos_sim(std::vector<std::string> arguments, const std::string& input = {}) {
    arguments.insert(arguments.begin(), {test::program_path("pecos"), "sim"});
    return run_process(arguments, input);
}

inline LineData line_of_words(std::uint64_t word) {
    std::array<std::uint64_t, 8> words{};
    for (std::size_t i = 0; i < words.size(); ++i)
        words[i] = word << i;
    return std::bit_cast<LineData>(words);
}

/// A machine driven by hand, one access at a time.
class Rig {
public:
    Rig(const std::string& scheme, const Config& config, unsigned cores = 1)
        : machine(config, SchemeType::named(scheme, "scheme"), cores, &oracle) {}

    std::uint64_t load(Address address, unsigned core = 0) {
        const auto [line, done] = machine.scheme().load(core, address, now);
        std::uint64_t value = 0;
        std::memcpy(&value, &line[address % line_size], sizeof value);
        wait(done - now);
        return value;
    }
    void store(Address address, std::uint64_t value, unsigned core = 0) {
        const Time done = machine.scheme().store(core, address, bytes_of(value), now);
        oracle.store(core, address, bytes_of(value));
        wait(done - now);
    }
    void evict(Address address) {
        const auto [stride, lines] = llc_conflict(hardware().config, hardware().cores);
        for (unsigned i = 1; i <= lines; ++i)
            load(address + i * stride);
        ASSERT_EQ(hardware().caches.llc().find(address), nullptr);
    }
    void wait(Time time = 100'000 * nanosecond) { machine.catch_up(now += time); }
    void end_epoch() {
        machine.scheme().end_epoch(now);
        wait();
    }

    Hardware& hardware() { return machine.hardware(); }
    std::uint64_t in_nvm(Address address) {
        return read_record(hardware().nvm.contents(), address);
    }
    double stat(const char* name) const { return machine.stats()[name]; }

    Oracle oracle;
    Machine machine;
    Time now = 0;
};

}  // namespace pecos::sim
