// SPDX-License-Identifier: MIT
// structures-bench PART...: the library beside plain DRAM and libpmemobj. structures.mk sets the
// variables that make both flush cache lines on tmpfs.
#include <span>

#include "support/fail.hpp"
#include "support/units.hpp"
#include "tests/bench/structures/parts.hpp"
#include "tracking/costs.hpp"

int main(int argc, char** argv) {
    using namespace pecos;
    return run_main("structures-bench", [&] {
        if (std::getenv("PMEM_IS_PMEM_FORCE") == nullptr ||
            std::getenv("PMEM2_FORCE_GRANULARITY") == nullptr)
            fail(ErrorKind::invalid, "run it with: make bench BENCH=structures");
        fmt::print("{}\n", tracking::describe_costs_here());
        for (const std::string part : std::span(argv + 1, argc - 1)) {
            if (part == "section")
                bench::compare_section_with_mutex();
            else if (part == "checksums")
                bench::compare_checksums(64 * MiB);
            else if (part == "reopen")
                bench::compare_reopening();
            else
                bench::compare_throughput(part == "sync" ? 64 * MiB : parse_size(part),
                                          part == "sync");
        }
        return 0;
    });
}
