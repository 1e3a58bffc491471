// SPDX-License-Identifier: MIT
#pragma once

#include <cstdint>
#include <span>

// Each may refuse its input, and aborts if it does anything else that it must not.
// Each returns how many regions got all the way through.
namespace pecos::fuzz {

/// Opens read-only and surveys every log.
unsigned fuzz_reader(std::span<const std::uint8_t> input);
/// Opens for writing, recovers, rewinds, and runs both engines on the result.
unsigned fuzz_recovery(std::span<const std::uint8_t> input);

}  // namespace pecos::fuzz
