// SPDX-License-Identifier: MIT
#include "tests/crash/pool/schedule.hpp"

#include <fmt/core.h>
#include <random>
#include <sstream>
#include <string_view>

namespace pecos::explorer {

Schedule draw_schedule(std::uint64_t seed) {
    // Each letter as often as it should come. Some schedules are mostly epochs, others mostly
    // upkeep.
    constexpr std::string_view epochs = "wwwwwwwwwwwwwwuuuuuupppssdafhkrgtKKP";
    constexpr std::string_view upkeep = "wwwwwuuupccixxgmkaaffrttKKKKEPDFS";
    std::mt19937_64 random(seed);
    const std::string_view letters = random() % 2 == 0 ? epochs : upkeep;

    Schedule schedule(20 + random() % 60);
    for (Step& step : schedule)
        step = {Action{letters[random() % letters.size()]},
                static_cast<std::uint32_t>(random() % 10000)};
    schedule[0].action = Action::create;
    schedule[1].action = Action::create;
    return schedule;
}

std::string to_text(const Schedule& schedule) {
    std::string text;
    for (const Step& step : schedule)
        text += fmt::format("{}{}{}", text.empty() ? "" : " ", static_cast<char>(step.action),
                            step.argument);
    return text;
}

Schedule parse_schedule(const std::string& text) {
    std::istringstream words(text);
    Schedule schedule;
    char letter = 0;
    for (std::uint32_t argument = 0; words >> letter >> argument;)
        schedule.push_back({Action{letter}, argument});
    return schedule;
}

}  // namespace pecos::explorer
