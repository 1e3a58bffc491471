// SPDX-License-Identifier: MIT
#pragma once

#include <exception>

#include "kmod/core/host.h"
#include "media/medium.hpp"

/// The library's side of kmod/core/host.h. All of lib/pool writes through it, as the core does.
///
/// No exception may pass through the core's C frames, so they are kept here until check().
struct pecos_medium {
    /// With `gather`, streams that follow one another reach the medium as one, before the next
    /// fence.
    explicit pecos_medium(pecos::media::Medium& wrapped, bool gather = false)
        : medium(wrapped), gathers(gather) {}

    /// Throws the latched failure, if there is one; else throws for a negative errno.
    void check(int result) const;
    /// Why a read gave `result`, to finish a sentence such as "the log ...".
    [[nodiscard]] std::string explain(int result) const;
    void zero(std::uint64_t offset, std::uint64_t length, bool as_store);

    pecos::media::Medium& medium;
    bool gathers;
    std::uint64_t gathered_at = 0;
    std::vector<std::byte> gathered;
    std::exception_ptr failure;
    std::string last_read_error;
};

#define pecos_stream_zeros(medium, offset, length) (medium)->zero(offset, length, PECOS_DROPPED)
