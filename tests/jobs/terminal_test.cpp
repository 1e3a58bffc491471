// SPDX-License-Identifier: MIT
// Jobs on a terminal.
#include <csignal>

#include "tests/jobs/steps.hpp"

namespace pecos::test {
namespace {

class Terminal : public ScriptTest {
protected:
    JobRig::Running start_on_terminal(const std::string& command) {
        return rig.start(command, Launch::Input::terminal);
    }

    /// With job control, as a user has it.
    JobRig::Running type_into_a_shell(const std::string& line) {
        auto shell = start_on_terminal("bash --norc --noediting -i");
        shell->input().write_all(line + "\n");
        return shell;
    }
};

TEST_F(Terminal, TheOneThatResumesGetsTheJobsModes) {
    auto job = start_on_terminal(run_job + "-- job-state raw_terminal");
    job->await_text("cut 1");
    rig.await_cut(*job);
    rig.write("step-1");
    job->await_text("crash 2");
    rig.await_cut(*job);
    job->crash();
    rig.write("step-2");
    job = start_on_terminal(resume_job);
    job->await_text("press a key");
    job->input().write_all("k");
    EXPECT_EQ(job->finish(), "exit 0") << job->out();
}

TEST_F(Terminal, AJobWaitingForALineGetsItFromTheNewOne) {
    auto job =
        start_on_terminal(run_job + "-- " + script("(at 1) & read word; echo \"got $word\""));
    job->await_text("at 1");
    rig.await_cut(*job);
    job->crash();
    go(1);
    job = start_on_terminal(resume_job);
    job->input().write_all("this\n");
    job->await_text("got this");
    EXPECT_EQ(job->finish(), "exit 0");
}

TEST_F(Terminal, ControlCEndsTheJob) {
    const auto job = start_on_terminal(run_job + "-- " + script("at 1"));
    job->await_text("at 1");
    job->input().write_all("\x03");
    EXPECT_EQ(job->finish(), "signal 2");
    EXPECT_THAT(rig.jobs(), IsEmpty());
}

TEST_F(Terminal, ControlCReachesAResumedJobOnce) {
    auto job = start_on_terminal(
        run_job + "-- " + script("trap 'n=$((n + 1)); echo caught' INT; at 1; echo \"$n in all\""));
    job->await_text("at 1");
    rig.await_cut(*job);
    job->crash();
    job = start_on_terminal(resume_job);
    rig.await_cut(*job);
    job->input().write_all("\x03");
    job->await_text("caught");
    rig.await_cut(*job);
    go(1);
    EXPECT_EQ(job->finish(), "exit 0");
    EXPECT_THAT(job->out(), HasSubstr("1 in all"));
}

TEST_F(Terminal, ControlZStopsTheJobAndFgContinuesIt) {
    const auto shell = type_into_a_shell(run_job + "-- job-state count >lines");
    const auto lines = [&] { return rig.exists("lines") ? rig.read("lines").size() : 0; };
    shell->await("some lines", [&] { return lines() > 0; });
    shell->input().write_all("\x1a");
    shell->await_text("Stopped");
    shell->await("the job to stand still", [&] {
        const std::size_t before = lines();
        rig.check("sleep 0.2");
        return lines() == before;
    });
    rig.write("stop");
    shell->input().write_all("fg; exit $(($? + 7))\n");
    EXPECT_EQ(shell->finish(), "exit 7") << shell->out();
}

TEST_F(Terminal, AnInteractiveShellKeepsItsJobControl) {
    script("at 1");
    const std::string line = run_job + "-- bash --norc --noediting -i";
    auto outer = type_into_a_shell(line);
    outer->input().write_all("word=kept; sh script\n");
    outer->await_text("at 1");
    ::kill(rig.await_cut(*outer).pid, SIGKILL);
    outer->await("the job to go down", [&] { return rig.job().state == "interrupted"; });

    outer = type_into_a_shell(resume_job);
    rig.await_cut(*outer);
    outer->input().write_all("\x03");
    outer->await_text("^C");
    outer->input().write_all("echo \"$word with status $?\"\n");
    outer->await_text("kept with status 130");
}

}  // namespace
}  // namespace pecos::test
