// SPDX-License-Identifier: MIT
//
// Swings many pendulums, in place, in a file. Kill it at any time and run it again: it carries on,
// and prints the same answer.
#include <atomic>
#include <charconv>
#include <cmath>
#include <cstdio>
#include <future>
#include <pecos/lazy.hpp>
#include <thread>

namespace {

struct Pendulum {
    double angle;
    double speed;
};

constexpr std::size_t bands = 64;
constexpr std::size_t band_size = 2048;
constexpr std::size_t most_rounds = 100000;

void release(std::span<Pendulum> band, std::size_t number) {
    for (std::size_t i = 0; i < band.size(); ++i)
        band[i] = {3.0 * static_cast<double>(number * band_size + i) / (bands * band_size), 0};
}

void swing(Pendulum& pendulum) {
    constexpr double tick = 1e-3;
    for (int i = 0; i < 8; ++i) {
        pendulum.speed -= tick * std::sin(pendulum.angle);
        pendulum.angle += tick * pendulum.speed;
    }
}

/// Returns how many of the band's rounds were done already.
std::size_t run_band(pecos::lazy::Workspace& workspace, std::size_t number, std::size_t rounds) {
    const auto band = workspace.data<Pendulum>().subspan(number * band_size, band_size);
    const std::size_t first_key = number * rounds;
    const std::size_t done =
        workspace.recover(first_key, rounds, band, [&] { release(band, number); });

    for (std::size_t round = done; round < rounds; ++round) {
        auto block = workspace.begin(first_key + round);
        for (Pendulum& pendulum : band) {
            swing(pendulum);
            block.add(pendulum);
        }
        block.end();
    }
    return done;
}

void run(const char* path, std::size_t rounds) {
    auto workspace =
        pecos::lazy::Workspace::open(path, {.bytes = bands * band_size * sizeof(Pendulum),
                                            .blocks = bands * rounds,
                                            .key = "pendulums, version 1",
                                            .clean_period = std::chrono::seconds(1)});
    std::atomic<std::size_t> next_band = 0;
    std::atomic<std::size_t> kept = 0;
    std::vector<std::future<void>> threads(std::max(1U, std::thread::hardware_concurrency()));
    for (auto& thread : threads) {
        thread = std::async(std::launch::async, [&] {
            for (std::size_t number = 0; (number = next_band++) < bands;)
                kept += run_band(workspace, number, rounds);
        });
    }
    for (auto& thread : threads)
        thread.get();
    workspace.clean();

    double energy = 0;
    for (const Pendulum& pendulum : workspace.data<Pendulum>())
        energy += pendulum.speed * pendulum.speed / 2;
    std::printf("%zu of %zu blocks were done already\nkinetic energy %.17g\n", kept.load(),
                bands * rounds, energy);
}

/// 0 unless it is a number in range.
std::size_t parse_rounds(std::string_view text) {
    std::size_t rounds = 0;
    const char* const end = text.data() + text.size();
    return std::from_chars(text.data(), end, rounds).ptr == end && rounds <= most_rounds ? rounds
                                                                                         : 0;
}

}  // namespace

int main(int argc, char** argv) try {
    const std::size_t rounds = parse_rounds(argc == 3 ? argv[2] : "500");
    if (argc < 2 || argc > 3 || argv[1][0] == '-' || rounds == 0) {
        const bool asked = argc == 2 && std::string_view(argv[1]) == "--help";
        std::fprintf(asked ? stdout : stderr, "usage: lazy-example FILE [ROUNDS, from 1 to %zu]\n",
                     most_rounds);
        return asked ? 0 : 2;
    }
    run(argv[1], rounds);
    return 0;
} catch (const std::exception& error) {
    std::fprintf(stderr, "lazy-example: %s\n", error.what());
    return 1;
}
