// SPDX-License-Identifier: MIT
// The control: `pecos resume`, but the files stay as the crash left them.
#include "job/job.hpp"
#include "support/fail.hpp"

int main(int argc, char** argv) {
    return pecos::run_main("resume-without-rollback", [&]() -> int {
        if (argc != 3)
            pecos::fail(pecos::ErrorKind::invalid, "give a pool and a job's name");
        pecos::job::JobOptions options;
        options.pool = argv[1];
        options.name = argv[2];
        options.rolls_back_files = false;
        pecos::job::run_job(options);
    });
}
