// SPDX-License-Identifier: MIT
#include "tests/sng/guest/counter.hpp"

#include <fmt/core.h>
#include <poll.h>
#include <unistd.h>
#include <pecos/pecos.hpp>
#include <thread>

#include "region/device.hpp"
#include "region/power_warning.hpp"
#include "support/units.hpp"
#include "tests/sng/steps.hpp"

namespace pecos::sng {
namespace {

struct Count {
    std::uint64_t step;
    std::uint64_t warnings_heard;
};

/// The timer would hardly ever cut it.
Region open_counter(Pool pool) {
    return pool.region("counter", 64 * KiB, {.epoch = std::chrono::seconds(10)});
}

struct Counters {
    Region direct = open_counter(Pool::open_default());
    Region buffered = open_counter(Pool::open_or_create("/mnt/counter.pool", 0));
    Count& in_direct = direct.root<Count>();
    Count& in_buffered = buffered.root<Count>();
};

/// A program's own listener must still get a section, however long it takes to ask for one.
void count_warnings(Counters& counters, const region::PowerWarning& warning) {
    for (pollfd watched{warning.descriptor(), POLLIN, 0};;) {
        if (::poll(&watched, 1, -1) != 1)
            continue;
        ::usleep(100'000);
        {
            const auto section = counters.buffered.section();
            ++counters.in_buffered.warnings_heard;
        }
        warning.ready();
    }
}

}  // namespace

int count_in_sections(std::uint64_t mark) {
    Counters counters;
    region::Device witness("witness");
    volatile auto& seen = *reinterpret_cast<StepPage*>(witness.map().data());
    seen.step = 0;
    seen.mark = mark;
    if (auto warning = region::PowerWarning::listen())
        std::thread(count_warnings, std::ref(counters), std::move(*warning)).detach();

    for (std::uint64_t step = 1;; ++step) {
        {
            const auto outer = counters.direct.section();
            counters.in_direct.step = step;
            // So that the inner region is nearly always the first to be rid of its sections.
            ::usleep(1000);
            const auto inner = counters.buffered.section();
            counters.in_buffered.step = step;
            seen.step = step;
        }
        if (step == 1) {
            counters.direct.sync();
            counters.buffered.sync();
            fmt::print("ready\n");
            std::fflush(stdout);
        }
    }
}

int print_counts() {
    const Counters counters;
    fmt::print("{} {} {}", counters.in_direct.step, counters.in_buffered.step,
               counters.in_buffered.warnings_heard);
    return 0;
}

}  // namespace pecos::sng
