// SPDX-License-Identifier: MIT
// What follows a Stop: a resume, or a cold boot with its reason.
#include <fmt/chrono.h>

#include "kmod/sng/boot_area.h"
#include "tests/sng/campaign.hpp"
#include "tests/sng/peek.hpp"
#include "tests/support/testing.hpp"

namespace pecos::sng {
namespace {

using ::testing::HasSubstr;

constexpr std::uint64_t block_address = PECOS_BOOT_AREA + offsetof(pecos_boot_area, block);

TEST(Go, SurvivesAHandfulOfCuts) {
    Campaign campaign(persistent_machine("6.1", 4), test::seed());
    for (const Cut cut : {Cut::after_stop, Cut::after_stop, Cut::inside_stop, Cut::inside_go})
        fmt::print("{}: {}\n", cut_name(cut), campaign.cut(cut));
}

TEST(Go, ResumesOnceAndOnlyOnTheSamePool) {
    vm::VmOptions options = persistent_machine("6.12", 2);
    options.qemu_arguments = {"-cpu", vm::Qemu::has_kvm()
                                          ? "host,kvm=off"
                                          : "qemu64,+la57,+xsave,+xsaveopt,+fsgsbase,+pku"};
    Rig rig(options);
    rig.start_load();
    rig.stop_and_cut_power();

    // The machine has been off for a day.
    const std::chrono::hours day(24);
    rig.vm.options().qemu_arguments.insert(
        rig.vm.options().qemu_arguments.end(),
        {"-rtc", fmt::format("base={:%FT%T}",
                             fmt::gmtime(std::time(nullptr) + day / std::chrono::seconds(1)))});
    rig.expect_resume(day);
    EXPECT_EQ(rig.status().at("stop_and_go").at("last_stop").at("outcome"), "resumed");

    // The control: without a warning, the oracle sees a new kernel.
    rig.vm.cut_power();
    const Rig::ColdBoot unwarned = rig.expect_cold_boot();
    EXPECT_EQ(unwarned.reason, "no_cut");
    EXPECT_FALSE(unwarned.found_ep_cut);
    EXPECT_THAT([&] { rig.expect_same_machine(); }, test::Fails("booted cold"));

    rig.start_load();
    rig.stop_and_cut_power();
    const auto used = run_process({"sh", "-ec", R"(
dd if="$1" of="$1.pool" bs=2M skip=1 status=none; "$0" pool recover "$1.pool"
dd if="$1.pool" of="$1" bs=2M seek=1 conv=notrunc status=none)",
                                   test::program_path("pecos"), rig.vm.file("nvdimm")});
    ASSERT_EQ(used.status, 0) << used.err;
    rig.vm.power_on();
    ASSERT_FALSE(rig.vm.comes_up()) << "Go must reset the machine";
    const Rig::ColdBoot changed = rig.expect_cold_boot();
    EXPECT_EQ(changed.reason, "pool_changed");
    EXPECT_FALSE(changed.found_ep_cut);
    EXPECT_THAT(rig.vm.check("cat /tmp/pecosd.log"), HasSubstr("the pool has been used"));
}

std::uint32_t crc32c_of(const void* bytes, std::size_t length) {
    std::uint32_t crc = ~0U;
    for (std::size_t bit = 0; bit < length * 8; ++bit) {
        crc ^= static_cast<const std::uint8_t*>(bytes)[bit / 8] >> bit % 8 & 1U;
        crc = crc >> 1 ^ ((crc & 1) != 0 ? 0x82f63b78U : 0);
    }
    return ~crc;
}

TEST(Go, TheLoaderRefusesWhatItCannotTrust) {
    Rig rig(persistent_machine("6.1", 2));
    vm::Vm& vm = rig.vm;
    rig.stop_and_cut_power();
    const vm::VmOptions options = vm.options();
    const auto area = peek<pecos_boot_area>(vm, "ram", PECOS_BOOT_AREA);
    const auto wake = peek<std::array<char, PECOS_WAKE_AREA_SIZE>>(vm, "ram", PECOS_WAKE_AREA);

    // The loader reads only these two areas, so each case needs no more than them put back.
    const auto verdict_after = [&](const std::function<void()>& change) -> std::uint32_t {
        vm.options() = options;
        poke(vm, "ram", PECOS_BOOT_AREA, area);
        poke(vm, "ram", PECOS_WAKE_AREA, wake);
        poke(vm, "ram", PECOS_BOOT_AREA + offsetof(pecos_boot_area, note), pecos_loader_note{});
        change();
        vm.power_on();
        vm.wait_for_boot_state_other_than(PECOS_STATE_COMMITTED);
        vm.cut_power();
        return peek<pecos_boot_area>(vm, "ram", PECOS_BOOT_AREA).note.cold_boot;
    };
    EXPECT_EQ(verdict_after([] {}), 0U) << "the control: an untouched cut is resumed";
    EXPECT_EQ(verdict_after([&] { poke(vm, "ram", block_address + 40, 'x'); }), PECOS_COLD_TORN);
    EXPECT_EQ(verdict_after([&] {
                  pecos_control_block block = area.block;
                  ++block.version;
                  block.checksum = crc32c_of(&block, offsetof(pecos_control_block, checksum));
                  poke(vm, "ram", block_address, block);
              }),
              PECOS_COLD_VERSION);
    EXPECT_EQ(verdict_after([&] { vm.options().cpus = 3; }), PECOS_COLD_CPUS_CHANGED);
    EXPECT_EQ(verdict_after([&] { vm.options().ram = 640 * MiB; }), PECOS_COLD_RAM_CHANGED);
    EXPECT_EQ(verdict_after([&] { vm.options().network = false; }), PECOS_COLD_HARDWARE_CHANGED);
    EXPECT_EQ(verdict_after([&] {
                  vm.options().qemu_arguments = {"-kernel", PECOS_VM_DIR "/6.1/vmlinux"};
              }),
              PECOS_COLD_STALE);
    EXPECT_EQ(
        verdict_after([&] {
            // A boot without the loader, which gets no further than finding no disk.
            run_process(
                {"qemu-system-x86_64", "-nodefaults", "-no-reboot", "-display", "none", "-boot",
                 "reboot-timeout=0", "-machine", "q35,memory-backend=ram", "-m", "512M", "-object",
                 "memory-backend-file,id=ram,share=on,size=512M,mem-path=" + vm.file("ram")});
        }),
        PECOS_COLD_STALE);
}

}  // namespace
}  // namespace pecos::sng
