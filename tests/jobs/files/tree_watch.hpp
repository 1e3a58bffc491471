// SPDX-License-Identifier: MIT
#pragma once

#include <chrono>
#include <string>

#include "support/file_descriptor.hpp"

namespace pecos::test {

/// Tells when a tree changes. In a resume, that is when the rollback has begun.
class TreeWatch {
public:
    TreeWatch();

    /// Takes in the folders that it has now, and forgets all changes so far.
    void reset(const std::string& tree);
    bool sees_change(std::chrono::milliseconds patience = {});

private:
    FileDescriptor events_;
};

}  // namespace pecos::test
