// SPDX-License-Identifier: MIT
// sng-campaign cuts CUTS SEED [MACHINE]: Stop-and-Go in QEMU, on both kernels and 1, 2 and 4 CPUs.
// sng-campaign bench [PART]
#include "support/fail.hpp"
#include "tests/sng/bench.hpp"
#include "tests/sng/campaign.hpp"

namespace pecos::sng {
namespace {

constexpr std::array<unsigned, 3> cpu_counts{2, 1, 4};
constexpr std::uint64_t machines = cpu_counts.size() * vm::kernels.size();

/// The first machine begins with a fifth of all cuts in a row on one boot. The rest are shared out.
std::vector<Cut> cuts_of(std::uint64_t machine, std::uint64_t total, std::uint64_t seed) {
    constexpr std::array mix{Cut::after_stop, Cut::inside_stop,     Cut::inside_go,
                             Cut::after_stop, Cut::ram_wiped,       Cut::inside_stop,
                             Cut::after_stop, Cut::without_warning, Cut::inside_go,
                             Cut::after_stop, Cut::inside_stop};
    const std::uint64_t in_a_row = total / 5;
    const std::uint64_t rest = total - in_a_row;
    std::vector<Cut> cuts(machine == 0 ? in_a_row : 0, Cut::after_stop);
    for (std::uint64_t i = rest * machine / machines; i < rest * (machine + 1) / machines; ++i)
        cuts.push_back(mix[(i + seed) % mix.size()]);
    return cuts;
}

int run_campaign(std::uint64_t total, std::uint64_t seed, std::uint64_t only_machine) {
    fmt::print("SEED={}\n", seed);
    std::uint64_t passed = 0;
    std::uint64_t failed = 0;
    for (std::uint64_t machine = 0; machine < machines; ++machine) {
        if (only_machine != 0 && only_machine != machine + 1)
            continue;
        const char* kernel = vm::kernels[(machine + seed) % vm::kernels.size()];
        const unsigned cpus = cpu_counts[machine / vm::kernels.size()];
        std::optional<Campaign> campaign;
        for (const Cut cut : cuts_of(machine, total, seed)) {
            fmt::print("machine {}, Linux {}, CPUs {}, {}: ", machine + 1, kernel, cpus,
                       cut_name(cut));
            try {
                if (!campaign)
                    campaign.emplace(persistent_machine(kernel, cpus), seed * machines + machine);
                fmt::print("{}\n", campaign->cut(cut));
                ++passed;
            } catch (const std::exception& error) {
                fmt::print("FAILED: {}\n", error.what());
                ++failed;
                campaign.reset();
            }
            std::fflush(stdout);
        }
    }
    fmt::print("{} passed, {} failed\n", passed, failed);
    return failed == 0 && passed != 0 ? 0 : 1;
}

}  // namespace
}  // namespace pecos::sng

int main(int argc, char** argv) {
    using namespace pecos;
    return run_main("sng-campaign", [&] {
        std::vector<std::string> words(argv + 1, argv + argc);
        words.resize(4);
        if (words[0] == "bench") {
            sng::run_benchmark(words[1]);
            return 0;
        }
        const auto number = [](const std::string& text) {
            if (text.size() > 9 || text.find_first_not_of("0123456789") != std::string::npos)
                fail(ErrorKind::invalid, "CUTS, SEED and MACHINE are whole numbers, unlike {}",
                     text);
            return text.empty() ? 0 : std::stoull(text);
        };
        return sng::run_campaign(number(words[1]), number(words[2]), number(words[3]));
    });
}
