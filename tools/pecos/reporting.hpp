// SPDX-License-Identifier: MIT
#pragma once

#include <charconv>
#include <functional>

#include "control/protocol.hpp"
#include "support/fail.hpp"
#include "support/text.hpp"

namespace CLI {
class App;
class Option;
}  // namespace CLI

// What the subcommands that report have in common.
namespace pecos::cli {

/// A subcommand that only holds others, made if no one has made it yet.
CLI::App& command_group(CLI::App& pecos, const char* name);

/// Adds a subcommand that prints its operation's result, and fails if that lists problems.
CLI::App& add_report(CLI::App& parent, const char* name, const char* help,
                     std::function<control::Json()> operation, void (*print)(const control::Json&));

/// Adds an option whose bad values are wrong usage.
CLI::Option* add_checked(CLI::App& command, const char* name, const char* type, const char* help,
                         std::function<void(const std::string&)> parse);

void add_pool_option(CLI::App& command, std::string& pool);

template <typename Number>
Number parse_number(const std::string& text, const char* what, int base = 10) {
    Number number = 0;
    const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number, base);
    if (error != std::errc() || end != text.data() + text.size())
        fail(ErrorKind::invalid, "{} is not {}", quote(text), what);
    return number;
}

}  // namespace pecos::cli
