// SPDX-License-Identifier: MIT
#pragma once

#include <cstdint>
#include <string>

namespace pecos::test {

/// The worst come first.
enum class Verdict { wrong_tree, wrong_read_back, refused, stuck, litter, right };

struct Outcome {
    Verdict verdict = Verdict::right;
    std::string detail = {};

    /// What a control must see. A refusal would not show that the oracle works.
    [[nodiscard]] bool has_wrong_files() const { return verdict <= Verdict::wrong_read_back; }
};

/// The first lines that only one of two listings has. Empty if they are the same.
std::string difference(const std::string& undisturbed, const std::string& found);

/// One that outlasts the test.
std::string make_evidence_folder(std::uint64_t round);

/// Prints a line of figures. ctest hides what a passing test prints, so REPORT names a file too.
void report(const std::string& line);

/// For sh. The control takes the undo log away, and has pecos go on regardless.
std::string resume_line(const std::string& job, bool rolls_back);

}  // namespace pecos::test
