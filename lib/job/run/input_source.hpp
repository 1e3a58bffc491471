// SPDX-License-Identifier: MIT
#pragma once

#include "support/file_descriptor.hpp"

namespace pecos::job {

/// A pipe, stream socket or regular file that can be looked into without taking from it.
/// No call waits.
class InputSource {
public:
    struct Chunk {
        std::string bytes;
        /// Nothing will follow them.
        bool is_last = false;
    };
    static constexpr std::size_t largest_chunk = 65536;

    /// Of our descriptor `number`.
    explicit InputSource(int number);

    [[nodiscard]] int descriptor() const { return file_.get(); }
    /// The same for any descriptor of it, and for nothing else.
    [[nodiscard]] const std::string& identity() const { return identity_; }
    /// Whether the same identity means the same stream. A FIFO or a file can begin anew.
    [[nodiscard]] bool is_anonymous() const;
    [[nodiscard]] bool has_bytes() const;

    [[nodiscard]] Chunk peek() const;
    [[nodiscard]] std::string read() const;
    /// Takes `bytes` out, unless it no longer begins with them.
    [[nodiscard]] bool drop(std::string_view bytes) const;

private:
    [[nodiscard]] int waiting() const;
    [[nodiscard]] std::string fetch(std::size_t most, bool takes) const;

    FileDescriptor file_;
    mode_t mode_;
    std::string identity_;
    /// A pipe is read through this, since O_NONBLOCK on it would reach its other readers too.
    Ends scratch_;
};

}  // namespace pecos::job
