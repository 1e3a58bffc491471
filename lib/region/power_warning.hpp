// SPDX-License-Identifier: MIT
#pragma once

#include <optional>

#include "support/file_descriptor.hpp"

namespace pecos::region {

/// Hears of a Stop, and holds it up until ready() is called or this object goes.
///
/// A listener has `grace` (under [power] in pecosd.toml) from the warning, not from when it wakes:
/// 4 ms by default, and up to an hour if so set. A long one costs nothing in itself, since the Stop
/// goes on as soon as all have answered. `patience` adds no time: it only bounds the wait for tasks
/// that are stuck in the kernel. A listener that is late is frozen where it is, and after a Go it
/// carries on from there.
///
/// A forked child that keeps the descriptor keeps the Stop waiting too; exec closes it.
class PowerWarning {
public:
    /// One that is `last` hears of a Stop only once the others of this process have answered.
    enum class Turn { first, last };

    /// Nothing if there is no module, or it cannot be reached: no program may depend on a warning.
    static std::optional<PowerWarning> listen(Turn turn = Turn::first);

    /// Gives POLLIN from a warning until ready(), or until that Stop is over.
    [[nodiscard]] int descriptor() const { return node_.get(); }
    [[nodiscard]] const FileDescriptor& file() const { return node_; }
    /// Whether descriptor() gives POLLIN now.
    [[nodiscard]] bool is_pending() const;
    /// Lets the Stop proceed, and sleeps until the machine runs on, which it may never do. Only a
    /// fatal signal ends the sleep. Returns at once if no Stop is under way.
    void ready() const;

private:
    explicit PowerWarning(FileDescriptor node) : node_(std::move(node)) {}

    FileDescriptor node_;
};

}  // namespace pecos::region
