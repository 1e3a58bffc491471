// SPDX-License-Identifier: MIT
// jobs-bench [PART]: jobs beside the bare program and their other peers.
#include <cstdlib>

#include "support/named_parts.hpp"
#include "tests/bench/jobs/parts.hpp"
#include "tracking/costs.hpp"

int pecos::bench::repeats(int usual) {
    const char* text = std::getenv("REPEATS");
    return text != nullptr ? std::max(1, std::atoi(text)) : usual;
}

int main(int argc, char** argv) {
    using namespace pecos;
    using namespace pecos::bench;
    return run_main("jobs-bench", [&] {
        const std::initializer_list<NamedPart> parts{
            {"slowdown", [] { job_slowdown(Storage::memory); }},
            {"redis", job_redis},
            {"pause", [] { job_pause(Storage::memory); }},
            {"resume", [] { job_resume(Storage::memory); }},
            {"memory", job_memory},
            {"disk",
             [] {
                 job_slowdown(Storage::disk);
                 job_pause(Storage::disk);
                 job_resume(Storage::disk);
             }},
            {"files", job_files},
            {"criu", job_beside_criu},
        };
        std::setvbuf(stdout, nullptr, _IOLBF, 0);
        fmt::print("{}\n", tracking::describe_costs_here());
        run_named("part", argc > 1 ? argv[1] : nullptr, parts);
        return 0;
    });
}
