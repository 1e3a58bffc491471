// SPDX-License-Identifier: MIT
// The settings, the command's usage, and the hooks that other software calls.
#include <filesystem>

#include "tests/sng/rig.hpp"
#include "tests/support/testing.hpp"

namespace pecos::sng {
namespace {

using ::testing::AllOf;
using ::testing::HasSubstr;

ProcessResult check_power_settings(const std::string& text) {
    const ScratchFolder folder;
    return run_process({test::program_path("pecosd"), "--check-config", "--config",
                        folder.write("pecosd.toml", text)});
}

TEST(PowerSettings, HaveDefaultsAndReadAsPeopleSaveThem) {
    EXPECT_THAT(check_power_settings("").out,
                AllOf(HasSubstr("power.button: false"), HasSubstr("power.hold_up: 16 ms")));
    EXPECT_THAT(
        check_power_settings("\xef\xbb\xbf[Power]\r\n\r\nButton = true\r\nHOLD_UP = \"2 s\"\r\n")
            .out,
        AllOf(HasSubstr("power.button: true"), HasSubstr("power.mains: false"),
              HasSubstr("power.hold_up: 2 s")));
}

TEST(PowerSettings, BadOnesAreNamed) {
    for (const auto& [line, complaint] : {std::pair{"button = \"yes\"", "true or false"},
                                          {"hold_up = \"0ms\"", "outside the range"},
                                          {"patience = \"11s\"", "outside the range"},
                                          {"grace = 4", "a string in quotes"}}) {
        const ProcessResult result = check_power_settings(fmt::format("[power]\n{}\n", line));
        EXPECT_EQ(result.status, 1) << line;
        EXPECT_THAT(result.err, AllOf(HasSubstr("pecosd.toml:2"), HasSubstr(complaint)));
    }
}

TEST(StopCommand, RefusesWrongUsage) {
    for (const char* option : {"--go-after=soon", "--go-after=2h"})
        EXPECT_EQ(run_process({test::program_path("pecos"), "stop", option}).status, 2);
    EXPECT_EQ(run_process({test::program_path("pecos"), "stop", "--test", "--cancel"}).status, 2);
}

/// Runs a hook among commands that only say that they were called.
ProcessResult run_ups_hook(const std::string& hook, int stop_status) {
    const ScratchFolder folder;
    for (const std::string name : {"pecos", "systemctl", "shutdown"}) {
        std::filesystem::permissions(
            folder.write(name, fmt::format("#!/bin/sh\necho {} \"$@\"\nexit {}\n", name,
                                           name == "pecos" ? stop_status : 0)),
            std::filesystem::perms::owner_all);
    }
    return run_process(
        {"env", "PATH=" + folder.path(), test::source_path("configs/power/" + hook)});
}

TEST(UpsHooks, StopOrElseShutDown) {
    EXPECT_EQ(run_ups_hook("nut-shutdown.sh", 0).out,
              "pecos stop --go-after 10m\nsystemctl --no-block try-restart nut-server.service\n"
              "systemctl --no-block restart nut-monitor.service\n");
    EXPECT_EQ(run_ups_hook("nut-shutdown.sh", 1).out,
              "pecos stop --go-after 10m\nshutdown -h +0\n");

    const ProcessResult stopped = run_ups_hook("apcupsd-doshutdown.sh", 0);
    EXPECT_EQ(stopped.status, 99);
    EXPECT_EQ(stopped.out,
              "pecos stop --go-after 10m\nsystemctl --no-block restart apcupsd.service\n");
    EXPECT_EQ(run_ups_hook("apcupsd-doshutdown.sh", 1).status, 1);
}

TEST(Systemd, EachSigpwrStopsTheMachine) {
    vm::Vm vm({.guest = vm::Guest::systemd, .cpus = 1, .persistent_ram = true});
    vm.boot();
    const std::string who = "cat /proc/sys/kernel/random/boot_id; systemctl show -p MainPID pecosd";
    const std::string before = vm.check("systemctl -q enable pecos-stop.service; " + who);
    for (int round = 0; round < 2; ++round) {
        vm.start("kill -s PWR 1");
        vm.wait_for_commit();
        vm.boot();
        EXPECT_EQ(vm.check("while systemctl list-jobs | grep -q pecos-stop; do :; done; " + who),
                  before);
    }
    vm.check("systemctl stop pecosd && rmmod pecos");
    EXPECT_EQ(vm.kernel_warnings(), "");
}

}  // namespace
}  // namespace pecos::sng
