// SPDX-License-Identifier: MIT
// A job reads its piped input exactly once, and no more of it than it would without pecos.
#include <csignal>

#include "tests/jobs/steps.hpp"

namespace pecos::test {
namespace {

using Input = Launch::Input;

std::string in_bash(const std::string& line) {
    return "bash -c " + shell_word(line);
}

/// Writes what `command` prints, and does not end before go(9) or before the test does.
std::string unended(const std::string& command) {
    return fmt::format(
        "<(exec 2>&-; {}; until [ -e go-9 ] || [ ! -e script ]; do sleep 0.02; done)", command);
}

class InputTest : public ScriptTest {
protected:
    /// Leaves `line` interrupted at step 1, with `bytes` from a standard input that had not ended.
    void interrupt_fed(const std::string& text, const std::string& bytes) {
        line = run_job + "-- " + script(text);
        const auto job = rig.start(line, Input::pipe);
        job->input().write_all(bytes);
        job->await_text("at 1");
        rig.await_cut(*job);
        job->crash();
        go(1);
    }

    /// Returns the output of `command`, and keeps what pecos said.
    std::string resumed(const std::string& command) {
        go(1);
        const auto job = rig.start(in_bash(command));
        EXPECT_EQ(job->finish(), "exit 0") << job->err();
        said = job->err();
        return job->out();
    }

    std::string line, said;
};

class PipedInput : public InputTest {
protected:
    void SetUp() override { interrupt_fed("read first; at 1; echo $first; cat", "one\ntwo\n"); }
};

TEST_F(PipedInput, TheSameLineSkipsWhatWasRead) {
    EXPECT_EQ(resumed("printf 'one\\ntwo\\nthree\\n' | " + line), "one\ntwo\nthree\n");
    EXPECT_EQ(said, "");
}

TEST_F(PipedInput, OtherInputIsRefused) {
    for (const std::string& command : {line, resume_job + "--input again"}) {
        expect_refusal(in_bash("printf 'uno\\ndos\\n' | " + command), "is not the one");
        expect_refusal(in_bash("printf o | " + command), "is not the one");
    }
}

TEST_F(PipedInput, ResumeWithoutAnyIsRefused) {
    expect_refusal(resume_job, "input");
}

TEST_F(PipedInput, AFewBytesThatComeAgainAreSkipped) {
    EXPECT_EQ(resumed("(printf on; sleep 0.3; printf 'e\\ntwo\\nthree\\n') | " + resume_job),
              "one\ntwo\nthree\n");
    EXPECT_THAT(said, AllOf(HasSubstr("first 8 bytes are skipped"), HasSubstr("--input rest")));
}

TEST_F(PipedInput, AFileMayStandForThePipe) {
    rig.write("in", "one\ntwo\nthree\n");
    EXPECT_EQ(resumed(resume_job + "<in"), "one\ntwo\nthree\n");
}

TEST_F(PipedInput, TheRestIsToldByItsFirstBytes) {
    EXPECT_EQ(resumed("(printf on; sleep 0.3; echo ly) | " + resume_job), "one\ntwo\nonly\n");
    EXPECT_THAT(said, HasSubstr("taken as what follows the first 8 bytes"));
}

TEST_F(PipedInput, ARestThatLooksLikeTheStartCanBeDeclared) {
    EXPECT_EQ(resumed("printf 'one\\ntwo\\n' | " + resume_job + "--input rest"),
              "one\ntwo\none\ntwo\n");
    EXPECT_EQ(said, "");
}

TEST_F(InputTest, RecordsThatEndInTheirOwnCrcAreToldApart) {
    // Any two of these leave a CRC32C in the same state.
    const auto record = [](std::string bytes) {
        std::uint32_t crc = ~0U;
        for (const unsigned char byte : bytes) {
            crc ^= byte;
            for (int bit = 0; bit < 8; ++bit)
                crc = (crc >> 1) ^ ((crc & 1) != 0 ? 0x82f63b78 : 0);
        }
        return bytes.append(reinterpret_cast<const char*>(&crc), sizeof crc);
    };
    const std::string head = record(std::string(300, 'h')), tail = record(std::string(5000, 't'));
    rig.write("same", head + record("first") + tail);
    rig.write("other", head + record("other") + tail);
    interrupt_fed(fmt::format("head -c {} >/dev/null; at 1; cat", rig.read("same").size()),
                  rig.read("same"));
    expect_refusal(in_bash("cat other | " + line), "is not the one");
    EXPECT_EQ(resumed("(cat same; echo more) | " + line), "more\n");
}

TEST_F(InputTest, ALargeInputComesThroughSeveralCrashesOnce) {
    line = "seq 2000000 | " + run_job + "-- " +
           script(
               "take() { dd bs=$1 count=1 iflag=fullblock status=none; }\n"
               "{ take 70001; at 1; take 3000001; at 2; cat; } | cksum");
    for (const int step : {1, 2}) {
        const auto job = rig.start(in_bash(line));
        job->await_text(fmt::format("at {}", step));
        ::kill(rig.await_cut(*job).pid, SIGKILL);
        job->finish();
        go(step);
    }
    EXPECT_EQ(resumed(line), rig.check("seq 2000000 | cksum"));
}

TEST_F(InputTest, APipeOnAnotherDescriptorIsNotReadTwice) {
    const std::string command = script("exec <\"$1\"; read first; at 1; echo $first; cat");
    for (const char* source : {" <(seq 3)", " /dev/fd/7 7< <(seq 3)"}) {
        rig.check("rm -f go-*");
        line = in_bash(fmt::format("exec {}-- {}{}", run_job, command, source));
        interrupt(line);
        EXPECT_EQ(complete(line), "1\n2\n3\n") << source;
    }
}

class UnnamedInput : public InputTest {
protected:
    void interrupt_with(const std::string& text, const std::string& redirections) {
        line = run_job + "-- " + script(text);
        interrupt(in_bash("exec " + line + " " + redirections));
    }

    const std::string reader = "read first <&3; at 1; echo $first; cat <&3";
};

TEST_F(UnnamedInput, IsNotReadTwice) {
    interrupt_with(reader, "3< " + unended("seq 3"));
    expect_refusal(resume_job, "descriptor 3");
    expect_refusal(in_bash(line + " 3< <(seq 2 9)"), "descriptor 3");
    EXPECT_EQ(resumed(resume_job + "3< <(seq 5)"), "1\n2\n3\n4\n5\n");
}

TEST_F(UnnamedInput, ThatHadEndedNeedNotBeGivenAgain) {
    // In the resume, pecos has a file of its own at that number.
    interrupt_with("sleep 0.1; " + reader + "; at 2; cat <&3", "3< <(seq 3)");
    lose_the_way_to_step_two();
    EXPECT_EQ(complete(), "1\n2\n3\n");
}

TEST_F(UnnamedInput, OnTwoDescriptorsIsOneStream) {
    interrupt_with("read a; read b <&5; at 1; read c <&5; read d; echo $a $b $c $d; cat <&5",
                   "< " + unended("seq 3") + " 5<&0");
    EXPECT_EQ(resumed("seq 5 | " + resume_job), "1 2 3 4\n5\n");
}

TEST_F(UnnamedInput, FromAFifoIsNotReadTwice) {
    rig.check("mkfifo feed");
    const auto feeder = rig.start("sh -c 'seq 3; exec sleep 60' >feed");
    interrupt_with(reader, "3<feed");
    feeder->crash();
    EXPECT_EQ(resumed("seq 5 >feed & " + resume_job + "3<feed"), "1\n2\n3\n4\n5\n");
}

/// Runs its arguments with a socket on descriptor 3 that brings the numbers up to the first.
constexpr const char* socket_giver =
    "import os, socket, sys\n"
    "theirs, ours = socket.socketpair()\n"
    "ours.sendall(b''.join(b'%d\\n' % (i + 1) for i in range(int(sys.argv[1]))))\n"
    "if sys.argv[2] == 'one-way': ours.shutdown(socket.SHUT_RD)\n"
    "os.set_inheritable(theirs.fileno(), True)\n"
    "if os.fork() == 0:\n"
    "    os.closerange(1, 4); import time\n"
    "    while os.path.exists('script'): time.sleep(0.02)\n"
    "    os._exit(0)\n"
    "os.execvp(sys.argv[3], sys.argv[3:])\n";

TEST_F(UnnamedInput, FromAOneWaySocketIsNotReadTwice) {
    rig.write("give.py", socket_giver);
    line = run_job + "-- " + script("read a <&3; at 1; read b <&3; echo $a $b");
    interrupt("python3 give.py 1 one-way " + line);
    EXPECT_EQ(complete("python3 give.py 2 one-way " + line), "1 2\n");
}

TEST_F(UnnamedInput, ATwoWaySocketIsCountedAsStandardInput) {
    rig.write("give.py", socket_giver);
    line = in_bash("exec " + run_job + "-- " + script("read a; at 1; read b; echo $a $b") +
                   " <&3 3<&-");
    interrupt("python3 give.py 1 two-way " + line);
    EXPECT_EQ(complete("python3 give.py 2 two-way " + line), "1 2\n");
}

TEST_F(UnnamedInput, ATwoWaySocketIsPassedAsItIsAndAResumeSaysSo) {
    rig.write("give.py", socket_giver);
    line = "python3 give.py 1 two-way " + run_job + "-- " +
           script("set -e; read a <&3; at 1; echo answer >&3; test -S /dev/fd/3");
    interrupt(line);
    resumed(line);
    EXPECT_THAT(said, HasSubstr("descriptor 3 was not counted"));
}

TEST_F(UnnamedInput, ThatTheJobLeftAloneMayBeAnotherOrNone) {
    interrupt_with("at 1; at 2; echo end", "3< " + unended("seq 3"));
    go(1);
    const auto job = rig.start(in_bash("exec " + line + " 3< " + unended("seq 7 9")));
    job->await_text("at 2");
    rig.await_cut(*job);
    job->crash();
    EXPECT_EQ(complete(), "end\n");
}

TEST_F(InputTest, TheCallerKeepsWhatTheJobDoesNotRead) {
    for (const char* source : {"seq 4", "for i in 1 2 3 4; do echo $i; sleep 0.1; done"}) {
        const auto loop = [&](const char* job) {
            return resumed(
                fmt::format("while read x <&3; do echo caller $x; {}-- sh -c '{}'; done 3< <({})",
                            run_job, job, source));
        };
        EXPECT_EQ(loop("sleep 0.05"), "caller 1\ncaller 2\ncaller 3\ncaller 4\n");
        EXPECT_EQ(loop("read y <&3; echo job $y"), "caller 1\njob 2\ncaller 3\njob 4\n");
    }
}

TEST_F(InputTest, TheCallerGoesOnAfterManyPages) {
    EXPECT_EQ(resumed("{ " + run_job +
                      "-- sh -c 'head -c 300001 <&3'; cat <&3; } 3< <(seq 100000) | cksum"),
              rig.check("seq 100000 | cksum"));
}

TEST_F(InputTest, JobsThatShareAStandardInputGetEachByteOnce) {
    EXPECT_EQ(resumed("for i in $(seq 50); do echo $i; sleep 0.01; done | { for name in a b; do "
                      "pecos run --name $name -- cat <&0 >$name & done; wait; }; sort -n a b"),
              rig.check("seq 50"));
}

TEST_F(InputTest, AJobserversTokensAreTakenAndPutBack) {
    script("set -e; read -N1 token <&3; printf $token >&4; test /dev/fd/3 -ef tokens");
    EXPECT_EQ(resumed("mkfifo tokens; exec 5<>tokens 3<tokens 4>tokens 5>&-; printf ab >&4; " +
                      run_job + "-- bash script && read -N2 left <&3; echo $left"),
              "ba\n");
}

TEST_F(InputTest, ASecondReaderIsNoticedOrDeclared) {
    const auto share = [&](const std::string& options) {
        rig.check("rm -f go-* waits");
        return resumed(
            fmt::format("exec 3< <(seq 2); {}{} -- {} & until [ -e waits ]; do sleep 0.01; done; "
                        "read x <&3; echo $x; : >go-2; wait",
                        run_job, options, script(": >waits; at 2; read y <&3; echo $y")));
    };
    share("");
    EXPECT_THAT(said, HasSubstr("--input shared"));
    EXPECT_EQ(share("--input shared"), "1\n2\n");
    EXPECT_EQ(said, "at 2\n");
}

/// The pipe and its writer outlive the crash, in a shell that runs what it is told.
class SurvivingPipe : public InputTest {
protected:
    void SetUp() override {
        rig.check("mkfifo feed");
        shell = rig.start("bash -s", Input::pipe);
        tell("exec 9<>feed 3< <(exec cat feed 9>&-)");
    }

    void tell(const std::string& command) const { shell->input().write_all(command + "\n"); }

    void start(const std::string& command) const { tell(command + " </dev/null 9>&- & p=$!"); }

    void crash() {
        tell(fmt::format("kill -9 $p; wait $p; echo crash {} >&2", ++crashes));
        shell->await_text(fmt::format("crash {}", crashes));
    }

    JobRig::Running shell;
    int crashes = 0;
};

TEST_F(SurvivingPipe, GoesOnWhereItWas) {
    line = run_job + "-- " + script("read a <&3; at 1; read b <&3; read c <&3; echo got $a $b $c");
    tell("printf 'x\\ny\\n' >&9");
    start(line);
    shell->await_text("at 1");
    rig.await_cut(*shell);
    crash();
    go(1);
    tell("echo z >&9");
    start(line);
    shell->await_text("got");
    EXPECT_EQ(shell->out(), "got x y z\n");
}

TEST_F(SurvivingPipe, BytesLostWithTheCrashAreNotPassedOver) {
    // The only cuts are at the start and for the first bytes.
    start("pecos run --name job --epoch 1h -- " +
          script("while read n <&3; do echo got $n; [ $n != end ] || exit 0; done"));
    for (const std::string word : {"one", "two", "three"}) {
        tell("echo " + word + " >&9");
        shell->await_text("got " + word);
    }
    crash();
    start(resume_job);
    shell->await_text("after the cut is lost");
    expect_refusal(in_bash(resume_job + "3< <(echo end)"), "the first 4 bytes");
    EXPECT_EQ(resumed(resume_job + "3< <(printf '%s\\n' one two three end)"),
              "got one\ngot two\ngot three\ngot end\n");
}

TEST_F(SurvivingPipe, BytesThatTheCutHasAreNotTakenForTheirLikes) {
    start("pecos run --name job --epoch 1h -- " +
          script("read a <&3; at 1; read b <&3; read c <&3; echo got $a $b $c"));
    shell->await("the start", [&] { return rig.job().epoch != 0; });
    tell("echo x >&9");
    shell->await_text("at 1");
    // Until pecos has taken it out of the pipe.
    tell("while read -t 0 <&3; do sleep 0.01; done; sleep 0.2");
    crash();
    go(1);
    tell("printf 'x\\ny\\nz\\n' >&9; until read -t 0 <&3; do sleep 0.01; done");
    start(resume_job);
    shell->await_text("got");
    EXPECT_EQ(shell->out(), "got x x y\n");
}

}  // namespace
}  // namespace pecos::test
