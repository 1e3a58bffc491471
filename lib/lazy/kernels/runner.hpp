// SPDX-License-Identifier: MIT
#pragma once

#include "lazy/kernels/persistence.hpp"

namespace pecos::lazy {

/// Runs a kernel on some threads. They take its tasks in order, and wait only for tiles they read.
/// The results do not depend on how many there are.
class Runner {
public:
    Runner(const Kernel& kernel, unsigned threads);

    /// Recovers, if there has been a crash, and computes the rest. Returns how many blocks that
    /// was.
    std::size_t run(Persistence& persistence);

private:
    const Kernel& kernel_;
    std::vector<Floats> scratch_;
};

}  // namespace pecos::lazy
