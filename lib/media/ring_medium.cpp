// SPDX-License-Identifier: MIT
#include "media/ring_medium.hpp"

#include <liburing.h>
#include <algorithm>

#include "support/fail.hpp"
#include "support/units.hpp"

namespace pecos::media {
namespace {

constexpr unsigned ring_entries = 256;
constexpr std::size_t most_queued_bytes = 4 * MiB;

}  // namespace

void RingMedium::Close::operator()(io_uring* ring) const {
    io_uring_queue_exit(ring);
    delete ring;
}

std::unique_ptr<Medium> RingMedium::open(FileDescriptor file) {
    // The ring's descriptor is liburing's, and cannot be moved afterwards.
    const StandardNumbersHeld held;
    auto unset = std::make_unique<io_uring>();
    if (io_uring_queue_init(ring_entries, unset.get(), 0) != 0)
        return std::make_unique<FileMedium>(std::move(file));
    Ring ring(unset.release());

    // A sandbox may allow the ring but not its use.
    io_uring_cqe* done = nullptr;
    io_uring_prep_nop(io_uring_get_sqe(ring.get()));
    if (io_uring_submit_and_wait(ring.get(), 1) != 1 || io_uring_peek_cqe(ring.get(), &done) != 0)
        return std::make_unique<FileMedium>(std::move(file));
    io_uring_cqe_seen(ring.get(), done);
    return std::make_unique<RingMedium>(std::move(file), std::move(ring));
}

RingMedium::RingMedium(FileDescriptor file, Ring ring)
    : FileMedium(std::move(file)), ring_(std::move(ring)) {}

void RingMedium::load(std::uint64_t offset, std::span<std::byte> bytes) {
    if (std::any_of(queued_.begin(), queued_.end(), [&](const ByteRange& write) {
            return offset < write.offset + write.length && write.offset < offset + bytes.size();
        }))
        submit(false);
    FileMedium::load(offset, bytes);
}

void RingMedium::store(std::uint64_t offset, std::span<const std::byte> bytes) {
    check_range(offset, bytes.size());
    if (queued_.size() == ring_entries - 1 || queued_bytes_.size() >= most_queued_bytes)
        submit(false);
    if (!queued_.empty() && queued_.back().offset + queued_.back().length == offset)
        queued_.back().length += bytes.size();
    else
        queued_.push_back({offset, bytes.size()});
    queued_bytes_.insert(queued_bytes_.end(), bytes.begin(), bytes.end());
}

void RingMedium::stream_zeros(std::uint64_t offset, std::uint64_t length) {
    submit(false);
    FileMedium::stream_zeros(offset, length);
}

void RingMedium::fence() {
    if (has_failed())
        return FileMedium::fence();
    submit(true);
}

std::vector<int> RingMedium::run_chain(bool sync) {
    std::vector<int> results(queued_.size() + sync);
    const std::byte* bytes = queued_bytes_.data();
    for (std::size_t i = 0; i < results.size(); ++i) {
        io_uring_sqe* request = io_uring_get_sqe(ring_.get());
        if (i < queued_.size()) {
            io_uring_prep_write(request, file().get(), bytes, queued_[i].length, queued_[i].offset);
            bytes += queued_[i].length;
        } else {
            io_uring_prep_fsync(request, file().get(), IORING_FSYNC_DATASYNC);
        }
        // Linked, they run in order, and one that fails or falls short cancels the rest.
        io_uring_sqe_set_flags(request, i + 1 < results.size() ? IOSQE_IO_LINK : 0);
        io_uring_sqe_set_data64(request, i);
    }

    int submitted = 0;
    do {
        submitted = io_uring_submit_and_wait(ring_.get(), results.size());
    } while (submitted == -EINTR);
    if (submitted != static_cast<int>(results.size()))
        throw system_error(submitted < 0 ? -submitted : EAGAIN, "cannot queue writes to " + name());

    for (std::size_t left = results.size(); left != 0;) {
        io_uring_cqe* done = nullptr;
        const int waited = io_uring_wait_cqe(ring_.get(), &done);
        if (waited == -EINTR)
            continue;
        if (waited != 0)
            throw system_error(-waited, "cannot wait for writes to " + name());
        results[io_uring_cqe_get_data64(done)] = done->res;
        io_uring_cqe_seen(ring_.get(), done);
        --left;
    }
    return results;
}

void RingMedium::submit(bool sync) {
    if (queued_.empty() && !sync)
        return;
    if (has_failed())
        fail(ErrorKind::io, "cannot write {}: an earlier write to it failed", name());
    try {
        const std::vector<int> results = run_chain(sync);
        for (std::size_t i = 0; i < results.size(); ++i) {
            if (results[i] < 0)
                throw system_error(
                    -results[i], (i < queued_.size() ? "cannot write " : "cannot sync ") + name());
            if (i < queued_.size() && static_cast<std::uint64_t>(results[i]) != queued_[i].length)
                fail(ErrorKind::io, "cannot write {} at byte {}: only a part was taken", name(),
                     queued_[i].offset);
        }
    } catch (const Error&) {
        latch_failure();
        throw;
    }
    queued_.clear();
    queued_bytes_.clear();
}

}  // namespace pecos::media
