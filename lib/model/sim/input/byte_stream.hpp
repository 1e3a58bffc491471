// SPDX-License-Identifier: MIT
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "support/file_descriptor.hpp"

namespace pecos::sim {

class Decompressor;

/// The bytes of a file or a pipe, decompressed if they start as gzip, xz or zstd do.
class ByteStream {
public:
    explicit ByteStream(FileDescriptor file);
    ByteStream(const ByteStream&) = delete;
    ~ByteStream();

    /// Fills `buffer`, unless the stream ends first.
    std::size_t read(std::span<char> buffer);

    [[nodiscard]] const std::string& name() const { return file_.name(); }
    /// Nothing for a pipe.
    [[nodiscard]] std::optional<double> progress() const;

private:
    void refill();

    FileDescriptor file_;
    std::uint64_t file_size_ = 0;
    std::uint64_t bytes_taken_ = 0;
    std::vector<char> input_;
    std::span<char> unread_;
    bool input_ended_ = false;
    std::unique_ptr<Decompressor> decompressor_;
};

}  // namespace pecos::sim
