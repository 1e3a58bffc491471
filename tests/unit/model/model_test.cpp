// SPDX-License-Identifier: MIT
#include <map>
#include <random>

#include "model/cache.hpp"
#include "model/nvm.hpp"
#include "tests/support/testing.hpp"

namespace pecos::model {
namespace {

using ::testing::ElementsAre;

TEST(Cache, EvictsTheLeastRecentlyUsedLineOfTheSetWithItsData) {
    Cache<int> cache(6 * line_size, 2);
    std::vector<Cache<int>::Line> victims;
    const auto keep = [&](const auto& line) { victims.push_back(line); };
    cache.fill(0, keep);
    auto& second = cache.fill(3 * line_size + 5, keep);
    second.data[5] = std::byte{7};
    second.dirty = true;
    second.state = 9;
    cache.fill(line_size, keep);
    ASSERT_NE(cache.lookup(63), nullptr);
    ASSERT_EQ(cache.find(3 * line_size), &second);
    ASSERT_TRUE(victims.empty());

    const auto& third = cache.fill(6 * line_size, keep);
    ASSERT_EQ(victims.size(), 1U);
    EXPECT_EQ(victims[0].address, 3 * line_size);
    EXPECT_EQ(victims[0].data[5], std::byte{7});
    EXPECT_TRUE(victims[0].dirty);
    EXPECT_FALSE(third.dirty);
    EXPECT_EQ(third.state, 0);
    EXPECT_EQ(cache.find(3 * line_size), nullptr);
}

TEST(Cache, SparesPinnedLinesWhileItCan) {
    Cache<> cache(2 * line_size, 2);
    std::vector<Address> victims;
    const auto note = [&](const auto& line) { victims.push_back(line.address); };
    const auto pinned = [](const auto& line) { return line.dirty; };
    cache.fill(0, note, pinned).dirty = true;
    cache.fill(64, note, pinned);
    cache.fill(128, note, pinned).dirty = true;
    cache.fill(192, note, pinned);
    EXPECT_THAT(victims, ElementsAre(64, 0));
}

TEST(Cache, VisitsDirtyLinesAndForgetsAll) {
    Cache<> cache(4096, 4);
    for (const Address address : {0, 64, 128})
        cache.fill(address, [](auto&) { FAIL(); }).dirty = address != 64;
    std::vector<Address> dirty;
    cache.for_each_dirty([&](auto& line) { dirty.push_back(line.address); });
    EXPECT_THAT(dirty, ElementsAre(0, 128));
    cache.clear();
    EXPECT_EQ(cache.find(0), nullptr);
    EXPECT_THAT([] { Cache<>(1000, 4); }, test::Fails("1000 bytes"));
}

TEST(Nvm, AgreesWithAPlainArray) {
    std::mt19937_64 random(test::seed());
    const Address base = Address{1} << 60;
    std::vector<std::byte> plain(10 * Nvm::page_size);
    std::vector<std::byte> seen(plain.size());
    Nvm nvm;
    for (int step = 0; step < 500; ++step) {
        const std::size_t offset = random() % (plain.size() - 9000);
        const auto range = std::span(plain).subspan(offset, random() % 9000);
        const bool discard = step % 3 == 0;
        std::ranges::generate(range, [&] { return std::byte(discard ? 0 : random()); });
        if (discard)
            nvm.discard(base + offset, range.size());
        else
            nvm.write(base + offset, range);
        nvm.read(base, seen);
        ASSERT_EQ(seen, plain);
        ASSERT_EQ(nvm.read_line(base + offset)[offset % line_size], plain[offset]);
    }
    EXPECT_LE(nvm.footprint(), plain.size());
}

TEST(Nvm, CopiesAreIndependent) {
    Nvm original;
    original.writable_line(8192)[1] = std::byte{1};
    Nvm copy = original;
    copy.write_line(1 << 20, {});
    EXPECT_EQ(copy.first_difference(original), std::nullopt);
    copy.writable_line(1 << 20)[0] = std::byte{3};
    EXPECT_EQ(original.first_difference(copy), 1 << 20);
    copy.writable_line(8192)[1] = std::byte{2};
    EXPECT_EQ(original.first_difference(copy), 8193);
    EXPECT_EQ(original.read_line(8192)[1], std::byte{1});
}

TEST(AddressMap, AgreesWithAnOrderedMap) {
    std::mt19937_64 random(test::seed());
    AddressMap<int> map;
    std::map<Address, int> plain;
    for (int step = 0; step < 20000; ++step) {
        const Address key = random() % 500 * line_size;
        ASSERT_EQ(map.find(key) != nullptr, plain.contains(key));
        if (random() % 2 == 0) {
            map[key] = plain[key] = step;
        } else {
            map.erase(key);
            plain.erase(key);
        }
    }
    std::map<Address, int> seen;
    map.for_each([&](Address key, int value) { seen[key] = value; });
    EXPECT_EQ(seen, plain);
    EXPECT_EQ(map.size(), plain.size());
}

}  // namespace
}  // namespace pecos::model
