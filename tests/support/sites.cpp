// SPDX-License-Identifier: MIT
#include "tests/support/sites.hpp"

#include <array>
#include <filesystem>
#include <set>
#include <sstream>

#include "support/text.hpp"
#include "tests/support/testing.hpp"

namespace pecos::test {
namespace {

constexpr std::array macros{"pecos_flush", "pecos_fence", "pecos_stream", "pecos_stream_zeros"};
constexpr std::array raw_calls{"pecos_host_flush", "pecos_host_fence", "pecos_host_stream",
                               ".flush",           ">flush",           ".fence",
                               ">fence",           ".stream",          ">stream",
                               ".stream_zeros",    ">stream_zeros"};

void scan_file(const std::string& file, std::vector<Site>& sites) {
    std::istringstream lines(read_file(source_path(file)));
    int number = 0;
    for (std::string line; std::getline(lines, line);) {
        ++number;
        if (trim(line).starts_with("#define"))
            continue;
        const auto look_for = [&](const auto& calls, bool raw) {
            for (const char* call : calls) {
                if (line.find(std::string(call) + "(") != std::string::npos)
                    sites.push_back({file, number, call, raw});
            }
        };
        look_for(macros, false);
        look_for(raw_calls, true);
    }
}

}  // namespace

std::vector<Site> sites_in(const std::string& path) {
    std::set<std::string> files;
    if (std::filesystem::is_directory(source_path(path))) {
        for (const auto& entry : std::filesystem::recursive_directory_iterator(source_path(path))) {
            if (entry.is_regular_file())
                files.insert(std::filesystem::relative(entry.path(), source_path("")));
        }
    } else {
        files.insert(path);
    }
    std::vector<Site> sites;
    for (const std::string& file : files)
        scan_file(file, sites);
    return sites;
}

}  // namespace pecos::test
