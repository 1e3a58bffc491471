// SPDX-License-Identifier: MIT
#include "support/text.hpp"

#include <fcntl.h>
#include <iconv.h>
#include <memory>

#include "support/fail.hpp"
#include "support/file_descriptor.hpp"

namespace pecos {
namespace {

using namespace std::string_view_literals;

/// The name of the wide encoding that `bytes` start in, or null for UTF-8.
const char* wide_encoding_of(std::string_view bytes) {
    if (bytes.starts_with("\xff\xfe\0\0"sv))
        return "UTF-32LE";
    if (bytes.starts_with("\0\0\xfe\xff"sv))
        return "UTF-32BE";
    if (bytes.size() < 2)
        return nullptr;
    // Text holds no NUL, so one in the first pair is half of an ASCII character.
    if (bytes.starts_with("\xff\xfe") || (bytes[0] != 0 && bytes[1] == 0))
        return "UTF-16LE";
    if (bytes.starts_with("\xfe\xff") || (bytes[0] == 0 && bytes[1] != 0))
        return "UTF-16BE";
    return nullptr;
}

std::string to_utf8(std::string bytes, const char* encoding, const std::string& path) {
    iconv_t opened = ::iconv_open("UTF-8", encoding);
    if (opened == reinterpret_cast<iconv_t>(-1))
        fail_errno("cannot decode {} as {}", path, encoding);
    const std::unique_ptr<void, int (*)(iconv_t)> converter(opened, ::iconv_close);

    std::string text(bytes.size() * 2, '\0');
    char* in = bytes.data();
    char* out = text.data();
    std::size_t in_left = bytes.size();
    std::size_t out_left = text.size();
    if (::iconv(opened, &in, &in_left, &out, &out_left) == static_cast<std::size_t>(-1))
        fail(ErrorKind::invalid, "{} is not valid {} at byte {}; save it as UTF-8", path, encoding,
             bytes.size() - in_left);
    text.resize(text.size() - out_left);
    return text;
}

}  // namespace

std::string read_text_file(const std::string& path, std::size_t limit) {
    std::string bytes = FileDescriptor::open(path, O_RDONLY).read_to_end(limit);
    if (const char* encoding = wide_encoding_of(bytes))
        bytes = to_utf8(std::move(bytes), encoding, path);

    std::string_view rest = bytes;
    while (rest.starts_with("\xef\xbb\xbf"))
        rest.remove_prefix(3);
    std::string text;
    text.reserve(rest.size());
    for (std::size_t i = 0; i < rest.size(); ++i) {
        if (rest[i] != '\r')
            text += rest[i];
        else if (i + 1 == rest.size() || rest[i + 1] != '\n')
            text += '\n';
    }
    return text;
}

std::string_view trim(std::string_view text) {
    constexpr std::string_view blanks = " \t\r\n";
    const std::size_t first = text.find_first_not_of(blanks);
    if (first == std::string_view::npos)
        return {};
    return text.substr(first, text.find_last_not_of(blanks) - first + 1);
}

std::string lower_case(std::string_view text) {
    std::string lowered(text);
    for (char& c : lowered) {
        if (c >= 'A' && c <= 'Z')
            c += 'a' - 'A';
    }
    return lowered;
}

std::string quote(std::string_view text) {
    constexpr std::size_t longest = 200;
    std::string shown = "\"";
    for (const unsigned char c : text.substr(0, longest)) {
        if (c < 0x20 || c == 0x7f)
            shown += fmt::format("\\x{:02x}", c);
        else if (c == '"' || c == '\\')
            shown += {'\\', static_cast<char>(c)};
        else
            shown += static_cast<char>(c);
    }
    return shown + (text.size() > longest ? "...\"" : "\"");
}

}  // namespace pecos
