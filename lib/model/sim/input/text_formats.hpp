// SPDX-License-Identifier: MIT
#pragma once

#include <string_view>

#include "model/sim/input/step_builder.hpp"

namespace pecos::sim {

/// Reads the lines of a trace from lackey, Ramulator or DRAMsim3. The first one sets the format.
class TextParser {
public:
    /// A short cut: takes from `text` the whole lines that are exactly as lackey prints them, and
    /// returns how many.
    std::uint64_t parse_plain_lackey(std::string_view& text, StepBuilder& out) const;
    /// Returns false for a bad line; complaint() then says what was expected.
    bool parse(std::string_view line, StepBuilder& out);
    [[nodiscard]] const char* complaint() const;
    [[nodiscard]] bool found_format() const { return format_ != Format::unknown; }

private:
    enum class Format { unknown, lackey, ramulator_cpu, ramulator_memory, dramsim3 };

    bool parse_as(Format format, std::string_view line, StepBuilder& out);
    bool parse_dramsim3(std::string_view line, StepBuilder& out);

    Format format_ = Format::unknown;
    std::optional<std::uint64_t> last_cycle_;
};

}  // namespace pecos::sim
