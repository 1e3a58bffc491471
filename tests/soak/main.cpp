// SPDX-License-Identifier: MIT
// soak MINUTES SEED [leak]: a third of the time undisturbed, a third with daemon restarts, a third
// with power cuts. A restart would hide the daemon's leaks, and a power cut the kernel's.
#include "support/fail.hpp"
#include "tests/soak/gauges.hpp"
#include "tests/soak/machine.hpp"

namespace pecos::soak {
namespace {

using Clock = std::chrono::steady_clock;
using Disturbance = void (Machine::*)();

bool stays_steady(Machine& machine, Disturbance disturb, Clock::time_point end) {
    Gauges gauges;
    while (Clock::now() < end || gauges.count() < Gauges::fewest) {
        if (disturb != nullptr)
            (machine.*disturb)();
        machine.work();
        gauges.read(machine.vm());
        fmt::print(".");
    }
    fmt::print(" {} rounds\n", gauges.count());
    return gauges.judge();
}

int run_soak(std::chrono::nanoseconds length, std::uint64_t seed, bool leak) {
    std::setvbuf(stdout, nullptr, _IONBF, 0);
    fmt::print("SEED={}\n", seed);
    unsigned passed = 0;
    unsigned failed = 0;
    try {
        Machine machine(seed, leak);
        using Phase = std::pair<const char*, Disturbance>;
        for (const auto& [name, disturb] : {Phase{"undisturbed", nullptr},
                                            Phase{"with daemon restarts", &Machine::restart_daemon},
                                            Phase{"with power cuts", &Machine::cut_power}}) {
            fmt::print("{} ", name);
            ++(stays_steady(machine, disturb, Clock::now() + length / 3) ? passed : failed);
            if (failed != 0)
                break;
        }
    } catch (const std::exception& error) {
        fmt::print("FAILED: {}\n", error.what());
        ++failed;
    }
    fmt::print("{} passed, {} failed\n", passed, failed);
    return failed == 0 ? 0 : 1;
}

}  // namespace
}  // namespace pecos::soak

int main(int argc, char** argv) {
    using namespace pecos;
    return run_main("soak", [&] {
        const std::vector<std::string> words(argv + 1, argv + argc);
        return soak::run_soak(parse_duration(words.at(0) + "min"), std::stoull(words.at(1)),
                              words.size() > 2);
    });
}
