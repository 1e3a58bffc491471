// SPDX-License-Identifier: MIT
// sng-guest ROLE [ARGUMENT]: the programs that tests of Stop-and-Go run in the VM.
#include <poll.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/wait.h>
#include <unistd.h>
#include <algorithm>
#include <csignal>
#include <cstring>
#include <map>

#include "kmod/uapi/pecos_sng.h"
#include "region/device.hpp"
#include "support/fail.hpp"
#include "support/units.hpp"
#include "tests/sng/guest/counter.hpp"
#include "tests/sng/guest/load.hpp"
#include "tests/sng/steps.hpp"

namespace pecos::sng {
namespace {

using Argument = const std::string&;

void say(const char* word) {
    fmt::print("{}\n", word);
    std::fflush(stdout);
}

void await_event(const FileDescriptor& file, short event) {
    for (pollfd watched{file.get(), event, 0}; ::poll(&watched, 1, -1) != 1;) {
    }
}

int print_steps(Argument) {
    region::Device device("steps");
    const std::byte* bytes = device.map().data();
    for (std::uint64_t page = 0; page < step_pages; ++page)
        fmt::print("{}\n", reinterpret_cast<const StepPage*>(bytes + page * 4096)->step);
    return 0;
}

/// The region starts with "old", and with "new" in a section. Only "obedient" ends it when asked.
int hold_section(Argument name) {
    region::Device device(name);
    device.own_cuts();
    std::byte* bytes = device.map().data();
    std::memcpy(bytes, "old", 4);
    device.sync();
    std::memcpy(bytes, "new", 4);
    say("ready");
    if (name == "obedient") {
        await_event(device.file(), POLLRDBAND);
        device.sync();
    }
    return ::pause();
}

/// Takes its time over a last write, as a job does over its last cut.
int write_at_warning(Argument name) {
    const region::Device device(name);
    const auto power = FileDescriptor::open(PECOS_POWER_NODE, O_RDONLY);
    if (::ioctl(power.get(), PECOS_POWER_LISTEN) != 0)
        fail_errno("cannot listen");
    say("ready");
    await_event(power, POLLIN);
    say("warned");
    ::usleep(100'000);
    device.file().write_all("last words");
    return ::ioctl(power.get(), PECOS_POWER_READY);
}

/// Writes more in one section than a log chunk holds, once pecosd can no longer supply another.
int outgrow_log(Argument name) {
    region::Device device(name);
    device.own_cuts();
    const auto bytes = device.map();
    for (const int fill : {1, 2}) {
        std::memset(bytes.data(), fill, bytes.size());
        device.sync();
    }
    return 0;
}

int try_bad_calls(Argument) {
    const auto power = FileDescriptor::open(PECOS_POWER_NODE, O_RDONLY);
    const auto call = [&](unsigned long command, const void* argument) {
        fmt::print("{} ",
                   ::ioctl(power.get(), command, argument) == 0 ? "ok" : ::strerrorname_np(errno));
    };
    const std::uint64_t too_long = PECOS_MAX_POWER_NS + 1;
    for (const pecos_power_settings& settings : {pecos_power_settings{0, 0, 1, 0, 0, {}},
                                                 {1, too_long, 1, 0, 0, {}},
                                                 {1, 0, 0, 0, 0, {}},
                                                 {1, 0, 1, 0, 4, {}},
                                                 {1, 0, 1, 0, 0, {1}}})
        call(PECOS_POWER_CONFIGURE, &settings);
    call(PECOS_POWER_STOP, &too_long);
    call(PECOS_POWER_STOP, nullptr);
    call(PECOS_POWER_CANCEL, nullptr);
    call(PECOS_POWER_STATUS, nullptr);
    return 0;
}

int set_policy(pid_t pid, int policy) {
    const sched_param priority{policy == SCHED_FIFO ? 50 : 0};
    if (::sched_setscheduler(pid, policy, &priority) != 0)
        fail_errno("cannot set the scheduling policy");
    return 0;
}

/// Adds processes until the machine has this many, the kernel's own threads included.
int fill_with_processes(Argument total, bool busy) {
    const auto count = [] {
        const std::string load = FileDescriptor::open("/proc/loadavg", O_RDONLY).read_to_end(KiB);
        return std::stol(load.substr(load.find('/') + 1));
    };
    for (long missing = std::stol(total) - count(); missing > 0; --missing) {
        if (::fork() != 0)
            continue;
        set_policy(0, SCHED_OTHER);
        for (volatile bool spin = busy; spin;) {
        }
        ::pause();
    }
    // It outlives a killall, to reap the others: the guest's PID 1 would not.
    std::signal(SIGTERM, SIG_IGN);
    say("ready");
    while (::wait(nullptr) > 0) {
    }
    return 0;
}

int hold_memory(Argument size) {
    std::vector<std::uint64_t> words(parse_size(size) / sizeof(std::uint64_t));
    // Half is noise, so that it compresses about as real data does.
    std::uint64_t noise = 1;
    for (std::size_t i = 0; i < words.size(); ++i)
        words[i] = i % 512 < 256 ? noise = noise * 6364136223846793005 + 1 : 1;
    say("ready");
    ::pause();
    return words.back() == 0 ? 1 : 0;
}

}  // namespace
}  // namespace pecos::sng

int main(int argc, char** argv) {
    using namespace pecos::sng;
    return pecos::run_main("sng-guest", [&] {
        const std::map<std::string, int (*)(Argument)> roles{
            {"load", [](Argument boot) { return run_load(std::stoull(boot)); }},
            {"report", [](Argument) { return report_load(); }},
            {"count", [](Argument mark) { return count_in_sections(std::stoull(mark)); }},
            {"counts", [](Argument) { return print_counts(); }},
            {"steps", print_steps},
            {"section", hold_section},
            {"listen", write_at_warning},
            {"outgrow", outgrow_log},
            {"bad-calls", try_bad_calls},
            {"idle", [](Argument total) { return fill_with_processes(total, false); }},
            {"busy", [](Argument total) { return fill_with_processes(total, true); }},
            {"realtime", [](Argument pid) { return set_policy(std::stoi(pid), SCHED_FIFO); }},
            {"memory", hold_memory},
        };
        return roles.at(argc > 1 ? argv[1] : "")(argc > 2 ? argv[2] : "");
    });
}
