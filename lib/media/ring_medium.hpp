// SPDX-License-Identifier: MIT
#pragma once

#include <memory>

#include "media/file_medium.hpp"

struct io_uring;

namespace pecos::media {

/// A file whose writes are queued, and go to the kernel with their sync in one io_uring call.
class RingMedium final : public FileMedium {
public:
    /// A plain FileMedium where io_uring is forbidden or absent.
    static std::unique_ptr<Medium> open(FileDescriptor file);

    struct Close {
        void operator()(io_uring* ring) const;
    };
    using Ring = std::unique_ptr<io_uring, Close>;
    RingMedium(FileDescriptor file, Ring ring);

    void load(std::uint64_t offset, std::span<std::byte> bytes) override;
    void store(std::uint64_t offset, std::span<const std::byte> bytes) override;
    void stream_zeros(std::uint64_t offset, std::uint64_t length) override;
    void fence() override;

private:
    void submit(bool sync);
    /// The result of each queued write, and last that of the sync.
    std::vector<int> run_chain(bool sync);

    Ring ring_;
    /// Their bytes lie in `queued_bytes_`, one after another.
    std::vector<ByteRange> queued_;
    std::vector<std::byte> queued_bytes_;
};

}  // namespace pecos::media
