// SPDX-License-Identifier: MIT
#pragma once

#include <sys/mman.h>
#include <pecos/error.hpp>

#include "support/file_descriptor.hpp"
#include "tests/fuzz/insist.hpp"
#include "tests/fuzz/parsers/targets.hpp"
#include "tests/fuzz/pool/forge.hpp"
#include "tests/support/sample_pool.hpp"

namespace pecos::fuzz {

inline std::string text_of(std::span<const std::uint8_t> input) {
    return {input.begin(), input.end()};
}

inline FileDescriptor file_of(const std::string& bytes) {
    FileDescriptor file(::memfd_create("input", MFD_CLOEXEC), "the input");
    file.write_at(0, std::as_bytes(std::span(bytes)));
    return file;
}

class EmptyPool {
public:
    pool::Pool* operator->() { return &pool_; }
    pool::Pool& operator*() { return pool_; }

    /// That what was done to it has left a pool that opens, with every region whole.
    void insist_it_is_sound() {
        pool::Pool again(medium_, pool::Access::read_only);
        insist(again.notes().empty() && again.regions().size() == pool_.regions().size(),
               "the pool's metadata is damaged");
        for (const auto& [slot, region] : again.regions())
            survey_log(again, region);
    }

private:
    media::Medium& formatted() {
        test::format_small(medium_);
        return medium_;
    }

    VectorMedium medium_{std::vector<std::byte>(test::sample_pool_size)};
    pool::Pool pool_{formatted(), pool::Access::read_write};
};

}  // namespace pecos::fuzz
