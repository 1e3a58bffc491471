// SPDX-License-Identifier: MIT
// Real programs, killed at random moments.
#include <map>
#include <random>
#include <thread>

#include "tests/jobs/steps.hpp"

namespace pecos::test {
namespace {

struct RealProgram {
    std::string name;
    /// Says "begun" on the standard error, and computes for a second or so from the file "input".
    std::string command;
    std::string needs = {};
};

void PrintTo(const RealProgram& program, std::ostream* out) {
    *out << program.name;
}

std::string after_marker(const std::string& line) {
    return "sh -c " + shell_word("echo begun >&2; " + line);
}

std::vector<RealProgram> real_programs() {
    std::vector<RealProgram> programs{
        {"xz", after_marker("exec xz -T2 -1 --block-size=256KiB -c input input")},
        {"pipeline", after_marker("cat input input input input | gzip | sha256sum")},
        {"python", "python3 compute.py 60"},
        {"sqlite", after_marker("exec sqlite3 :memory: <compute.sql")},
        {"busybox",
         "busybox sh -c 'echo begun >&2; busybox bzip2 -c input | busybox bzip2 -d | busybox "
         "gzip'"},
    };
    if (in_campaign()) {
        programs.push_back({"java", "java Compute.java", "javac"});
        programs.push_back({"node", "node compute.js", "node"});
        programs.push_back({"perl", "perl compute.pl", "perl"});
        programs.push_back({"python_pool", "python3 pool.py"});
        programs.push_back(
            {"tar", after_marker("mkdir copy; split -b 20000 input copy/; tar -c --sort=name "
                                 "--mtime=@0 --owner=0 --group=0 copy | xz -0")});
        programs.push_back(
            {"bash",
             "bash -c " + shell_word("echo begun >&2; for i in {1..300}; do echo $(cksum < <(seq "
                                     "$i)) | tee -a log & wait $!; done; cksum log")});
    }
    return programs;
}

void lay_out_input(const JobRig& rig) {
    static const std::string words = compressible_text(2'500'000);
    rig.write("input", words);
    rig.copy_sources();
}

const std::string& undisturbed_output(const RealProgram& program) {
    static std::map<std::string, std::string> known;
    if (!known.contains(program.name)) {
        const JobRig rig;
        lay_out_input(rig);
        known[program.name] = rig.check(program.command);
    }
    return known[program.name];
}

struct Ordeal {
    std::uint64_t kills = 0;
    int beginnings = 0;
    std::string errors;
};

/// Runs the program to its end in the file "output", with up to `most` kills on the way.
Ordeal run_with_kills(const JobRig& rig, const RealProgram& program, bool protect,
                      std::uint64_t most, std::mt19937& random) {
    const std::string line = fmt::format("pecos run --name job --epoch {} --verify -- {} >output",
                                         protect ? "10ms" : "1h", program.command);
    Ordeal ordeal;
    auto job = rig.start(line);
    job->await_text("begun");
    // The line's > empties the output. If a kill comes before it is full again, only the line will
    // do.
    bool output_is_whole = true;
    for (;; ++ordeal.kills) {
        // Some kills fall before the first new cut, or in the middle of the resume.
        if (ordeal.kills < most && (ordeal.kills == 0 || random() % 4 != 0)) {
            const std::int64_t since = protect ? wall_time_ns() : 0;
            job->await("a new cut", [&] { return !job->running() || rig.job().cut_ns > since; });
            output_is_whole = true;
        }
        std::this_thread::sleep_for(std::chrono::microseconds(random() % 40'000));
        const std::string ending = ordeal.kills < most ? job->crash() : job->finish();
        ordeal.beginnings += job->said("begun");
        ordeal.errors += fmt::format("{}[{}]\n", job->err(), ending);
        if (ending != "signal 9" || rig.jobs().empty()) {
            EXPECT_THAT(ending, ::testing::AnyOf("exit 0", "signal 9"));
            return ordeal;
        }
        output_is_whole = random() % 2 != 0 && output_is_whole;
        job = rig.start(output_is_whole ? resume_job + "--verify" : line);
    }
}

class KilledProgram : public ::testing::TestWithParam<std::tuple<RealProgram, User>> {};

TEST_P(KilledProgram, EndsWithTheOutputOfAnUndisturbedRun) {
    const auto& [program, user] = GetParam();
    if (user == User::current)
        SKIP_UNLESS_ROOT();
    if (!program.needs.empty() && JobRig().start("which " + program.needs)->finish() != "exit 0")
        GTEST_SKIP() << program.needs << " is not installed";
    const std::string& expected = undisturbed_output(program);
    ASSERT_GT(expected.size(), 32U);
    std::mt19937 random(seed());
    // One run takes ten kills, unless it is over first.
    for (std::uint64_t left = number_from_environment("KILLS", 10); left > 0 && !HasFailure();) {
        const JobRig rig(user, Storage::disk);
        lay_out_input(rig);
        const Ordeal ordeal =
            run_with_kills(rig, program, true, std::min<std::uint64_t>(left, 10), random);
        fmt::print("a run with {} kills\n", ordeal.kills);
        EXPECT_EQ(ordeal.beginnings, 1);
        const std::string output = rig.read("output");
        EXPECT_TRUE(output == expected) << output.size() << " bytes of " << expected.size() << "\n"
                                        << ordeal.errors;
        left -= ordeal.kills;
    }
}

INSTANTIATE_TEST_SUITE_P(Real, KilledProgram,
                         ::testing::Combine(::testing::ValuesIn(real_programs()),
                                            ::testing::Values(User::current, User::ordinary)),
                         [](const auto& info) {
                             return std::get<0>(info.param).name + "_" +
                                    ::testing::PrintToString(std::get<1>(info.param));
                         });

TEST(KilledProgramControl, WithoutCutsTheMarkerShowsARestart) {
    const JobRig rig;
    lay_out_input(rig);
    std::mt19937 random(seed());
    EXPECT_EQ(run_with_kills(rig, real_programs().front(), false, 1, random).beginnings, 2);
}

}  // namespace
}  // namespace pecos::test
