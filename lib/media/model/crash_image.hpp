// SPDX-License-Identifier: MIT
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "media/medium.hpp"
#include "media/model/model_options.hpp"
#include "media/model/store_history.hpp"
#include "model/nvm.hpp"

namespace pecos::media {

/// What a power cut does not change.
struct ModelDevice {
    ModelOptions options;
    std::vector<ByteRange> poisoned;
    Health health;
};

class CrashMoment;

/// What a medium may hold after a power cut. Open it with ModelMedium(image). It stays good
/// whatever then becomes of the medium that it was taken from.
class CrashImage {
public:
    /// Names it among the images of one moment and seed. The indexes of a visit have gaps.
    [[nodiscard]] std::uint64_t index() const { return index_; }
    /// Of the whole content, however that came about.
    [[nodiscard]] std::uint64_t hash() const { return hash_; }
    /// Such as "only 0x1040 of 7 uncertain lines".
    [[nodiscard]] std::string description() const;

    [[nodiscard]] model::Nvm contents() const;
    [[nodiscard]] const ModelDevice& device() const;

private:
    friend class CrashMoment;

    enum class Kind {
        combination,
        none,
        all,
        evicted,
        only,
        all_but,
        subset,
        prefix,
        torn,
        shreds
    };

    /// A line that does not hold its newest value.
    struct Loss {
        model::Address address;
        model::LineData data;
    };

    std::shared_ptr<const CrashMoment> moment_;
    std::uint64_t index_ = 0;
    std::uint64_t hash_ = 0;
    Kind kind_ = Kind::all;
    std::uint64_t subject_ = 0;  ///< the address, operation or number that the description names
    std::vector<Loss> losses_;
};

using CrashImageVisitor = std::function<void(const CrashImage&)>;

/// A medium frozen at one instant, from which its crash images are drawn. ModelMedium makes these.
class CrashMoment : public std::enable_shared_from_this<CrashMoment> {
public:
    /// `visible` is what loads see, with its hash; `evicted` is what this run's evictions left.
    CrashMoment(ModelDevice device, model::Nvm visible, std::uint64_t hash,
                const model::Nvm& evicted, const StoreHistory& history, std::uint64_t seed);

    [[nodiscard]] CrashImage image(std::uint64_t index) const;
    [[nodiscard]] CrashImage evicted_image() const;
    [[nodiscard]] CrashImage any_image() const;
    void visit(std::uint64_t limit, const CrashImageVisitor& visitor) const;

private:
    friend class CrashImage;
    class Draw;

    struct Line {
        model::Address address;
        StoreHistory::Versions versions;
        model::LineData evicted;
        std::uint64_t newest_hash;
    };

    /// What is kept or dropped as a whole, unless torn: a line, or on a disk a sector.
    struct Unit {
        model::Address address;
        std::size_t first_line;
        std::size_t line_count;
        /// The operations as of which it may come back. The first is 0, for its certain value.
        std::vector<std::uint64_t> outcomes;
    };

    void group_into_units();
    void order_units();

    ModelDevice device_;
    model::Nvm visible_;
    std::uint64_t hash_;
    std::uint64_t seed_;
    std::vector<Line> lines_;  ///< by address
    std::vector<Unit> units_;  ///< in the order in which samples single them out
};

}  // namespace pecos::media
