// SPDX-License-Identifier: MIT
#pragma once

#include <map>
#include <set>
#include <stdexcept>

#include "media/model/model_medium.hpp"
#include "pool/pool.hpp"

namespace pecos::explorer {

struct Violation : std::runtime_error {
    using std::runtime_error::runtime_error;
};

/// What a crash may leave of a region. A size of 0 means that it is not there.
struct Version {
    std::uint64_t size = 0;
    std::uint64_t epoch = 0;
    std::uint32_t mode = 0;

    bool operator==(const Version&) const = default;
};

/// Plain copies of every epoch, and what has been promised so far. It knows nothing of logs.
struct Reference {
    struct Region {
        /// One version, or two while a call that changes it has not returned.
        std::vector<Version> allowed{Version{}};
        std::map<std::uint64_t, std::string> epochs;
    };

    std::map<std::string, Region> regions;
    /// The owners that a call has just reported as durable.
    std::map<pool::Chunk, std::uint32_t> owners;
    /// While formatting, there may also be no pool, or an empty one with this UUID.
    std::optional<std::uint8_t> formatting;
    /// A file that was cut short may be so after any crash.
    std::uint64_t file_size = UINT64_MAX;
    /// Otherwise no crash may look like damage.
    bool has_damaged_copy = false;
};

Version version_of(pool::Pool& pool, const std::string& name);

/// Recovers crash images and compares them with the reference.
class Judge {
public:
    /// At most so many images per fence.
    explicit Judge(std::uint64_t limit) : limit_(limit) {}

    /// Throws Violation.
    void judge_crashes(const media::ModelMedium& medium, const Reference& reference,
                       unsigned depth = 0);

    [[nodiscard]] std::uint64_t images() const { return images_; }
    [[nodiscard]] std::uint64_t images_inside_recovery() const { return nested_images_; }
    /// Counts by content.
    std::uint64_t distinct_images();

private:
    void judge_image(const media::CrashImage& image, const Reference& reference, unsigned depth);
    void recover_and_compare(media::ModelMedium& medium, const Reference& reference,
                             std::uint64_t dice);

    std::uint64_t limit_;
    std::uint64_t images_ = 0;
    std::uint64_t nested_images_ = 0;
    std::vector<std::uint64_t> hashes_;
    std::size_t sorted_ = 0;
};

}  // namespace pecos::explorer
