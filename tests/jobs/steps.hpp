// SPDX-License-Identifier: MIT
// Two ways to lead a job through its steps: a shell script, and a program of states/.
#pragma once

#include "tests/jobs/rig.hpp"
#include "tests/support/testing.hpp"

namespace pecos::test {

using ::testing::AllOf;
using ::testing::HasSubstr;
using ::testing::IsEmpty;
using ::testing::Not;
using ::testing::StartsWith;

inline const std::string run_job = "pecos run --name job --epoch 10ms ";
inline const std::string resume_job = "pecos resume job ";

/// Whether `make job-test` or `make job-crash-test` runs us.
bool in_campaign();
void PrintTo(User user, std::ostream* out);

#define SKIP_UNLESS_ROOT() \
    if (::geteuid() != 0)  \
    GTEST_SKIP() << "this needs root"

/// Runs shell scripts as jobs. In them, `at N` prints "at N" on the standard error, and waits for
/// go(N).
class ScriptTest : public ::testing::Test {
protected:
    /// Returns the command that runs it.
    std::string script(const std::string& text);
    void go(int step) const;
    /// Starts `command`, and kills it after a cut at step 1.
    void interrupt(const std::string& command);
    /// Lets the interrupted job run on from step 1 to step 2 with no further cut, and kills it
    /// there.
    void lose_the_way_to_step_two();
    /// Lets the job pass all steps, and returns its output.
    std::string complete(const std::string& command = resume_job);
    /// Expects status 1, a message with `cause` in it, and a job that is as it was.
    void expect_refusal(const std::string& command, const std::string& cause);

    JobRig rig;
};

/// What a program of states/ has asked for, or said at its end.
struct Step {
    std::string word;
    std::string number;
    std::string token;
};

/// Waits for its line after the first `lines_read`, which it advances. A program that ends without
/// one, or reports a failed check, gives the word "failed".
Step next_step(Launch& launch, std::size_t& lines_read);
std::vector<std::string> state_programs(const std::vector<std::string>& kinds);

}  // namespace pecos::test
