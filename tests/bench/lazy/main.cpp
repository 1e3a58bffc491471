// SPDX-License-Identifier: MIT
#include <fmt/core.h>
#include <map>
#include <vector>

#include "tests/bench/lazy/parts.hpp"

int main(int argc, char** argv) try {
    const std::map<std::string, void (*)()> parts{{"real", pecos::lazy::bench_real},
                                                  {"model", pecos::lazy::bench_model},
                                                  {"checksums", pecos::lazy::bench_checksums}};
    std::vector<std::string> chosen(argv + 1, argv + argc);
    if (chosen.empty())
        chosen = {"real", "model", "checksums"};
    for (const std::string& name : chosen) {
        if (!parts.contains(name)) {
            std::fputs("usage: lazy_bench [real] [model] [checksums]\n", stderr);
            return 2;
        }
    }
    std::setvbuf(stdout, nullptr, _IOLBF, 0);
    for (const std::string& name : chosen)
        parts.at(name)();
    return 0;
} catch (const std::exception& error) {
    std::fprintf(stderr, "lazy_bench: %s\n", error.what());
    return 1;
}
