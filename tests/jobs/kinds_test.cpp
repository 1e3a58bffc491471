// SPDX-License-Identifier: MIT
// State that takes more than a program of states/ to show: outsiders, outages and options.
#include <fcntl.h>
#include <sys/shm.h>
#include <filesystem>
#include <thread>

#include "tests/jobs/steps.hpp"

namespace pecos::test {
namespace {

class Kinds : public ScriptTest {
protected:
    JobRig::Running start_until(const std::string& command, const std::string& text,
                                Launch::Input input = Launch::Input::none) {
        auto job = rig.start(command, input);
        job->await_text(text);
        return job;
    }
    void crash_after_a_cut(Launch& job) {
        rig.await_cut(job);
        job.crash();
    }
};

TEST_F(Kinds, TimersForATimeFireAfterAnOutage) {
    crash_after_a_cut(*start_until(run_job + "-- job-state timers_for_a_time", "crash 1"));
    std::this_thread::sleep_for(std::chrono::seconds(3));
    rig.write("step-1");
    EXPECT_THAT(rig.check(resume_job), StartsWith("passed"));
}

TEST_F(Kinds, AKeyMadeAfterTheCutIsFreeAgain) {
    crash_after_a_cut(*start_until(run_job + "-- job-state exclusive_key", "cut 1"));
    rig.write("step-1");
    start_until(resume_job + "--epoch 1h", "cut 2")->crash();
    rig.write("step-2");
    EXPECT_THAT(rig.check(resume_job), HasSubstr("passed"));
}

TEST_F(Kinds, NamedSharedMemoryThatIsOpenedAgainAfterTheCutGoesBack) {
    const std::string path = fmt::format("/dev/shm/pecos-test-{}", ::getpid());
    rig.write("job.py", R"py(
import mmap, os, sys, time
def at(step):
    print('at', step, file=sys.stderr, flush=True)
    while not os.path.exists(f'go-{step}'):
        time.sleep(0.01)
file = os.open(sys.argv[1], os.O_RDWR | os.O_CREAT | os.O_EXCL)
os.ftruncate(file, 1 << 20)
first = mmap.mmap(file, 0)
at(1)
second = mmap.mmap(os.open(sys.argv[1], os.O_RDWR), 0)
for place in range(0, 1 << 20, 8192):
    first[place] += 1
    second[place + 4096] += 1
at(2)
os.unlink(sys.argv[1])
print(sum(first[:]), sum(os.pread(file, 1 << 20, 0)))
)py");
    interrupt(run_job + "-- python3 job.py " + path);
    lose_the_way_to_step_two();
    EXPECT_EQ(complete(), "256 256\n");
    std::filesystem::remove(path);
}

TEST_F(Kinds, AUserOfAnOutsidersSegmentRunsUnprotected) {
    const int id = ::shmget(IPC_PRIVATE, 4096, 0600);
    void* bytes = ::shmat(id, nullptr, 0);
    ::shmctl(id, IPC_RMID, nullptr);
    std::strcpy(static_cast<char*>(bytes), "theirs");
    const auto job = start_until(fmt::format("{}-- job-state outsiders_segment {}", run_job, id),
                                 "another program's System V");
    rig.write("step-1");
    EXPECT_EQ(job->finish(), "exit 0");
    ::shmdt(bytes);
}

TEST_F(Kinds, IoUringCanBeHiddenAndStaysSo) {
    crash_after_a_cut(*start_until(run_job + "--no-io-uring -- job-state try_io_uring", "crash 1"));
    rig.write("step-1");
    EXPECT_THAT(rig.check(resume_job), StartsWith("absent"));
    EXPECT_THAT(rig.check(run_job + "-- job-state try_io_uring"), HasSubstr("present"));
    start_until(run_job + "-- job-state io_uring", "--no-io-uring");
}

TEST_F(Kinds, StrictEndsAJobThatHasNoCutsAndKeepsItsLast) {
    const auto job = start_until(run_job + "--strict 200ms -- job-state key_in_a_keyring", "cut 1");
    const std::uint64_t good = rig.await_cut(*job).epoch;
    rig.write("step-1");
    EXPECT_EQ(job->finish(), "exit 1");
    EXPECT_THAT(job->err(), AllOf(HasSubstr("no cut for 200"), HasSubstr("add_key")));
    EXPECT_GE(rig.job().epoch, good);
    rig.write("step-2");
    EXPECT_THAT(rig.check(resume_job), HasSubstr("passed"));
    EXPECT_EQ(rig.check(run_job + "--strict 1ms -- echo protected"), "protected\n");
}

TEST_F(Kinds, OutputComesBackToATerminalAfterAResumeWithNone) {
    constexpr auto terminal = Launch::Input::terminal;
    crash_after_a_cut(*start_until(run_job + "-- " +
                                       script("exec 3>/dev/tty; at 1; touch second; at 2; echo "
                                              "out; echo tty >&3; read word; echo got $word"),
                                   "at 1", terminal));
    go(1);
    const auto blind = rig.start(resume_job + ">log 2>/dev/null");
    blind->await("the second step", [&] { return rig.exists("second"); });
    crash_after_a_cut(*blind);
    go(2);
    const auto job = start_until(resume_job, "tty", terminal);
    job->input().write_all("this\n");
    EXPECT_EQ(job->finish(), "exit 0");
    EXPECT_THAT(job->out(), AllOf(HasSubstr("out"), HasSubstr("got this")));
}

TEST_F(Kinds, ATerminalKeepsItsNameThoughAnotherProgramHasTakenIt) {
    auto job = start_until(run_job + "-- job-state terminal_with_lines_and_echo", "cut 1");
    rig.write("step-1");
    job->await_text("crash 2");
    crash_after_a_cut(*job);
    std::vector<FileDescriptor> taken(16);
    std::ranges::generate(taken,
                          [] { return FileDescriptor::open("/dev/ptmx", O_RDWR | O_NOCTTY); });
    rig.write("step-2");
    EXPECT_THAT(rig.check(resume_job), StartsWith("passed"));
}

}  // namespace
}  // namespace pecos::test
