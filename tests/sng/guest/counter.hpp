// SPDX-License-Identifier: MIT
#pragma once

#include <cstdint>

// A busy program of the library's, with one region on each engine: in pecosd's pool, and in a pool
// file under /mnt. Each step is a section of one inside a section of the other.
namespace pecos::sng {

/// It also stores each step, under `mark`, in the bare region "witness".
int count_in_sections(std::uint64_t mark);
/// The last step in the direct region and in the buffered one, and the warnings that it has heard.
int print_counts();

}  // namespace pecos::sng
