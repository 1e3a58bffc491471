// SPDX-License-Identifier: MIT
#pragma once

#include <functional>
#include <memory>

#include "model/sim/machine/source.hpp"
#include "support/file_descriptor.hpp"

namespace pecos::sim {

/// A program's steps, compressed in a nameless file under TMPDIR, so that several runs can share a
/// trace that is parsed only once and may have come from a pipe.
class Spool {
public:
    /// Takes all that `source` has, and calls `tick` now and then.
    Spool(Source& source, const std::function<void()>& tick);

    /// The spool must outlive it.
    [[nodiscard]] std::unique_ptr<Source> replay() const;

private:
    class Replay;

    FileDescriptor file_;
    std::uint64_t size_ = 0;
};

}  // namespace pecos::sim
