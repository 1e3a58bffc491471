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

/// Now and then QEMU 7.2 wakes a guest from suspend-to-RAM with a CPU dead or its flags garbled.
struct BrokenByPeer {
    std::string what;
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

    /// Else each step that the kernel leaves to a thread of its own queues behind them all.
    void lower_priority_of_roles() { rig_.vm.check("renice 19 $(pidof sng-guest)"); }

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
        try {
            time_suspend_to_ram(timings);
        } catch (const Error& error) {
            throw BrokenByPeer{error.what()};
        }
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

    void time_suspend_to_ram(Timings& timings) {
        constexpr std::chrono::seconds patience(30);
        vm::Vm& vm = rig_.vm;
        // This chipset wakes with its ACPI registers unmapped, and could not sleep a second time.
        const vm::CommandId id = vm.start(R"(set -e
lpc=/sys/bus/pci/devices/0000:00:1f.0/config; dd if=$lpc of=/tmp/lpc bs=8 skip=8 count=1 status=none
cd /sys/kernel/tracing; echo >trace; sleep 0.1; echo mem >/sys/power/state
dd if=/tmp/lpc of=$lpc bs=8 seek=8 conv=notrunc status=none; grep suspend_resume: trace)");
        const auto start = Clock::now();
        do {
            vm.let_run(std::chrono::milliseconds(300));
            if (vm.state(id).status || Clock::now() - start > patience)
                fail(ErrorKind::failed, "the guest did not suspend: {}", vm.state(id).output);
        } while (vm.monitor("query-status").find("suspended") == std::string::npos);
        vm.monitor("system_wakeup");

        const auto at = event_times(vm.finish(id, patience).output);
        vm.check(R"(grep -qx 0-1 /sys/devices/system/cpu/online && ! dmesg | grep WARNING:)",
                 patience);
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

/// Takes a step again, in a new guest, if suspend-to-RAM breaks this one.
template <typename Step>
auto in_a_sound_guest(std::optional<Bench>& bench, const Step& step) {
    for (int tries = 1;; ++tries) {
        try {
            return step(bench ? *bench : bench.emplace());
        } catch (const BrokenByPeer& broken) {
            if (tries == 3)
                fail(ErrorKind::failed, "suspend-to-RAM keeps breaking the guest: {}", broken.what);
            fmt::print("  suspend-to-RAM broke the guest; again in a new one\n");
            std::fflush(stdout);
            bench.reset();
        }
    }
}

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
    std::fflush(stdout);
    return stop.median("stop");
}

void measure_speed(Bench& bench, const std::string& kind) {
    fmt::print("120 processes, {}\n", kind);
    bench.run_roles({kind + " 120"});
    const double stop = compare_with_suspend(bench, 11);

    // A new QEMU has yet to translate the kernel's code, which the runs above had behind them.
    Timings untimed;
    Timings real;
    Timings suspend;
    Timings hibernation;
    bench.stop_for_real(untimed);
    for (int run = 0; run < 5; ++run) {
        bench.stop_for_real(real);
        bench.suspend_to_ram(suspend);
        bench.stop_for_real(untimed);
    }
    bench.hibernate(hibernation);
    real.print("Stop-and-Go, new QEMU");
    suspend.print("suspend-to-RAM, new QEMU");
    hibernation.print("hibernation, new QEMU");
    fmt::print("  In a new QEMU, Stop takes {:.2f} of suspend-to-RAM's time\n",
               real.median("stop") / suspend.median("stop"));
    fmt::print("  Stop takes 1/{:.0f} of hibernation's time, and 1/{:.0f} in a new QEMU\n",
               hibernation.median("stop") / stop, hibernation.median("stop") / real.median("stop"));
}

void measure_growth(std::optional<Bench>& guest) {
    const auto measure = [&](const char* title, const std::vector<std::string>& roles, int runs) {
        fmt::print("{}\n", title);
        std::fflush(stdout);
        return in_a_sound_guest(guest, [&](Bench& bench) {
            bench.run_roles(roles);
            bench.lower_priority_of_roles();
            return compare_with_suspend(bench, runs);
        });
    };
    const auto print_growth = [](double time, double before) {
        fmt::print("  Stop has grown by a factor of {:.2f}\n", time / before);
    };
    const double idle = measure("120 processes, idle", {"idle 120"}, 9);
    print_growth(measure("The same, with 700 MiB in use", {"memory 700M", "idle 120"}, 9), idle);
    print_growth(measure("1200 processes, idle", {"idle 1200"}, 5), idle);

    // Without the peer, which can take more than half a minute among 1200 busy processes.
    const auto measure_busy = [&](int processes) {
        guest->run_roles({fmt::format("busy {}", processes)});
        guest->lower_priority_of_roles();
        Timings stop;
        for (int run = 0; run < 3; ++run)
            guest->stop_in_place(stop);
        fmt::print("{} processes, busy\n", processes);
        stop.print("Stop-and-Go");
        return stop.median("stop");
    };
    const double busy = measure_busy(120);
    print_growth(measure_busy(1200), busy);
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
    std::optional<Bench> guest;
    if (part != "growth") {
        for (const char* kind : {"idle", "busy"})
            in_a_sound_guest(guest, [&](Bench& bench) { measure_speed(bench, kind); });
    }
    if (part != "speed")
        measure_growth(guest);
}

}  // namespace pecos::sng
