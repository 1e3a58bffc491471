// SPDX-License-Identifier: MIT
// crash-test CUTS SEED [shadow]: power cuts in QEMU, split over both kernels and all scenarios.
#include <optional>

#include "support/fail.hpp"
#include "tests/vm/campaign.hpp"

namespace pecos::workload {
namespace {

int run_cuts(std::uint64_t cuts, std::uint64_t seed, bool shadow) {
    fmt::print("SEED={}\n", seed);
    std::uint64_t failed = 0;
    std::uint64_t cut = 0;
    for (std::size_t k = 0; k < vm::kernels.size(); ++k) {
        std::optional<Campaign> campaign;
        for (; cut < cuts * (k + 1) / vm::kernels.size(); ++cut) {
            const auto scenario = static_cast<Scenario>((seed + cut) % scenario_count);
            fmt::print("cut {}, Linux {}, {}: ", cut + 1, vm::kernels[k], scenario_name(scenario));
            try {
                if (!campaign)
                    campaign.emplace(CampaignOptions{vm::kernels[k], seed * 1000003 + cut, shadow});
                fmt::print("{}\n", campaign->cut(scenario));
            } catch (const std::exception& error) {
                fmt::print("FAILED: {}\n", error.what());
                ++failed;
                campaign.reset();
            }
            std::fflush(stdout);
        }
    }
    fmt::print("{} passed, {} failed\n", cuts - failed, failed);
    return failed == 0 && cuts != 0 ? 0 : 1;
}

std::uint64_t whole_number(const std::string& text) {
    if (text.empty() || text.size() > 18 ||
        text.find_first_not_of("0123456789") != std::string::npos)
        fail(ErrorKind::invalid, "CUTS and SEED are whole numbers, unlike \"{}\"", text);
    return std::stoull(text);
}

}  // namespace
}  // namespace pecos::workload

int main(int argc, char** argv) {
    using namespace pecos::workload;
    return pecos::run_main("crash-test", [&] {
        const std::vector<std::string> words(argv + 1, argv + argc);
        return run_cuts(whole_number(words.at(0)), whole_number(words.at(1)), words.size() > 2);
    });
}
