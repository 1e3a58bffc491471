// SPDX-License-Identifier: MIT
#pragma once

#include <filesystem>

#include "support/file_descriptor.hpp"

namespace pecos::job {

/// Where a resume puts what it takes out of the job's way. Another writer may own those bytes, so
/// they are durable there first, and pecos never removes them.
class Aside {
public:
    /// The folder is made at its first use.
    explicit Aside(std::filesystem::path folder) : folder_(std::move(folder)) {}

    /// Copies a file's bytes from `offset` on.
    void keep_tail(const FileDescriptor& file, std::uint64_t offset);
    /// Moves away a file, or a folder with all that is in it.
    void take(const std::string& path);

    /// A line for the user, or nothing if it was not used.
    [[nodiscard]] std::string report() const;

private:
    std::filesystem::path new_place(const std::string& path, const std::string& what);

    std::filesystem::path folder_;
    std::size_t count_ = 0;
    std::string first_;
};

}  // namespace pecos::job
