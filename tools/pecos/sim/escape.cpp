// SPDX-License-Identifier: MIT
#include "tools/pecos/sim/escape.hpp"

#include <fmt/core.h>
#include <array>
#include <bit>

namespace pecos::sim {
namespace {

/// The bytes of the printable character that `text` starts with, or 0.
std::size_t printable_length(std::string_view text) {
    const auto lead = static_cast<unsigned char>(text[0]);
    const std::size_t length = std::countl_one(lead);
    if (length == 0)
        return lead >= ' ' && lead != 0x7f ? 1 : 0;
    if (length == 1 || length > 4 || length > text.size())
        return 0;
    char32_t code = lead & 0x7f >> length;
    for (const char next : text.substr(1, length - 1)) {
        if ((next & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (next & 0x3f);
    }
    // Below these lie the C1 controls and the overlong forms.
    constexpr std::array<char32_t, 3> least{0xa0, 0x800, 0x10000};
    const bool no_character = (code >= 0xd800 && code < 0xe000) || (code & 0xfffe) == 0xfffe;
    return code >= least[length - 2] && code < 0x110000 && !no_character ? length : 0;
}

}  // namespace

std::string escape_html(std::string_view text) {
    std::string escaped;
    while (!text.empty()) {
        const std::size_t length = printable_length(text);
        if (length == 0)
            escaped += fmt::format("\\x{:02x}", static_cast<unsigned char>(text[0]));
        else if (std::string_view("<>&\"'").find(text[0]) != std::string_view::npos)
            escaped += fmt::format("&#{};", static_cast<int>(text[0]));
        else
            escaped += text.substr(0, length);
        text.remove_prefix(length == 0 ? 1 : length);
    }
    return escaped;
}

}  // namespace pecos::sim
