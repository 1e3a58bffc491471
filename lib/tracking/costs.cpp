// SPDX-License-Identifier: MIT
#include "tracking/costs.hpp"

#include <emmintrin.h>
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <unistd.h>
#include <array>
#include <chrono>
#include <cstring>

#include "support/fail.hpp"
#include "support/units.hpp"
#include "tracking/way.hpp"

namespace pecos::tracking {
namespace {

/// Two runs of pages to try things on.
class Probe {
public:
    static constexpr std::size_t page = 4 * KiB, pages = 64, size = pages * page;

    Probe()
        : one_(static_cast<char*>(::mmap(nullptr, 2 * size, PROT_READ | PROT_WRITE,
                                         MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0))) {
        if (one_ == MAP_FAILED)
            fail_errno("cannot measure what a page costs");
    }
    Probe(const Probe&) = delete;
    ~Probe() { ::munmap(one_, 2 * size); }

    [[nodiscard]] char* one() const { return one_; }
    [[nodiscard]] char* other() const { return one_ + size; }

    void touch() const {
        for (std::size_t at = 0; at < size; at += page)
            static_cast<volatile char*>(one_)[at] = 0;
    }

    /// The least of a few tries, since being interrupted only ever adds.
    template <typename Work>
    double time_per_page(const Work& work) const {
        std::chrono::nanoseconds least = std::chrono::nanoseconds::max();
        for (int attempt = 0; attempt < 3; ++attempt) {
            const auto start = std::chrono::steady_clock::now();
            work();
            least = std::min(least, std::chrono::steady_clock::now() - start);
            evict();
        }
        return std::max(1.0, 1.0 * least.count() / pages);
    }

    void evict() const {
        for (std::size_t at = 0; at < 2 * size; at += 64)
            _mm_clflush(one_ + at);
        _mm_mfence();
    }

private:
    char* one_;
};

double measure_fault(const Probe& probe) {
    const FileDescriptor faults = open_write_faults();
    const uffdio_range range{reinterpret_cast<std::uintptr_t>(probe.one()), Probe::size};
    uffdio_register added{range, UFFDIO_REGISTER_MODE_WP, 0};
    const bool can_protect = faults && ::ioctl(faults.get(), UFFDIO_REGISTER, &added) == 0;
    return probe.time_per_page([&] {
        uffdio_writeprotect protect{range, UFFDIO_WRITEPROTECT_MODE_WP};
        // Otherwise the fault of a first write stands in for that of a soft-dirty bit.
        if (can_protect)
            ::ioctl(faults.get(), UFFDIO_WRITEPROTECT, &protect);
        else
            ::madvise(probe.one(), Probe::size, MADV_DONTNEED);
        probe.touch();
    });
}

Costs measure_costs() {
    const Probe probe;
    probe.evict();
    Costs costs;
    costs.copy = probe.time_per_page([&] {
        for (std::size_t at = 0; at < Probe::size; at += Probe::page)
            std::memcpy(probe.other() + at, probe.one() + at, Probe::page);
    });
    costs.compare = probe.time_per_page([&] {
        [[maybe_unused]] const volatile int order =
            std::memcmp(probe.other(), probe.one(), Probe::size);
    });
    costs.fault = measure_fault(probe);
    return costs;
}

double measure_fetching() {
    const Probe probe;
    probe.evict();
    const iovec to{probe.other(), Probe::size}, from{probe.one(), Probe::size};
    return probe.time_per_page([&] { ::process_vm_readv(::getpid(), &to, 1, &from, 1, 0); });
}

}  // namespace

const Costs& costs_here() {
    static const Costs costs = measure_costs();
    return costs;
}

double cost_of_fetching_here() {
    static const double cost = std::max(measure_fetching(), costs_here().copy);
    return cost;
}

std::string describe_costs_here() {
    const Costs& costs = costs_here();
    return fmt::format(
        "Here a page costs {:.2f} us to fault, {:.2f} to copy, {:.2f} to compare and {:.2f} to "
        "fetch from another process",
        costs.fault / 1e3, costs.copy / 1e3, costs.compare / 1e3, cost_of_fetching_here() / 1e3);
}

}  // namespace pecos::tracking
