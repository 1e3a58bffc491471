// SPDX-License-Identifier: MIT
// Data larger than RAM. Only the public API is used.
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>
#include <filesystem>
#include <numeric>

#include "support/file_descriptor.hpp"
#include "tests/unit/library/library.hpp"

namespace pecos::test {
namespace {

std::uint64_t anonymous_bytes() {
    const std::string status = read_file("/proc/self/status");
    return std::stoull(status.substr(status.find("RssAnon:") + 8)) * KiB;
}

/// A cgroup below this process's own, so that all other limits still hold.
class MemoryGroup {
public:
    explicit MemoryGroup(std::uint64_t limit) {
        const std::string groups = "\n" + read_file("/proc/self/cgroup");
        const bool is_v1 = groups.find(":memory:") != std::string::npos;
        const std::string_view key = is_v1 ? ":memory:" : "\n0::";
        const std::size_t start = groups.find(key) + key.size();
        folder_ = fmt::format("/sys/fs/cgroup{}{}/pecos-test-{}", is_v1 ? "/memory" : "",
                              groups.substr(start, groups.find('\n', start) - start), ::getpid());
        const std::string file = folder_ + (is_v1 ? "/memory.limit_in_bytes" : "/memory.max");
        works_ = ::mkdir(folder_.c_str(), 0755) == 0 && std::filesystem::exists(file);
        if (works_)
            FileDescriptor::open(file, O_WRONLY).write_all(std::to_string(limit));
    }
    MemoryGroup(const MemoryGroup&) = delete;
    ~MemoryGroup() { ::rmdir(folder_.c_str()); }

    [[nodiscard]] bool works() const { return works_; }
    void join() const { FileDescriptor::open(folder_ + "/cgroup.procs", O_WRONLY).write_all("0"); }

private:
    std::string folder_;
    bool works_ = false;
};

class LargeData : public ::testing::Test {
protected:
    static constexpr std::size_t step = 64 * KiB / sizeof(std::uint64_t);

    /// The first word counts the steps, in each of which so many more words get their index.
    static void fill(Region& region, std::span<std::uint64_t> words) {
        while ((words[0] + 2) * step <= words.size()) {
            const auto section = region.section();
            const std::size_t first = ++words[0] * step;
            std::iota(&words[first], &words[first] + step, first);
        }
    }

    static bool is_whole(std::span<const std::uint64_t> words) {
        for (std::size_t i = step; i < words.size(); ++i) {
            if (words[i] != (i / step <= words[0] ? i : 0))
                return false;
        }
        return true;
    }

    std::span<std::uint64_t> open(std::uint64_t size, const RegionOptions& options = {}) {
        region =
            Pool::open_or_create(folder.path("pool"), 8 * MiB).region("r", size + MiB, options);
        return {static_cast<std::uint64_t*>(region->root("words", size, 64)), size / 8};
    }

    ScratchFolder folder{"/var/tmp"};
    std::optional<Region> region;
};

TEST_F(LargeData, ColdPagesAreGivenBackAndCanBeWrittenAgain) {
    for (const char* tracking : {"compare", ""}) {
        ::setenv("PECOS_TRACKING", tracking, 1);
        const std::uint64_t before = anonymous_bytes();
        const auto words = open(32 * MiB);
        fill(*region, words);
        EXPECT_TRUE(
            eventually([&] { return region->sync(), anonymous_bytes() < before + 16 * MiB; }));
        EXPECT_TRUE(is_whole(words));
        {
            const auto section = region->section();
            std::ranges::fill(words.last(step), 0);
            --words[0];
        }
        region->close();
        EXPECT_TRUE(is_whole(open(32 * MiB)));
        EXPECT_EQ(words.back(), 0U);
        region->close();
        std::filesystem::remove(folder.path("pool"));
    }
}

TEST_F(LargeData, FourTimesACgroupsLimitIsFilledKilledAndVerified) {
    const std::uint64_t limit = number_from_environment("LIMIT_MIB", 64) * MiB;
    const MemoryGroup group(limit);
    if (!group.works())
        GTEST_SKIP() << "this process may not make a memory cgroup";
    const auto [synced, report] = make_pipe(O_NONBLOCK);
    const auto fill_and_die = [&, &report = report](const RegionOptions& options) {
        return Child([&] {
                   group.join();
                   const auto words = open(4 * limit, options);
                   fill(*region, words.first(words.size() / 8 * 7));
                   region->sync();
                   report.write_all("synced");
                   fill(*region, words);
                   return ::raise(SIGKILL);
               })
            .wait();
    };
    std::array<char, 8> text{};

    // The control: a preloaded region gives nothing back.
    if (read_file("/proc/swaps").find("\n/") == std::string::npos) {
        EXPECT_EQ(fill_and_die({.preload = true}), killed);
        EXPECT_LT(::read(synced.get(), text.data(), text.size()), 0) << "it fitted";
        std::filesystem::remove(folder.path("pool"));
    }
    EXPECT_EQ(fill_and_die({}), killed);
    ASSERT_GT(::read(synced.get(), text.data(), text.size()), 0) << "it ran out of memory";
    EXPECT_EQ(Child([&] {
                  group.join();
                  const auto words = open(4 * limit);
                  const bool kept_all = (words[0] + 1) * step >= words.size() / 8 * 7;
                  const bool was_whole = is_whole(words);
                  fill(*region, words);
                  const bool is_full = is_whole(words);
                  region->close();
                  return kept_all && was_whole && is_full ? 0 : 2;
              }).wait(),
              0);
}

}  // namespace
}  // namespace pecos::test
