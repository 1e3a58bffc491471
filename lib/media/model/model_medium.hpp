// SPDX-License-Identifier: MIT
#pragma once

#include <exception>
#include <functional>

#include "media/medium.hpp"
#include "media/model/cached_nvm.hpp"
#include "media/model/crash_image.hpp"
#include "support/fail.hpp"

namespace pecos::media {

/// Not an Error, so that the code under test does not handle it.
class PowerCut : public std::exception {
public:
    [[nodiscard]] const char* what() const noexcept override { return "the power was cut"; }
};

/// A medium in memory that loses, at a power cut, whatever the rules of Medium let it lose. Until
/// it is certain, each aligned word may come back as its last certain value or any written since.
///
/// It stands for one core: calls must not overlap, and a fence covers every earlier flush.
/// Wherever a call takes an `nth`, 1 means the next.
class ModelMedium final : public Medium {
public:
    /// All zeros.
    explicit ModelMedium(const ModelOptions& options);
    /// The machine as it starts again: the image's domain, poison and health, but no hooks or
    /// faults to come. It has no cache, for speed, which makes no difference to what is certain.
    explicit ModelMedium(const CrashImage& image);

    [[nodiscard]] std::string name() const override { return "the model"; }
    [[nodiscard]] std::uint64_t size() const override { return device_.options.size; }
    [[nodiscard]] Durability durability() const override;
    [[nodiscard]] Health health() const override { return device_.health; }

    void load(std::uint64_t offset, std::span<std::byte> bytes) override;
    void store(std::uint64_t offset, std::span<const std::byte> bytes) override;
    void stream(std::uint64_t offset, std::span<const std::byte> bytes) override;
    void stream_zeros(std::uint64_t offset, std::uint64_t length) override;
    void flush(std::uint64_t offset, std::uint64_t length) override;
    void fence() override;

    [[nodiscard]] const ModelCounters& counters() const { return counters_; }
    [[nodiscard]] std::size_t uncertain_lines() const { return history_.lines().size(); }
    /// Of what loads see; the same function as CrashImage::hash().
    [[nodiscard]] std::uint64_t hash() const { return hash_; }

    /// Loads from the lines of this range throw ErrorKind::io from now on, whatever is written
    /// there.
    void poison(std::uint64_t offset, std::uint64_t length);
    void set_health(Health health) { device_.health = std::move(health); }
    /// That store, stream or stream_zeros writes only its first half, and throws.
    void fail_write(std::uint64_t nth, ErrorKind kind = ErrorKind::io);
    /// That fence makes nothing certain, and throws.
    void fail_fence(std::uint64_t nth, ErrorKind kind = ErrorKind::io);
    /// Writes stop at this offset with ErrorKind::no_space, as in a sparse file on a full disk.
    void limit_space(std::uint64_t offset) { faults_.space = offset; }

    /// Called at every fence, before that takes effect.
    void on_fence(std::function<void()> callback) { on_fence_ = std::move(callback); }
    /// That operation (see ModelCounters) and all later ones do nothing but throw PowerCut, until
    /// power_cut(). Those that destructors make while the stack unwinds do not throw. 0 calls it
    /// off.
    void cut_power_at(std::uint64_t nth);

    /// Visits what a power cut could leave now. If whole lines (on a disk, sectors) combine in at
    /// most `limit` ways, that is each of those and a few torn ones. Otherwise it is a sample of
    /// `limit`: none, all, those evicted, then single ones kept or lost, torn ones, subsets and
    /// earlier states.
    void visit_crash_images(std::uint64_t seed, std::uint64_t limit,
                            const CrashImageVisitor& visitor) const;
    /// The image that a visit with this seed, at this moment, gives this index.
    [[nodiscard]] CrashImage crash_image(std::uint64_t seed, std::uint64_t index) const;
    /// The likeliest image: just what is still in the cache is lost.
    [[nodiscard]] CrashImage evicted_image() const;

    /// Becomes one of its crash images. Faults to come, and a failure latched, are forgotten.
    void power_cut(std::uint64_t seed);
    void power_cut(const CrashImage& image);

private:
    enum class Path { cached, streamed };

    struct Countdown {
        std::uint64_t left = 0;
        ErrorKind kind = ErrorKind::io;

        bool expires() { return left != 0 && --left == 0; }
    };

    struct Faults {
        Countdown write;
        Countdown fence;
        Countdown power;
        std::uint64_t space = ~std::uint64_t{0};
        bool failed = false;
        bool powerless = false;
    };

    [[nodiscard]] bool begin_operation();
    /// Null `bytes` are zeros.
    void write(std::uint64_t offset, const std::byte* bytes, std::uint64_t length, Path path);
    void write_in_page(std::uint64_t offset, std::span<const std::byte> bytes, Path path);
    [[nodiscard]] std::shared_ptr<CrashMoment> freeze(std::uint64_t seed) const;

    ModelDevice device_;
    ModelCounters counters_;
    CachedNvm memory_;
    StoreHistory history_;
    std::uint64_t hash_ = 0;
    Faults faults_;
    std::function<void()> on_fence_;
};

}  // namespace pecos::media
