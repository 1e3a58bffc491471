// SPDX-License-Identifier: MIT
// Stops that go on at once, and Stops that cannot finish. Each leaves the same machine running.
#include "kmod/sng/boot_area.h"
#include "tests/sng/rig.hpp"
#include "tests/support/testing.hpp"

namespace pecos::sng {
namespace {

using ::testing::AllOf;
using ::testing::HasSubstr;

class Stop : public ::testing::Test {
protected:
    static void SetUpTestSuite() {
        const char* kernel = vm::kernels[test::seed() % vm::kernels.size()];
        shared = std::make_unique<Rig>(
            persistent_machine(kernel, 2),
            R"(mains = true\nhold_up = "1m"\ngrace = "3s"\npatience = "2s"\nride_through = "1s")");
        shared->vm.check("modprobe pecos-faults");
        shared->start_load();
    }
    static void TearDownTestSuite() { shared.reset(); }

    void TearDown() override {
        rig.expect_same_machine();
        EXPECT_EQ(vm.boot_state(), PECOS_STATE_RUNNING);
        EXPECT_EQ(vm.check("cat /sys/power/sync_on_suspend"), "1\n");
    }

    static std::string setting(const char* fault, const char* value) {
        return fmt::format("echo {} >/sys/module/pecos_faults/parameters/{}", value, fault);
    }

    /// It turns back by itself at that depth.
    static std::string ordinary_suspend(const char* depth) {
        return fmt::format(R"(set -e; echo 0 >/sys/module/suspend/parameters/pm_test_delay
cd /sys/power; echo {} >pm_test; echo freeze >state; echo none >pm_test)",
                           depth);
    }

    void expect_unwound(const std::string& why) {
        const vm::CommandState ended = vm.run("pecos stop");
        EXPECT_EQ(ended.status, 1);
        EXPECT_THAT(ended.output, AllOf(HasSubstr("the machine runs on"), HasSubstr(why)));
        EXPECT_THAT(vm.check("pecos status"), HasSubstr(why));
    }

    /// The agent is not spoken to meanwhile: its port drops what comes while it stops.
    Json stop_after(const std::string& command) {
        return Json::parse(
                   vm.check(fmt::format(
                       R"(stops() {{ pecos status --json | grep '"stops"'; }}; before=$(stops)
{}; while now=$(stops); [ "$now" = "$before" ]; do sleep 0.1; done; pecos status --json)",
                       command)))
            .at("stop_and_go")
            .at("last_stop");
    }

    static inline std::unique_ptr<Rig> shared;
    Rig& rig = *shared;
    vm::Vm& vm = rig.vm;
};

TEST_F(Stop, ATestTimesEachPhaseAndDevice) {
    const Json stop = Json::parse(vm.check("pecos stop --test --json"));
    EXPECT_EQ(stop.at("outcome"), "went_on");
    EXPECT_EQ(stop.at("fitted"), true);
    for (const char* half : {"stop", "go"}) {
        for (const auto& [phase, time] : stop.at(half).items())
            EXPECT_GT(time, 0) << phase;
    }
    std::uint64_t slowest = 0;
    for (const Json& device : stop.at("devices"))
        slowest = std::max(slowest, device.at("stop_ns").get<std::uint64_t>());
    EXPECT_EQ(stop.at("slowest_devices").at(0).at("stop_ns"), slowest);
    EXPECT_THAT(vm.check("pecos status"), AllOf(HasSubstr("Drive-to-Idle"), HasSubstr("virtio-pci"),
                                                HasSubstr("fitted the hold-up time")));
}

TEST_F(Stop, ThawsKernelThreadsBeforeAnyUserTaskRuns) {
    const std::string early_runs = "cat /sys/module/pecos_faults/parameters/early_runs";
    vm.check(setting("watch_thaw", "1"));
    EXPECT_EQ(vm.check("for round in 1 2 3; do pecos stop --test >/dev/null; done; " + early_runs),
              "0\n");

    // The control: after an ordinary suspend it is a race.
    int rounds = 0;
    while (rounds < 20 && vm.check(ordinary_suspend("freezer") + "; " + early_runs) == "0\n")
        ++rounds;
    EXPECT_LT(rounds, 20);
    vm.check(setting("watch_thaw", "0"));
}

TEST_F(Stop, UnwindsWhenADriverRefuses) {
    for (const char* trouble : {"refuse-prepare", "refuse-suspend", "refuse-noirq"}) {
        vm.check(setting("trouble", trouble));
        expect_unwound("device faulty.0 (faulty) refused with error -5");
    }
}

TEST_F(Stop, UnwindsWhenATaskIsStuck) {
    const vm::CommandId stuck = vm.start("echo ready; " + setting("stick", "4000"));
    vm.wait_for(stuck, "ready");
    expect_unwound("is stuck in the kernel");
    vm.finish(stuck);
}

TEST_F(Stop, IsNotCalledOffByAWakeupEvent) {
    vm.check(setting("trouble", "wakeup"));
    EXPECT_THAT(vm.check("pecos stop --test"), HasSubstr("went on"));
    EXPECT_EQ(vm.check("cat /sys/module/pecos_faults/parameters/trouble"), "\n");
}

TEST_F(Stop, AWriterThatWaitsForLogSpaceIsAtRest) {
    vm.check("pecos region create large --size 6M; killall -STOP pecosd");
    const vm::CommandId writer = vm.start("sng-guest outgrow large");
    vm.check("until [ $(cat /sys/class/pecos/large/log_waits) != 0 ]; do sleep 0.05; done");
    const Json stop = Json::parse(vm.check("pecos stop --test --json"));
    EXPECT_EQ(stop.at("regions_behind"), 1);
    vm.check("killall -CONT pecosd");
    EXPECT_EQ(vm.finish(writer).status, 0);
}

TEST_F(Stop, MainsThatReturnsUnwindsIt) {
    const Json stop = stop_after(setting("trouble", "mains-flips") + ";" + setting("mains", "0"));
    EXPECT_EQ(stop.at("outcome"), "unwound");
    EXPECT_EQ(stop.at("message"), "the power came back");
}

TEST_F(Stop, MainsLossStopsTheMachine) {
    const Json ridden = stop_after(setting("mains", "0"));
    EXPECT_EQ(ridden.at("source"), "mains");
    EXPECT_EQ(ridden.at("outcome"), "went_on");

    vm.start(setting("mains", "1") + "; sleep 0.3; " + setting("mains", "0"));
    vm.wait_for_commit();
    vm.cut_power();
    rig.expect_resume();
    vm.check(setting("mains", "1"));
}

TEST_F(Stop, AWarningDuringATestIsNotLost) {
    const int before = rig.status().at("stop_and_go").at("stops");
    vm.check(setting("trouble", "mains-flips") + R"(; pecos stop --test >/dev/null
until pecos status | grep -q 'by mains; went on'; do sleep 0.1; done; )" +
             setting("mains", "1"));
    EXPECT_EQ(rig.status().at("stop_and_go").at("stops"), before + 2);
}

TEST_F(Stop, CanBeCalledOffInItsGraceTime) {
    EXPECT_EQ(vm.check("pecos stop --cancel"), "no Stop is under way\n");
    vm.check("pecos region create stubborn --size 4K");
    const vm::CommandId section = vm.start("echo $$ >/tmp/pid; exec sng-guest section stubborn");
    vm.wait_for(section, "ready");
    const vm::CommandId stop = vm.start("pecos stop");
    vm.wait_for_boot_state_other_than(PECOS_STATE_RUNNING);
    EXPECT_THAT(vm.run("pecos stop").output, HasSubstr("under way already"));
    EXPECT_EQ(vm.check("pecos stop --cancel"), "called off the Stop\n");
    EXPECT_THAT(vm.finish(stop).output, HasSubstr("the power came back"));
    vm.check("kill $(cat /tmp/pid)");
    vm.finish(section);
}

TEST_F(Stop, RefusesBadCallsAndOtherUsers) {
    EXPECT_EQ(vm.check("sng-guest bad-calls"),
              "EINVAL EINVAL EINVAL EINVAL EINVAL EINVAL EFAULT ESRCH EFAULT ");
    EXPECT_EQ(vm.check("su alice -c '/usr/bin/sng-guest bad-calls'"),
              "EPERM EPERM EPERM EPERM EPERM EPERM EPERM EPERM EFAULT ");
    EXPECT_THAT(vm.run("su alice -c '/usr/bin/pecos stop'").output, HasSubstr("only root"));
}

TEST_F(Stop, LeavesTheButtonAndOrdinarySuspendAlone) {
    const Json before = rig.status().at("stop_and_go").at("stops");
    vm.press_power_button();
    vm.check(ordinary_suspend("platform"));
    EXPECT_EQ(rig.status().at("stop_and_go").at("stops"), before);
}

}  // namespace
}  // namespace pecos::sng
