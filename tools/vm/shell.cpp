// SPDX-License-Identifier: MIT
// pecos-vm: a root shell in the test VM, or commands run in it.
#include <algorithm>
#include <iostream>
#include <span>

#include "support/fail.hpp"
#include "tools/vm/vm.hpp"

namespace pecos::vm {
namespace {

constexpr const char* usage =
    "Usage: pecos-vm [--kernel 6.1|6.12] [--minimal] [--nvdimm SIZE] [--persistent-ram]\n"
    "                [COMMAND]...\n"
    "\n"
    "Boots a Debian guest with an NVDIMM, the module and pecosd, and gives you a root shell.\n"
    "Ctrl-A X cuts the power, and `poweroff` ends it all. The NVDIMM lasts until pecos-vm ends.\n"
    "With COMMANDs it runs each in a boot of its own, and cuts the power after each.\n"
    "--minimal boots busybox instead, where you start with: modprobe pecos\n"
    "--persistent-ram keeps RAM too: run `pecos stop`, cut the power, and boot again.\n";

int run_commands(Vm& vm, const std::vector<std::string>& commands) {
    for (const std::string& command : commands) {
        vm.boot();
        const CommandState ended = vm.run(command, std::chrono::hours(24));
        fmt::print("{}{}", ended.output, vm.kernel_warnings());
        if (ended.status != 0)
            return *ended.status;
    }
    return 0;
}

int run_shell(Vm& vm) {
    fmt::print(stderr, "Booting. Ctrl-A X cuts the power; `poweroff` ends it all.\n");
    for (std::string answer; vm.boot_interactively();) {
        fmt::print(stderr, "\nThe power is cut. Boot again? [Y/n] ");
        if (!std::getline(std::cin, answer) || answer.starts_with('n') || answer.starts_with('N'))
            break;
    }
    return 0;
}

int run_pecos_vm(std::span<char*> words) {
    VmOptions options{.guest = Guest::systemd, .nvdimm = 256 * MiB};
    std::vector<std::string> commands;
    for (std::size_t i = 1; i < words.size(); ++i) {
        const std::string word = words[i];
        const std::string next = i + 1 < words.size() ? words[i + 1] : "";
        if (word == "--minimal") {
            options.guest = Guest::minimal;
        } else if (word == "--persistent-ram") {
            options.persistent_ram = true;
        } else if (word == "--kernel" && std::count(kernels.begin(), kernels.end(), next) != 0) {
            options.kernel = words[++i];
        } else if (word == "--nvdimm" && !next.empty()) {
            options.nvdimm = (parse_size(words[++i]) + 16 * MiB - 1) / (16 * MiB) * 16 * MiB;
        } else if (word.starts_with('-')) {
            fmt::print(word == "--help" ? stdout : stderr, "{}", usage);
            return word == "--help" ? 0 : 2;
        } else {
            commands.push_back(word);
        }
    }
    Vm vm(options);
    return commands.empty() ? run_shell(vm) : run_commands(vm, commands);
}

}  // namespace
}  // namespace pecos::vm

int main(int argc, char** argv) {
    return pecos::run_main("pecos-vm", [&] {
        return pecos::vm::run_pecos_vm({argv, argv + argc});
    });
}
