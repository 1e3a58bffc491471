// SPDX-License-Identifier: MIT
// Stop and Go beside the kernel's suspend-to-RAM and hibernation, in one guest.
#include "tests/sng/bench.hpp"

#include <map>
#include <sstream>

#include "support/fail.hpp"
#include "tests/bench/statistics.hpp"
#include "tests/sng/rig.hpp"

namespace pecos::sng {
namespace {

using Clock = std::chrono::steady_clock;

double milliseconds_since(Clock::time_point start) {
    return std::chrono::duration<double, std::milli>(Clock::now() - start).count();
}

/// Milliseconds by phase, over several runs.
class Timings {
public:
    void add(const std::string& phase, double time) { times_[phase].push_back(time); }
    [[nodiscard]] double median(const std::string& phase) const {
        return bench::median(times_.at(phase));
    }

    void add_stop(const Json& report) {
        if (report.at("go").is_null())
            fail(ErrorKind::failed, "the Stop was unwound: {}", report.dump());
        for (const std::string half : {"stop", "go"}) {
            for (const auto& [key, time] : report.at(half).items())
                add(key == "total_ns" ? half : key.substr(0, key.rfind('_')),
                    time.get<double>() / 1e6);
        }
    }

    void print(const char* title) const {
        fmt::print("  {:<30}", title);
        for (const char* phase : {"stop", "grace", "drive_to_idle", "regions", "auto_stop",
                                  "ep_cut", "go", "cores", "devices", "tasks", "power_on"})
            fmt::print("{:>8}",
                       times_.contains(phase) ? fmt::format("{:.1f}", median(phase)) : "-");
        fmt::print("\n");
        std::fflush(stdout);
    }

private:
    std::map<std::string, std::vector<double>> times_;
};

class Bench {
public:
    Bench() : rig_(machine(), "patience = \"10s\"") {
        // Both ways of stopping run at real-time priority, and so does whatever takes the times.
        rig_.vm.check(R"(set -e
sng-guest realtime 1
mount -t tracefs tracefs /sys/kernel/tracing
echo 1 >/sys/kernel/tracing/events/power/suspend_resume/enable
echo 0 >/sys/power/sync_on_suspend; echo deep >/sys/power/mem_sleep; echo shutdown >/sys/power/disk
mkswap /dev/vda; swapon /dev/vda; echo /dev/vda >/sys/power/resume)");
    }

    /// In place of the last call's.
    void run_roles(const std::vector<std::string>& roles) {
        rig_.vm.check("killall -q sng-guest; while pidof sng-guest; do sleep 0.1; done");
        for (const std::string& role : roles)
            rig_.vm.wait_for(rig_.vm.start("exec sng-guest " + role), "ready");
    }

    void stop_in_place(Timings& timings) {
        timings.add_stop(Json::parse(rig_.vm.check("sleep 0.1; pecos stop --test --json")));
    }

    void stop_for_real(Timings& timings) {
        rig_.vm.start("pecos stop");
        rig_.vm.wait_for_commit();
        rig_.vm.cut_power();
        const auto start = Clock::now();
        rig_.vm.boot();
        timings.add("power_on", milliseconds_since(start));
        timings.add_stop(rig_.status().at("stop_and_go").at("last_stop"));
    }

    void suspend_to_ram(Timings& timings) {
        vm::Vm& vm = rig_.vm;
        // This chipset wakes with its ACPI registers unmapped, and could not sleep a second time.
        const vm::CommandId id = vm.start(R"(set -e
lpc=/sys/bus/pci/devices/0000:00:1f.0/config; dd if=$lpc of=/tmp/lpc bs=8 skip=8 count=1 status=none
cd /sys/kernel/tracing; echo >trace; sleep 0.1; echo mem >/sys/power/state
dd if=/tmp/lpc of=$lpc bs=8 seek=8 conv=notrunc status=none; grep suspend_resume: trace)");
        do {
            vm.let_run(std::chrono::milliseconds(300));
            if (vm.state(id).status)
                fail(ErrorKind::failed, "the guest did not suspend: {}", vm.state(id).output);
        } while (vm.monitor("query-status").find("suspended") == std::string::npos);
        vm.monitor("system_wakeup");

        const auto at = event_times(vm.finish(id).output);
        const auto add = [&](const char* phase, const char* from, const char* to) {
            timings.add(phase, at.at(to) - at.at(from));
        };
        add("stop", "suspend_enter begin", "machine_suspend begin");
        add("drive_to_idle", "suspend_enter begin", "dpm_prepare begin");
        add("auto_stop", "dpm_prepare begin", "dpm_suspend_noirq end");
        add("ep_cut", "dpm_suspend_noirq end", "machine_suspend begin");
        add("go", "machine_suspend end", "thaw_processes end");
        add("cores", "machine_suspend end", "dpm_resume_noirq begin");
        add("devices", "dpm_resume_noirq begin", "dpm_complete end");
        add("tasks", "dpm_complete end", "thaw_processes end");
    }

    /// By the host's clock, since the guest's own is part of the image.
    void hibernate(Timings& timings) {
        vm::Vm& vm = rig_.vm;
        auto start = Clock::now();
        const vm::CommandId id = vm.start("echo disk >/sys/power/state");
        vm.let_run(std::chrono::minutes(2));
        timings.add("stop", milliseconds_since(start));

        start = Clock::now();
        vm.boot();
        vm.start("modprobe virtio_blk; echo /dev/vda >/sys/power/resume");
        if (const vm::CommandState ended = vm.finish(id); ended.status != 0)
            fail(ErrorKind::failed, "hibernation failed: {}", ended.output);
        timings.add("power_on", milliseconds_since(start));
    }

private:
    static vm::VmOptions machine() {
        vm::VmOptions options = persistent_machine(vm::kernels.back(), 2);
        options.ram = GiB;
        options.spare_disk = GiB;
        return options;
    }

    /// Lines such as "sh-1 [000] ..... 12.345678: suspend_resume: dpm_prepare[2] begin".
    static std::map<std::string, double> event_times(const std::string& trace) {
        std::map<std::string, double> times;
        std::istringstream stream(trace);
        const std::vector<std::string> words(std::istream_iterator<std::string>(stream), {});
        for (std::size_t i = 1; i + 2 < words.size(); ++i) {
            if (words[i] == "suspend_resume:")
                times[words[i + 1].substr(0, words[i + 1].find('[')) + " " + words[i + 2]] =
                    std::stod(words[i - 1]) * 1000;
        }
        return times;
    }

    Rig rig_;
};

/// Takes turns, so that both meet the same host. Returns Stop's time.
double compare_with_suspend(Bench& bench, int runs) {
    Timings warming;
    bench.stop_in_place(warming);
    bench.suspend_to_ram(warming);
    Timings stop;
    Timings suspend;
    for (int run = 0; run < runs; ++run) {
        bench.stop_in_place(stop);
        bench.suspend_to_ram(suspend);
    }
    stop.print("Stop-and-Go");
    suspend.print("suspend-to-RAM");
    fmt::print("  Stop takes {:.2f} of suspend-to-RAM's time\n",
               stop.median("stop") / suspend.median("stop"));
    return stop.median("stop");
}

void measure_speed(Bench& bench) {
    for (const std::string kind : {"idle", "busy"}) {
        fmt::print("120 processes, {}\n", kind);
        bench.run_roles({kind + " 120"});
        const double stop = compare_with_suspend(bench, 11);

        // A new QEMU has yet to translate the kernel's code, which the runs above had behind them.
        Timings untimed;
        Timings real;
        Timings suspend;
        Timings hibernation;
        bench.stop_for_real(untimed);
        for (int run = 0; run < 3; ++run) {
            bench.stop_for_real(real);
            bench.suspend_to_ram(suspend);
            bench.stop_for_real(untimed);
        }
        bench.hibernate(hibernation);
        real.print("Stop-and-Go, new QEMU");
        suspend.print("suspend-to-RAM, new QEMU");
        hibernation.print("hibernation, new QEMU");
        fmt::print("  Stop takes 1/{:.0f} of hibernation's time, and 1/{:.0f} in a new QEMU\n",
                   hibernation.median("stop") / stop,
                   hibernation.median("stop") / real.median("stop"));
    }
}

void measure_growth(Bench& bench) {
    for (const std::vector<std::string>& roles : {std::vector<std::string>{"idle 120"},
                                                  {"memory 700M", "idle 120"},
                                                  {"idle 1200"},
                                                  {"busy 1200"}}) {
        fmt::print("{}{} processes\n", roles.size() > 1 ? "700 MiB in use, " : "", roles.back());
        bench.run_roles(roles);
        compare_with_suspend(bench, 7);
    }
}

}  // namespace

void run_benchmark(const std::string& part) {
    if (!part.empty() && part != "speed" && part != "growth")
        fail(ErrorKind::invalid, "PART is speed or growth, unlike {}", part);
    fmt::print("{}: Linux {}, 2 CPUs, 1 GiB. Medians in ms. Stop's goal is 16 ms.\n",
               vm::Qemu::has_kvm() ? "Under KVM" : "Emulated", vm::kernels.back());
    fmt::print("{:<32}{:>8}{:>8}{:>8}{:>8}{:>8}{:>8}{:>8}{:>8}{:>8}{:>8}{:>8}\n", "", "STOP",
               "grace", "tasks", "regions", "devices", "cores", "GO", "cores", "devices", "tasks",
               "from on");
    Bench bench;
    if (part != "growth")
        measure_speed(bench);
    if (part != "speed")
        measure_growth(bench);
}

}  // namespace pecos::sng
