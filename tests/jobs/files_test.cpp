// SPDX-License-Identifier: MIT
// What a resume makes of a job's outputs, and of files that others have been at while it was down.
#include <csignal>

#include "tests/jobs/crashed_files.hpp"

namespace pecos::test {
namespace {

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

TEST_F(Files, AnEmptyFlagThatSomeoneHasTakenAwayIsOnlyNamed) {
    crash_after(": >ready", "test ! -e ready && echo taken");
    rig.check("rm ready");
    EXPECT_THAT(complete(resume_job + "2>&1"),
                AllOf(HasSubstr(rig.path("ready") + "\" has been removed"), HasSubstr("taken\n")));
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
    {"closed_removed", "echo x >>data", "", "rm data"},
    {"closed_overwritten", "echo x >>data", "", overwrite},
    {"closed_overwritten_with_its_time_kept", "echo x >>data", "",
     "cp -p data was; printf b | dd of=data conv=notrunc status=none; touch -r was data"},
    {"closed_replaced", "echo x >>data", "", replace},
    {"closed_renamed", "echo x >>data", "", "mv data other"},
    {"closed_grown", "rm data; echo x >data", "", "echo y >>data"},
    {"closed_then_appended_to", "", "echo x >>data", overwrite_and_grow},
    {"changed_elsewhere_by_the_job", "", "printf c 1<>data", overwrite},
    {"changed_by_the_job_then_removed", "", "printf c 1<>data", "rm data"},
    {"moved_by_the_job_then_removed", "", "mv data other", "rm other"},
    {"input_overwritten_by_another", "exec 3<data", "", overwrite},
    {"input_shortened_by_another", "exec 3<data", "", "truncate -s 10 data"},
    {"input_replaced_by_another", "exec 3<data", "", replace},
    {"output_overwritten_by_another", "exec 3>>data; echo x >&3", "echo y >&3", overwrite},
    {"output_removed_by_another", "exec 3>>data", "", "rm data"},
};

INSTANTIATE_TEST_SUITE_P(Files, HarmedFile, ::testing::ValuesIn(harms),
                         ::testing::PrintToStringParamName());

TEST_F(Files, ChangesByOthersBeforeTheCutAreNoReasonToRefuse) {
    const auto job = rig.start(
        run_job + "-- " +
        script("mkdir d; for f in gone edited d/inner; do echo x >$f; done; at 0; at 1; echo end"));
    job->await_text("at 0");
    rig.await_cut(*job);
    rig.check("rm -r gone d; echo more >>edited; sleep 0.02");
    go(0);
    job->await_text("at 1");
    rig.await_cut(*job);
    job->crash();
    EXPECT_EQ(complete(), "end\n");
    EXPECT_EQ(rig.read("edited"), "x\nmore\n");
}

TEST_F(Files, AClosedFileMayBePutBackFromACopy) {
    crash_after("echo one >part", "cat part");
    rig.check("cp part copy; rm part");
    expect_refusal(resume_job, rig.path("part"));
    rig.check("cp copy part");
    EXPECT_EQ(complete(), "one\n");
}

TEST_F(Files, WhatOthersAppendToASharedLogThatTheJobClosedStays) {
    rig.write("shared", "older\n");
    crash_after("echo one >>shared", "true");
    rig.check("echo theirs >>shared");
    complete();
    EXPECT_EQ(rig.read("shared"), "older\none\ntheirs\n");
}

TEST_F(Files, WhatOthersMadeBesideTheJobsFilesStays) {
    crash_after("set -C", "for i in $(seq 30); do echo $i >f$i; done");
    rig.write("theirs", "text");
    complete();
    EXPECT_EQ(rig.read("theirs") + rig.read("f30"), "text30\n");
}

TEST_F(Files, BytesThatAnotherWroteOverTheJobsAreSetAside) {
    rig.write("count", "1\n");
    crash_after("true", "echo $(($(cat count) + 1)) >count");
    rig.check("echo theirs >count");
    complete();
    EXPECT_EQ(rig.read("count"), "2\n");
    EXPECT_THAT(set_aside(), AllOf(HasSubstr("th"), HasSubstr("eirs\n")));
}

TEST_F(Files, AFileThatTheJobWasRewritingAndAnotherWroteLaterIsRefused) {
    rig.write("count", "1\n");
    crash_after("true", "echo $(($(cat count) + 1)) >count");
    rig.check("sleep 6; echo 7 >count");
    expect_refusal(resume_job, rig.path("count"));
    complete(resume_job + "--accept count");
    EXPECT_EQ(rig.read("count"), "2\n");
}

TEST_F(Files, PassingTheNumberOfRememberedFilesIsSaid) {
    const auto job =
        rig.start(run_job + "-- " +
                  script("for i in $(seq 4099); do : >f$i; done; echo >f4100; at 1; echo end"));
    job->await_text("at 1");
    job->await_text("over 4096 files");
    rig.await_cut(*job);
    job->crash();
    EXPECT_THAT(rig.check("pecos job list"), HasSubstr("will not check 4 files"));
    rig.check("rm f1; mv f4100 away");
    expect_refusal(resume_job, rig.path("f4100"));
    rig.check("mv away f4100");
    EXPECT_EQ(complete(), "end\n");
}

TEST_F(Files, WhatIsSetAsideCanBeListedAndCleared) {
    crash_after("true", "mkdir made; echo text >made/file; chmod 0 made; chmod 700 made");
    complete();
    EXPECT_THAT(rig.check("pecos job aside"), HasSubstr(rig.path("made")));
    EXPECT_THAT(rig.check("pecos job aside job --json"), HasSubstr("\"job\": \"job\""));
    EXPECT_THAT(rig.check("pecos job aside other --clear"), HasSubstr("nothing"));
    EXPECT_THAT(set_aside(), HasSubstr("text\n"));
    EXPECT_THAT(rig.check("pecos job aside --clear"), HasSubstr("removed"));
    EXPECT_EQ(rig.check("ls " + rig.pool_folder()), "pool\n");
}

struct Rotation {
    const char* name;
    const char* command;
};

void PrintTo(const Rotation& rotation, std::ostream* out) {
    *out << rotation.name;
}

class RotatedLog : public Files, public ::testing::WithParamInterface<Rotation> {
protected:
    void expect_each_line_once() {
        rig.check(GetParam().command);
        complete();
        EXPECT_EQ(rig.check("cat log.1 old/log-20260101 log 2>/dev/null | tr -d '\\0'"),
                  "one\ntwo\n");
    }
};

TEST_P(RotatedLog, ThatTheJobAppendsToCostsNoLine) {
    crash_after("exec 3>>log; echo one >&3", "echo two >&3");
    expect_each_line_once();
}

TEST_P(RotatedLog, ThatTheJobOpensForEachLineCostsNoLine) {
    crash_after("echo one >>log", "echo two >>log");
    expect_each_line_once();
}

TEST_P(RotatedLog, ThatIsTheJobsOutputCostsNoLine) {
    crash_after("echo one", "echo two", ">log");
    expect_each_line_once();
}

constexpr Rotation rotations[] = {
    {"renamed", "mv log log.1"},
    {"created_anew", "mv log log.1; : >log"},
    {"copied_and_truncated", "cp log log.1; : >log"},
    {"dated_in_another_folder", "mkdir old; mv log old/log-20260101; : >log"},
};

INSTANTIATE_TEST_SUITE_P(Files, RotatedLog, ::testing::ValuesIn(rotations),
                         ::testing::PrintToStringParamName());

TEST_F(Files, ALogThatWasRotatedAndCompressedGoesOnInANewFile) {
    crash_after("exec 3>>log; echo one >&3", "echo two >&3");
    rig.check("mv log log.1; gzip log.1");
    complete();
    EXPECT_EQ(rig.read("log"), "two\n");
}

TEST_F(Files, AnotherJobsOutputIsNotTakenForARotatedLog) {
    crash_after("exec 3>>out; echo one >&3", "echo two >&3");
    rig.check("rm out; seq 9 >out.1");
    expect_refusal(resume_job, rig.path("out"));
    EXPECT_EQ(rig.read("out.1"), rig.check("seq 9"));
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
