// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <pecos/pecos.h>
#include <unistd.h>

#include "support/file_descriptor.hpp"
#include "tests/unit/library/library.hpp"

namespace pecos::test {
namespace {

/// In every epoch each of the texts is the count, many times over.
struct Texts {
    long count;
    pecos::vector<pecos::string> texts;

    static std::string text_for(long count) { return fmt::format("{:>9000}{}", count, count); }
    [[nodiscard]] bool is_whole() const {
        return texts.size() == std::min<std::size_t>(count, 150) &&
               std::ranges::all_of(texts,
                                   [&](std::string_view text) { return text == text_for(count); });
    }
};

TEST_P(Library, ASnapshotIsOneEpochWhileAnotherProcessWritesAndAfterItsDeath) {
    const Ends started = make_pipe();
    Child writer([&] {
        Region region = open({.epoch = 2ms, .max_size = 8 * MiB});
        for (auto& root = region.root<Texts>();; std::this_thread::sleep_for(200us)) {
            {
                const auto section = region.section();
                root.texts.resize(std::min<std::size_t>(++root.count, 150));
                for (pecos::string& text : root.texts)
                    text = std::string_view(Texts::text_for(root.count));
            }
            if (root.count == 1)
                started[1].write_all(std::to_string(region.sync()));
        }
        return 0;
    });
    std::array<char, 8> word{};
    started[0].read_some(word);

    Snapshot snapshot = Snapshot::open(path, "r");
    long count = 0;
    for (int refreshes = 0; refreshes < 10 || count < 150; ++refreshes) {
        const Epoch before = snapshot.epoch();
        ASSERT_TRUE(eventually([&] { return snapshot.refresh(); }));
        EXPECT_GT(snapshot.epoch(), before);
        ASSERT_TRUE(snapshot.root<Texts>().is_whole());
        count = snapshot.root<Texts>().count;
    }
    const ProcessResult listed = command({"list", "--json"});
    EXPECT_THAT(listed.out, ::testing::ContainsRegex("\"state\": \"(open|attached)\""))
        << listed.err;
    EXPECT_EQ(snapshot.root<Texts>().count, count);
    EXPECT_THAT([&] { return snapshot.root<int>(); }, Fails("the root of"));
    EXPECT_THAT([&] { return snapshot.object<int>("absent"); }, Fails("does not exist"));

    EXPECT_EQ(writer.kill(), killed);
    snapshot.refresh();
    EXPECT_FALSE(snapshot.refresh());
    EXPECT_TRUE(snapshot.root<Texts>().is_whole());
    count = snapshot.root<Texts>().count;
    EXPECT_THAT([&] { return open(); }, Fails("nor a snapshot"));
    { const Snapshot closed = std::move(snapshot); }
    EXPECT_EQ(open().root<Texts>().count, count);
}

TEST_P(Library, TheCApiHasSnapshotsToo) {
    EXPECT_EQ(pecos_snapshot_open(path.c_str(), "r"), nullptr);
    EXPECT_EQ(errno, ENOENT);
    crash_after([&](Region& region) {
        {
            const auto section = region.section();
            *static_cast<int*>(region.object("n", {"int", sizeof(int), 64})) = 7;
        }
        region.sync();
    });
    pecos_snapshot* snapshot = pecos_snapshot_open(path.c_str(), "r");
    ASSERT_NE(snapshot, nullptr) << pecos_error();
    EXPECT_GE(pecos_snapshot_epoch(snapshot), 1U);
    EXPECT_EQ(pecos_snapshot_refresh(snapshot), 0);
    EXPECT_EQ(*static_cast<const int*>(pecos_snapshot_find(snapshot, "n", "int", sizeof(int), 1)),
              7);
    EXPECT_EQ(pecos_snapshot_find(snapshot, "", "int", sizeof(int), 1), nullptr);
    pecos_snapshot_close(snapshot);
}

TEST_F(PoolFiles, OneThatIsInUseCanBeDescribed) {
    Pool pool = Pool::open_or_create(path, 8 * MiB);
    pool.region("idle", MiB);
    const Region region = pool.region("busy", MiB);
    const ProcessResult info = pecos({"pool", "info", path, "--json"});
    EXPECT_THAT(info.out, ::testing::AllOf(HasSubstr("\"in_use\": true"), HasSubstr("\"clean\""),
                                           HasSubstr("\"open\"")))
        << info.err;
}

}  // namespace
}  // namespace pecos::test
