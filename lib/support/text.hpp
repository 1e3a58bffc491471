// SPDX-License-Identifier: MIT
#pragma once

#include <cstddef>
#include <string>
#include <string_view>

namespace pecos {

/// Reads a file that a person wrote as UTF-8 with LF line ends, however it was saved: with a
/// byte-order mark, as UTF-16 or UTF-32, with CRLF or CR. Refuses one larger than `limit`.
std::string read_text_file(const std::string& path, std::size_t limit = std::size_t{1} << 20);

std::string_view trim(std::string_view text);
std::string lower_case(std::string_view text);

/// In double quotes, with control characters escaped, so that a message stays on its line.
std::string quote(std::string_view text);

}  // namespace pecos
