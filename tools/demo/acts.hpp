// SPDX-License-Identifier: MIT
#pragma once

#include <fmt/core.h>
#include <cstdio>
#include <string>

#include "tools/vm/vm.hpp"

// The acts of `make demo`. Each checks what it claims, and throws if that is not so.
namespace pecos::demo {

void job_act();
void lmdb_act();
void redis_act();

template <typename... Args>
void narrate(fmt::format_string<Args...> format, Args&&... args) {
    fmt::print("\n== {}\n", fmt::format(format, std::forward<Args>(args)...));
    std::fflush(stdout);
}

/// Runs a command in the guest, in plain view.
inline std::string show(vm::Vm& vm, const std::string& command) {
    fmt::print("guest# {}\n", command);
    std::string output = vm.check(command);
    fmt::print("{}", output);
    std::fflush(stdout);
    return output;
}

}  // namespace pecos::demo
