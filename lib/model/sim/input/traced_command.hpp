// SPDX-License-Identifier: MIT
#pragma once

#include "model/sim/input/trace.hpp"
#include "support/process.hpp"

namespace pecos::sim {

/// A program that runs under Valgrind's lackey as its trace is read. Its output goes to our
/// standard error. It is killed if the window ends before it does.
class TracedCommand : public Source {
public:
    /// `status` gets the program's exit status if it runs to its end.
    TracedCommand(const std::vector<std::string>& command, Window window, int& status);

    std::span<const Access> next() override;

private:
    std::string program_;
    int& status_;
    std::optional<Process> valgrind_;
    std::optional<TraceReader> reader_;
};

}  // namespace pecos::sim
