// SPDX-License-Identifier: MIT
// CRIU's dump and restore beside our cut and resume, in the guest that Debian's CRIU works in.
#include "support/fail.hpp"
#include "tests/bench/jobs/parts.hpp"
#include "tools/vm/vm.hpp"

namespace pecos::bench {
namespace {

/// The guest's root does without it. It goes in as an archive on the spare disk.
void carry_criu_in(vm::Vm& vm) {
    JobRig().check(
        "tar -chf - /usr/sbin/criu $(ldd /usr/sbin/criu | awk '$2 == \"=>\" { print $3 }') | "
        "dd conv=notrunc of=" +
        test::shell_word(vm.file("spare")));
    vm.boot();
    vm.check(
        "tar -xf /dev/vdb -C / --skip-old-files --keep-directory-symlink && "
        "modprobe tun && mount -o remount,size=90% /dev/shm && mkdir /dev/shm/work");
}

const std::string in_work_folder = "set -e; cd /dev/shm/work; export PECOS_POOL=$PWD/pool; ";

/// `command` must end once the work is done.
double guest_milliseconds(vm::Vm& vm, const std::string& command) {
    return std::stod(vm.check(in_work_folder + "start=$(date +%s%N); " + command +
                              "; echo $(($(date +%s%N) - start))")) /
           1e6;
}

struct Costs {
    std::vector<double> still;
    std::vector<double> back;
};

Costs criu_costs(vm::Vm& vm, int mebibytes, int rounds) {
    vm.check(in_work_folder + fmt::format("setsid job-state dirty {} 1 >out 2>&1 & echo $! >pid; "
                                          "until grep -qs filled out; do sleep 0.1; done",
                                          mebibytes));
    Costs costs;
    for (int round = 0; round < rounds; ++round) {
        vm.check(in_work_folder + "rm -rf image; mkdir image");
        costs.still.push_back(guest_milliseconds(
            vm, "/usr/sbin/criu dump -D image -t $(cat pid) >log 2>&1 || { cat log; exit 1; }"));
        vm.check(in_work_folder + "while [ -d /proc/$(cat pid) ]; do sleep 0.1; done");
        costs.back.push_back(guest_milliseconds(
            vm, "/usr/sbin/criu restore -D image -d >log 2>&1 || { cat log; exit 1; }"));
    }
    vm.check(in_work_folder +
             "touch poke; until grep -q poked out; do sleep 0.1; done; kill $(cat pid); rm -r ./*");
    return costs;
}

Costs pecos_costs(vm::Vm& vm, int mebibytes, int rounds) {
    const auto next_cut = [&] {
        const std::int64_t since = std::stoll(vm.check("date +%s%N"));
        for (int tries = 0; tries < 300; ++tries) {
            auto job =
                test::parse_job_list(vm.check(in_work_folder + "sleep 0.5; pecos job list --json"))
                    .at(0);
            if (job.cut_ns > since)
                return job;
        }
        fail(ErrorKind::failed, "the job is not being cut");
    };
    const std::string in_place = in_work_folder + "echo $$ >pid; exec ";
    const auto crash = [&](vm::CommandId job) {
        vm.check(in_work_folder + "kill -9 $(cat pid)");
        vm.finish(job);
    };
    vm::CommandId job =
        vm.start(in_place + fmt::format("{}job-state dirty {} 1", under_pecos, mebibytes));
    vm.wait_for(job, "filled");
    Costs costs;
    for (int round = 0; round < rounds; ++round) {
        next_cut();
        for (int cut = 0; cut < 3; ++cut)
            costs.still.push_back(next_cut().pause_ns / 1e6);
        crash(job);
        vm.check(in_work_folder + "touch poke");
        costs.back.push_back(1e3 * seconds_of([&] {
                                 job = vm.start(in_place + "pecos resume job");
                                 vm.wait_for(job, "poked");
                             }));
        vm.check(in_work_folder + "rm poke");
    }
    crash(job);
    vm.check(in_work_folder + "rm -r ./*");
    return costs;
}

}  // namespace

void job_beside_criu() {
    vm::Vm vm(
        {.kernel = "6.1", .guest = vm::Guest::systemd, .ram = 3 * GiB, .spare_disk = 64 * MiB});
    carry_criu_in(vm);
    const int rounds = repeats(3);
    fmt::print(
        "\nBeside CRIU on Linux 6.1{}: a job that writes 1 MiB per 100 ms, images on tmpfs,\n"
        "medians of {} rounds, in ms\n{:>8}{:>12}{:>14}{:>15}{:>15}\n",
        vm::Qemu::has_kvm() ? "" : ", emulated", rounds, "MiB", "criu dump", "pecos pause",
        "criu restore", "pecos resume");
    for (const int mebibytes : {32, 512}) {
        const Costs criu = criu_costs(vm, mebibytes, rounds);
        const Costs ours = pecos_costs(vm, mebibytes, rounds);
        fmt::print("{:8}{:12.0f}{:14.1f}{:15.0f}{:15.0f}\n", mebibytes, median(criu.still),
                   median(ours.still), median(criu.back), median(ours.back));
    }
}

}  // namespace pecos::bench
