// SPDX-License-Identifier: MIT
#pragma once

#include <fmt/core.h>
#include <syslog.h>
#include <string>
#include <utility>

namespace pecos::daemon {

/// To the journal if systemd has connected standard error to it, else to standard error.
void write_to_journal(int priority, const std::string& message);

template <typename... Args>
void journal(int priority, fmt::format_string<Args...> format, Args&&... args) {
    write_to_journal(priority, fmt::format(format, std::forward<Args>(args)...));
}

}  // namespace pecos::daemon
