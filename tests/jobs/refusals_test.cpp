// SPDX-License-Identifier: MIT
// Resumes that must not happen, and pools that must not be used.
#include "tests/jobs/small_filesystem.hpp"
#include "tests/jobs/steps.hpp"

namespace pecos::test {
namespace {

class Refusal : public ScriptTest {};

TEST_F(Refusal, NamesAChangedProgramOrLibrary) {
    rig.check("cp /bin/sh shell; cp /lib/x86_64-linux-gnu/libm.so.6 library.so");
    script("unset LD_PRELOAD; at 1; echo end");
    interrupt(run_job + "-- env LD_PRELOAD=./library.so ./shell script");
    for (const std::string name : {"shell", "library.so"}) {
        // The same size and time, and one other byte.
        rig.check(fmt::format(
            "mv {0} kept; cp kept {0}; printf '\\377' | dd of={0} bs=1 seek=70000 conv=notrunc; "
            "touch -r kept {0}; ! cmp {0} kept",
            name));
        expect_refusal(resume_job, rig.path(name));
        rig.check("mv kept " + name);
    }
    EXPECT_EQ(complete(), "end\n");
}

TEST_F(Refusal, NamesAMissingWorkingDirectory) {
    interrupt(run_job + "-- " + script("mkdir place; cd place; at 1; echo end"));
    rig.check("mv place elsewhere");
    expect_refusal(resume_job, rig.path("place"));
    rig.check("mv elsewhere place");
    EXPECT_EQ(complete(), "end\n");
}

TEST_F(Refusal, APoolThatOthersCanReachIsNotUsed) {
    interrupt(run_job + "-- " + script("at 1; echo end"));
    go(1);
    for (const std::string mode : {"620", "604"}) {
        rig.check("chmod " + mode + " \"$PECOS_POOL\"");
        for (const std::string& command :
             {resume_job, std::string("pecos run --name other -- true")}) {
            const auto attempt = rig.start(command);
            EXPECT_EQ(attempt->finish(), "exit 1");
            EXPECT_THAT(attempt->err(), HasSubstr(rig.pool()));
        }
    }
    rig.check("chmod 600 \"$PECOS_POOL\"");
    EXPECT_EQ(complete(), "end\n");
}

TEST_F(Refusal, RootDoesNotRunAnotherUsersImage) {
    SKIP_UNLESS_ROOT();
    const JobRig owner(User::ordinary);
    const auto job = owner.start(run_job + "-- job-state count");
    owner.await_cut(*job);
    job->crash();
    owner.write("stop");
    const auto attempt = rig.start(resume_job + "--pool " + owner.pool());
    EXPECT_EQ(attempt->finish(), "exit 1");
    EXPECT_THAT(attempt->err(), HasSubstr(owner.pool()));
    owner.check(resume_job);
}

TEST_F(Refusal, WhatIsSetAsideIsPrivate) {
    interrupt(run_job + "-- " + script("at 1; echo secret; at 2") + " >out");
    lose_the_way_to_step_two();
    complete();
    EXPECT_EQ(rig.check("stat -c %a \"$PECOS_POOL.aside\""), "700\n");
}

TEST_F(Refusal, AFileThatIsNoPoolIsLeftAlone) {
    rig.write("thesis", "years of work");
    const auto attempt = rig.start("pecos run --name job --pool thesis -- echo ran");
    EXPECT_EQ(attempt->finish(), "exit 1");
    EXPECT_THAT(attempt->err(), HasSubstr("thesis"));
    EXPECT_EQ(attempt->out() + rig.read("thesis"), "years of work");
}

TEST_F(Refusal, ADamagedImageIsNotRun) {
    interrupt(run_job + "-- " + script("word=$(printf 'needle%s' 12345); at 1; echo $word"));
    rig.check(
        "grep -abo needle12345 \"$PECOS_POOL\" | cut -d: -f1 | while read at; do "
        "printf N | dd of=\"$PECOS_POOL\" bs=1 seek=$at conv=notrunc; done");
    go(1);
    const auto attempt = rig.start(resume_job);
    EXPECT_EQ(attempt->finish(), "exit 1");
    EXPECT_EQ(attempt->out(), "");
    EXPECT_THAT(attempt->err(), HasSubstr("damaged"));
}

TEST_F(Refusal, AFullPoolIsReportedAndKeepsTheLastGoodEpoch) {
    const SmallFilesystem small(rig.pool_folder());
    if (!small)
        GTEST_SKIP() << "this needs the right to mount";
    const auto job = rig.start(run_job + "-- " + script("at 1; exec job-state dirty 200 1"));
    job->await_text("at 1");
    const std::uint64_t good = rig.await_cut(*job).epoch;
    go(1);
    job->await_text("filled");
    job->await_text("pecos:");
    EXPECT_THAT(job->err(), ::testing::ContainsRegex("full|space"));
    rig.write("poke");
    job->await_text("poked");
    job->crash();
    EXPECT_GE(rig.job().epoch, good);

    const auto resumed = rig.start(resume_job);
    resumed->await_text("poked");
    EXPECT_FALSE(resumed->said("at 1"));
}

}  // namespace
}  // namespace pecos::test
