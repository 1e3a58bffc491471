// SPDX-License-Identifier: MIT
//
// Lazy Persistency: loops that survive a crash with no flush and no log. Each block of work leaves
// a checksum of its results. After a crash, a block whose results do not match is computed again.
//
//     auto workspace = pecos::lazy::Workspace::open(
//         "out.lazy", {.bytes = n * n * sizeof(double), .blocks = n, .key = fingerprint(input)});
//     for (std::size_t i = 0; i < n; ++i) {
//         const auto row = workspace.data<double>().subspan(i * n, n);
//         if (workspace.done(i, row))
//             continue;
//         auto block = workspace.begin(i);
//         compute(row, input, i);
//         block.add(row);
//         block.end();
//     }
#pragma once

#include <array>
#include <chrono>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>
#include <pecos/error.hpp>
#include <span>
#include <string>
#include <type_traits>
#include <vector>

namespace pecos::lazy {

/// All are over bit patterns. The three sums of 32-bit words cannot see words change places.
enum class Checksum { crc32c = 1, modular = 2, parity = 3, modular_and_parity = 4, adler32 = 5 };

struct Options {
    // These four are stored, and must be the same on reopening.
    std::uint64_t bytes = 0;   ///< of results
    std::uint64_t blocks = 0;  ///< their keys are 0 to blocks - 1
    std::string key{};         ///< names all that the results depend on; see fingerprint()
    Checksum checksum = Checksum::crc32c;

    /// Discards the workspace that is there, whatever it was made with.
    bool start_over = false;
    /// Calls clean() when a block ends and so many blocks, or so much time, have passed. 0 is
    /// never.
    std::uint64_t clean_every_blocks = 0;
    std::chrono::milliseconds clean_period{0};
};

namespace detail {

class State;

/// A span, vector, array or the like.
template <typename T>
concept Array = requires(const T& values) {
    std::as_bytes(std::span(values));
};

template <typename T>
concept Value = std::is_trivially_copyable_v<T> && !std::is_pointer_v<T> && !Array<T>;

template <Array T>
std::span<const std::byte> bytes_of(const T& values) {
    static_assert(std::is_trivially_copyable_v<std::remove_cvref_t<decltype(*std::data(values))>>,
                  "only plain values have bits to sum");
    return std::as_bytes(std::span(values));
}

std::string fingerprint(std::span<const std::byte> bytes);

}  // namespace detail

/// A short text for Options::key that depends on every byte of the input.
template <detail::Array T>
std::string fingerprint(const T& input) {
    return detail::fingerprint(detail::bytes_of(input));
}

/// A running checksum. It depends on the bytes and their order, not on how add() divides them.
class Sum {
public:
    explicit Sum(Checksum checksum);

    template <detail::Array T>
    void add(const T& values) {
        add_bytes(detail::bytes_of(values));
    }

    template <detail::Value T>
    void add(const T& value) {
        if (notes_places_ || sizeof value > buffer_.size() - buffered_) [[unlikely]]
            return add_bytes(std::as_bytes(std::span(&value, 1)));
        const std::size_t at = buffered_;
        std::memcpy(buffer_.data() + at, &value, sizeof value);
        buffered_ = at + sizeof value;
    }

    /// 32 bits, but for modular_and_parity, which has the parity above the sum.
    [[nodiscard]] std::uint64_t value();

private:
    friend class detail::State;

    void add_bytes(std::span<const std::byte> bytes);
    void fold(std::span<const std::byte> bytes);

    Checksum checksum_;
    std::uint64_t value_ = 0;
    std::uint64_t length_ = 0;
    bool all_zero_ = true;
    bool notes_places_ = false;
    std::vector<std::span<const std::byte>> places_;
    std::size_t buffered_ = 0;
    std::array<std::byte, 1024> buffer_;  // single values wait here to be summed as vectors
};

/// One unit of work, and of recovery. add() each result once, when it has its final value, with the
/// type that it is stored as. A block belongs to one thread, and must not outlive its workspace.
class Block : public Sum {
public:
    Block(const Block&) = delete;
    Block& operator=(const Block&) = delete;

    /// Records the checksum. A block that is not ended is not done.
    void end();

private:
    friend class Workspace;
    friend class detail::State;

    Block(detail::State& state, std::uint64_t key);

    detail::State& state_;
    std::uint64_t key_;
};

/// How to find a block's results: an array of them, or a function that adds them to a Sum in the
/// order in which the block did.
template <typename T>
concept Results = detail::Array<T> || std::invocable<const T&, Sum&>;

/// Results and their table of checksums, mapped from a file or DAX device. Threads may share it,
/// so long as no two work on the same results.
class Workspace {
public:
    /// Opens it, or makes it with all results zero. Throws, and changes nothing, if the path holds
    /// anything else, is in use, or was made with other options.
    static Workspace open(const std::string& path, const Options& options);

    Workspace(Workspace&&) noexcept;
    Workspace& operator=(Workspace&&) noexcept;
    ~Workspace();

    /// The results, aligned to 4096 bytes.
    template <typename T>
    [[nodiscard]] std::span<T> data() const {
        static_assert(std::is_trivially_copyable_v<T>, "only plain values outlive a process");
        return {reinterpret_cast<T*>(bytes().data()), bytes().size() / sizeof(T)};
    }

    /// Whether it was there already, and so may hold an earlier run's work.
    [[nodiscard]] bool resumed() const;

    /// A block that is computed again after a crash is made durable as it ends. Others are not.
    [[nodiscard]] Block begin(std::uint64_t key) { return {*state_, key}; }

    /// Whether the block has ended and its results are all there.
    template <Results R>
    [[nodiscard]] bool done(std::uint64_t key, const R& results) const {
        return steps_done(key, 1, results) == 1;
    }

    /// For blocks `first_key` to `first_key + steps - 1`, which update the same results in turn.
    /// Returns how many of them are done. If that is none, in a first run too, it calls repair(),
    /// which must give the results the values that the first step starts from.
    template <Results R, std::invocable Repair>
    [[nodiscard]] std::uint64_t recover(std::uint64_t first_key, std::uint64_t steps,
                                        const R& results, Repair&& repair) {
        const std::uint64_t done = steps_done(first_key, steps, results);
        if (done == 0)
            repair();
        return done;
    }

    /// Makes every ended block durable.
    void clean();

private:
    friend class detail::State;

    explicit Workspace(std::unique_ptr<detail::State> state);

    template <typename R>
    [[nodiscard]] std::uint64_t steps_done(std::uint64_t first_key, std::uint64_t steps,
                                           const R& results) const {
        if (!any_ended(first_key, steps))
            return 0;
        Sum sum(checksum());
        if constexpr (detail::Array<R>)
            sum.add(results);
        else
            results(sum);
        return steps_matching(first_key, steps, sum);
    }

    [[nodiscard]] std::span<std::byte> bytes() const;
    [[nodiscard]] Checksum checksum() const;
    [[nodiscard]] bool any_ended(std::uint64_t first_key, std::uint64_t steps) const;
    [[nodiscard]] std::uint64_t steps_matching(std::uint64_t first_key, std::uint64_t steps,
                                               Sum& sum) const;

    std::unique_ptr<detail::State> state_;
};

}  // namespace pecos::lazy
