// SPDX-License-Identifier: MIT
#include "region/heap.hpp"

#include <cstring>
#include <random>

#include "region/address_range.hpp"
#include "tests/support/testing.hpp"

namespace pecos::test {
namespace {

TEST(Heap, BlocksNeverOverlapAndAllComesBack) {
    constexpr std::uint64_t limit = 1 << 20;
    const auto memory = region::AddressRange::scratch(limit);
    region::Heap heap(memory.base());
    heap.create();
    const std::uint64_t empty_top = heap.header().top;
    std::mt19937_64 random(seed());
    std::vector<std::pair<char*, std::string>> blocks;
    int refusals = 0;

    const auto free_one = [&] {
        std::swap(blocks[random() % blocks.size()], blocks.back());
        const auto& [at, expected] = blocks.back();
        ASSERT_EQ(std::string_view(at, expected.size()), expected);
        ASSERT_TRUE(heap.deallocate(at));
        ASSERT_FALSE(heap.deallocate(at));
        blocks.pop_back();
    };
    for (int step = 0; step < 200000; ++step) {
        if (!blocks.empty() && random() % 100 < 48) {
            ASSERT_NO_FATAL_FAILURE(free_one());
            continue;
        }
        const std::size_t size = random() % (random() % 20 == 0 ? 30000 : 200);
        const std::size_t alignment = std::size_t{1} << random() % (random() % 10 == 0 ? 13 : 5);
        auto* at = static_cast<char*>(heap.allocate(size, alignment, limit));
        if (at == nullptr) {
            ASSERT_GT(heap.limit_for(size, alignment), limit);
            ++refusals;
            continue;
        }
        ASSERT_EQ(reinterpret_cast<std::uintptr_t>(at) % alignment, 0U);
        ASSERT_LE(at + size, reinterpret_cast<char*>(memory.base() + limit));
        blocks.emplace_back(at, std::string(size, static_cast<char>(step)));
        blocks.back().second.copy(at, size);
    }
    while (!blocks.empty())
        ASSERT_NO_FATAL_FAILURE(free_one());
    EXPECT_GT(refusals, 0);
    EXPECT_EQ(heap.header().top, empty_top);
    EXPECT_EQ(heap.header().in_use, 0U);
    EXPECT_EQ(heap.allocate(SIZE_MAX, 8, limit), nullptr);
}

}  // namespace
}  // namespace pecos::test
