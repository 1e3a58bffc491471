// SPDX-License-Identifier: MIT
// example-containers POOL: indexes the lines of its input, adding to what earlier runs have read.
// For each line it prints "LINE_NUMBER WORDS_KNOWN", but only once that line can no longer be lost.
#include <unistd.h>
#include <iostream>
#include <pecos/pecos.hpp>
#include <sstream>

struct Index {
    pecos::vector<pecos::string> lines;
    pecos::map<pecos::string, pecos::vector<std::size_t>> lines_with_word;
    pecos::unordered_map<pecos::string, std::size_t> times_seen;
};

int main(int argc, char** argv) try {
    auto pool = pecos::Pool::open_or_create(argc > 1 ? argv[1] : "index.pool", 16 << 20);
    auto region = pool.region("index", 1 << 20, {.max_size = std::uint64_t{1} << 32});
    auto& index = region.root<Index>();
    pecos::OutputGate output(region, STDOUT_FILENO);

    for (std::string line; std::getline(std::cin, line);) {
        const auto section = region.section();
        index.lines.emplace_back(line);
        std::istringstream words(line);
        for (pecos::string word; words >> word;) {
            index.lines_with_word[word].push_back(index.lines.size());
            ++index.times_seen[word];
        }
        output.write(std::to_string(index.lines.size()) + " " +
                     std::to_string(index.times_seen.size()) + "\n");
    }
    output.flush();
} catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
}
