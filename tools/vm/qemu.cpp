// SPDX-License-Identifier: MIT
#include "tools/vm/qemu.hpp"

#include <fcntl.h>
#include <sys/socket.h>
#include <unistd.h>
#include <array>
#include <cstring>
#include <thread>

#include "support/fail.hpp"
#include "support/text.hpp"
#include "support/units.hpp"

namespace pecos::vm {
namespace {

/// The descriptor travels with the blank, which the monitor skips.
void pass_descriptor(const FileDescriptor& socket, int descriptor) {
    char blank = ' ';
    iovec data{&blank, 1};
    alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(int))> control{};
    msghdr message{nullptr, 0, &data, 1, control.data(), control.size(), 0};
    cmsghdr* header = CMSG_FIRSTHDR(&message);
    header->cmsg_len = CMSG_LEN(sizeof(int));
    header->cmsg_level = SOL_SOCKET;
    header->cmsg_type = SCM_RIGHTS;
    std::memcpy(CMSG_DATA(header), &descriptor, sizeof(int));
    if (::sendmsg(socket.get(), &message, MSG_NOSIGNAL) < 0)
        fail_errno("cannot pass a file to QEMU");
}

}  // namespace

Qemu::Qemu(std::vector<std::string> arguments) {
    auto [monitor, qemu_monitor] = make_socket_pair(SOCK_STREAM, "a socket to QEMU");
    auto [agent, qemu_agent] = make_socket_pair(SOCK_STREAM, "a socket to QEMU");
    monitor_ = std::move(monitor);
    agent_ = std::move(agent);
    arguments.insert(arguments.begin(),
                     {"qemu-system-x86_64", "-chardev", "socket,id=monitor,fd=3", "-mon",
                      "chardev=monitor,mode=control", "-chardev", "socket,id=agent,fd=4"});
    process_ = std::make_unique<Process>(
        arguments, std::vector<Process::Redirect>{{qemu_monitor.get(), 3}, {qemu_agent.get(), 4}});
}

bool Qemu::has_kvm() {
    const std::string cpus = read_text_file("/proc/cpuinfo", 16 * MiB);
    return (cpus.find(" vmx") != std::string::npos || cpus.find(" svm") != std::string::npos) &&
           ::access("/dev/kvm", R_OK | W_OK) == 0;
}

std::string Qemu::monitor(const std::string& command) {
    if (!std::exchange(greeted_, true))
        monitor(R"({"execute": "qmp_capabilities"})");
    const std::string line = command + "\n";
    ::send(monitor_.get(), line.data(), line.size(), MSG_NOSIGNAL);

    for (std::array<char, 4096> buffer;;) {
        const std::size_t end = unread_.find('\n');
        if (end == std::string::npos) {
            const std::size_t received = monitor_.read_some(buffer);
            if (received == 0)
                fail(ErrorKind::failed, "QEMU ended with status {}", process_->wait());
            unread_.append(buffer.data(), received);
            continue;
        }
        std::string reply = unread_.substr(0, end);
        unread_.erase(0, end + 1);
        if (reply.starts_with(R"({"error")"))
            fail(ErrorKind::failed, "QEMU refused {}: {}", command, reply);
        if (reply.starts_with(R"({"return")"))
            return reply;
    }
}

bool Qemu::guest_shut_down() {
    return (unread_ + monitor_.read_to_end(MiB)).find("guest-shutdown") != std::string::npos;
}

void Qemu::migrate(const char* command, const std::string& path, int open_flags) {
    monitor(R"({"execute": "migrate-set-capabilities", "arguments": {"capabilities":)"
            R"( [{"capability": "x-ignore-shared", "state": true}]}})");
    monitor(
        R"({"execute": "migrate-set-parameters", "arguments": {"max-bandwidth": 100000000000}})");
    pass_descriptor(monitor_, FileDescriptor::open(path, open_flags).get());
    monitor(R"({"execute": "getfd", "arguments": {"fdname": "state"}})");
    monitor(fmt::format(R"({{"execute": "{}", "arguments": {{"uri": "fd:state"}}}})", command));

    for (;; std::this_thread::sleep_for(std::chrono::milliseconds(10))) {
        const std::string state = monitor(R"({"execute": "query-migrate"})");
        if (state.find(R"("status": "failed")") != std::string::npos)
            fail(ErrorKind::failed, "QEMU could not {}: {}", command, state);
        if (state.find(R"("status": "completed")") != std::string::npos &&
            monitor(R"({"execute": "query-status"})").find("finish-migrate") == std::string::npos)
            break;
    }
    monitor(R"({"execute": "cont"})");
}

void Qemu::save_state(const std::string& path) {
    monitor(R"({"execute": "stop"})");
    migrate("migrate", path, O_WRONLY | O_CREAT | O_TRUNC);
}

void Qemu::load_state(const std::string& path) {
    migrate("migrate-incoming", path, O_RDONLY);
}

}  // namespace pecos::vm
