// SPDX-License-Identifier: MIT
#include "lazy/checksum.hpp"

#include <isa-l/crc64.h>
#include <isa-l/igzip_lib.h>
#include <algorithm>

#include "lazy/vectors.hpp"
#include "support/crc32c.hpp"
#include "support/fail.hpp"
#include "support/vector_registers.hpp"
#include "support/zeros.hpp"

namespace pecos::lazy {
namespace {

/// ISA-L takes mutable pointers to what it only reads.
unsigned char* for_isal(std::span<const std::byte> bytes) {
    return const_cast<unsigned char*>(reinterpret_cast<const unsigned char*>(bytes.data()));
}

std::uint32_t extend_adler32(std::uint32_t value, std::span<const std::byte> bytes) {
    // ISA-L counts bytes in an int.
    while (!bytes.empty()) {
        const auto part = bytes.first(std::min<std::size_t>(bytes.size(), 1 << 30));
        value = isal_adler32(value, for_isal(part), part.size());
        bytes = bytes.subspan(part.size());
    }
    release_upper_halves();
    return value;
}

std::uint32_t extend_crc32c(std::uint32_t value, std::span<const std::byte> bytes) {
    return ~advance_crc32c(~value, bytes);
}

/// The sum and the parity of little-endian 32-bit words. One that is not wanted costs nothing.
template <bool wants_sum, bool wants_parity>
struct WordSums {
    std::uint32_t sum;
    std::uint32_t parity;

    void add(std::uint32_t word) {
        sum += wants_sum ? word : 0;
        parity ^= wants_parity ? word : 0;
    }

    /// Returns how many bytes it took.
    template <unsigned lanes>
    std::size_t add_vectors(std::span<const std::byte> bytes) {
        using Words = typename VectorType<std::uint32_t, lanes>::Type;
        constexpr std::size_t stride = 4 * sizeof(Words);
        Words sums{};
        Words parities{};
        const std::size_t size = bytes.size() / stride * stride;
        for (std::size_t at = 0; at < size; at += stride) {
            const auto* words = reinterpret_cast<const Words*>(&bytes[at]);
            sums += (words[0] + words[1]) + (words[2] + words[3]);
            parities ^= (words[0] ^ words[1]) ^ (words[2] ^ words[3]);
        }
        for (unsigned lane = 0; lane < lanes; ++lane) {
            sum += wants_sum ? sums[lane] : 0;
            parity ^= wants_parity ? parities[lane] : 0;
        }
        return size;
    }

    WordSums extend(std::uint64_t position, std::span<const std::byte> bytes, unsigned lanes) {
        std::size_t at = 0;
        const auto add_byte = [&] {
            add(std::to_integer<std::uint32_t>(bytes[at]) << (position + at) % 4 * 8);
        };
        for (; at < bytes.size() && (position + at) % 4 != 0; ++at)
            add_byte();
        at += with_lanes(lanes, [&](auto width) { return add_vectors<width>(bytes.subspan(at)); });
        for (std::uint32_t word = 0; at + sizeof word <= bytes.size(); at += sizeof word) {
            std::memcpy(&word, &bytes[at], sizeof word);
            add(word);
        }
        for (; at < bytes.size(); ++at)
            add_byte();
        return *this;
    }
};

}  // namespace

std::string_view name_of(Checksum checksum) {
    switch (checksum) {
        case Checksum::crc32c:
            return "crc32c";
        case Checksum::modular:
            return "modular";
        case Checksum::parity:
            return "parity";
        case Checksum::modular_and_parity:
            return "modular_and_parity";
        case Checksum::adler32:
            return "adler32";
    }
    fail(ErrorKind::invalid, "there is no checksum of kind {}", static_cast<int>(checksum));
}

std::uint64_t extend(Checksum checksum, std::uint64_t value, std::uint64_t position,
                     std::span<const std::byte> bytes, unsigned lanes) {
    const auto low = static_cast<std::uint32_t>(value);
    const auto high = static_cast<std::uint32_t>(value >> 32);
    switch (checksum) {
        case Checksum::crc32c:
            return extend_crc32c(low, bytes);
        case Checksum::adler32:
            return extend_adler32(low, bytes);
        case Checksum::modular:
            return WordSums<true, false>{low, 0}.extend(position, bytes, lanes).sum;
        case Checksum::parity:
            return WordSums<false, true>{0, low}.extend(position, bytes, lanes).parity;
        case Checksum::modular_and_parity:
            break;
    }
    const auto both = WordSums<true, true>{low, high}.extend(position, bytes, lanes);
    return std::uint64_t{both.parity} << 32 | both.sum;
}

std::uint32_t crc32c_of(std::span<const std::byte> bytes) {
    return extend_crc32c(0, bytes);
}

std::string detail::fingerprint(std::span<const std::byte> bytes) {
    return fmt::format("{}:{:016x}", bytes.size(),
                       crc64_ecma_refl(0, for_isal(bytes), bytes.size()));
}

Sum::Sum(Checksum checksum) : checksum_(checksum), value_(checksum == Checksum::adler32 ? 1 : 0) {
    name_of(checksum);
}

void Sum::add_bytes(std::span<const std::byte> bytes) {
    if (bytes.empty())
        return;
    if (notes_places_) {
        if (!places_.empty() && std::to_address(places_.back().end()) == bytes.data())
            places_.back() = {places_.back().data(), places_.back().size() + bytes.size()};
        else
            places_.push_back(bytes);
    }
    const bool small = bytes.size() <= buffer_.size() / 4;
    if (!small || bytes.size() > buffer_.size() - buffered_)
        fold(std::span(buffer_).first(std::exchange(buffered_, 0)));
    if (!small)
        return fold(bytes);
    std::memcpy(&buffer_[buffered_], bytes.data(), bytes.size());
    buffered_ += bytes.size();
}

void Sum::fold(std::span<const std::byte> bytes) {
    if (bytes.empty())
        return;
    value_ = extend(checksum_, value_, length_, bytes, widest_lanes());
    length_ += bytes.size();
    all_zero_ = all_zero_ && is_zero(bytes);
}

std::uint64_t Sum::value() {
    fold(std::span(buffer_).first(std::exchange(buffered_, 0)));
    return value_;
}

}  // namespace pecos::lazy
