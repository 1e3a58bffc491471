// SPDX-License-Identifier: MIT
// The commands: their status, signals, and use as a service.
#include <csignal>
#include <random>
#include <thread>

#include "tests/jobs/steps.hpp"

namespace pecos::test {
namespace {

class Command : public ScriptTest {
protected:
    /// Runs `line` as a job, until it has been cut at step 1.
    JobRig::Running run_to_step_one(const std::string& line, const std::string& flags = {}) {
        auto job = rig.start(run_job + flags + " -- " + script(line));
        job->await_text("at 1");
        rig.await_cut(*job);
        return job;
    }
};

TEST_F(Command, EndsAsTheJobDoesAndRemovesIt) {
    for (const auto& [line, ending] : {std::pair{"exit 0", "exit 0"},
                                       {"exit 42", "exit 42"},
                                       {"kill -USR1 $$", "signal 10"},
                                       {"kill -SEGV $$", "signal 11"},
                                       {"kill -TERM $$", "signal 15"}}) {
        const auto job = rig.start(run_job + "-- " + script(line));
        EXPECT_EQ(job->finish(), ending);
        EXPECT_EQ(job->err(), "");
        EXPECT_THAT(rig.jobs(), IsEmpty()) << line;
    }
}

TEST_F(Command, ResumeEndsAsTheJobDoes) {
    interrupt(run_job + "-- " + script("at 1; exit 42"));
    go(1);
    EXPECT_EQ(rig.start(resume_job)->finish(), "exit 42");
    EXPECT_THAT(rig.jobs(), IsEmpty());
}

TEST_F(Command, NamesAProgramThatCannotRun) {
    rig.write("plain");
    for (const auto& [program, ending] :
         {std::pair{"absent", "exit 127"}, {"./plain", "exit 126"}}) {
        const auto job = rig.start(run_job + "-- " + program);
        EXPECT_EQ(job->finish(), ending);
        EXPECT_THAT(job->err(), AllOf(StartsWith("pecos:"), HasSubstr(program)));
        EXPECT_THAT(rig.jobs(), IsEmpty());
    }
}

TEST_F(Command, RefusesWrongUsage) {
    for (const char* arguments :
         {"run -- true", "run --name job", "run --name job --epoch soon -- true",
          "run --name job --epoch 0ms -- true", "run --name job --preempt-signal NONE -- true",
          "run --name job --preempt-signal KILL -- true", "resume", "job remove",
          "resume job --overhead 5", "resume job --overhead 0%", "resume job --overhead nan%",
          "resume job --max-loss 1ms", "resume job --epoch 1s --overhead 2%",
          "resume job --max-loss 1s --overhead 2%"}) {
        const auto attempt = rig.start(std::string("pecos ") + arguments);
        EXPECT_EQ(attempt->finish(), "exit 2") << arguments;
        EXPECT_NE(attempt->err(), "");
    }
}

TEST_F(Command, NamesAJobThatIsNotThere) {
    rig.check(run_job + "-- true");
    for (const char* command : {"pecos resume stranger", "pecos job remove stranger"}) {
        const auto attempt = rig.start(command);
        EXPECT_EQ(attempt->finish(), "exit 1");
        EXPECT_THAT(attempt->err(), AllOf(StartsWith("pecos:"), HasSubstr("stranger")));
    }
}

TEST_F(Command, PassesOnArgumentsAndSettingsUnchanged) {
    const std::string probe =
        script(
            "printf '[%s]' \"$@\"; env | sort; id; umask; ulimit -a; pwd; ls /proc/self/fd; "
            "grep -e SigIgn -e SigBlk /proc/self/status") +
        " '' 'two words' --name '\"\xff\n' 7</dev/null";
    const std::string before = "trap '' USR1; umask 027; ulimit -Sn 200; ";
    EXPECT_EQ(rig.check(before + run_job + "-- " + probe), rig.check(before + probe));
}

TEST_F(Command, ListsOddTextAsText) {
    interrupt(run_job + "-- " + script("at 1") + " '\"quoted\" \\ \xff'");
    EXPECT_THAT(rig.job().command, AllOf(StartsWith("sh script"), HasSubstr("quoted")));
    EXPECT_THAT(rig.check("pecos job list"), AllOf(HasSubstr("job"), HasSubstr("interrupted")));
}

TEST_F(Command, UsesThePoolItIsGivenOrOneInTheStateFolder) {
    rig.check("pecos run --name job --pool chosen -- true; test -f chosen");
    EXPECT_EQ(rig.check("stat -c %a chosen; ls \"$(dirname \"$PECOS_POOL\")\""), "600\n");
    EXPECT_THAT(rig.check("unset PECOS_POOL; export PECOS_SOCKET=$HOME/none; pecos run --name job "
                          "-- true; pecos job list --json"),
                HasSubstr(rig.path(".local/state")));
}

TEST_F(Command, ForwardsSignalsOnce) {
    const auto job = run_to_step_one("trap 'echo usr1' USR1; trap 'echo term; exit 3' TERM; at 1");
    ::kill(job->pid(), SIGUSR1);
    job->await_text("usr1");
    ::kill(job->pid(), SIGTERM);
    EXPECT_EQ(job->finish(), "exit 3");
    EXPECT_EQ(job->out(), "usr1\nterm\n");
}

TEST_F(Command, AJobEndedFromOutsideStaysResumable) {
    for (const int signal : {SIGTERM, SIGHUP}) {
        rig.check("rm -f go-*");
        const auto job = run_to_step_one("at 1; echo end");
        ::kill(job->pid(), signal);
        EXPECT_EQ(job->finish(), fmt::format("signal {}", signal));
        EXPECT_EQ(complete(), "end\n");
    }
}

TEST_F(Command, ASignalThatEndsARunIsNotInItsCut) {
    // A stopped process leaves the signal pending, as any does for a moment.
    const auto job = rig.start(run_job + "-- " +
                               script("(at 1; kill -CONT $$) & kill -STOP $$; wait; echo end"));
    job->await_text("at 1");
    rig.await_cut(*job);
    ::kill(job->pid(), SIGTERM);
    for (int cuts = 0; cuts < 3; ++cuts)
        rig.await_cut(*job);
    job->crash();
    EXPECT_EQ(complete(), "end\n");
}

TEST_F(Command, AJobWhoseFirstProcessIsKilledStaysResumable) {
    const auto job = run_to_step_one("at 1; [ -e spared ] || kill -KILL $$; echo end");
    job->crash();
    const auto doomed = rig.start(resume_job + "--epoch 1h");
    go(1);
    EXPECT_EQ(doomed->finish(), "signal 9");
    rig.write("spared");
    EXPECT_EQ(complete(), "end\n");
}

TEST_F(Command, KillingTheSupervisorTakesTheJobDown) {
    const auto job = run_to_step_one("setsid sleep 1000 & at 1; kill $!; echo end");
    ::kill(rig.job().supervisor_pid, SIGKILL);
    EXPECT_NE(job->finish(), "exit 0");
    EXPECT_EQ(complete(), "end\n");
}

TEST_F(Command, ResumesRightAfterAKill) {
    auto job = run_to_step_one("at 1; echo end");
    for (int round = 0; round < 5; ++round) {
        ::kill(job->pid(), SIGKILL);
        job->wait();
        job = rig.start(resume_job);
        rig.await_cut(*job);
    }
    go(1);
    EXPECT_EQ(job->finish(), "exit 0");
    EXPECT_EQ(job->out(), "end\n");
}

TEST_F(Command, ProcessesLeftBehindGoOnProtected) {
    const auto job = rig.start(run_job + "-- " + script("(at 1; echo end) & exit 5"));
    EXPECT_EQ(job->wait(), "exit 5");
    job->await_text("at 1");
    ::kill(rig.await_cut(*job).supervisor_pid, SIGKILL);
    job->finish();
    go(1);
    const auto resumed = rig.start(resume_job);
    resumed->finish();
    EXPECT_EQ(resumed->out(), "end\n");
    EXPECT_THAT(rig.jobs(), IsEmpty());
}

TEST_F(Command, TheSameLineResumes) {
    const std::string line = run_job + "-- " + script("echo start; at 1; echo end");
    interrupt(line);
    EXPECT_EQ(complete(line), "end\n");
    EXPECT_EQ(rig.check(line), "start\nend\n");
}

TEST_F(Command, APoolGivesBackTheSpaceOfAJobThatHasGone) {
    const auto job = rig.start(run_job + "-- job-state dirty 64 1");
    job->await_text("filled");
    rig.await_cut(*job);
    job->crash();
    const auto mebibytes = [&] { return std::stoi(rig.check("du -m \"$PECOS_POOL\"")); };
    EXPECT_GT(mebibytes(), 64);
    rig.check("pecos job remove job");
    EXPECT_LE(mebibytes(), 8);
    EXPECT_EQ(rig.check(run_job + "-- echo again"), "again\n");
}

TEST_F(Command, FreshStartsOver) {
    const std::string command = script("echo start; at 1; echo end");
    interrupt(run_job + "-- " + command);
    go(1);
    EXPECT_EQ(rig.check(run_job + "--fresh -- " + command), "start\nend\n");
}

TEST_F(Command, AnotherCommandDoesNotReplaceAJob) {
    interrupt(run_job + "-- " + script("at 1; echo end") + " 'a b'");
    expect_refusal(run_job + "-- sh script a b", "--fresh");
    EXPECT_EQ(complete(), "end\n");
}

TEST_F(Command, RemoveForgetsAnInterruptedJob) {
    interrupt(run_job + "-- " + script("at 1"));
    rig.check("pecos job remove job");
    EXPECT_THAT(rig.jobs(), IsEmpty());
    EXPECT_EQ(rig.start(resume_job)->finish(), "exit 1");
}

TEST_F(Command, ARunningJobIsLeftAlone) {
    const auto job = run_to_step_one("at 1; echo end");
    const JobRig::Running attempts[] = {rig.start(resume_job), rig.start(run_job + "-- sh script"),
                                        rig.start(run_job + "--fresh -- sh script"),
                                        rig.start("pecos job remove job")};
    for (const auto& attempt : attempts) {
        EXPECT_EQ(attempt->finish(), "exit 1");
        EXPECT_THAT(attempt->err(), AllOf(StartsWith("pecos:"), HasSubstr("running")));
    }
    rig.await_cut(*job);
    job->crash();
    EXPECT_EQ(complete(), "end\n");
}

TEST_F(Command, APreemptionSignalTakesALastCut) {
    const std::string line = "pecos run --name job --epoch 1h --preempt-signal TERM -- " +
                             script("trap 'echo disturbed' TERM; echo start; at 1; echo end");
    const auto job = rig.start(line);
    job->await_text("at 1");
    ::kill(job->pid(), SIGTERM);
    EXPECT_EQ(job->finish(), "signal 15");
    EXPECT_EQ(job->out(), "start\n");
    EXPECT_EQ(complete(line), "end\n");
}

TEST_F(Command, APreemptionSignalToTheWholeGroupTakesALastCut) {
    // As batch systems send it.
    const std::string line = "pecos run --name job --epoch 1h --preempt-signal TERM -- " +
                             script("echo start; at 1; echo end");
    const auto job = rig.start(line);
    job->await_text("at 1");
    ::kill(-job->pid(), SIGTERM);
    EXPECT_EQ(job->finish(), "signal 15");
    EXPECT_EQ(complete(line), "end\n");
}

/// Kills three growing jobs at random. Returns how often one began again instead of resuming.
int restarts_while_growing(JobRig& rig, bool cuts_often) {
    std::mt19937 random(seed());
    const auto name = [](std::size_t which) { return fmt::format("job{}", which); };
    const auto start = [&](std::size_t which) {
        return rig.start(fmt::format("pecos run --name {} --epoch {} -- job-state grow",
                                     name(which), cuts_often ? "10ms" : "1h"));
    };
    JobRig::Running jobs[] = {start(0), start(1), start(2)};
    int beginnings = 0;
    const auto crash = [&](std::size_t which) {
        EXPECT_EQ(jobs[which]->crash(), "signal 9") << jobs[which]->err();
        beginnings += jobs[which]->said("began");
    };
    const auto await_cuts = [&] {
        for (std::size_t which = 0; cuts_often && which < std::size(jobs); ++which)
            rig.await_cut(*jobs[which], name(which));
    };

    for (const JobRig::Running& job : jobs)
        job->await_text("began");
    await_cuts();
    for (std::uint64_t kills = number_from_environment("KILLS", 10); kills > 0; --kills) {
        const std::size_t which = random() % std::size(jobs);
        std::this_thread::sleep_for(std::chrono::milliseconds(random() % 100));
        crash(which);
        jobs[which] = start(which);
    }
    await_cuts();
    for (std::size_t which = 0; which < std::size(jobs); ++which)
        crash(which);
    rig.check("pecos pool check \"$PECOS_POOL\"");
    rig.write("stop");
    for (std::size_t which = 0; which < std::size(jobs); ++which) {
        const JobRig::Running last = start(which);
        EXPECT_EQ(last->finish(), "exit 0") << last->err();
        EXPECT_TRUE(last->said("passed"));
        beginnings += last->said("began");
    }
    return beginnings - static_cast<int>(std::size(jobs));
}

TEST_F(Command, JobsThatGrowOnePoolAreKilledAtRandom) {
    EXPECT_EQ(restarts_while_growing(rig, true), 0);
}

TEST_F(Command, ControlGrowingJobsWithoutCutsBeginAgain) {
    EXPECT_GT(restarts_while_growing(rig, false), 0);
}

TEST_F(Command, SeveralJobsShareAPool) {
    const std::string command = script("at 1; echo $1");
    const std::vector<std::string> names{"first", "second", "third"};
    std::vector<JobRig::Running> jobs(names.size());
    for (std::size_t i = 0; i < names.size(); ++i)
        jobs[i] = rig.start(
            fmt::format("pecos run --name {0} --epoch 10ms -- {1} {0}", names[i], command));
    for (std::size_t i = 0; i < names.size(); ++i) {
        jobs[i]->await_text("at 1");
        rig.await_cut(*jobs[i], names[i]);
        jobs[i]->crash();
        jobs[i] = rig.start("pecos resume " + names[i]);
    }
    go(1);
    for (std::size_t i = 0; i < names.size(); ++i) {
        EXPECT_EQ(jobs[i]->finish(), "exit 0") << jobs[i]->err();
        EXPECT_EQ(jobs[i]->out(), names[i] + "\n");
        EXPECT_FALSE(jobs[i]->said("at 1"));
    }
}

}  // namespace
}  // namespace pecos::test
