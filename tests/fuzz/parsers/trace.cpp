// SPDX-License-Identifier: MIT
#include <algorithm>

#include "model/sim/input/trace.hpp"
#include "tests/fuzz/parsers/common.hpp"

namespace pecos::fuzz {
namespace {

using TraceStep = std::tuple<std::uint64_t, std::uint32_t, int, int, bool>;

/// Nothing if the trace is refused. A compressed one may be huge, so it stops after a while.
std::optional<std::vector<TraceStep>> steps_of(const std::string& bytes, sim::Window window) {
    std::vector<TraceStep> all;
    try {
        sim::TraceReader reader(file_of(bytes), window);
        for (auto steps = reader.next(); !steps.empty() && all.size() < 100'000;
             steps = reader.next()) {
            for (const sim::Access& step : steps) {
                insist(step.kind == sim::Access::compute ||
                           (step.size != 0 && step.address % 64 + step.size <= 64),
                       "an access does not lie within one line");
                all.emplace_back(step.address, step.instructions, step.kind, step.size,
                                 step.continued);
            }
        }
    } catch (const Error&) {
        return std::nullopt;
    }
    return all;
}

bool is_plain_text(const std::string& bytes) {
    return std::ranges::all_of(bytes, [](char c) { return c == '\n' || (c >= ' ' && c <= '~'); });
}

}  // namespace

bool fuzz_trace(std::span<const std::uint8_t> input) {
    const std::string bytes = text_of(input);
    const sim::Window window = bytes.size() % 4 == 3 ? sim::Window{1, 5} : sim::Window{};
    const auto steps = steps_of(bytes, window);
    if (!is_plain_text(bytes))
        return steps.has_value();

    // A blank at the end of each line also keeps it from the fast path.
    std::string resaved = "\xef\xbb\xbf";
    for (const char c : bytes)
        resaved += c == '\n' ? " \r\n" : std::string(1, c);
    insist(steps_of(resaved, window) == steps, "a trace reads otherwise once Windows has saved it");
    return steps.has_value();
}

}  // namespace pecos::fuzz
