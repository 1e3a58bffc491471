// SPDX-License-Identifier: MIT
// Jobs that the last release has stored resume under this pecos. `make release-test` runs these.
#include "tests/jobs/steps.hpp"

namespace pecos::test {
namespace {

/// The parameter is the release's program.
class Release : public ScriptTest, public ::testing::WithParamInterface<std::string> {
protected:
    /// The same line, for the release's pecos.
    static std::string as_released(const std::string& command) {
        return shell_word(GetParam()) + command.substr(command.find(' '));
    }

    void crash_at(int step, const std::string& command, bool after_a_cut) {
        const auto job = rig.start(command);
        job->await_text(fmt::format("at {}", step));
        if (after_a_cut)
            rig.await_cut(*job);
        ASSERT_EQ(job->crash(), "signal 9");
    }

    /// Under the release, the job is last cut after `before`, and crashes after `after`.
    void store(const std::string& before, const std::string& after, const std::string& last,
               const std::string& redirections = {}) {
        command =
            "-- " + script(before + "\nat 1\n" + after + "\nat 2\n" + last) + " " + redirections;
        interrupt(as_released(run_job + command));
        lose_the_way();
    }

    void lose_the_way() {
        const auto job = rig.start(as_released(resume_job + "--epoch 1h"));
        job->await("the resume", [&] { return rig.job().state == "running"; });
        go(1);
        job->await_text("at 2");
        job->crash();
    }

    /// Resumes thrice: with a crash before any cut but the resume's own, with one after a later
    /// cut, and to the end. `first` has options for the first time. Returns the last output.
    std::string carry_on(const std::string& first = {}, const std::string& each = {}) {
        const std::string start = each.empty() ? resume_job : "pecos run --name job ";
        go(1);
        crash_at(2, start + first + " --epoch 1h " + each, false);
        crash_at(2, start + "--epoch 10ms " + each, true);
        return complete(start + each);
    }

    /// What follows the options in the line that started the job.
    std::string command;
};

TEST_P(Release, OpenOutputsAreAppendedToOnce) {
    rig.write("out", "older\n");
    store("exec 3>side; echo one; echo 1 >&3", "echo two; echo 2 >&3", "echo three; echo 3 >&3",
          ">>out");
    carry_on();
    EXPECT_EQ(rig.read("out"), "older\none\ntwo\nthree\n");
    EXPECT_EQ(rig.read("side"), "1\n2\n3\n");
}

TEST_P(Release, ClosedFilesAreAppendedToOnce) {
    rig.write("untouched", "older\n");
    store("echo one >>log", "echo two >>log; echo two >>untouched", "echo three >>log");
    carry_on();
    EXPECT_EQ(rig.read("log"), "one\ntwo\nthree\n");
    EXPECT_EQ(rig.read("untouched"), "older\ntwo\n");
}

TEST_P(Release, WhatWasMadeAfterTheCutIsMadeOnce) {
    store("set -eC",
          "mkdir new new/inner; echo made >new/inner/file; echo more >>new/inner/file\n"
          "ln -s new link; mkfifo fifo; test ! -e result; echo done >draft; mv draft result\n"
          "echo x >scratch; rm scratch; echo too >>log",
          "echo last >>log");
    carry_on();
    EXPECT_EQ(rig.check("cat link/inner/file result log; test -p fifo && test ! -e draft"),
              "made\nmore\ndone\ntoo\nlast\n");
}

TEST_P(Release, AnotherWritersBytesAreSetAside) {
    store("echo one", "echo two", "", ">out");
    rig.check("echo 'from another writer' >>out");
    carry_on();
    EXPECT_EQ(rig.read("out"), "one\ntwo\n");
    EXPECT_THAT(rig.check("find \"$PECOS_POOL.aside\" -type f -exec cat {} +"),
                HasSubstr("from another writer\n"));
}

TEST_P(Release, TheSameLineRefillsTheOutputThatItsShellEmptied) {
    store("seq 100000", "echo two", "echo three", ">out");
    carry_on({}, command);
    EXPECT_TRUE(rig.read("out") == rig.check("seq 100000; echo two; echo three"));
}

TEST_P(Release, TheSameLineRefillsAnOutputThatTheJobHadClosed) {
    store("seq 100000; exec >/dev/null", "true", "", ">out");
    carry_on({}, command);
    EXPECT_TRUE(rig.read("out") == rig.check("seq 100000"));
}

TEST_P(Release, AFileIsReadOnFromItsOffset) {
    rig.write("in", "one\ntwo\nthree\n");
    store("read a", "read b", "read c; echo $a $b $c", "<in");
    EXPECT_EQ(carry_on(), "one two three\n");
}

TEST_P(Release, AChangedFileIsRefusedUntilItIsAccepted) {
    rig.write("in", "old\n");
    store("exec 3<in; echo one >>log", "echo two >>log", "cat <&3");
    rig.check("echo new >other; mv other in");
    expect_refusal(resume_job, rig.path("in"));
    EXPECT_EQ(rig.read("log"), "one\ntwo\n");
    EXPECT_EQ(carry_on("--accept in"), "new\n");
    EXPECT_EQ(rig.read("log"), "one\ntwo\n");
}

TEST_P(Release, WhatItOverwroteWithoutKeepingIsRefusedUntilItIsPutBack) {
    rig.write("data", "aaaa");
    store("exec 3<>data", "printf b >&3", "printf c >&3");
    expect_refusal(resume_job, rig.path("data"));
    rig.check("printf a 1<>data");
    carry_on();
    EXPECT_EQ(rig.read("data"), "bcaa");
}

TEST_P(Release, AMappingInDevShmGoesBackAndSurvivesABoot) {
    const ScratchFolder unique("/dev/shm");
    const std::string table = unique.path() + "-table";
    rig.write("count.py",
              "import mmap, os, sys, time\n"
              "def at(step):\n"
              "    print('at', step, file=sys.stderr, flush=True)\n"
              "    while not os.path.exists(f'go-{step}'): time.sleep(0.01)\n"
              "file = os.open(sys.argv[1], os.O_RDWR | os.O_CREAT); os.ftruncate(file, 8192)\n"
              "table = mmap.mmap(file, 0); os.closerange(3, 9)\n"
              "table[5000] += 1; at(1); table[5000] += 10; at(2); table[5000] += 100\n"
              "print(table[5000], open(sys.argv[1], 'rb').read()[5000]); os.unlink(sys.argv[1])\n");
    for (const bool boots : {false, true}) {
        rig.check("rm -f go-*");
        interrupt(as_released(fmt::format("{}-- python3 count.py {}", run_job, table)));
        lose_the_way();
        if (boots)
            rig.check("rm " + table);
        EXPECT_EQ(carry_on(), "111 111\n");
    }
}

TEST_P(Release, PipedInputIsCheckedAndSkipped) {
    command = "-- " + script(
                          "take() { dd bs=$1 count=1 iflag=fullblock status=none; }\n"
                          "{ take 20000; at 1; take 200000; at 2; cat; } | cksum");
    const auto job = rig.start(as_released(run_job + command), Launch::Input::pipe);
    job->input().write_all(rig.check("seq 9000"));
    job->await_text("at 1");
    rig.await_cut(*job);
    job->crash();
    const auto fed = [&](const std::string& source) {
        return "bash -c " + shell_word(fmt::format("exec {}{} < <({})", run_job, command, source));
    };

    // Line 5000 is under the release's checksum, and line 30000 under today's.
    expect_refusal(fed("seq 100000 | sed s/^5000$/5001/"), "input");
    go(1);
    crash_at(2, fed("seq 100000"), true);
    expect_refusal(fed("seq 100000 | sed s/^5000$/5001/"), "input");
    expect_refusal(fed("seq 100000 | sed s/^30000$/30001/"), "input");
    EXPECT_EQ(complete(fed("seq 100000")), rig.check("seq 100000 | cksum"));
}

std::vector<std::string> releases() {
    const char* program = std::getenv("PECOS_RELEASE");
    return program == nullptr ? std::vector<std::string>() : std::vector<std::string>{program};
}

INSTANTIATE_TEST_SUITE_P(Stored, Release, ::testing::ValuesIn(releases()));
GTEST_ALLOW_UNINSTANTIATED_PARAMETERIZED_TEST(Release);

}  // namespace
}  // namespace pecos::test
