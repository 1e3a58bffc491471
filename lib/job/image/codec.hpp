// SPDX-License-Identifier: MIT
// The encoding of a job's metadata; docs/format.md describes it.
//
// A struct takes part by having fields(), which ties its members in their stored order. A member
// may be added at the end, where an older image leaves it at its default. None may move or go.
#pragma once

#include <array>
#include <cstdint>
#include <cstring>
#include <optional>
#include <string>
#include <tuple>
#include <vector>

#include "support/fail.hpp"

namespace pecos::job {

/// The time that something has still to run, as of the cut; 0 if it is not running.
struct Countdown {
    std::int64_t ns = 0;
};

/// What a clock read, or the like. Its change alone is no reason to store a cut.
struct Reading {
    std::int64_t ns = 0;
};

/// A struct that only its owner can decode.
struct Opaque {
    std::string bytes;
    /// The same without countdowns. It is not stored.
    std::string essence;
};

template <typename T>
concept Scalar = std::is_integral_v<T> || std::is_enum_v<T>;
template <typename T>
concept HasFields = requires(T& value) {
    value.fields();
};

class Encoder {
public:
    /// Without countdowns, the encodings of a job that is only waiting are all the same.
    explicit Encoder(bool with_countdowns = true) : with_countdowns_(with_countdowns) {}

    [[nodiscard]] std::string take() { return std::move(bytes_); }

    template <Scalar T>
    void put(T value) {
        auto rest = static_cast<std::uint64_t>(value);
        for (; rest >= 0x80; rest >>= 7)
            bytes_.push_back(static_cast<char>(rest | 0x80));
        bytes_.push_back(static_cast<char>(rest));
    }
    void put(Countdown countdown) {
        put(with_countdowns_ ? countdown.ns : std::int64_t{countdown.ns != 0});
    }
    void put(Reading reading) { put(with_countdowns_ ? reading.ns : 0); }
    void put(const Opaque& value) { bytes_ += with_countdowns_ ? value.bytes : value.essence; }
    void put(const std::string& text) {
        put(text.size());
        bytes_ += text;
    }
    template <typename T>
    void put(const std::vector<T>& items) {
        put(items.size());
        for (const T& item : items)
            put(item);
    }
    template <typename T, std::size_t size>
    void put(const std::array<T, size>& items) {
        for (const T& item : items)
            put(item);
    }
    template <typename T>
    void put(const std::optional<T>& item) {
        put(item.has_value());
        if (item)
            put(*item);
    }
    template <HasFields T>
    void put(const T& value) {
        std::uint32_t length = 0;
        bytes_.append(sizeof length, '\0');
        const std::size_t start = bytes_.size();
        std::apply([this](const auto&... field) { (this->put(field), ...); },
                   const_cast<T&>(value).fields());
        length = bytes_.size() - start;
        std::memcpy(&bytes_[start - sizeof length], &length, sizeof length);
    }

private:
    bool with_countdowns_;
    std::string bytes_;
};

/// Throws ErrorKind::damaged, or ErrorKind::unsupported for members that it does not know.
class Decoder {
public:
    explicit Decoder(std::string_view bytes) : rest_(bytes) {}

    [[nodiscard]] bool at_end() const { return rest_.empty(); }

    template <Scalar T>
    void get(T& value) {
        std::uint64_t number = 0;
        for (int shift = 0;; shift += 7) {
            const auto byte = static_cast<unsigned char>(take(1)[0]);
            require(shift < 64);
            number |= std::uint64_t{byte & 0x7fU} << shift;
            if (byte < 0x80)
                break;
        }
        value = static_cast<T>(number);
        require(static_cast<std::uint64_t>(value) == number);
    }
    void get(Countdown& countdown) {
        get(countdown.ns);
        require(countdown.ns >= 0);
    }
    void get(Reading& reading) { get(reading.ns); }
    void get(Opaque& value) {
        std::uint32_t length = 0;
        value.bytes = take(sizeof length);
        std::memcpy(&length, value.bytes.data(), sizeof length);
        value.essence = value.bytes += take(length);
    }
    void get(std::string& text) { text = take(get_count()); }
    template <typename T>
    void get(std::vector<T>& items) {
        for (std::size_t left = get_count(); left != 0; --left)
            get(items.emplace_back());
    }
    template <typename T, std::size_t size>
    void get(std::array<T, size>& items) {
        for (T& item : items)
            get(item);
    }
    template <typename T>
    void get(std::optional<T>& item) {
        bool present = false;
        get(present);
        if (present)
            get(*(item = T{}));
    }
    template <HasFields T>
    void get(T& value) {
        std::uint32_t length = 0;
        std::memcpy(&length, take(sizeof length).data(), sizeof length);
        require(length != 0);
        Decoder inner(take(length));
        std::apply([&](auto&... field) { ((inner.at_end() ? void() : inner.get(field)), ...); },
                   value.fields());
        if (!inner.at_end())
            fail(ErrorKind::unsupported, "its image was made by a later version of pecos");
    }

    static void require(bool holds) {
        if (!holds)
            fail(ErrorKind::damaged, "its image is damaged: the metadata makes no sense");
    }

private:
    std::string_view take(std::size_t length) {
        require(length <= rest_.size());
        const std::string_view taken = rest_.substr(0, length);
        rest_.remove_prefix(length);
        return taken;
    }
    std::size_t get_count() {
        std::size_t count = 0;
        get(count);
        require(count <= rest_.size());
        return count;
    }

    std::string_view rest_;
};

/// A kernel structure as it is stored, and back. Missing bytes are zeros.
template <typename T>
std::string bytes_of(const T& value) {
    return {reinterpret_cast<const char*>(&value), sizeof value};
}
template <typename T>
T from_bytes(std::string_view bytes) {
    T value{};
    bytes.copy(reinterpret_cast<char*>(&value), sizeof value);
    return value;
}

}  // namespace pecos::job
