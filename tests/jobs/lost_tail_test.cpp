// SPDX-License-Identifier: MIT
// The worst that a power cut can do: all that the job wrote has reached the disk, and of the undo
// log only what was synced. A kill stands for the cut, and another boot id for the boot.
#include <random>
#include <thread>

#include "tests/jobs/steps.hpp"

namespace pecos::test {
namespace {

/// docs/format.md has the offsets. It prints how many bytes were not zeros.
constexpr const char* lose_the_tail = R"(
import glob, os, struct
lost = 0
for pulse in glob.glob(os.environ['PECOS_POOL'] + '.undo/*/pulse'):
    durable = struct.unpack_from('<4Q', open(pulse, 'rb').read(), 32)
    for i in 0, 1:
        with open(pulse.replace('pulse', f'log-{i}'), 'r+b') as log:
            log.seek(durable[2 * i + 1]); lost += len(log.read().strip(b'\0'))
            log.truncate(durable[2 * i + 1])
print(lost)
)";

/// Each block counts its updates, which the job also does in memory.
constexpr const char* scatterer = R"(
import os, random, sys
blocks = 10000; counts = [0] * blocks; random.seed(int(sys.argv[1]))
block = lambda i: (b'%8d%8d' % (i, counts[i])) * 256
f = os.open('data', os.O_RDWR | os.O_CREAT)
for i in range(blocks): os.write(f, block(i))
def check():
    if any(os.pread(f, 4096, i * 4096) != block(i) for i in range(blocks)): os._exit(3)
while not os.path.exists('stop'):
    for _ in range(50):
        i = random.randrange(blocks)
        if os.pread(f, 4096, i * 4096) != block(i): os._exit(3)
        counts[i] += 1; os.pwrite(f, block(i), i * 4096)
    print('on', file=sys.stderr)
check()
)";

constexpr const char* maker = R"(
import os, sys
count = 0
while not os.path.exists('stop'):
    for _ in range(20):
        try: os.close(os.open(f'many/{count}', os.O_CREAT | os.O_EXCL)); count += 1
        except FileExistsError: os._exit(3)
    print('on', file=sys.stderr)
if set(os.listdir('many')) != {*map(str, range(count)), 'older'}: os._exit(3)
)";

/// It takes away old files, by turns with and without putting another in their place.
constexpr const char* remover = R"(
import os, sys, time
names = [f'many/{i}' for i in range(1000)]
while not os.path.exists('stop'):
    for name in names: os.symlink('old', 'many/next'); os.rename('many/next', name)
    time.sleep(0.4)
    for i, name in enumerate(names):
        if not os.path.islink(name) or os.readlink(name) != 'old': os._exit(3)
        if i % 2: os.unlink(name)
        else: os.symlink('new', 'many/next'); os.rename('many/next', name)
        print('on', file=sys.stderr); time.sleep(0.001)
)";

class LostTail : public ::testing::TestWithParam<std::pair<const char*, const char*>> {
protected:
    void SetUp() override {
        SKIP_UNLESS_ROOT();
        if (rig.check("stat -f -c %T .") == "tmpfs\n")
            GTEST_SKIP() << "this needs /tmp on a disk";
        rig.write("job.py", GetParam().second);
        rig.write("lose.py", lose_the_tail);
        rig.check("mkdir many; touch many/older");
    }

    /// Returns how the job ended, after that many cuts.
    std::string ending_after(int cuts, bool boots) {
        std::mt19937 random(seed());
        std::string line =
            fmt::format("pecos run --name job --epoch 400ms -- python3 job.py {}", random());
        for (int cut = 0;; ++cut) {
            if (cut == cuts)
                rig.write("stop");
            const auto job = rig.start(line);
            job->await("the job to run", [&] { return job->said("on\n") || !job->running(); });
            if (cut == 0)
                rig.await_cut(*job);
            std::this_thread::sleep_for(std::chrono::milliseconds(100 + random() % 400));
            if (cut == cuts || !job->running())
                return job->finish();
            job->crash();
            tails_lost += rig.check("python3 lose.py") != "0\n";
            rig.write("boot", std::to_string(cut));
            line = boots ? "unshare -m sh -c 'mount --bind boot /proc/sys/kernel/random/boot_id; "
                           "exec pecos resume job'"
                         : resume_job;
        }
    }

    JobRig rig{User::current, Storage::disk};
    int tails_lost = 0;
};

TEST_P(LostTail, CostsNothing) {
    EXPECT_EQ(ending_after(in_campaign() ? 100 : 8, true), "exit 0");
    EXPECT_GT(tails_lost, 0);
}

TEST_P(LostTail, IsFatalUnlessTheBootIsKnown) {
    EXPECT_NE(ending_after(20, false), "exit 0");
}

INSTANTIATE_TEST_SUITE_P(Rollback, LostTail,
                         ::testing::Values(std::pair("of_old_blocks", scatterer),
                                           std::pair("of_new_names", maker),
                                           std::pair("of_removals", remover)),
                         [](const auto& test) { return test.param.first; });

}  // namespace
}  // namespace pecos::test
