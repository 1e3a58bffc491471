// SPDX-License-Identifier: MIT
// A Stop on a machine that forgets its RAM: only the regions come back.
#include <sstream>

#include "kmod/uapi/pecos_sng.h"
#include "tests/sng/peek.hpp"
#include "tests/sng/rig.hpp"
#include "tests/sng/steps.hpp"
#include "tests/support/testing.hpp"

namespace pecos::sng {
namespace {

using ::testing::HasSubstr;

class OrdinaryRam : public ::testing::Test {
protected:
    vm::VmOptions machine() {
        const std::string disk = folder.path("disk");
        EXPECT_EQ(run_process({"/sbin/mke2fs", "-qt", "ext4", disk, "32M"}).status, 0);
        vm::VmOptions options = persistent_machine("6.12", 2);
        options.nvdimm = 64 * MiB;
        options.persistent_ram = false;
        options.quick_reboots = true;
        options.qemu_arguments = {"-drive", "if=virtio,format=raw,file=" + disk};
        return options;
    }

    /// Here only the pool shows that the Stop is complete.
    void stop_and_cut_power() {
        constexpr std::uint64_t pool_start = 2 * MiB;
        const auto is_complete = [&] {
            const std::uint64_t record = pool_start + PECOS_EP_CUT_OFFSET;
            const auto generation = peek<std::uint32_t>(vm, "nvdimm", record);
            const auto cut = peek<pecos_ep_cut>(
                vm, "nvdimm",
                record + PECOS_RECORD_COPIES_OFFSET + generation % 2 * sizeof(pecos_ep_cut));
            return generation != PECOS_NO_RECORD && cut.report.outcome == PECOS_OUTCOME_STOPPED;
        };
        vm.press_power_button();
        for (int waits = 0; !is_complete(); ++waits) {
            ASSERT_LT(waits, 6000) << vm.console();
            vm.let_run(std::chrono::milliseconds(10));
        }
        vm.cut_power();
    }

    std::string start_of_region(const std::string& name) {
        return vm.check("head -c 10 /dev/pecos/" + name + " | tr -d '\\0'");
    }

    void mount_disk() {
        vm.check(
            "[ -d /mnt ] || { modprobe -a crc32c_generic ext4; mkdir /mnt; mount /dev/vdb /mnt; }");
    }

    void start_counter(std::uint64_t mark) {
        mount_disk();
        rig.start_role(fmt::format("count {}", mark));
    }

    struct Counts {
        std::uint64_t direct = 0;
        std::uint64_t buffered = 0;
        std::uint64_t warnings_heard = 0;
    };
    Counts recovered_counts() {
        mount_disk();
        Counts counts;
        std::istringstream(vm.check("sng-guest counts")) >> counts.direct >> counts.buffered >>
            counts.warnings_heard;
        return counts;
    }

    void all_that_heed_the_warning_are_whole() {
        const std::uint64_t mark = step_mark(101);
        rig.start_load();
        start_counter(mark);
        EXPECT_EQ(Json::parse(vm.check("pecos stop --test --json")).at("regions_behind"), 0);
        vm.check(R"(step() { head -c 16 /dev/pecos/witness | od; }
before=$(step); while now=$(step); [ "$now" = "$before" ]; do :; done)");

        rig.start_role("section obedient");
        rig.start_role("listen job");
        stop_and_cut_power();
        const std::uint64_t last_step = rig.last_stored_step(mark);
        EXPECT_TRUE(rig.expect_cold_boot().said_nothing_lost);
        EXPECT_EQ(start_of_region("obedient"), "new");
        EXPECT_EQ(start_of_region("job"), "last words");
        const Counts counts = recovered_counts();
        EXPECT_GT(last_step, 1U);
        EXPECT_EQ(counts.direct, last_step);
        EXPECT_EQ(counts.buffered, last_step);
        EXPECT_EQ(counts.warnings_heard, 2U);
        EXPECT_THAT(vm.check("cat /tmp/pecosd.log"), HasSubstr("nothing was lost"));
        EXPECT_THAT(vm.check("pecos status"), HasSubstr("followed by a cold boot"));
    }

    /// A control. The old record must not say otherwise.
    void with_no_warning_a_write_is_lost() {
        rig.start_load();
        vm.wait_for(vm.start("(printf unwarned; echo ready >&2; sleep 99) >/dev/pecos/job"),
                    "ready");
        vm.cut_power();
        rig.power = R"(button = true\ngrace = "500ms")";
        EXPECT_FALSE(rig.expect_cold_boot().found_ep_cut);
        EXPECT_EQ(start_of_region("job"), "last words");
    }

    /// A control too: a section that never ends, and a library that cannot hear the warning.
    void those_that_do_not_heed_it_are_behind() {
        const std::uint64_t mark = step_mark(102);
        rig.start_load();
        rig.start_role("section stubborn");
        vm.check("pecos stop --test; mv /dev/pecos-power /dev/hidden");
        start_counter(mark);
        stop_and_cut_power();
        const std::uint64_t last_step = rig.last_stored_step(mark);
        const Rig::ColdBoot behind = rig.expect_cold_boot();
        EXPECT_TRUE(behind.found_ep_cut);
        EXPECT_FALSE(behind.said_nothing_lost);
        EXPECT_EQ(behind.steps_lost, 0U);
        EXPECT_EQ(start_of_region("stubborn"), "old");
        const Counts counts = recovered_counts();
        EXPECT_LT(counts.direct, last_step);
        EXPECT_LT(counts.buffered, last_step);
        const std::string log = vm.check("cat /tmp/pecosd.log");
        EXPECT_THAT(log, HasSubstr("\"stubborn\" had an open section"));
        EXPECT_THAT(log, HasSubstr("\"counter\" had an open section"));
    }

    ScratchFolder folder;
    Rig rig{machine(), R"(button = true\ngrace = "30s")"};
    vm::Vm& vm = rig.vm;
};

TEST_F(OrdinaryRam, TheRegionsComeBack) {
    EXPECT_EQ(rig.status().at("stop_and_go").at("go").at("code"), "not_set_up");
    vm.check(
        "for name in obedient stubborn job witness; do "
        "pecos region create $name --size 4K --epoch 10s; done");
    all_that_heed_the_warning_are_whole();
    with_no_warning_a_write_is_lost();
    those_that_do_not_heed_it_are_behind();
}

}  // namespace
}  // namespace pecos::sng
