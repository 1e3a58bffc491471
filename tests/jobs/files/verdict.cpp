// SPDX-License-Identifier: MIT
#include "tests/jobs/files/verdict.hpp"

#include <cstdlib>
#include <fstream>
#include <set>
#include <sstream>

#include "support/fail.hpp"

namespace pecos::test {
namespace {

std::string lines_only_in(const std::string& text, const std::string& other, const char* label) {
    std::set<std::string> known;
    std::istringstream others(other), lines(text);
    for (std::string line; std::getline(others, line);)
        known.insert(line);
    std::string shown;
    for (std::string line; std::getline(lines, line) && shown.size() < 1500;) {
        if (!known.contains(line))
            shown.append(label).append(line).append("\n");
    }
    return shown;
}

}  // namespace

std::string difference(const std::string& undisturbed, const std::string& found) {
    if (found == undisturbed)
        return "";
    const std::string lines = lines_only_in(undisturbed, found, "  undisturbed: ") +
                              lines_only_in(found, undisturbed, "  found:       ");
    return lines.empty() ? "  lines are repeated or out of order\n" : lines;
}

std::string resume_line(const std::string& job, bool rolls_back) {
    return rolls_back
               ? "exec pecos resume " + job
               : fmt::format("rm -rf $PECOS_POOL.undo/job.{0}; exec pecos resume {0} --accept /",
                             job);
}

std::string make_evidence_folder(std::uint64_t round) {
    std::string folder = fmt::format("/var/tmp/pecos-evidence-{}-XXXXXX", round);
    if (::mkdtemp(folder.data()) == nullptr)
        fail_errno("cannot create {}", folder);
    return folder;
}

void report(const std::string& line) {
    fmt::print("{}\n", line);
    std::fflush(stdout);
    if (const char* path = std::getenv("REPORT"))
        std::ofstream(path, std::ios::app) << line << '\n';
}

}  // namespace pecos::test
