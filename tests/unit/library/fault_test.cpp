// SPDX-License-Identifier: MIT
// Pool files on a machine that is short of something.
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>
#include <filesystem>

#include "pool/pool_file.hpp"
#include "region/history.hpp"
#include "support/fail.hpp"
#include "tests/unit/library/library.hpp"

namespace pecos::test {
namespace {

/// As a container's filter does, for this thread and those that it starts.
void forbid(std::initializer_list<unsigned> calls, std::uint32_t verdict) {
    std::vector<sock_filter> filter{BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr))};
    for (const unsigned call : calls)
        filter.insert(filter.end(), {BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1),
                                     BPF_STMT(BPF_RET | BPF_K, verdict)});
    filter.push_back(BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW));
    const sock_fprog program{static_cast<unsigned short>(filter.size()), filter.data()};
    if (::prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
        ::prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) != 0)
        fail_errno("cannot install a filter");
}

class Faults : public ::testing::Test {
protected:
    static constexpr std::size_t length = 5 * MiB;

    Region open(const RegionOptions& options = by_hand) {
        return Pool::open_or_create(path, 10 * MiB).region("r", 6 * MiB, options);
    }

    static void fill(Region& region, char value, std::size_t bytes = length) {
        {
            const auto section = region.section();
            std::memset(region.root("bytes", length, 64), value, bytes);
        }
        region.sync();
    }

    void expect_all(char value) {
        Region region = open();
        EXPECT_TRUE(std::string_view(static_cast<char*>(region.root("bytes", length, 64)),
                                     length) == std::string(length, value));
    }

    /// Fills with 'a', and then, with `trouble` made, must fail to fill with 'b'.
    void expect_refusal(const std::function<void()>& trouble, const std::string& cause) {
        Child child([&] {
            Region region = open();
            fill(region, 'a');
            trouble();
            const Epoch persisted = region.persisted_epoch();
            const auto refused = ::testing::Matches(Fails(cause));
            return refused([&] { fill(region, 'b'); }) && refused([&] { region.sync(); }) &&
                           region.persisted_epoch() == persisted
                       ? 0
                       : 2;
        });
        EXPECT_EQ(child.wait(), 0);
        expect_all('a');
    }

    ScratchFolder folder{"/var/tmp"};
    std::string path = folder.path("test.pool");
};

TEST_F(Faults, AContainerThatForbidsAllThatIsNewStillWorks) {
    Child child([&] {
        forbid({SYS_userfaultfd, SYS_io_uring_setup, SYS_membarrier}, SECCOMP_RET_ERRNO | EPERM);
        Region region = open({.epoch = 1ms});
        fill(region, 'a');
        fill(region, 'b');
        return region.tracking() == "compare" ? ::raise(SIGKILL) : 2;
    });
    EXPECT_EQ(child.wait(), killed);
    expect_all('b');
}

TEST_F(Faults, TheFallbackGivesIdlePagesBackAndLosesNothing) {
    ::setenv("PECOS_TRACKING", "compare", 1);
    Region region = Pool::open_or_create(path, 10 * MiB).region("r", 24 * MiB, by_hand);
    ::unsetenv("PECOS_TRACKING");
    auto* bytes = static_cast<char*>(region.root("bytes", 20 * MiB, 64));
    for (const std::size_t changed : {20 * MiB, 1UL, 2UL, 3UL}) {
        {
            const auto section = region.section();
            std::memset(bytes, 'a' + changed % 4, changed);
        }
        region.sync();
    }
    EXPECT_TRUE(std::string_view(bytes, 20 * MiB) == "ddd" + std::string(20 * MiB - 3, 'a'));
}

TEST_F(Faults, SectionsMakeNoSystemCall) {
    Child child([&] {
        Region region = open();
        auto& list = region.root<pecos::list<int>>();
        region.sync();
        // Only exit is left to this thread.
        std::array<sock_filter, 4> filter{
            {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
             BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit_group, 1, 0),
             BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
             BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)}};
        const sock_fprog program{filter.size(), filter.data()};
        if (::prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
            ::prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) != 0)
            return 2;
        for (int i = 0; i < 10000; ++i) {
            const auto section = region.section();
            list.push_back(i);
        }
        return static_cast<int>(::syscall(SYS_exit_group, 0));
    });
    EXPECT_EQ(child.wait(), 0);
}

TEST_F(Faults, AFullPoolFailsTheEpochAndKeepsTheLastOne) {
    pool::create_pool(path, {.size = 10 * MiB, .max_size = 12 * MiB});
    expect_refusal([] {}, "is full");
}

TEST_F(Faults, SoDoesAFullDisk) {
    pool::create_pool(path, {.size = 12 * MiB});
    expect_refusal([] { forbid({SYS_fallocate}, SECCOMP_RET_ERRNO | ENOSPC); },
                   "No space left on device");
}

TEST_F(Faults, SoDoesAFailedWriteOrSync) {
    expect_refusal(
        [] {
            forbid({SYS_io_uring_enter, SYS_fdatasync}, SECCOMP_RET_ERRNO | EIO);
        },
        "Input/output error");
    std::filesystem::remove(path);
    // The kernel itself refuses writes beyond the limit, in io_uring too.
    expect_refusal(
        [] {
            std::signal(SIGXFSZ, SIG_IGN);
            const rlimit limit{MiB, MiB};
            ::setrlimit(RLIMIT_FSIZE, &limit);
        },
        "File too large");
}

TEST_F(Faults, HistoryGivesWayWhenThePoolIsFull) {
    pool::create_pool(path, {.size = 16 * MiB, .max_size = 16 * MiB});
    Region region = open({.epoch = 10s, .history = History{.epochs = 100}});
    for (char value = 'a'; value <= 'z'; ++value)
        fill(region, value, MiB);
    EXPECT_THAT(region::read_history(path, "r").epochs.size(),
                ::testing::AllOf(::testing::Gt(3U), ::testing::Lt(10U)));
}

TEST_F(Faults, AReaderNoticesARecoveryUnderIt) {
    pool::create_pool(path, {.size = 10 * MiB, .max_size = 12 * MiB});
    Pool pool = Pool::open(path);
    {
        // Leaves half an epoch in the log.
        Region region = pool.region("r", 6 * MiB, by_hand);
        fill(region, 'a');
        EXPECT_THAT([&] { fill(region, 'b'); }, Fails("is full"));
    }
    const auto reader = region::EpochReader::open(path, "r", UINT64_MAX);
    const Region recovered = pool.open_region("r");
    EXPECT_THAT([&] { read_epoch(*reader, [](auto) {}); }, Fails("recovered or rewound meanwhile"));
}

TEST_F(Faults, AFileThatCannotServeIsNamedAndLeftAlone) {
    const std::string thesis = folder.write("thesis", std::string(100000, 't'));
    EXPECT_THAT([&] { Pool::open_or_create(thesis, 8 * MiB); }, Fails("is not a pecos pool"));
    EXPECT_EQ(read_file(thesis), std::string(100000, 't'));
    EXPECT_THAT([&] { Pool::open(folder.path("absent")); }, Fails("No such file"));
    EXPECT_THAT([&] { Pool::open_or_create(folder.path("huge"), GiB << 20); }, Fails("no space"));
    EXPECT_FALSE(std::filesystem::exists(folder.path("huge")));

    open().close();
    ::chmod(folder.path().c_str(), 0755);
    ::chmod(path.c_str(), 0444);
    EXPECT_EQ(Child([&] {
                  return (::geteuid() != 0 || ::setuid(65534) == 0) &&
                                 ::testing::Matches(Fails("Permission denied"))([&] { open(); })
                             ? 0
                             : 2;
              }).wait(),
              0);
    ::chmod(path.c_str(), 0600);
    std::filesystem::resize_file(path, 4 * MiB);
    EXPECT_THAT([&] { open(); }, Fails("is truncated"));
}

}  // namespace
}  // namespace pecos::test
