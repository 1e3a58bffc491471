// SPDX-License-Identifier: MIT
#pragma once

#include <cstdint>
#include <span>

// Each may refuse its input, and aborts if it does anything else that it must not.
// Each returns whether the input got all the way through.
namespace pecos::fuzz {

/// Imports an export that the input has changed. Its first byte says which checksums stay right.
bool fuzz_export(std::span<const std::uint8_t> input);
/// Takes each line as a reply from pecosd, and as a request, which it carries out on a pool.
bool fuzz_control(std::span<const std::uint8_t> input);
/// Reads a trace, and a text again with other spacing and line ends, which must give the same.
bool fuzz_trace(std::span<const std::uint8_t> input);
/// By its first byte the input is a job's state, its journal, the tables of its image, or a record
/// of its undo log.
bool fuzz_job(std::span<const std::uint8_t> input);

}  // namespace pecos::fuzz
