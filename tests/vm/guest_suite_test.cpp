// SPDX-License-Identifier: MIT
// Runs the tests of module/ inside the guest.
#include "tests/support/testing.hpp"
#include "tools/vm/vm.hpp"

namespace pecos::test {
namespace {

using ::testing::HasSubstr;

class GuestSuite : public ::testing::TestWithParam<const char*> {};

TEST_P(GuestSuite, PassesWithoutAKernelWarning) {
    // One kernel gets the CRC32 instruction, so that both of the module's checksums meet the
    // library's.
    vm::Vm vm({.kernel = GetParam(),
               .sse42 = GetParam() == vm::kernels[0],
               .kernel_arguments = "slub_debug=FZP pecos_test_vm=1"});
    vm.boot();
    const vm::CommandState suite = vm.run("module-test --gtest_brief=1", std::chrono::minutes(10));
    fmt::print("{}", suite.output);
    EXPECT_EQ(suite.status, 0);
    EXPECT_THAT(suite.output, HasSubstr("[  PASSED  ]"));
    EXPECT_EQ(vm.kernel_warnings(), "");
}

TEST_P(GuestSuite, TheLibraryWorksOnBothEngines) {
    vm::Vm vm({.kernel = GetParam(), .nvdimm = 96 * MiB});
    vm.boot();
    const auto expect_pass = [&](const std::string& setting) {
        const vm::CommandState suite =
            vm.run(setting + " library-test --gtest_brief=1", std::chrono::minutes(10));
        fmt::print("{}: {}", setting, suite.output);
        EXPECT_EQ(suite.status, 0);
        EXPECT_THAT(suite.output, ::testing::Not(HasSubstr(" 0 tests")));
    };
    // An ordinary user may own the device, but may not list its bad blocks.
    vm.check("modprobe pecos && chown alice /dev/dax0.0");
    EXPECT_THAT(vm.check("su alice -c 'pecos pool create /dev/dax0.0'"),
                HasSubstr("only root can list the device's bad blocks"));
    EXPECT_THAT(vm.check("su alice -c 'PECOS_TEST_POOL=/dev/dax0.0 library-test "
                         "--gtest_filter=*WhatIsSynced*'"),
                HasSubstr("[  PASSED  ] 1 test"));
    // Linux 6.1 has no asynchronous write-protection, so there this is the fallback for real.
    expect_pass("PECOS_TEST_POOL=/dev/dax0.0 GTEST_FILTER='*Survives*:*Grows*'");
    vm.wait_for(vm.start("exec pecosd"), "ready: ");
    expect_pass("PECOS_TEST_POOL=/dev/dax0.0 PECOS_TEST_ENGINE=direct GTEST_FILTER='*Library*'");
    EXPECT_EQ(vm.kernel_warnings(), "");
}

INSTANTIATE_TEST_SUITE_P(Kernels, GuestSuite, ::testing::ValuesIn(vm::kernels));

TEST(Numa, TheDaemonRunsOnTheNodeNearestToAPoolWithoutCpus) {
    vm::VmOptions options{.ram = 768 * MiB};
    const auto add = [&](const char* option, const std::string& value) {
        options.qemu_arguments.insert(options.qemu_arguments.end(), {option, value});
    };
    for (int node = 0; node < 3; ++node) {
        add("-object", fmt::format("memory-backend-ram,id=ram{},size=256M", node));
        add("-numa", fmt::format("node,nodeid={0},memdev=ram{0}{1}", node,
                                 node < 2 ? fmt::format(",cpus={}", node) : ""));
    }
    for (const char* distance : {"src=0,dst=1,val=20", "src=0,dst=2,val=40", "src=1,dst=2,val=15"})
        add("-numa", fmt::format("dist,{}", distance));
    add("-global", "nvdimm.node=2");
    add("-smp", "sockets=2");

    vm::Vm vm(options);
    vm.boot();
    vm.check("modprobe pecos && pecos pool create /dev/dax0.0");
    vm.wait_for(vm.start("exec pecosd"), "ready: ");
    EXPECT_THAT(vm.check("pecos status --json"), HasSubstr("\"numa_node\": 1"));
    EXPECT_EQ(vm.check("grep Cpus_allowed_list /proc/$(pidof pecosd)/status"),
              "Cpus_allowed_list:\t1\n");
}

}  // namespace
}  // namespace pecos::test
