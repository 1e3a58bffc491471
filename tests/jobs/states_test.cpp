// SPDX-License-Identifier: MIT
// Runs the programs of states/. See states/state.hpp.
#include "support/units.hpp"
#include "tests/jobs/steps.hpp"

namespace pecos::test {
namespace {

/// One run of a program, through all the steps that it asks for.
class StateRun {
public:
    enum class Way { bare, guarded, first_cut_only };

    StateRun(JobRig& rig, const std::string& program, Way way) : rig_(rig), way_(way) {
        const char* prefix = way == Way::bare      ? ""
                             : way == Way::guarded ? "pecos run --name job --epoch 2ms --verify --"
                                                   : "pecos run --name job --epoch 1h --";
        begin(fmt::format("{} job-state {}", prefix, program));
    }

    /// Gives "passed", "failed", "restarted", or "skipped" and the reason.
    std::string play(bool may_refuse = false) {
        std::string token;
        for (;;) {
            const Step step = next_step(*launch_, lines_read_);
            if (step.word == "skipped")
                return "skipped: " + step.token;
            if (step.word == "failed")
                return "failed";
            if (!token.empty() && step.token != token)
                return "restarted";
            token = step.token;
            if (step.word == "passed")
                return launch_->finish() == "exit 0" && !has_complaint() ? "passed" : "failed";
            const std::string release = "step-" + step.number;
            if (way_ != Way::bare && await_new_cut(may_refuse) && step.word == "crash")
                crash_twice(release);
            else
                rig_.write(release);
        }
    }

    std::string report() {
        return fmt::format("{}\n{}{}", launch_->running() ? "running" : launch_->wait(),
                           launch_->out(), launch_->err());
    }

private:
    bool has_complaint() { return launch_->said("FAILED") || launch_->said("is wrong in"); }

    void begin(const std::string& command) {
        launch_ = rig_.start(command);
        lines_read_ = 0;
    }

    /// False if there will be none.
    bool await_new_cut(bool may_refuse) {
        if (way_ == Way::first_cut_only) {
            launch_->await("the first cut", [&] { return rig_.job().epoch != 0; });
            return true;
        }
        const std::int64_t since = wall_time_ns();
        ListedJob job;
        launch_->await("a new cut", [&] {
            job = rig_.job();
            return job.cut_ns > since || (may_refuse && !job.refusal.empty()) ||
                   launch_->said("FAILED");
        });
        EXPECT_LT(job.size, 256 * MiB);
        if (job.cut_ns <= since && !job.refusal.empty()) {
            launch_->await_text("pecos:");
            fmt::print("refused: {}\n", job.refusal);
        }
        return job.cut_ns > since;
    }

    /// The second time, the image is of a job that was itself restored.
    void crash_twice(const std::string& release) {
        for (const bool last : {false, true}) {
            launch_->crash();
            EXPECT_FALSE(has_complaint()) << launch_->err();
            if (last)
                rig_.write(release);
            begin(resume_job + (way_ == Way::guarded ? "--verify" : ""));
            if (!last)
                await_new_cut(false);
        }
    }

    JobRig& rig_;
    Way way_;
    JobRig::Running launch_;
    std::size_t lines_read_ = 0;
};

void expect_outcome(JobRig& rig, const std::string& program, StateRun::Way way,
                    const std::string& expected, bool may_refuse = false) {
    StateRun run(rig, program, way);
    const std::string outcome = run.play(may_refuse);
    if (outcome.starts_with("skipped"))
        GTEST_SKIP() << program << " " << outcome;
    EXPECT_EQ(outcome, expected) << run.report();
}

void expect_to_come_back(const std::string& program, User user, bool may_refuse = false) {
    JobRig rig(user);
    expect_outcome(rig, program, StateRun::Way::guarded, "passed", may_refuse);
}

class StateTest : public ::testing::TestWithParam<std::string> {};
class State : public StateTest {};
class RootState : public StateTest {};
class UnusualState : public StateTest {};
class UnusualRootState : public StateTest {};
class StateControl : public StateTest {};
class ComparedState : public StateTest {};
class UnrestorableState : public StateTest {};

TEST_P(State, ComesBack) {
    expect_to_come_back(GetParam(), User::ordinary);
}

TEST_P(RootState, ComesBack) {
    SKIP_UNLESS_ROOT();
    expect_to_come_back(GetParam(), User::current);
}

TEST_P(UnusualState, ComesBackOrIsRefused) {
    expect_to_come_back(GetParam(), User::ordinary, true);
}

TEST_P(UnusualRootState, ComesBackOrIsRefused) {
    SKIP_UNLESS_ROOT();
    expect_to_come_back(GetParam(), User::current, true);
}

TEST_P(ComparedState, ComesBackWithoutWriteTracking) {
    JobRig rig;
    rig.set_variable("PECOS_TRACKING", "compare");
    expect_outcome(rig, GetParam(), StateRun::Way::guarded, "passed");
}

TEST_P(StateControl, PassesBareAndFailsWhenSpoiled) {
    JobRig sound;
    expect_outcome(sound, GetParam(), StateRun::Way::bare, "passed");
    JobRig spoiled;
    spoiled.set_variable("SPOIL", "1");
    expect_outcome(spoiled, GetParam(), StateRun::Way::bare, "failed");
}

TEST(RestartControl, IsToldFromAResume) {
    JobRig rig;
    expect_outcome(rig, "pipe_contents", StateRun::Way::first_cut_only, "restarted");
}

TEST(VerifyControl, AChangeThatNoTrackingSeesIsNamed) {
    JobRig rig;
    const auto job = rig.start(run_job + "--verify -- job-state lend_a_memfd");
    job->await_text("cut 1");
    rig.await_cut(*job);
    // From outside, and so with no call that pecos hears of. Reading first keeps the file's times.
    rig.check(fmt::format(R"(python3 -c 'import mmap, os, sys
child = lambda pid: open(f"/proc/{{pid}}/task/{{pid}}/children").read().split()
job, = [p for init in child({}) for p in [init] + child(init) if os.path.exists(f"/proc/{{p}}/fd/77")]
m = mmap.mmap(os.open(f"/proc/{{job}}/fd/77", os.O_RDWR), 0); m[5] = m[4] + 1')",
                          rig.job().supervisor_pid));
    job->await_text("is wrong in \"/memfd:lent\" at byte 5");
    job->crash();
}

TEST_P(UnrestorableState, IsReportedAndTheJobRunsOn) {
    JobRig rig(User::ordinary);
    auto job = rig.start(run_job + "-- job-state " + GetParam());
    std::size_t lines_read = 0;
    const std::string token = next_step(*job, lines_read).token;
    rig.await_cut(*job);
    rig.write("step-1");
    const auto await_refusal = [&] {
        job->await("a refusal", [&] { return !rig.job().refusal.empty(); });
        ListedJob refused = rig.job();
        job->await_text(refused.refusal);
        EXPECT_EQ(refused.state, "running");
        return refused;
    };
    if (const Step step = next_step(*job, lines_read); step.word == "skipped")
        GTEST_SKIP() << step.token;
    const ListedJob refused = await_refusal();
    fmt::print("refused: {}\n", refused.refusal);

    // The last good epoch is kept, and leads to the same refusal again.
    job->crash();
    EXPECT_GE(rig.job().epoch, refused.epoch);
    // What it does to files through a ring is not seen.
    const bool has_gap = GetParam() == "io_uring";
    EXPECT_EQ(rig.check("pecos job list").find("cannot resume") != std::string::npos, has_gap);
    job = rig.start(resume_job + (has_gap ? "--accept /" : ""));
    job->await_text("cut 2 " + token);
    await_refusal();

    rig.write("step-2");
    job->await_text("crash 3 " + token);
    rig.await_cut(*job);
    job->await("the refusal to end", [&] { return rig.job().refusal.empty(); });
    job->crash();
    rig.write("step-3");
    EXPECT_EQ(rig.check(resume_job), "passed " + token + "\n");
}

auto of_kinds(const std::vector<std::string>& kinds) {
    return ::testing::ValuesIn(state_programs(kinds));
}

/// Leaves out those that need root, where that is not to be had.
auto all_with_a_control() {
    std::vector<std::string> kinds{"restored", "blocking", "busy", "unusual"};
    if (::geteuid() == 0)
        kinds.insert(kinds.end(), {"privileged", "unusual_as_root"});
    return of_kinds(kinds);
}

const auto program_name = [](const auto& info) { return info.param; };

INSTANTIATE_TEST_SUITE_P(Restored, State, of_kinds({"restored"}), program_name);
INSTANTIATE_TEST_SUITE_P(Blocking, State, of_kinds({"blocking"}), program_name);
INSTANTIATE_TEST_SUITE_P(Busy, State, of_kinds({"busy"}), program_name);
INSTANTIATE_TEST_SUITE_P(Restored, RootState, of_kinds({"restored", "privileged"}), program_name);
INSTANTIATE_TEST_SUITE_P(All, UnusualState, of_kinds({"unusual"}), program_name);
INSTANTIATE_TEST_SUITE_P(All, UnusualRootState, of_kinds({"unusual_as_root"}), program_name);
INSTANTIATE_TEST_SUITE_P(All, UnrestorableState, of_kinds({"unrestorable"}), program_name);
INSTANTIATE_TEST_SUITE_P(All, StateControl, all_with_a_control(), program_name);
INSTANTIATE_TEST_SUITE_P(Memory, ComparedState,
                         ::testing::Values("discarded_pages", "mappings_trade_places",
                                           "overwritten_with_zeros", "private_file_mapping",
                                           "sparse_reservations", "remapping", "guard_pages",
                                           "large_shared_memory", "system_v_segments"),
                         program_name);

}  // namespace
}  // namespace pecos::test
