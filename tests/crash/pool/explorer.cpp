// SPDX-License-Identifier: MIT
#include "tests/crash/pool/explorer.hpp"

#include "tests/crash/pool/episode.hpp"

namespace pecos::explorer {
namespace {

test::Site dropped_site;

std::uint64_t episode_seed(std::uint64_t seed, std::uint64_t episode) {
    return seed * 1'000'000 + episode;
}

}  // namespace

std::string Exploration::summary() const {
    return fmt::format("{} episodes, {} crash images, {} distinct, {} from crashes inside recovery",
                       episodes, images, distinct_images, images_inside_recovery);
}

Exploration explore(std::uint64_t seed, std::uint64_t distinct_images) {
    Judge judge(images_per_fence);
    Exploration result;
    while (!result.failure && result.distinct_images < distinct_images) {
        const std::uint64_t episode = episode_seed(seed, result.episodes++);
        if (play(episode, draw_schedule(episode), judge))
            result.failure = explain_failure(episode, draw_schedule(episode), images_per_fence);
        if (result.failure || result.episodes % 8 == 0)
            result.distinct_images = judge.distinct_images();
    }
    result.images = judge.images();
    result.images_inside_recovery = judge.images_inside_recovery();
    return result;
}

std::vector<test::Site> persistence_sites() {
    const std::set<std::string> hosts{"kmod/core/host.h", "kmod/medium.c",
                                      "lib/pool/core_medium.cpp"};
    std::vector<test::Site> sites;
    for (const char* folder :
         {"kmod/core", "kmod/epoch", "kmod/sng", "lib/pool", "lib/region", "daemon"}) {
        for (const test::Site& site : test::sites_in(folder)) {
            if (!site.is_raw)
                sites.push_back(site);
            else if (!hosts.contains(site.file))
                fail(ErrorKind::invalid, "{}:{} goes past the macros of kmod/core/host.h",
                     site.file, site.line);
        }
    }
    return sites;
}

Mutant::Mutant(const test::Site& site) {
    dropped_site = site;
}

Mutant::~Mutant() {
    dropped_site = {};
}

std::optional<std::uint64_t> Mutant::hunt(std::uint64_t seed, std::uint64_t episodes) {
    for (std::uint64_t i = 0; i < episodes; ++i) {
        const std::uint64_t episode = episode_seed(seed, i);
        Judge judge(images_per_fence);
        if (!play(episode, draw_schedule(episode), judge))
            continue;
        // It counts only if the same episode passes with the site in place.
        const test::Site site = std::exchange(dropped_site, {});
        const auto problem = play(episode, draw_schedule(episode), judge);
        dropped_site = site;
        if (problem)
            fail(ErrorKind::failed, "episode {} fails with nothing dropped: {}", episode, *problem);
        return episode;
    }
    return std::nullopt;
}

}  // namespace pecos::explorer

extern "C" bool pecos_site_is_dropped(const char* file, int line) {
    const pecos::test::Site& site = pecos::explorer::dropped_site;
    return line == site.line && std::string_view(file).ends_with(site.file);
}
