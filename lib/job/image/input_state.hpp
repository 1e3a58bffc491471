// SPDX-License-Identifier: MIT
// What is stored of the pipes that a job was given to read.
#pragma once

#include "job/image/codec.hpp"

namespace pecos::job {

/// A hash of a stream that can be stored and carried on, however the stream is cut up.
struct InputDigest {
    /// How many of the input's bytes came before those that it covers.
    std::uint64_t start = 0;
    /// XXH3 of the last whole block of 4 KiB, seeded with that of the block before.
    std::uint64_t chain = 0;
    /// What follows that block.
    std::string tail;

    void add(std::string_view bytes);
    bool operator==(const InputDigest&) const = default;
    auto fields() { return std::tie(start, chain, tail); }
};

/// How far an input pipe has been read.
struct InputState {
    /// Which descriptor of pecos it is.
    int number = 0;
    std::uint64_t taken = 0;
    /// CRC32C of the bytes before the digest's start. Only images of version 1 bring any.
    std::uint32_t checksum = 0;
    /// The first bytes that were taken, and the last ones, which the job has not read yet.
    std::string head, unread;
    bool ended = false;

    std::optional<InputDigest> digest;
    /// Further descriptors of the same pipe.
    std::vector<int> other_numbers;
    /// Neither standard input nor named in the command, so perhaps not meant for the job.
    bool is_incidental = false;
    /// Which pipe it was, and the last bytes that were taken as copies and are still in it.
    std::string source, left;
    /// More than `taken` may have left that pipe.
    bool read_on = false;

    /// Takes `bytes`, as unread ones. It must have a digest.
    void add(std::string_view bytes);
    auto fields() {
        return std::tie(number, taken, checksum, head, unread, ended, digest, other_numbers,
                        is_incidental, source, left, read_on);
    }
};

/// Says that bytes have left an input pipe since the cut.
struct InputMark {
    static constexpr std::uint64_t unknown = UINT64_MAX;

    int number = 0;
    /// How many have, from its start.
    std::uint64_t drawn = 0;

    auto fields() { return std::tie(number, drawn); }
};

}  // namespace pecos::job
