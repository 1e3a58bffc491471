// SPDX-License-Identifier: MIT
#include "tools/vm/vm.hpp"

#include <fcntl.h>
#include <sys/statvfs.h>
#include <algorithm>
#include <filesystem>
#include <thread>

#include "kmod/sng/boot_area.h"
#include "support/fail.hpp"

namespace pecos::vm {
namespace {

using Clock = std::chrono::steady_clock;

std::string guest_file(const std::string& name) {
    std::string path = PECOS_VM_DIR "/" + name;
    if (!std::filesystem::exists(path))
        fail(ErrorKind::not_found, "the test VM lacks {}; run: make vm", path);
    return path;
}

/// In RAM where there is room, so that the host does not write the NVDIMM back to a disk.
std::string scratch_parent(const VmOptions& options) {
    struct statvfs memory {};
    const bool fits = ::statvfs("/dev/shm", &memory) == 0 &&
                      memory.f_bavail * memory.f_frsize > options.nvdimm + options.ram + GiB;
    return fits ? "/dev/shm" : "";
}

/// For a value in one of QEMU's lists of options.
std::string commas_doubled(const std::string& text) {
    std::string escaped;
    for (const char c : text)
        escaped.append(c == ',' ? 2 : 1, c);
    return escaped;
}

const char* guest_argument(Guest guest) {
    if (guest == Guest::minimal)
        return "";
    return guest == Guest::clean ? "pecos_guest=clean" : "pecos_guest=systemd";
}

std::string last_part(const std::string& text) {
    return text.substr(text.size() - std::min<std::size_t>(text.size(), 3000));
}

}  // namespace

Vm::Vm(VmOptions options) : options_(std::move(options)), folder_(scratch_parent(options_)) {
    folder_.write("console", "");
    std::filesystem::resize_file(folder_.write("nvdimm", ""), options_.nvdimm);
    std::filesystem::resize_file(folder_.write("spare", ""), options_.spare_disk);
    wipe_ram();
    if (options_.guest == Guest::minimal)
        return;
    const std::string root = guest_file(options_.guest == Guest::clean ? "clean.img" : "root.img");
    const auto copied = run_process({"cp", "--sparse=always", root, folder_.path("disk")});
    if (copied.status != 0)
        fail(ErrorKind::failed, "cannot copy the guest's disk: {}", copied.err);
}

std::vector<std::string> Vm::arguments(bool interactive) const {
    const auto file = [&](const char* name) { return commas_doubled(folder_.path(name)); };
    const bool kvm = Qemu::has_kvm();
    const std::string emulated_cpu = fmt::format("qemu64,+clflushopt,+clwb,+smap,+smep{}",
                                                 options_.sse42 ? ",+ssse3,+sse4.1,+sse4.2" : "");
    const std::string command_line = fmt::format(
        "console=ttyS0 loglevel=5 panic=-1 mitigations=off tsc=reliable no_timer_check "
        "cryptomgr.notests "
        "systemd.show_status=error {} {} {} {} {}",
        guest_argument(options_.guest), interactive ? "pecos_shell=1" : "",
        options_.tools ? "pecos_tools=1" : "",
        options_.persistent_ram
            ? fmt::format("memmap=4K$15M memmap=32M${}M", options_.ram / MiB - 32)
            : "",
        options_.kernel_arguments);

    std::vector<std::string> all;
    const auto add = [&](const char* option, const std::string& value) {
        all.insert(all.end(), {option, value});
    };
    all = {"-nodefaults", "-no-reboot"};
    add("-display", "none");
    add("-machine", "q35,nvdimm=on,nvdimm-persistence=mem-ctrl,sata=off");
    add("-accel", kvm ? "kvm" : "tcg");
    add("-cpu", !kvm ? emulated_cpu : options_.persistent_ram ? "host,kvm=off" : "host");
    add("-smp", std::to_string(options_.cpus));
    add("-m", fmt::format("{}M,slots=2,maxmem={}M", options_.ram / MiB,
                          (options_.ram + options_.nvdimm) / MiB));
    add("-object", fmt::format("memory-backend-file,id=pmem,share=on,align=2M,size={},mem-path={}",
                               options_.nvdimm, file("nvdimm")));
    add("-device", "nvdimm,memdev=pmem");
    add("-device", "virtio-serial-pci,max_ports=2");
    add("-device", "virtserialport,chardev=agent");
    // QEMU would write the bare ELF image over the kernel that is in RAM.
    add("-kernel",
        guest_file(options_.kernel + (options_.persistent_ram ? "/vmlinuz" : "/vmlinux")));
    add("-initrd", guest_file(options_.kernel + "/initramfs"));
    add("-append", command_line);
    add("-chardev", interactive ? "stdio,id=console,mux=on,signal=off"
                                : "file,id=console,append=on,path=" + file("console"));
    add("-serial", "chardev:console");
    if (options_.guest != Guest::minimal)
        add("-drive", "if=virtio,format=raw,file=" + file("disk"));
    if (options_.spare_disk != 0)
        add("-drive", "if=virtio,format=raw,file=" + file("spare"));
    if (options_.network) {
        add("-netdev", "user,id=net,restrict=on,ipv6=off");
        add("-device", "virtio-net-pci,netdev=net,romfile=");
    }
    if (options_.persistent_ram) {
        add("-object", fmt::format("memory-backend-file,id=ram,share=on,size={},mem-path={}",
                                   options_.ram, file("ram")));
        add("-machine", "memory-backend=ram");
        add("-option-rom", commas_doubled(guest_file("pecos-go.rom")));
    }
    if (has_saved_state_)
        add("-incoming", "defer");
    all.insert(all.end(), options_.qemu_arguments.begin(), options_.qemu_arguments.end());
    if (options_.tools) {
        // Last, which is how the guest finds it.
        add("-drive",
            "if=virtio,format=raw,readonly=on,file=" + commas_doubled(guest_file("tools.tar")));
        // Or else every quick reboot could draw the same random numbers, and so the same boot id.
        add("-device", "vmgenid");
    }
    return all;
}

void Vm::power_on() {
    cut_power();
    if (options_.persistent_ram && std::filesystem::file_size(file("ram")) < options_.ram)
        std::filesystem::resize_file(file("ram"), options_.ram);
    qemu_.emplace(arguments(false));
    if (agent_ && options_.persistent_ram)
        agent_->reconnect(qemu_->take_agent_socket());
    else
        agent_.emplace(qemu_->take_agent_socket());
    if (has_saved_state_)
        qemu_->load_state(folder_.path("state"));
}

bool Vm::comes_up(Timeout timeout) {
    const CommandId id = start("true");
    const auto deadline = Clock::now() + timeout;
    while (!state(id).status && Clock::now() < deadline) {
        if (!agent_->receive(std::chrono::milliseconds(100)))
            return false;
    }
    finish(id, Timeout(0));
    return true;
}

std::string Vm::monitor(const std::string& command) {
    if (!qemu_)
        fail(ErrorKind::failed, "the VM is off");
    return qemu_->monitor(fmt::format(R"({{"execute": "{}"}})", command));
}

void Vm::press_power_button() {
    monitor("system_powerdown");
}

std::uint32_t Vm::boot_state() const {
    std::uint32_t state = 0;
    FileDescriptor::open(file("ram"), O_RDONLY)
        .read_at(PECOS_BOOT_AREA, std::as_writable_bytes(std::span(&state, 1)));
    return state;
}

void Vm::await_boot_state(const std::function<bool(std::uint32_t)>& done) const {
    const auto deadline = Clock::now() + std::chrono::minutes(1);
    while (!done(boot_state())) {
        if (Clock::now() > deadline)
            fail(ErrorKind::failed, "the boot state stays at {:#x}\n--- console:\n{}", boot_state(),
                 last_part(console()));
        std::this_thread::sleep_for(std::chrono::microseconds(500));
    }
}

void Vm::wait_for_boot_state_other_than(std::uint32_t state) const {
    await_boot_state([&](std::uint32_t now) { return now != state; });
}

void Vm::wait_for_commit() const {
    await_boot_state([](std::uint32_t now) { return now == PECOS_STATE_COMMITTED; });
}

void Vm::wipe_ram() {
    std::filesystem::resize_file(folder_.write("ram", ""), 0);
    std::filesystem::resize_file(file("ram"), options_.ram);
}

void Vm::boot() {
    const std::size_t earlier = console().size();
    try {
        power_on();
        check("true");
    } catch (const Error&) {
        // QEMU 7.2 can let one emulated CPU run a breakpoint that the kernel's code patching has
        // already removed. Before our module is loaded, that says nothing about it.
        const std::string text = console().substr(earlier);
        if (text.find("int3: 0000") == std::string::npos ||
            text.find("pecos(") != std::string::npos)
            throw;
        fmt::print(stderr,
                   "The guest died patching its own code while it booted; booting again.\n");
        cut_power();
        std::filesystem::resize_file(folder_.path("console"), earlier);
        power_on();
        check("true");
    }
    if (options_.quick_reboots && options_.guest == Guest::minimal &&
        !std::exchange(has_saved_state_, true))
        qemu_->save_state(folder_.path("state"));
}

void Vm::cut_power() {
    qemu_.reset();
    while (agent_ && agent_->receive(std::chrono::seconds(1))) {
    }
}

bool Vm::boot_interactively() {
    cut_power();
    qemu_.emplace(arguments(true));
    qemu_->monitor(R"({"execute": "query-status"})");
    qemu_->process().wait();
    return !qemu_->guest_shut_down();
}

CommandId Vm::start(const std::string& command) {
    if (!qemu_)
        fail(ErrorKind::failed, "the VM is off");
    return agent_->start(command);
}

void Vm::await(const std::function<bool()>& done, Timeout timeout, CommandId id) {
    const auto deadline = Clock::now() + timeout;
    while (!done()) {
        const char* problem = nullptr;
        if (state(id).status)
            problem = "the command ended too soon";
        else if (Clock::now() > deadline)
            problem = "the guest did not answer in time";
        else if (!agent_->receive(std::chrono::milliseconds(100)))
            problem = "the VM stopped";
        if (problem != nullptr)
            fail(ErrorKind::failed, "{}\n--- output:\n{}\n--- console:\n{}", problem,
                 last_part(state(id).output), last_part(console()));
    }
}

void Vm::wait_until(CommandId id, const std::function<bool(const std::string&)>& done,
                    Timeout timeout) {
    await([&] { return done(state(id).output); }, timeout, id);
}

void Vm::wait_for(CommandId id, const std::string& text) {
    wait_until(id,
               [&](const std::string& output) { return output.find(text) != std::string::npos; });
}

CommandState Vm::finish(CommandId id, Timeout timeout) {
    await([&] { return state(id).status.has_value(); }, timeout, id);
    CommandState ended = state(id);
    agent_->forget(id);
    return ended;
}

CommandState Vm::run(const std::string& command, Timeout timeout) {
    return finish(start(command), timeout);
}

std::string Vm::check(const std::string& command, Timeout timeout) {
    CommandState ended = run(command, timeout);
    if (ended.status != 0)
        fail(ErrorKind::failed, "in the guest, `{}` ended with status {}:\n{}", command,
             *ended.status, last_part(ended.output));
    return std::move(ended.output);
}

void Vm::let_run(std::chrono::milliseconds duration) {
    const auto deadline = Clock::now() + duration;
    while (Clock::now() < deadline && agent_->receive(std::chrono::milliseconds(1))) {
    }
}

std::string Vm::console() const {
    return FileDescriptor::open(folder_.path("console"), O_RDONLY).read_to_end(GiB);
}

std::string Vm::kernel_warnings() const {
    const std::string text = console();
    std::size_t first = std::string::npos;
    for (const char* sign : {"WARNING: CPU", "BUG", "Oops", "Call Trace", "Kernel panic",
                             "blocked for more than", "detected stall"})
        first = std::min(first, text.find(sign));
    return first == std::string::npos ? "" : text.substr(first, 6000);
}

}  // namespace pecos::vm
