// SPDX-License-Identifier: MIT
// What happens to a job's files and streams between its last cut and its resume.
#include <csignal>

#include "tests/jobs/steps.hpp"

namespace pecos::test {
namespace {

class Files : public ScriptTest {
protected:
    /// The job is last cut after `before`, and crashes after `after`.
    void crash_after(const std::string& before, const std::string& after,
                     const std::string& redirections = {}) {
        line =
            run_job + "-- " + script(before + "\nat 1\n" + after + "\nat 2") + " " + redirections;
        interrupt(line);
        lose_the_way_to_step_two();
    }

    std::string set_aside() {
        return rig.check("find \"$PECOS_POOL.aside\" -type f -exec cat {} +");
    }

    std::string line;
};

TEST_F(Files, OutputThatGrewIsTrimmedAndSetAside) {
    crash_after("echo one", "echo two", ">out");
    rig.check("echo 'from another writer' >>out");
    EXPECT_EQ(complete(), "");
    EXPECT_EQ(rig.read("out"), "one\ntwo\n");
    EXPECT_THAT(set_aside(), HasSubstr("two\nfrom another writer\n"));
}

TEST_F(Files, OutputThatRootGaveToAnotherUsersJobIsTrimmed) {
    SKIP_UNLESS_ROOT();
    rig.check("install -d -o 65534 own; install -m 644 /dev/null out");
    line =
        "setpriv --reuid=65534 --regid=65534 --clear-groups pecos run --pool own/pool --name job "
        "--preempt-signal TERM -- " +
        script("echo one; at 1; echo two") + " >>out";
    rig.check("chmod a+r script");
    const auto job = rig.start(line);
    job->await_text("at 1");
    ::kill(job->pid(), SIGTERM);
    EXPECT_EQ(job->finish(), "signal 15");
    rig.check("echo 'from another writer' >>out");
    go(1);
    EXPECT_EQ(rig.start(line)->finish(), "exit 0");
    EXPECT_EQ(rig.read("out"), "one\ntwo\n");
}

TEST_F(Files, TheSameLineRefillsTheOutputThatItsShellEmptied) {
    crash_after("seq 100000", "echo two", ">out");
    complete(line);
    EXPECT_TRUE(rig.read("out") == rig.check("seq 100000; echo two"));
}

TEST_F(Files, TheSameLineRefillsAnOutputThatTheJobHadClosed) {
    crash_after("seq 100000; exec >/dev/null", "true", ">out");
    complete(line);
    EXPECT_TRUE(rig.read("out") == rig.check("seq 100000"));
}

TEST_F(Files, AClosedOutputTooLargeToRefillIsRefused) {
    crash_after("head -c 20000000 /dev/zero; exec >/dev/null", "true", ">out");
    expect_refusal(line, rig.path("out"));
}

TEST_F(Files, AnOutputThatIsStillEmptyDoesNotClashWithANewProcess) {
    // No child comes before the first crash, so the output's copy is the image's newest object.
    line = run_job + "-- " +
           script("echo 'at 1' >&2; until [ -e go-1 ]; do i=$((i + 1)); done; (at 2; echo end)") +
           " >out";
    interrupt(line);
    go(1);
    const auto job = rig.start(line);
    job->await_text("at 2");
    rig.await_cut(*job);
    job->crash();
    complete(line);
    EXPECT_EQ(rig.read("out"), "end\n");
}

TEST_F(Files, TheSameLineAppendsExactlyOnce) {
    rig.write("out", "older\n");
    crash_after("echo one", "echo two", ">>out");
    complete(line);
    EXPECT_EQ(rig.read("out"), "older\none\ntwo\n");
}

TEST_F(Files, AnEmptiedOutputTooLargeToRefillIsRefused) {
    crash_after("head -c 20000000 /dev/zero", "true", ">out");
    expect_refusal(line, rig.path("out"));
}

TEST_F(Files, AFileThatWasClosedAtTheCutIsTrimmed) {
    rig.write("untouched", "older\n");
    crash_after("echo one >>log", "echo two >>log; echo two >>untouched");
    complete();
    EXPECT_EQ(rig.read("log"), "one\ntwo\n");
    EXPECT_EQ(rig.read("untouched"), "older\ntwo\n");
}

TEST_F(Files, WhatWasMadeAfterTheCutIsSetAside) {
    crash_after("set -eC",
                "mkdir new new/inner; echo made >new/inner/file; ln -s new link; echo too >>log");
    complete();
    EXPECT_EQ(rig.read("link/inner/file"), "made\n");
    EXPECT_EQ(rig.read("log"), "too\n");
    EXPECT_THAT(set_aside(), AllOf(HasSubstr("made\n"), HasSubstr("too\n")));
}

TEST_F(Files, AFileMadeAndRenamedAfterTheCutIsSetAside) {
    crash_after("set -e",
                "test ! -e result; echo made >draft; mv draft result; echo x >scratch; rm scratch");
    complete();
    EXPECT_EQ(rig.read("result"), "made\n");
}

TEST_F(Files, InputIsReadOnFromItsOffset) {
    rig.write("in", "one\ntwo\nthree\n");
    crash_after("read first", "read second; echo $first $second", "<in");
    EXPECT_EQ(complete(), "one two\n");
}

TEST_F(Files, InputThatGrewIsLeftAlone) {
    rig.write("in", "one\n");
    crash_after("read first", "cat", "<in");
    rig.check("echo two >>in");
    EXPECT_EQ(complete(), "two\n");
    EXPECT_EQ(rig.read("in"), "one\ntwo\n");
}

TEST_F(Files, ARefusalTrimsNothing) {
    rig.write("in", "text\n");
    crash_after("exec 3<in; echo one", "echo two; echo new >made", ">out");
    rig.check("mv in elsewhere");
    expect_refusal(resume_job, rig.path("in"));
    EXPECT_EQ(rig.read("out") + rig.read("made"), "one\ntwo\nnew\n");
    rig.check("mv elsewhere in");
    complete();
    EXPECT_EQ(rig.read("out"), "one\ntwo\n");
}

TEST_F(Files, AcceptResumesWithAChangedFile) {
    rig.write("in", "old\n");
    crash_after("exec 3<in", "cat <&3");
    rig.check("echo new >other; mv other in");
    expect_refusal(resume_job + "--accept script", rig.path("in"));
    EXPECT_EQ(complete(resume_job + "--accept in"), "new\n");
}

struct Harm {
    const char* name;
    const char* before;
    const char* by_the_job;
    const char* by_another;
};

void PrintTo(const Harm& harm, std::ostream* out) {
    *out << harm.name;
}

class HarmedFile : public Files, public ::testing::WithParamInterface<Harm> {};

TEST_P(HarmedFile, IsNamedInARefusal) {
    rig.write("data", std::string(100'000, 'a'));
    crash_after(GetParam().before, GetParam().by_the_job);
    rig.check(GetParam().by_another);
    const std::string left = rig.check("cat data || true");
    expect_refusal(resume_job, rig.path("data"));
    EXPECT_TRUE(rig.check("cat data || true") == left);
}

constexpr const char* overwrite = "printf b | dd of=data bs=1 seek=50000 conv=notrunc status=none";
constexpr const char* overwrite_and_grow =
    "printf b | dd of=data bs=1 seek=50000 conv=notrunc status=none; echo more >>data";
constexpr const char* replace = "tr a b <data >other; mv other data";

constexpr Harm harms[] = {
    {"open_overwritten", "exec 3<>data", "printf b >&3", ""},
    {"open_overwritten_and_grown", "exec 3>>data", overwrite_and_grow, ""},
    {"open_shortened", "exec 3>>data", "truncate -s 10 data", ""},
    {"open_replaced", "exec 3<data", replace, ""},
    {"open_removed", "exec 3<data", "rm data", ""},
    {"closed_overwritten", "", overwrite, ""},
    {"closed_overwritten_and_grown", "", overwrite_and_grow, ""},
    {"closed_rewritten", "", "echo new >data", ""},
    {"closed_replaced", "", replace, ""},
    {"closed_removed", "", "rm data", ""},
    {"input_overwritten_by_another", "exec 3<data", "", overwrite},
    {"input_shortened_by_another", "exec 3<data", "", "truncate -s 10 data"},
    {"input_replaced_by_another", "exec 3<data", "", replace},
    {"output_overwritten_by_another", "exec 3>>data; echo x >&3", "echo y >&3", overwrite},
    {"output_removed_by_another", "exec 3>>data", "", "rm data"},
};

INSTANTIATE_TEST_SUITE_P(Files, HarmedFile, ::testing::ValuesIn(harms),
                         ::testing::PrintToStringParamName());

TEST_F(Files, AStoreThroughASharedMappingIsAnOverwrite) {
    rig.write("data", std::string(4096, 'a'));
    rig.write("store.py",
              "import mmap, os, sys, time\n"
              "def at(step):\n"
              "    print('at', step, file=sys.stderr, flush=True)\n"
              "    while not os.path.exists(f'go-{step}'): time.sleep(0.01)\n"
              "table = mmap.mmap(os.open('data', os.O_RDWR), 0)\n"
              "table[0] += 1; at(1); table[0] += 1; at(2); print(chr(table[0]))\n");
    interrupt(run_job + "-- python3 store.py");
    lose_the_way_to_step_two();
    expect_refusal(resume_job, rig.path("data"));
}

TEST_F(Files, AFilePatchedBeforeAPreemptionIsNotRefused) {
    // As an archiver goes back to a member's header.
    rig.write("patch.py",
              "import os, sys, time\n"
              "def at(step):\n"
              "    print('at', step, file=sys.stderr, flush=True)\n"
              "    while not os.path.exists(f'go-{step}'): time.sleep(0.01)\n"
              "out = os.open('archive', os.O_WRONLY | os.O_CREAT)\n"
              "os.write(out, bytes(40 << 20)); at(0)\n"
              "os.pwrite(out, b'size', 30 << 20); os.write(out, b'more'); at(1); print('end')\n");
    const auto job = rig.start(run_job + "--preempt-signal TERM -- python3 patch.py");
    job->await_text("at 0");
    rig.await_cut(*job);
    go(0);
    job->await_text("at 1");
    rig.await_cut(*job);
    ::kill(job->pid(), SIGTERM);
    job->finish();
    EXPECT_EQ(complete(), "end\n");
}

TEST_F(Files, AReaderThatLeavesEndsTheJobAsWithoutPecos) {
    for (const char* flags : {"", "--hold-output"})
        EXPECT_EQ(rig.check(fmt::format("({}{} -- yes; echo $? >status) | head -n 1; cat status",
                                        run_job, flags)),
                  "y\n141\n");
}

}  // namespace
}  // namespace pecos::test
