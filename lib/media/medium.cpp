// SPDX-License-Identifier: MIT
#include "media/medium.hpp"

#include <algorithm>
#include <array>

#include "support/fail.hpp"

namespace pecos::media {

void Medium::grow(std::uint64_t /*size*/) {
    fail(ErrorKind::no_space, "{} cannot grow", name());
}

void Medium::stream_zeros(std::uint64_t offset, std::uint64_t length) {
    static constexpr std::array<std::byte, 65536> zeros{};
    for (std::uint64_t done = 0; done < length; done += zeros.size())
        stream(offset + done, std::span(zeros).first(std::min(zeros.size(), length - done)));
}

void Medium::check_range(std::uint64_t offset, std::uint64_t length) const {
    if (offset > size() || length > size() - offset)
        fail(ErrorKind::io, "{} bytes at {} lie beyond the end of {}", length, offset, name());
}

}  // namespace pecos::media
