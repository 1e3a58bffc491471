// SPDX-License-Identifier: MIT
#include "job/trace/spinner.hpp"

#include <sched.h>
#include <unistd.h>
#include <sstream>

#include "job/trace/procfs.hpp"

namespace pecos::job {
namespace {

bool has_spare_core() {
    static const long cores = ::sysconf(_SC_NPROCESSORS_ONLN);
    if (cpu_set_t ours; ::sched_getaffinity(0, sizeof ours, &ours) == 0 && CPU_COUNT(&ours) < 2)
        return false;
    std::istringstream load(try_read_whole("/proc/loadavg").value_or(""));
    std::string mean;
    long running = 0;
    return load >> mean >> mean >> mean >> running && running <= cores;
}

}  // namespace

bool Spinner::spin_until(const std::function<bool()>& is_over) {
    constexpr std::chrono::microseconds longest_spin{100}, between_looks{2000};
    constexpr int most_misses = 4, waits_between_tries = 32;
    if (misses_ >= most_misses && ++misses_ % waits_between_tries != 0)
        return false;
    const auto start = std::chrono::steady_clock::now();
    if (start > looked_at_ + between_looks) {
        has_spare_core_ = has_spare_core();
        looked_at_ = start;
    }
    if (!has_spare_core_)
        return false;
    while (std::chrono::steady_clock::now() < start + longest_spin) {
        if (is_over()) {
            misses_ = 0;
            return true;
        }
    }
    misses_ = std::min(misses_ + 1, most_misses);
    return false;
}

}  // namespace pecos::job
