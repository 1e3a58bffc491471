// SPDX-License-Identifier: MIT
#pragma once

#include "job/trace/stub.hpp"

namespace pecos::job {

/// The calls by which one thread finds out what its whole process shares.
class ProcessQuery {
public:
    ProcessQuery(Batch& batch, const KeyedText& status);

    void store(const Batch& answered, ProcessState& process) const;

private:
    std::vector<std::pair<int, std::uint64_t>> actions_;
    /// Addresses of results.
    std::uint64_t limits_, subreaper_, permitted_registers_;
    /// Indices of calls.
    std::size_t heap_end_, dumpable_, huge_pages_off_, first_barrier_;
};

}  // namespace pecos::job
