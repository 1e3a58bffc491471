// SPDX-License-Identifier: MIT
#include "tests/vm/module/machine.hpp"

#include <unistd.h>
#include <csignal>
#include <filesystem>

#include "support/fail.hpp"
#include "support/text.hpp"

namespace pecos::test {
namespace {

std::optional<Process> running_daemon;
bool machine_is_as_set_up = false;

}  // namespace

void Machine::SetUp() {
    if (read_text_file("/proc/cmdline").find("pecos_test_vm=1") == std::string::npos)
        fail(ErrorKind::denied, "these tests run only in the test VM");
    if (machine_is_as_set_up)
        return;
    running_daemon.reset();
    const ProcessResult reset = shell(fmt::format(
        "rmmod pecos; rm -rf /dev/pecos; modprobe pecos && pecos pool create --force {}",
        dax_device));
    ASSERT_EQ(reset.status, 0) << reset.out;
    start_daemon();
    machine_is_as_set_up = true;
}

void Machine::TearDown() {
    machine_is_as_set_up = machine_is_as_set_up && !HasFailure();
    if (!machine_is_as_set_up)
        return;
    const control::Json pool = served_pool();
    for (const auto& region : pool.at("regions"))
        control::ask_daemon({{"command", "region-remove"}, {"name", region.at("name")}});
}

void Machine::start_daemon(const std::string& settings) {
    FileDescriptor::open("/tmp/pecosd.toml", O_WRONLY | O_CREAT | O_TRUNC).write_all(settings);
    const auto log = FileDescriptor::open("/tmp/pecosd.log", O_WRONLY | O_CREAT | O_TRUNC);
    running_daemon.emplace(std::vector<std::string>{"pecosd", "--config", "/tmp/pecosd.toml"},
                           std::vector<Process::Redirect>{{log.get(), STDERR_FILENO}});
    eventually([] {
        return !running_daemon->running() || control::ask_daemon({{"command", "status"}});
    });
    if (!running_daemon->running())
        fail(ErrorKind::failed, "{}", read_file("/tmp/pecosd.log"));
}

void Machine::stop_daemon(int signal) {
    machine_is_as_set_up = false;
    ::kill(running_daemon->pid(), signal);
    EXPECT_EQ(running_daemon->wait(), signal == SIGKILL ? 128 + SIGKILL : 0);
}

void Machine::create_region(const std::string& name, std::uint64_t size, std::uint32_t acs_gap) {
    control::ask_daemon({{"command", "region-create"},
                         {"name", name},
                         {"size", size},
                         {"epoch_ns", PECOS_MAX_EPOCH_NS},
                         {"acs_gap", acs_gap}})
        .value();
}

control::Json Machine::served_pool() {
    return control::ask_daemon({{"command", "status"}}).value().at("pool");
}

ProcessResult shell(const std::string& command) {
    return run_process({"sh", "-c", "exec 2>&1; " + command});
}

int error_of(long result) {
    return result < 0 ? errno : 0;
}

void fill_pages(std::span<std::byte> memory, std::size_t pages, char value) {
    for (std::size_t i = 0; i < pages; ++i)
        *reinterpret_cast<volatile char*>(&memory[i * page]) = value;
}

std::string contents(const region::Device& device, std::uint64_t offset, std::size_t length) {
    std::string bytes(length, '?');
    device.file().read_at(offset, std::as_writable_bytes(std::span(bytes)));
    return bytes;
}

}  // namespace pecos::test
