// SPDX-License-Identifier: MIT
#include "tests/sng/rig.hpp"

#include <fcntl.h>
#include <sstream>

#include "support/fail.hpp"
#include "tests/sng/steps.hpp"

namespace pecos::sng {

vm::VmOptions persistent_machine(const std::string& kernel, unsigned cpus) {
    // QEMU 7.2 now and then runs stale code when one core patches text that another is running,
    // which a booting kernel does a lot. So the other cores are brought online afterwards.
    return {.kernel = kernel,
            .cpus = cpus,
            .nvdimm = 48 * MiB,
            .kernel_arguments = "maxcpus=1",
            .persistent_ram = true,
            .spare_disk = 4 * MiB,
            .network = true};
}

Rig::Rig(vm::VmOptions options, std::string power_settings)
    : vm(std::move(options)), power(std::move(power_settings)) {
    vm.boot();
    vm.check("pecos pool create /dev/dax0.0");
    start_services();
    vm.check("pecos region create steps --size 1M");
}

void Rig::start_services() {
    ++boots_;
    vm.check(fmt::format(R"(set -e
modprobe -a pecos button virtio_blk virtio_net
ip link set lo up; ip link set eth0 up; ip address add 10.0.2.15/24 dev eth0
printf '[power]\n{}\n' >/tmp/pecosd.toml
pecosd --config /tmp/pecosd.toml >/tmp/pecosd.log 2>&1 &
until grep -q ready: /tmp/pecosd.log; do kill -0 $! || cat /tmp/pecosd.log /failed; sleep 0.05; done
for cpu in $(seq {}); do echo 1 >/sys/devices/system/cpu/cpu$cpu/online; done)",
                         power, vm.options().cpus - 1));
}

Json Rig::status() {
    return Json::parse(vm.check("pecos status --json"));
}

vm::CommandId Rig::start_role(const std::string& role) {
    const vm::CommandId id = vm.start("exec sng-guest " + role);
    vm.wait_for(id, "ready");
    return id;
}

void Rig::start_load() {
    vm.check(fmt::format("sng-guest load {} >/tmp/load.log 2>&1 &", boots_));
    identity_ = identity();
}

std::string Rig::identity() {
    const std::string report = vm.check(
        "sng-guest report || cat /tmp/load.log /failed && cat /proc/sys/kernel/random/boot_id "
        "/sys/devices/system/cpu/online");
    synced_step_ = std::stoull(report);
    return report.substr(report.find('\n'));
}

void Rig::stop_and_cut_power() {
    vm.press_power_button();
    vm.wait_for_commit();
    vm.cut_power();
}

void Rig::expect_same_machine(std::chrono::seconds clock_ahead) {
    const std::string boot_id = vm.check("cat /proc/sys/kernel/random/boot_id");
    if (identity_.find(boot_id) == std::string::npos)
        fail(ErrorKind::failed, "the machine booted cold: {}",
             vm.run("modprobe pecos; pecos status").output);
    if (const std::string now = identity(); now != identity_)
        fail(ErrorKind::failed, "the machine was {}and is {}", identity_, now);

    // The kernel learns the time from a clock that counts whole seconds.
    const std::time_t earliest = std::time(nullptr) + clock_ahead.count() - 3;
    const std::time_t guest = std::stoll(vm.check("date +%s"));
    if (guest < earliest || guest > std::time(nullptr) + clock_ahead.count() + 3)
        fail(ErrorKind::failed, "the wall clock is {} s off", guest - earliest - 3);
    vm.check("ping -c 1 -W 60 10.0.2.2");
    if (const std::string warnings = vm.kernel_warnings() + vm.check("dmesg | grep -E "
                                                                     "'WARNING|BUG|Call Trace|No "
                                                                     "irq handler|unstable' || :");
        !warnings.empty())
        fail(ErrorKind::failed, "the kernel complained: {}", warnings);
}

void Rig::expect_resume(std::chrono::seconds clock_ahead) {
    vm.boot();
    expect_same_machine(clock_ahead);
}

std::uint64_t Rig::last_stored_step(std::uint64_t mark) {
    const auto nvdimm = FileDescriptor::open(vm.file("nvdimm"), O_RDONLY);
    std::uint64_t last = 0;
    for (std::uint64_t offset = 0; offset < vm.options().nvdimm; offset += 4096) {
        StepPage page{};
        nvdimm.read_at(offset, std::as_writable_bytes(std::span(&page, 1)));
        if (page.mark == mark)
            last = std::max(last, page.step);
    }
    return last;
}

std::uint64_t Rig::recovered_step() {
    std::istringstream text(vm.check("sng-guest steps"));
    const std::vector<std::uint64_t> steps(std::istream_iterator<std::uint64_t>(text), {});
    const std::uint64_t last = *std::max_element(steps.begin(), steps.end());
    for (std::uint64_t age = 0; age < step_pages; ++age) {
        if (steps.at((last - age) % step_pages) != last - age)
            fail(ErrorKind::failed, "the region is torn: it has step {}, but not step {}", last,
                 last - age);
    }
    return last;
}

Rig::ColdBoot Rig::expect_cold_boot() {
    const std::uint64_t stored = last_stored_step(step_mark(boots_));
    vm.boot();
    if (vm.run("[ -e /tmp/load-board ]").status == 0)
        fail(ErrorKind::failed, "the machine resumed");
    start_services();
    if (const std::string warnings = vm.kernel_warnings(); !warnings.empty())
        fail(ErrorKind::failed, "the kernel complained: {}", warnings);

    const std::uint64_t recovered = recovered_step();
    if (recovered < synced_step_ || recovered > stored)
        fail(ErrorKind::failed, "the region is at step {}; {} was synced, and {} the last stored",
             recovered, synced_step_, stored);

    const Json now = status();
    const Json& cold_boot = now.at("stop_and_go").at("cold_boot");
    const Json& ep_cut = now.at("pool").at("ep_cut");
    ColdBoot result{cold_boot.is_null() ? "" : cold_boot.at("code"), !ep_cut.is_null(),
                    !ep_cut.is_null() && ep_cut.at("nothing_lost"), stored - recovered};
    if (result.said_nothing_lost && result.steps_lost != 0)
        fail(ErrorKind::failed, "pecosd says that nothing was lost, but {} steps were",
             result.steps_lost);
    return result;
}

}  // namespace pecos::sng
