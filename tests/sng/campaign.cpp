// SPDX-License-Identifier: MIT
#include "tests/sng/campaign.hpp"

#include <thread>

#include "kmod/sng/boot_area.h"
#include "support/fail.hpp"

namespace pecos::sng {

using std::chrono::milliseconds;

const char* cut_name(Cut cut) {
    constexpr std::array names{"after Stop", "inside Stop", "inside Go", "RAM wiped",
                               "no warning after Go"};
    return names.at(static_cast<std::size_t>(cut));
}

Campaign::Campaign(vm::VmOptions options, std::uint64_t seed)
    : random_(seed), rig_(std::move(options), "button = true\\npatience = \"10s\"") {
    rig_.start_load();
}

void Campaign::pause_up_to(Clock::duration longest) {
    std::this_thread::sleep_for(Clock::duration(random_() % (longest.count() + 1)));
}

/// What RAM says decides what must follow.
std::string Campaign::judge() {
    const std::uint32_t state = rig_.vm.boot_state();
    if (state == PECOS_STATE_COMMITTED) {
        timed_resume();
        return "resumed";
    }
    const std::string due = state == PECOS_STATE_STOPPING ? "stop_unfinished"
                            : state == PECOS_STATE_GOING  ? "go_unfinished"
                                                          : "no_cut";
    const Rig::ColdBoot boot = rig_.expect_cold_boot();
    if (boot.reason != due)
        fail(ErrorKind::failed, "the reason on record is {}, not {}", boot.reason, due);
    if (state == PECOS_STATE_RUNNING && boot.found_ep_cut)
        fail(ErrorKind::failed, "the pool still had an EP-cut after the machine had run on");
    if (state == 0 && !boot.said_nothing_lost)
        fail(ErrorKind::failed, "after a whole Stop, pecosd did not say that nothing was lost");
    rig_.start_load();
    return fmt::format(
        "cold boot ({}), region whole, {}", boot.reason,
        boot.said_nothing_lost ? "nothing lost" : fmt::format("{} steps back", boot.steps_lost));
}

/// How long Stop and Go take depends on the host, so each whole one sets the range for the kills.
void Campaign::timed_stop() {
    rig_.vm.press_power_button();
    rig_.vm.wait_for_boot_state_other_than(PECOS_STATE_RUNNING);
    const auto began = Clock::now();
    rig_.vm.wait_for_commit();
    stop_takes_ = Clock::now() - began;
    rig_.vm.cut_power();
}

void Campaign::timed_resume() {
    rig_.vm.power_on();
    rig_.vm.wait_for_boot_state_other_than(PECOS_STATE_COMMITTED);
    const auto began = Clock::now();
    rig_.vm.wait_for_boot_state_other_than(PECOS_STATE_GOING);
    go_takes_ = Clock::now() - began;
    rig_.expect_same_machine();
}

void Campaign::run_into_go() {
    rig_.vm.power_on();
    // One kill in four falls in the firmware, before or around the loader.
    if (random_() % 4 == 0)
        return pause_up_to(milliseconds(200));
    rig_.vm.wait_for_boot_state_other_than(PECOS_STATE_COMMITTED);
    pause_up_to(go_takes_);
}

std::string Campaign::cut(Cut kind) {
    pause_up_to(milliseconds(200));
    if (kind == Cut::inside_stop) {
        rig_.vm.press_power_button();
        rig_.vm.wait_for_boot_state_other_than(PECOS_STATE_RUNNING);
        pause_up_to(stop_takes_);
    } else {
        timed_stop();
    }
    if (kind == Cut::inside_go)
        run_into_go();
    else if (kind == Cut::ram_wiped)
        rig_.vm.wipe_ram();
    else if (kind == Cut::without_warning)
        timed_resume();
    rig_.vm.cut_power();
    return judge();
}

}  // namespace pecos::sng
