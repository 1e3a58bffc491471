// SPDX-License-Identifier: MIT
#include <random>
#include <set>

#include "tests/unit/pool/small_pool.hpp"

namespace pecos::test {
namespace {

class Property : public SmallPool {
protected:
    Property() : SmallPool(40) {}

    void change_something() {
        const std::string name(1, 'a' + random() % 6);
        const pool::Region* region = pool->find(name);
        const std::uint64_t size = 1 + random() % (12 * small_chunk);
        if (region == nullptr)
            pool->create_region({name, size});
        else if (random() % 4 == 0)
            pool->remove_region(region->slot);
        else if (random() % 3 == 0)
            pool->grow_region(region->slot, size);
        else if (random() % 2 == 0)
            pool->add_log_chunks(region->slot, random() % 5);
        else
            collect_garbage(*pool, *region);
    }

    std::mt19937_64 random{seed()};
};

TEST_F(Property, EveryChunkHasOneOwnerAndTheMediumAgrees) {
    for (int step = 0; step < 2000; ++step) {
        const std::uint64_t before = medium.hash();
        try {
            change_something();
        } catch (const Error& error) {
            ASSERT_EQ(error.kind(), ErrorKind::no_space);
            ASSERT_EQ(medium.hash(), before);
        }

        const Pool stored(medium, Access::read_only);
        ASSERT_EQ(stored.regions().size(), pool->regions().size());
        std::set<std::uint32_t> owned{0};
        for (const auto& [slot, region] : pool->regions()) {
            ASSERT_EQ(stored.regions().at(slot).home, region.home);
            ASSERT_THAT(stored.regions().at(slot).log,
                        ::testing::UnorderedElementsAreArray(region.log));
            for (const std::uint32_t chunk : region.home)
                ASSERT_TRUE(owned.insert(chunk).second);
            for (const pool::Chunk chunk : region.log)
                ASSERT_TRUE(owned.insert(raw(chunk)).second);
        }
        ASSERT_EQ(owned.size() + pool->table().available(), pool->table().size());
    }
}

TEST_F(Property, AWriteThatIsPromisedRoomGetsItAndTheLogStaysBounded) {
    constexpr std::uint64_t size = 16 * PECOS_PAGE_SIZE;
    const pool::Region& region = pool->create_region({"r", size});
    pool->add_log_chunks(region.slot, 3);
    DirectEngine engine(*pool, region);
    std::string memory(size, '\0');
    std::map<std::uint64_t, std::string> epochs{{0, memory}};

    for (int step = 0; step < 3000; ++step) {
        const std::string bytes(1 + random() % (size / 2), random() % 4);
        const std::uint64_t offset = random() % (size - bytes.size());
        const std::uint64_t logged = engine.core.log.bytes_appended;
        if (engine.write(offset, bytes))
            memory.replace(offset, bytes.size(), bytes);
        else
            ASSERT_EQ(engine.core.log.bytes_appended, logged) << "a refusal changes nothing";
        if (random() % 3 == 0) {
            epochs[engine.core.epochs.executing] = memory;
            engine.cut();
            engine.persist(pecos_direct_committed(&engine.core) -
                           std::min<std::uint64_t>(random() % 3, epochs.size() - 1));
        }
        ASSERT_EQ(engine.core.log.live_chunks + engine.core.log.spare_chunks, 4U);
    }
    EXPECT_GT(engine.core.log.bytes_appended, 100 * small_chunk);

    medium.power_cut(random());
    reopen();
    const pool::Epoch epoch = recover(*pool, pool->region("r")).epoch;
    EXPECT_EQ(raw(epoch), engine.core.epochs.state.persisted);
    EXPECT_EQ(home_of(*pool, pool->region("r")), epochs.at(raw(epoch)));
}

}  // namespace
}  // namespace pecos::test
