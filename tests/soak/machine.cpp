// SPDX-License-Identifier: MIT
#include "tests/soak/machine.hpp"

#include <sstream>

#include "support/fail.hpp"

namespace pecos::soak {
namespace {

constexpr const char* set_up_long_job = R"sh(set -e
mkdir /etc/pecos/jobs
cat >/etc/pecos/jobs/long <<'END'
#!/bin/sh
exec >/srv/count
read token </proc/sys/kernel/random/uuid
while n=$((n + 1)); do echo $n $token; sleep 0.5; done
END
chmod +x /etc/pecos/jobs/long; systemctl enable --now pecos-job@long; sync)sh";

/// The job's output must be that of one undisturbed run, which drew its token before the kill.
constexpr const char* short_job_life = R"sh(set -e; cd /srv; rm -f short
pecos run --name short --epoch 50ms -- sh -c 'exec >short; echo $(cat /proc/sys/kernel/random/uuid)
    for n in $(seq 12); do echo $n; sleep 0.1; done; until [ -e end ]; do sleep 0.1; done' &
persisted() { cat /sys/class/pecos/job.0.short/persisted_epoch; }
until grep -qsx 3 short; do kill -0 $!; sleep 0.1; done
epoch=$(persisted); until [ $(persisted) -gt $((epoch + 2)) ]; do kill -0 $!; sleep 0.1; done
token=$(head -1 short); kill -9 $!; wait $! || true
touch end; pecos resume short; rm end
{ echo $token; seq 12; } | diff - short)sh";

}  // namespace

Machine::Machine(std::uint64_t seed, bool leak)
    : seed_(seed),
      leak_(leak),
      random_(seed),
      vm_({.guest = vm::Guest::systemd, .cpus = 1, .nvdimm = 512 * MiB}),
      oracles_{workload::Oracle(workload::timed_region, seed),
               workload::Oracle(workload::owned_region, seed)} {
    vm_.boot();
    for (const workload::Oracle& oracle : oracles_)
        vm_.check(fmt::format("pecos region create {} --size {}", oracle.region(),
                              workload::region_size));
    vm_.check(set_up_long_job);
    start_writers();
}

void Machine::start_writers() {
    writers_ = vm_.start(
        fmt::format("exec nice -n 19 crash-workload run {} 100ms {}", seed_, random_() % 4));
}

std::string Machine::region_life() {
    return fmt::format(R"sh(set -e; cd /run; name={}
        pecos region create $name --size {}K; pecos region history $name --keep 100
        head -c 300K /dev/urandom >data; dd if=data of=/dev/pecos/$name bs=64K conv=notrunc,fsync
        epoch=$(cat /sys/class/pecos/$name/persisted_epoch)
        dd if=/dev/zero of=/dev/pecos/$name bs=64K count=4 conv=notrunc,fsync
        pecos region grow $name --size 5M; pecos region rewind $name $epoch
        pecos region export $name | pecos region import $name-copy; cmp -n 300K data /dev/pecos/$name-copy
        pecos region remove $name; {} pecos region remove $name-copy)sh",
                       fmt::format("scratch{}", ++rounds_), 512 + random_() % 3000,
                       leak_ ? "true ||" : "");
}

void Machine::work() {
    vm_.check(region_life());
    vm_.check(short_job_life);
    long_job_.check(vm_);
    if (vm_.state(writers_).status)
        fail(ErrorKind::failed, "the writers ended with status {}", *vm_.state(writers_).status);
    if (const std::string warnings = vm_.kernel_warnings(); !warnings.empty())
        fail(ErrorKind::failed, "the kernel complained: {}", warnings);
}

void Machine::restart_daemon() {
    vm_.check("systemctl reset-failed pecosd");
    vm_.check(random_() % 2 == 0
                  ? "systemctl restart pecosd"
                  : "systemctl kill -s KILL pecosd; sleep 1; systemctl start pecosd");
}

void Machine::cut_power() {
    vm_.start(region_life());
    vm_.let_run(std::chrono::milliseconds(random_() % 2000));
    vm_.cut_power();
    std::vector<workload::Sample> samples;
    std::istringstream lines(vm_.state(writers_).output);
    for (std::string line; std::getline(lines, line) && !lines.eof();)
        samples.push_back(workload::Sample::parse(line));

    vm_.boot();
    for (workload::Oracle& oracle : oracles_)
        oracle.judge(
            std::stoull(vm_.check("cat /sys/class/pecos/" + oracle.region() + "/persisted_epoch")),
            vm_.check("dd bs=1M status=none if=/dev/pecos/" + oracle.region()), samples);
    vm_.check(
        fmt::format("for name in $(ls /dev/pecos | grep '^scratch{}\\b'); do "
                    "pecos region remove $name || exit; done",
                    rounds_));
    start_writers();
}

}  // namespace pecos::soak
