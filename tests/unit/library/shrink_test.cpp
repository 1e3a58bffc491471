// SPDX-License-Identifier: MIT
// Pool files give space back. Only the public API is used.
#include <sys/stat.h>
#include <filesystem>

#include "tests/unit/library/library.hpp"

namespace pecos::test {
namespace {

class Shrinking : public PoolFiles {
protected:
    [[nodiscard]] std::uint64_t on_disk() const {
        struct stat status {};
        ::stat(path.c_str(), &status);
        return status.st_blocks * 512;
    }

    static void fill(Region& region, char value) {
        {
            const auto section = region.section();
            std::memset(region.root("bytes", 11 * MiB, 64), value, 11 * MiB);
        }
        region.sync();
    }
};

TEST_F(Shrinking, ARemovedRegionLeavesAHoleThatCanBeUsedAgain) {
    {
        Pool pool = Pool::open_or_create(path, 8 * MiB);
        pool.region("first", 40 * MiB);
        pool.region("last", MiB).root<long>() = 7;
        const std::uint64_t before = on_disk();
        pool.remove_region("first");
        EXPECT_LE(on_disk(), before - 40 * MiB);
    }
    const std::uint64_t with_hole = on_disk();
    {
        Pool pool = Pool::open(path);
        EXPECT_EQ(pool.open_region("last").root<long>(), 7);
        EXPECT_EQ(on_disk(), with_hole) << "opening fills no hole";
        Region region = pool.region("second", 12 * MiB);
        EXPECT_GE(on_disk(), with_hole + 12 * MiB) << "space is taken before it is needed";
        fill(region, 'a');
    }
    EXPECT_EQ(pecos({"pool", "check", path}).status, 0);
    for (const char* name : {"last", "second"})
        EXPECT_EQ(pecos({"region", "remove", name}).status, 0);
    EXPECT_EQ(std::filesystem::file_size(path), 8 * MiB);
}

TEST_F(Shrinking, ALogGoesBackWhenItIsIdleAndAtTheClose) {
    Region region = Pool::open_or_create(path, 20 * MiB).region("r", 12 * MiB);
    fill(region, 'a');
    fill(region, 'b');
    EXPECT_GT(on_disk(), 26 * MiB);
    EXPECT_TRUE(eventually([&] { return on_disk() == 20 * MiB; }));
    fill(region, 'c');
    region.close();
    EXPECT_EQ(std::filesystem::file_size(path), 20 * MiB);
    EXPECT_EQ(on_disk(), 20 * MiB) << "what it was made with stays reserved";
    EXPECT_EQ(pecos({"pool", "check", path}).status, 0);
}

}  // namespace
}  // namespace pecos::test
