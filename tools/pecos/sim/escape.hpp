// SPDX-License-Identifier: MIT
#pragma once

#include <string>
#include <string_view>

namespace pecos::sim {

/// Any bytes as text for HTML or SVG. A control character, or a byte that is not UTF-8, reads \xNN.
std::string escape_html(std::string_view text);

}  // namespace pecos::sim
