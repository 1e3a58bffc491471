// SPDX-License-Identifier: MIT
#include "tests/support/testing.hpp"
#include "tools/vm/vm.hpp"

namespace pecos::test {
namespace {

TEST(Systemd, RunsWatchesAndRestartsTheDaemon) {
    using ::testing::HasSubstr;
    vm::Vm vm({.kernel = "6.1", .guest = vm::Guest::systemd});
    vm.boot();
    const auto unit = [&](const char* property) {
        return vm.check(fmt::format("systemctl show --value -p {} pecosd", property));
    };
    EXPECT_EQ(unit("ActiveState"), "active\n");
    EXPECT_THAT(vm.check("journalctl -u pecosd -p info -o cat"),
                HasSubstr("ready: serving /dev/dax"));
    vm.check("pecos region create notes --size 1M --mode 0640 && echo kept >/dev/pecos/notes");

    // A restart never takes the node away.
    const std::string node = "stat -c '%i %a' /dev/pecos/notes";
    const std::string before = vm.check(node);
    EXPECT_THAT(before, HasSubstr(" 640"));
    vm.check("systemctl restart pecosd");
    EXPECT_EQ(vm.check(node), before);

    // The watchdog leaves a healthy daemon alone, and replaces one that hangs.
    vm.check(
        "mkdir /run/systemd/system/pecosd.service.d && cd /run/systemd/system/pecosd.service.d && "
        "printf '[Service]\\nWatchdogSec=3\\nWatchdogSignal=SIGKILL\\n' >quick.conf && "
        "systemctl daemon-reload && systemctl restart pecosd && sleep 4");
    EXPECT_EQ(unit("NRestarts"), "0\n");
    vm.check(
        "kill -STOP $(systemctl show --value -p MainPID pecosd); "
        "until [ $(systemctl show --value -p NRestarts pecosd) = 1 ]; do sleep 0.5; done; "
        "systemctl start pecosd");
    EXPECT_EQ(vm.check("head -c 5 /dev/pecos/notes"), "kept\n");

    vm.check("systemctl stop pecosd");
    EXPECT_THAT(vm.check("pecos pool check /dev/dax?.? --json"),
                HasSubstr("\"closed_cleanly\": true"));
    vm.check("rmmod pecos");
    EXPECT_EQ(vm.kernel_warnings(), "");
}

}  // namespace
}  // namespace pecos::test
