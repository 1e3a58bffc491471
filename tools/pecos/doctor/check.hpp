// SPDX-License-Identifier: MIT
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "control/protocol.hpp"
#include "daemon/dax_namespaces.hpp"

// What `pecos doctor` looks at. Nothing here changes the machine or a pool.
namespace pecos::doctor {

struct Check {
    /// These two are for scripts; docs/command.md lists them.
    std::string name;
    std::string value;
    bool ok = false;
    std::string finding;
    /// A shell command, where one mends the lack.
    std::string fix = {};
};

/// What several checks start from.
struct Machine {
    std::vector<daemon::DaxNamespace> dax_namespaces;
    /// The daemon's status, or else why there is none if it listens.
    std::optional<control::Json> daemon;
    std::string daemon_error;
};

/// Nothing stands for "cannot tell". Every pool outlives its program.
struct Survival {
    /// As `pecos pool info` names it.
    std::string medium;
    std::optional<bool> kernel_crash;
    std::optional<bool> power_cut;
    std::string finding;
    std::string fix = {};
};

std::vector<Check> check_job_support();
/// Of the module, the daemon, persistent memory and Go.
std::vector<Check> check_direct_support(const Machine& machine);
/// The pool need not exist.
Survival judge_pool(const std::string& path, const Machine& machine);

/// A small file of /proc or /sys without its line end; empty if it cannot be read.
std::string kernel_setting(const std::string& path);

}  // namespace pecos::doctor
