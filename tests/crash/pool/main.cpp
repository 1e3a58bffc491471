// SPDX-License-Identifier: MIT
// crash-explorer explore SEED IMAGES | replay SEED SCHEDULE | mutate SEED
#include "tests/crash/pool/episode.hpp"
#include "tests/crash/pool/explorer.hpp"

namespace pecos::explorer {
namespace {

int close_with(std::uint64_t passed, std::uint64_t failed) {
    fmt::print("{} passed, {} failed\n", passed, failed);
    return failed == 0 && passed != 0 ? 0 : 1;
}

int run_exploration(std::uint64_t seed, std::uint64_t images) {
    const Exploration result = explore(seed, images);
    fmt::print("{}\n{}", result.summary(), result.failure ? *result.failure + "\n" : "");
    return close_with(result.episodes - result.failure.has_value(), result.failure.has_value());
}

int run_replay(std::uint64_t seed, const std::string& schedule) {
    Judge judge(images_per_fence);
    const auto problem = play(seed, parse_schedule(schedule), judge);
    fmt::print("{}: {}\n", Machine::of(seed).describe(), problem.value_or("no violation"));
    return close_with(!problem, problem.has_value());
}

int run_mutants(std::uint64_t seed) {
    const auto sites = persistence_sites();
    std::uint64_t caught = 0;
    for (const test::Site& site : sites) {
        const Mutant mutant(site);
        const auto episode = Mutant::hunt(seed, 5000);
        caught += episode.has_value();
        fmt::print("{}:{} {}: {}\n", site.file, site.line, site.call,
                   episode ? fmt::format("caught by episode {}, {}", *episode,
                                         Machine::of(*episode).describe())
                           : "SURVIVED");
        std::fflush(stdout);
    }
    return close_with(caught, sites.size() - caught);
}

}  // namespace
}  // namespace pecos::explorer

int main(int argc, char** argv) {
    using namespace pecos::explorer;
    return pecos::run_main("crash-explorer", [&] {
        const std::vector<std::string> words(argv + 1, argv + argc);
        const std::uint64_t seed = std::stoull(words.at(1));
        fmt::print("SEED={}\n", seed);
        if (words[0] == "explore")
            return run_exploration(seed, std::stoull(words.at(2)));
        return words[0] == "replay" ? run_replay(seed, words.at(2)) : run_mutants(seed);
    });
}
