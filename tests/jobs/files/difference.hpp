// SPDX-License-Identifier: MIT
#pragma once

#include <string>

namespace pecos::test {

/// The first lines that only one of two listings has. Empty if they are the same.
std::string difference(const std::string& undisturbed, const std::string& found);

}  // namespace pecos::test
