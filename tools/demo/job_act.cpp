// SPDX-License-Identifier: MIT
// An ordinary Python program is killed in the middle of its work, and carries on. It needs no VM.
#include <algorithm>

#include "support/fail.hpp"
#include "tests/jobs/rig.hpp"
#include "tools/demo/acts.hpp"

namespace pecos::demo {
namespace {

constexpr int pi_lines = 200;

/// A spigot: slow, and with all its state in memory.
constexpr const char* pi_program = R"(import sys
print("starting from the first digit", file=sys.stderr, flush=True)
q, r, t, n = 1, 180, 60, 2
for line in range(int(sys.argv[1])):
    digits = ""
    for _ in range(50):
        u, digit = 3 * (3 * n + 1) * (3 * n + 2), (q * (27 * n - 12) + 5 * r) // (5 * t)
        q, r = 10 * q * n * (2 * n - 1), 10 * u * (q * (5 * n - 2) + r - digit * t)
        t, n, digits = t * u, n + 1, digits + str(digit)
    print(f"{50 * line:6} {digits}", flush=True)
)";

void show_on_host(const test::JobRig& rig, const std::string& command) {
    fmt::print("$ {}\n{}", command, rig.check(command));
    std::fflush(stdout);
}

}  // namespace

void job_act() {
    const test::JobRig rig(test::User::current, test::Storage::disk);
    rig.write("pi.py", pi_program);
    rig.write("pi.log");
    const std::string program = fmt::format("python3 pi.py {}", pi_lines);
    const std::string line = "pecos run --name pi -- " + program + " > pi.log";

    narrate("Computing {} digits of pi in Python. The program knows nothing of pecos.",
            50 * pi_lines);
    fmt::print("$ {} &\n", line);
    const auto job = rig.start(line);
    job->await("half of the digits",
               [&] { return std::ranges::count(rig.read("pi.log"), '\n') >= pi_lines / 2; });
    job->await("a cut", [&] { return rig.job("pi").epoch > 1; });
    fmt::print("{}", job->err());
    show_on_host(rig, "pecos job list");

    narrate("CRASH: kill -9, with no warning.");
    job->crash();
    show_on_host(rig, "tail -n 2 pi.log");
    show_on_host(rig, "pecos job list");

    narrate("It carries on from its last epoch.");
    fmt::print("$ pecos resume pi\n");
    const auto resumed = rig.start("pecos resume pi");
    const std::string ending = resumed->finish();
    fmt::print("{}", resumed->err());
    if (ending != "exit 0" || resumed->said("starting from"))
        fail(ErrorKind::failed, "the job did not carry on");
    show_on_host(rig, "tail -n 2 pi.log");
    show_on_host(rig, program + " 2>/dev/null | cmp - pi.log");
    narrate("It did not start again, and its output is that of an undisturbed run, byte for byte.");
}

}  // namespace pecos::demo
