// SPDX-License-Identifier: MIT
#pragma once

#include <array>
#include <functional>

#include "support/scratch_folder.hpp"
#include "support/units.hpp"
#include "tools/vm/agent_link.hpp"
#include "tools/vm/qemu.hpp"

namespace pecos::vm {

inline constexpr std::array<const char*, 2> kernels{"6.1", "6.12"};

enum class Guest {
    /// busybox in an initramfs. The DAX device is there, but neither the module nor pecosd runs.
    minimal,
    /// Debian, where systemd loads the module and starts pecosd on a pool made at the first boot.
    systemd,
    /// Debian with what our packages depend on, and nothing of pecos. `make package-test` makes it.
    clean,
};

struct VmOptions {
    std::string kernel = kernels.back();
    Guest guest = Guest::minimal;
    unsigned cpus = 2;
    std::uint64_t ram = 512 * MiB;
    /// A multiple of 16 MiB. The DAX device is 2 MiB smaller.
    std::uint64_t nvdimm = 64 * MiB;
    /// Under emulation the CRC32 instruction is far slower than tables, so it is off unless asked
    /// for.
    bool sse42 = false;
    /// A minimal guest's later boots start from the machine as it was at the end of the first one,
    /// before the module was loaded, and with the NVDIMM as the power cut left it.
    bool quick_reboots = false;
    std::string kernel_arguments = {};
    std::vector<std::string> qemu_arguments = {};
    /// RAM outlasts a power cut, and the machine is set up for a whole-machine Go. At most 2 GiB.
    bool persistent_ram = false;
    /// The size of a second, blank disk.
    std::uint64_t spare_disk = 0;
    /// A network card that reaches nothing but QEMU's own 10.0.2.2, which answers pings.
    bool network = false;
    /// A minimal guest also gets git, make and sqlite3, and can mount its disks as ext4 or XFS.
    bool tools = false;
};

/// A machine with an NVDIMM and a power switch. It has no route out. `make vm` must have run.
class Vm {
public:
    using Timeout = std::chrono::seconds;
    /// Only there to turn a hang into an error.
    static constexpr Timeout long_enough{240};

    explicit Vm(VmOptions options = {});

    /// Returns once the guest takes commands.
    void boot();
    /// SIGKILL. Ordinary RAM is lost; the NVDIMM, the disk, and what commands had printed stay.
    void cut_power();
    /// As boot(), in two steps, so that the power can be cut between them.
    void power_on();
    /// Returns false if the machine resets or powers off first.
    bool comes_up(Timeout timeout = long_enough);
    void press_power_button();
    /// Sends QEMU a command that has no arguments, and returns the reply.
    std::string monitor(const std::string& command);
    /// The state word that the module and the Go loader keep in persistent RAM.
    [[nodiscard]] std::uint32_t boot_state() const;
    void wait_for_boot_state_other_than(std::uint32_t state) const;
    /// Until a Stop has committed its EP-cut there.
    void wait_for_commit() const;
    /// These two while the power is off.
    void wipe_ram();
    VmOptions& options() { return options_; }
    /// The host's file for "ram", "nvdimm" or "spare".
    [[nodiscard]] std::string file(const std::string& name) const { return folder_.path(name); }

    /// Boots with the console on our terminal. Returns whether it ended by a power cut.
    bool boot_interactively();

    /// Each takes a shell command.
    CommandId start(const std::string& command);
    CommandState run(const std::string& command, Timeout timeout = long_enough);
    /// Returns the output, and throws unless the status is 0.
    std::string check(const std::string& command, Timeout timeout = long_enough);

    [[nodiscard]] const CommandState& state(CommandId id) const { return agent_->state(id); }
    /// Throws if the command ends, or the time does, before `done` is true of its output.
    void wait_until(CommandId id, const std::function<bool(const std::string&)>& done,
                    Timeout timeout = long_enough);
    void wait_for(CommandId id, const std::string& text);
    CommandState finish(CommandId id, Timeout timeout = long_enough);
    void let_run(std::chrono::milliseconds duration);

    /// Of every boot so far.
    [[nodiscard]] std::string console() const;
    /// The console from the kernel's first warning, oops or stall on; empty if there was none.
    [[nodiscard]] std::string kernel_warnings() const;

private:
    [[nodiscard]] std::vector<std::string> arguments(bool interactive) const;
    void await_boot_state(const std::function<bool(std::uint32_t)>& done) const;
    void await(const std::function<bool()>& done, Timeout timeout, CommandId id);

    VmOptions options_;
    ScratchFolder folder_;
    std::optional<Qemu> qemu_;
    std::optional<AgentLink> agent_;
    bool has_saved_state_ = false;
};

}  // namespace pecos::vm
