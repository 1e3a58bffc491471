// SPDX-License-Identifier: MIT
// Epochs, what the list tells of them, and output that waits for them.
#include <map>
#include <sstream>
#include <thread>

#include "tests/jobs/steps.hpp"

namespace pecos::test {
namespace {

class Epochs : public ScriptTest {};

constexpr std::int64_t millisecond = 1'000'000;

TEST_F(Epochs, TheListTellsOfARunningJobAndOfAnInterruptedOne) {
    const auto job = rig.start("pecos run --name job --epoch 20ms -- job-state dirty 32 1");
    job->await_text("filled");
    const ListedJob first = rig.await_cut(*job);
    const ListedJob running = rig.await_cut(*job);
    EXPECT_EQ(running.state, "running");
    EXPECT_EQ(running.command, "job-state dirty 32 1");
    EXPECT_GT(running.epoch, first.epoch);
    EXPECT_EQ(running.epoch_ns, 20 * millisecond);
    EXPECT_THAT(running.size, AllOf(::testing::Ge(32U << 20), ::testing::Le(96U << 20)));
    EXPECT_GT(running.pause_ns, 0);
    EXPECT_GT(running.pause_mean_ns, 0);
    EXPECT_GT(running.overhead, 0);
    EXPECT_THAT(running.loss_ns,
                AllOf(::testing::Gt(0), ::testing::Le(wall_time_ns() - running.cut_ns)));
    EXPECT_EQ(running.refusal, "");
    EXPECT_EQ(running.pid, job->pid());

    job->crash();
    const ListedJob interrupted = rig.job();
    EXPECT_EQ(interrupted.state, "interrupted");
    EXPECT_GE(interrupted.epoch, running.epoch);
    EXPECT_EQ(interrupted.pid, 0);
}

TEST_F(Epochs, StretchForAJobThatWritesMuch) {
    const auto job = rig.start("pecos run --name job -- job-state dirty 128 128");
    job->await_text("filled");
    EXPECT_GE(rig.await_cut(*job).epoch_ns, 100 * millisecond);
    job->await("a longer epoch", [&] { return rig.job().epoch_ns > 200 * millisecond; });
}

TEST_F(Epochs, ABoundOnTheLossIsKeptByResumesUntilAnotherPaceIsGiven) {
    const auto await_epoch_over = [&](const std::string& line, std::int64_t length) {
        const auto job = rig.start(line);
        rig.await_cut(*job);
        job->await("a longer epoch", [&] { return rig.job().epoch_ns > length; });
        const std::int64_t reached = rig.job().epoch_ns;
        job->crash();
        return reached;
    };
    const std::string loop = " -- sh -c 'while :; do sleep 0.01; done'";
    EXPECT_LT(await_epoch_over("pecos run --name job --max-loss 1s" + loop, 500 * millisecond),
              1000 * millisecond);
    EXPECT_LT(await_epoch_over("pecos resume job", 500 * millisecond), 1000 * millisecond);
    await_epoch_over("pecos resume job --overhead 0.01%", 1000 * millisecond);
}

TEST_F(Epochs, AnIdleJobWritesNothingAndComesBack) {
    const std::string line = run_job + "-- sh -c 'echo waiting; read word; echo \"got $word\"'";
    const auto job = rig.start(line, Launch::Input::pipe);
    job->await_text("waiting");
    const std::string look = "cksum <\"$PECOS_POOL\"";
    // Thirty epochs long.
    job->await("a pool that stays the same", [&] {
        const ListedJob before = rig.job();
        const std::string sum = rig.check(look);
        std::this_thread::sleep_for(std::chrono::milliseconds(300));
        return before.epoch > 1 && rig.job().epoch == before.epoch && rig.check(look) == sum;
    });
    job->crash();
    EXPECT_EQ(rig.check("echo this | " + resume_job), "got this\n");
}

TEST_F(Epochs, HeldOutputWaitsForItsCutOrTheEnd) {
    const auto job = rig.start("pecos run --name job --epoch 1h --hold-output -- " +
                               script("echo held; : >printed; at 1"));
    job->await("the job to print", [&] { return rig.exists("printed") && rig.job().epoch == 1; });
    EXPECT_EQ(job->out(), "");
    go(1);
    EXPECT_EQ(job->finish(), "exit 0");
    EXPECT_EQ(job->out(), "held\n");
}

TEST_F(Epochs, MoreOutputThanAPipeHoldsIsHeldAndReleased) {
    EXPECT_TRUE(rig.check(run_job + "--hold-output -- seq 500000") == rig.check("seq 500000"));
}

/// Each line has the time in it, so one that is computed again comes out differently.
int lines_taken_back(const JobRig& rig, const std::string& flags) {
    std::map<long, std::string> seen;
    int taken_back = 0;
    for (int life = 0; life < 5; ++life) {
        const auto job = rig.start("pecos run --name job " + flags + " -- job-state count");
        job->await("some lines", [&] {
            return std::ranges::count(job->out(), '\n') >= 8 && rig.job().epoch > 0;
        });
        job->crash();
        std::istringstream lines(job->out());
        for (std::string line; std::getline(lines, line);)
            taken_back += seen.try_emplace(std::stol(line), line).first->second != line;
    }
    EXPECT_EQ(seen.rbegin()->first + 1, std::ssize(seen)) << "lines are missing";
    return taken_back;
}

TEST_F(Epochs, HeldOutputIsNeverTakenBack) {
    EXPECT_EQ(lines_taken_back(rig, "--epoch 50ms --hold-output"), 0);
}

TEST_F(Epochs, ControlOutputThatIsNotHeldIsTakenBack) {
    EXPECT_GT(lines_taken_back(rig, "--epoch 1h"), 0);
}

}  // namespace
}  // namespace pecos::test
