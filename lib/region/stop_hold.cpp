// SPDX-License-Identifier: MIT
#include "region/stop_hold.hpp"

#include <pthread.h>
#include <atomic>
#include <mutex>
#include <thread>

namespace pecos::region {
namespace {

/// The regions of this process that listen, and in which sections may be open.
constinit std::atomic<int> unclosed_regions = 0;

}  // namespace

StopHold::StopHold(PowerWarning warning)
    : warning_(std::move(warning)), not_in_child_(warning_.file()) {
    static std::once_flag installed;
    std::call_once(installed,
                   [] { ::pthread_atfork(nullptr, nullptr, [] { unclosed_regions = 0; }); });
    ++unclosed_regions;
}

StopHold::~StopHold() {
    --unclosed_regions;
}

StopHold::Closed::Closed(const StopHold& hold) : warning_(hold.warning_) {
    --unclosed_regions;
}

StopHold::Closed::~Closed() {
    ++unclosed_regions;
}

bool StopHold::Closed::sleep_through_stop(std::chrono::nanoseconds patience) const {
    const auto deadline = std::chrono::steady_clock::now() + patience;
    while (unclosed_regions != 0) {
        if (std::chrono::steady_clock::now() > deadline || !warning_.is_pending())
            return false;
        std::this_thread::sleep_for(std::chrono::microseconds(100));
    }
    warning_.ready();
    return true;
}

}  // namespace pecos::region
