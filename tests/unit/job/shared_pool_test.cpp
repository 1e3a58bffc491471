// SPDX-License-Identifier: MIT
#include "pool/shared_pool.hpp"

#include "support/units.hpp"
#include "tests/support/testing.hpp"

namespace pecos::pool {
namespace {

class SharedPoolTest : public testing::Test {
protected:
    SharedPoolTest() { create_pool(path, {.size = 8 * MiB}); }

    const test::ScratchFolder folder{"/dev/shm"};
    const std::string path = folder.path("pool");
};

TEST_F(SharedPoolTest, EachSeesWhatTheOtherHasAllocated) {
    SharedPool one(path), other(path);
    Region first, second;
    one.change([&](Pool& pool) { first = pool.create_region({.name = "a", .size = 20 * MiB}); });
    other.change([&](Pool& pool) { second = pool.create_region({.name = "b", .size = 20 * MiB}); });
    EXPECT_NE(first.slot, second.slot);
    for (const std::uint32_t chunk : first.home)
        EXPECT_THAT(second.home, testing::Not(testing::Contains(chunk)));
    EXPECT_TRUE(one.claim(first.slot));
    EXPECT_FALSE(other.claim(first.slot));
    EXPECT_TRUE(other.claim(second.slot));
}

TEST_F(SharedPoolTest, SharersExcludeReadersAndSoleWriters) {
    {
        const SharedPool shared(path);
        for (const Access access : {Access::read_only, Access::read_write})
            EXPECT_THAT([&] { PoolFile(path, access); }, test::Fails("in use by a job"));
    }
    for (const Access access : {Access::read_only, Access::read_write}) {
        const PoolFile held(path, access);
        EXPECT_THAT([&] { SharedPool{path}; }, test::Fails("in use"));
    }
}

TEST_F(SharedPoolTest, TheLastSharerClosesIt) {
    const auto is_marked_in_use = [&] {
        return Pool(*medium_for(open_unlocked(path, Access::read_only)), Access::read_only)
            .was_in_use();
    };
    std::optional<SharedPool> one(path), other(path);
    one->change([](Pool&) {});
    other->change([](Pool&) {});
    one.reset();
    EXPECT_TRUE(is_marked_in_use());
    other.reset();
    EXPECT_FALSE(is_marked_in_use());
}

}  // namespace
}  // namespace pecos::pool
