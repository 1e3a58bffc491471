// SPDX-License-Identifier: MIT
// A job from another machine is one of this machine's, with its image edited.
#include <unistd.h>

#include "job/image/image.hpp"
#include "job/job.hpp"
#include "support/process.hpp"
#include "tests/support/child.hpp"
#include "tests/support/testing.hpp"

namespace pecos::job {
namespace {

class OtherMachine : public testing::Test {
protected:
    void SetUp() override {
        const Process run({pecos, "run", "--pool", pool, "--name", "job", "--", "sh", "-c",
                           "until test -e \"$0\"; do sleep 0.02; done; exit 7", folder.path("go")});
        ASSERT_TRUE(test::eventually([&] {
            const auto jobs =
                ::access(pool.c_str(), F_OK) == 0 ? list_jobs(pool) : std::vector<JobStatus>();
            return !jobs.empty() && jobs[0].summary && jobs[0].summary->epoch > 1;
        }));
    }

    /// Returns the state as it was.
    std::string store(const std::function<void(MachineState&)>& edit) const {
        const auto volume = Volume::open(pool, "job", Volume::IfMissing::refuse);
        Image image(*volume);
        std::string before = image.state();
        JobState job = decode_state(before);
        edit(job.machine);
        image.set_state(encode_state(job));
        image.commit(image.summary());
        return before;
    }

    void expect_refusal(const std::function<void(MachineState&)>& edit,
                        const std::string& cause) const {
        const MachineState real = decode_state(store(edit)).machine;
        const std::string edited = store([](MachineState&) {});
        folder.write("go", "");
        const ProcessResult refused = run_process({pecos, "resume", "job", "--pool", pool});
        EXPECT_EQ(refused.status, 1);
        EXPECT_THAT(refused.err, testing::HasSubstr(cause));
        EXPECT_TRUE(store([&](MachineState& machine) { machine = real; }) == edited);
        EXPECT_EQ(run_process({pecos, "resume", "job", "--pool", pool}).status, 7);
    }

    const test::ScratchFolder folder{"/dev/shm"};
    const std::string pool = folder.path("pool");
    const std::string pecos = test::program_path("pecos");
};

TEST_F(OtherMachine, AMissingCpuFeatureIsNamed) {
    expect_refusal([](MachineState& machine) { machine.cpu_features.emplace_back("avx1024"); },
                   "avx1024");
}

TEST_F(OtherMachine, ADifferentVdsoIsRefused) {
    expect_refusal([](MachineState& machine) { ++machine.vdso_checksum; }, "vDSO is different");
}

TEST_F(OtherMachine, ConfinementIsNotLost) {
    expect_refusal([](MachineState& machine) { ++machine.seccomp_filters; }, "seccomp filter");
}

}  // namespace
}  // namespace pecos::job
