// SPDX-License-Identifier: MIT
#pragma once

#include <fmt/core.h>
#include <cerrno>
#include <functional>
#include <pecos/error.hpp>
#include <utility>

namespace pecos {

using ErrorKind = Error::Kind;

template <typename... Args>
[[noreturn]] void fail(ErrorKind kind, fmt::format_string<Args...> format, Args&&... args) {
    throw Error(kind, fmt::format(format, std::forward<Args>(args)...));
}

/// "`what`: reason", of the kind that suits the errno value `code`.
Error system_error(int code, const std::string& what);

/// Throws for the system call that has just failed.
template <typename... Args>
[[noreturn]] void fail_errno(fmt::format_string<Args...> format, Args&&... args) {
    const int code = errno;
    throw system_error(code, fmt::format(format, std::forward<Args>(args)...));
}

/// The body of a main(): an exception becomes "`program`: message" and status 1.
int run_main(const char* program, const std::function<int()>& body) noexcept;

}  // namespace pecos
