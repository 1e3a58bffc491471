// SPDX-License-Identifier: MIT
// jobs-bench [PART]: jobs beside the bare program and their other peers.
#include <cstdlib>

#include "support/fail.hpp"
#include "tests/bench/jobs/parts.hpp"

int pecos::bench::repeats(int usual) {
    const char* text = std::getenv("REPEATS");
    return text != nullptr ? std::max(1, std::atoi(text)) : usual;
}

int main(int argc, char** argv) {
    using namespace pecos;
    using namespace pecos::bench;
    return run_main("jobs-bench", [&] {
        const std::pair<std::string_view, void (*)()> parts[] = {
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
            {"criu", job_beside_criu},
        };
        std::setvbuf(stdout, nullptr, _IOLBF, 0);
        bool found = false;
        for (const auto& [name, part] : parts) {
            if (argc == 1 || name == argv[1]) {
                part();
                found = true;
            }
        }
        if (!found)
            fail(ErrorKind::invalid, "there is no part called {}", argv[1]);
        return 0;
    });
}
