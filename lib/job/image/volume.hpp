// SPDX-License-Identifier: MIT
#pragma once

#include <memory>

#include "pool/epoch_writer.hpp"

namespace pecos::job {

/// The region of one job, which no one else has while this object lives.
class Volume {
public:
    using Page = pool::EpochWriter::Page;
    enum class IfMissing { create, refuse };

    /// Recovers the region if it must. Throws ErrorKind::busy if the job is running.
    /// With `only_to_remove`, a damaged region is taken too.
    static std::unique_ptr<Volume> open(const std::string& pool, const std::string& job,
                                        IfMissing if_missing, bool only_to_remove = false);

    Volume() = default;
    Volume(const Volume&) = delete;
    virtual ~Volume() = default;

    [[nodiscard]] virtual std::uint64_t size() const = 0;
    /// Whether writing to it wears out a disk.
    [[nodiscard]] virtual bool is_on_disk() const = 0;
    /// Only of pages not written since the last commit. Several threads may read at once.
    virtual void read(std::uint64_t offset, std::span<std::byte> bytes) = 0;

    virtual void grow(std::uint64_t size) = 0;
    virtual void write(std::span<const Page> pages) = 0;
    /// Makes all that was written since the last commit durable, as a whole.
    virtual void commit() = 0;
    /// Undoes it. After an exception, nothing else may be called first.
    virtual void roll_back() = 0;
    /// The last call.
    virtual void remove() = 0;
};

/// A job as someone who does not own its volume can see it.
struct JobGlimpse {
    std::string name;
    bool running = false;
    /// The region's first page, or else why it cannot be read.
    std::string first_page, problem;
    /// A first page that tells of a later cut than this is still being committed.
    std::int64_t persisted_ns = INT64_MAX;
};

/// This user's jobs.
std::vector<JobGlimpse> glimpse_jobs(const std::string& pool);

}  // namespace pecos::job
