// SPDX-License-Identifier: MIT
#include "lazy/kernels/kernel.hpp"

#include <algorithm>
#include <random>

#include "support/fail.hpp"

namespace pecos::lazy {

Floats::Floats(std::size_t size) : size_(size) {
    constexpr std::size_t page = 4096;
    const std::size_t pages = size * sizeof(float) / page + 1;
    values_.reset(static_cast<float*>(std::aligned_alloc(page, pages * page)));
    if (!values_)
        throw std::bad_alloc();
    std::ranges::fill(span(), 0.0F);
}

Kernel::Kernel(std::string name, const Shape& shape, std::size_t input_size,
               std::size_t scratch_size, double flops)
    : name_(std::move(name)),
      shape_(shape),
      input_(input_size),
      scratch_size_(scratch_size),
      flops_(flops) {
    require(shape.size != 0, "a size");
    require((shape.lanes == 4 || shape.lanes == 8 || shape.lanes == 16) &&
                shape.lanes <= widest_lanes(),
            "vectors that this CPU has");
    std::mt19937_64 random(shape.seed);
    for (float& value : input_.span())
        value = static_cast<float>(static_cast<std::int32_t>(random())) * 0x1p-31F;
}

void Kernel::require(bool holds, const char* rule) const {
    if (!holds)
        fail(ErrorKind::invalid, "{} needs {}", name_, rule);
}

std::size_t Kernel::add_tile(std::size_t size, unsigned steps) {
    const std::uint64_t key = tiles_.empty() ? 0 : tiles_.back().first_key + tiles_.back().steps;
    tiles_.push_back({result_size_, size, steps, key});
    result_size_ += size;
    return tiles_.size() - 1;
}

}  // namespace pecos::lazy
