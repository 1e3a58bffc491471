// SPDX-License-Identifier: MIT
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "support/file_descriptor.hpp"
#include "support/process.hpp"

namespace pecos::vm {

/// One QEMU process and its monitor. Destroying it is a SIGKILL.
class Qemu {
public:
    /// Adds to `arguments` a monitor, and a character device "agent" for a serial port to use.
    explicit Qemu(std::vector<std::string> arguments);

    /// Whether QEMU can use KVM. /dev/kvm may exist where the CPU cannot virtualise.
    static bool has_kvm();

    [[nodiscard]] Process& process() { return *process_; }
    FileDescriptor take_agent_socket() { return std::move(agent_); }

    /// Sends a line of QMP and returns the reply. Throws if that is an error.
    std::string monitor(const std::string& command);

    /// Once QEMU has ended: whether the guest powered off, after a first call of monitor().
    bool guest_shut_down();

    /// All of the machine but its shared memory, so not the NVDIMM. It runs on afterwards.
    void save_state(const std::string& path);
    /// For a QEMU that was started with `-incoming defer`.
    void load_state(const std::string& path);

private:
    void migrate(const char* command, const std::string& path, int open_flags);

    FileDescriptor monitor_;
    FileDescriptor agent_;
    std::unique_ptr<Process> process_;
    std::string unread_;
    bool greeted_ = false;
};

}  // namespace pecos::vm
