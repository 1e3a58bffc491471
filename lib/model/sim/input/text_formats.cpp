// SPDX-License-Identifier: MIT
#include "model/sim/input/text_formats.hpp"

#include <algorithm>

#include "support/text.hpp"

namespace pecos::sim {
namespace {

constexpr std::uint64_t largest_access = 4096;

constexpr auto digit_values = [] {
    std::array<std::uint8_t, 256> values{};
    values.fill(0xff);
    for (int digit = 0; digit < 16; ++digit)
        values["0123456789abcdef"[digit]] = values["0123456789ABCDEF"[digit]] = digit;
    return values;
}();

unsigned digit_at(const char* text) {
    return digit_values[static_cast<std::uint8_t>(*text)];
}

/// Takes fields from a line. After a mistake it goes on giving something, and finished() is false.
class Fields {
public:
    explicit Fields(std::string_view line) : next_(line.data()), end_(next_ + line.size()) {}

    bool at_end() {
        while (next_ != end_ && (*next_ == ' ' || *next_ == '\t'))
            ++next_;
        return next_ == end_;
    }
    bool finished() { return at_end() && good_; }

    /// In lower case.
    char character() { return at_end() ? '\0' : static_cast<char>(*next_++ | 0x20); }

    std::string word() {
        at_end();
        const char* first = next_;
        next_ = std::find_if(next_, end_, [](char c) { return c == ' ' || c == '\t'; });
        return lower_case({first, next_});
    }

    /// "0x" makes it hexadecimal, whatever the base.
    template <unsigned Base>
    std::uint64_t number() {
        if (!at_end() && end_ - next_ > 2 && next_[0] == '0' && (next_[1] | 0x20) == 'x') {
            next_ += 2;
            return digits<16>();
        }
        return digits<Base>();
    }

private:
    template <unsigned Base>
    std::uint64_t digits() {
        const char* first = next_;
        std::uint64_t value = 0;
        bool overflow = false;
        for (; next_ != end_ && digit_at(next_) < Base; ++next_) {
            const unsigned digit = digit_at(next_);
            overflow |= value > (~std::uint64_t{0} - digit) / Base;
            value = value * Base + digit;
        }
        good_ &= next_ != first && !overflow;
        return value;
    }

    const char* next_;
    const char* end_;
    bool good_ = true;
};

/// Eight digits at once. A byte's top bit, after adding, says whether it had reached a bound.
bool all_hexadecimal(std::uint64_t text) {
    constexpr std::uint64_t each = 0x0101010101010101, tops = 0x80 * each;
    const auto from = [&](char bound) { return text + (0x80 - bound) * each; };
    const std::uint64_t good = (from('0') & ~from('9' + 1)) | (from('a') & ~from('f' + 1));
    return (good & ~text & tops) == tops;
}

std::uint64_t hexadecimal_value(std::uint64_t text) {
    constexpr std::uint64_t each = 0x0101010101010101;
    std::uint64_t value = __builtin_bswap64((text & 0x0f * each) + (text >> 6 & each) * 9);
    value = (value | value >> 4) & 0x00ff00ff00ff00ff;
    value = (value | value >> 8) & 0x0000ffff0000ffff;
    return (value | value >> 16) & 0xffffffff;
}

void add_lackey_access(char kind, Address address, std::uint64_t size, StepBuilder& out) {
    if (kind != 's')
        out.access(Access::load, address, size);
    if (kind != 'l')
        out.access(Access::store, address, size);
}

bool parse_lackey(std::string_view line, StepBuilder& out) {
    Fields fields(line);
    const char kind = fields.character();
    const Address address = fields.number<16>();
    const bool comma = fields.character() == ',';
    const std::uint64_t size = fields.number<10>();
    if (!comma || !fields.finished())
        return false;
    if (kind == 'i') {
        out.execute(1);
        return true;
    }
    if ((kind != 'l' && kind != 's' && kind != 'm') || size == 0 || size > largest_access)
        return false;
    add_lackey_access(kind, address, size, out);
    return true;
}

bool parse_ramulator_cpu(std::string_view line, StepBuilder& out) {
    Fields fields(line);
    const std::uint64_t others = fields.number<10>();
    const Address read = fields.number<10>();
    const bool writes = !fields.at_end();
    const Address written = writes ? fields.number<10>() : 0;
    if (!fields.finished() || others >= StepBuilder::longest_gap)
        return false;
    out.execute(others + 1);
    out.access(Access::load, line_of(read), line_size);
    if (writes)
        out.access(Access::store, line_of(written), line_size);
    return true;
}

bool parse_ramulator_memory(std::string_view line, StepBuilder& out) {
    Fields fields(line);
    std::string operation = Fields(line).word();
    const bool version_2 = operation == "ld" || operation == "st";
    if (version_2)
        fields.word();
    const Address address = version_2 ? fields.number<10>() : fields.number<16>();
    if (!version_2)
        operation = fields.word();
    if (!fields.finished() || (!version_2 && operation != "r" && operation != "w"))
        return false;
    out.execute(1);
    out.access(operation == "w" || operation == "st" ? Access::store : Access::load,
               line_of(address), line_size);
    return true;
}

/// Blank, a comment, or one of Valgrind's own messages.
bool is_remark(std::string_view line) {
    line = trim(line);
    const bool valgrind = line.size() > 4 && line[0] == line[1] && line[2] >= '0' &&
                          line[2] <= '9' && (line[0] == '=' || line[0] == '-' || line[0] == '*');
    return line.empty() || line[0] == '#' || line.starts_with("SB ") || valgrind;
}

}  // namespace

bool TextParser::parse_dramsim3(std::string_view line, StepBuilder& out) {
    Fields fields(line);
    const Address address = fields.number<16>();
    const std::string operation = fields.word();
    const std::uint64_t cycle = fields.number<10>();
    const bool write = operation == "write" || operation == "p_mem_wr" || operation == "boff";
    const bool read = operation == "read" || operation == "p_mem_rd" || operation == "p_fetch" ||
                      operation == "ifetch";
    const std::uint64_t last = last_cycle_.value_or(cycle);
    const std::uint64_t gap = cycle > last ? cycle - last : 1;
    if (!fields.finished() || read == write || gap > StepBuilder::longest_gap)
        return false;
    last_cycle_ = std::max(last, cycle);
    out.execute(gap);
    out.access(write ? Access::store : Access::load, line_of(address), line_size);
    return true;
}

bool TextParser::parse_as(Format format, std::string_view line, StepBuilder& out) {
    switch (format) {
        case Format::lackey:
            return parse_lackey(line, out);
        case Format::ramulator_cpu:
            return parse_ramulator_cpu(line, out);
        case Format::ramulator_memory:
            return parse_ramulator_memory(line, out);
        case Format::dramsim3:
            return parse_dramsim3(line, out);
        default:
            return false;
    }
}

std::uint64_t TextParser::parse_plain_lackey(std::string_view& text, StepBuilder& out) const {
    constexpr std::ptrdiff_t longest_line = sizeof " L 0123456789abcdef,64\n";
    const char* line = text.data();
    const char* const end = line + text.size();
    std::uint64_t lines = 0;
    for (; format_ == Format::lackey && end - line >= longest_line; ++lines) {
        std::uint64_t first_digits = 0;
        std::memcpy(&first_digits, line + 3, 8);
        const char* at = line + 11;
        Address address = hexadecimal_value(first_digits);
        for (; *at != ',' && digit_at(at) < 16 && at < line + 19; ++at)
            address = address * 16 + digit_at(at);
        const bool two_digits = at[2] != '\n';
        if (line[2] != ' ' || !all_hexadecimal(first_digits) || *at != ',' ||
            digit_at(at + 1) - 1 > 8 || (two_digits && (digit_at(at + 2) > 9 || at[3] != '\n')))
            break;
        const unsigned size =
            two_digits ? digit_at(at + 1) * 10 + digit_at(at + 2) : digit_at(at + 1);
        if (line[0] == 'I' && line[1] == ' ')
            out.execute(1);
        else if (line[0] == ' ' && (line[1] == 'L' || line[1] == 'S' || line[1] == 'M'))
            add_lackey_access(static_cast<char>(line[1] | 0x20), address, size, out);
        else
            break;
        line = at + (two_digits ? 4 : 3);
    }
    text = {line, end};
    return lines;
}

bool TextParser::parse(std::string_view line, StepBuilder& out) {
    if (is_remark(line))
        return true;
    if (found_format())
        return parse_as(format_, line, out);
    for (const Format format :
         {Format::lackey, Format::ramulator_cpu, Format::ramulator_memory, Format::dramsim3}) {
        if (parse_as(format, line, out)) {
            format_ = format;
            return true;
        }
    }
    return false;
}

const char* TextParser::complaint() const {
    switch (format_) {
        case Format::lackey:
            return "lackey's I, L, S or M, a hexadecimal address, a comma and a size of 1 to 4096";
        case Format::ramulator_cpu:
            return "Ramulator's count of instructions (below 2^31), a read address, and perhaps a "
                   "write-back address";
        case Format::ramulator_memory:
            return "Ramulator's address and R or W, or LD or ST and an address";
        case Format::dramsim3:
            return "DRAMsim3's hexadecimal address, READ or WRITE, and a cycle (below 2^31 after "
                   "the last)";
        default:
            return "a trace from lackey, Ramulator, DRAMsim3 or ChampSim";
    }
}

}  // namespace pecos::sim
