// SPDX-License-Identifier: MIT
#pragma once

#include <stdexcept>
#include <string>

namespace pecos {

/// The one error type. what() says what failed, on what, and what to do about it.
class Error : public std::runtime_error {
public:
    /// For callers that handle some causes themselves. New kinds may be added.
    enum class Kind {
        failed,
        invalid,  ///< a bad argument, setting or input
        not_found,
        exists,
        busy,  ///< someone else is using it
        denied,
        no_space,
        damaged,      ///< stored data is not what was written
        unsupported,  ///< a newer format, or something that this machine lacks
        io,           ///< the medium failed
    };

    Error(Kind kind, const std::string& message) : std::runtime_error(message), kind_(kind) {}

    [[nodiscard]] Kind kind() const noexcept { return kind_; }

private:
    Kind kind_;
};

}  // namespace pecos
