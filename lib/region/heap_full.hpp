// SPDX-License-Identifier: MIT
#pragma once

#include <string>

namespace pecos::region {

/// Throws what handlers of Error (with Kind::no_space), std::bad_alloc and std::exception all
/// catch.
[[noreturn]] void throw_heap_full(const std::string& message);

}  // namespace pecos::region
