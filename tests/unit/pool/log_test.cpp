// SPDX-License-Identifier: MIT
#include "pool/epoch_writer.hpp"
#include "tests/unit/pool/small_pool.hpp"

namespace pecos::test {
namespace {

using Log = SmallPool;
constexpr std::uint64_t page_size = PECOS_PAGE_SIZE;

/// Each entry as "offset+length<from,till>".
std::vector<std::string> undo_entries(Pool& pool, const pool::Region& region) {
    const pecos_place place = pool.place(region);
    std::vector<std::string> entries;
    std::array<char, page_size> old{};
    for (const auto& live : survey_log(pool, region).live) {
        for (const std::uint32_t position : live.to_undo) {
            pecos_undo_entry entry{};
            EXPECT_EQ(pecos_entry_read(&place, &live.chunk, position, &entry, old.data()), 0);
            if (entry.kind != PECOS_ENTRY_MARK)
                entries.push_back(fmt::format("{}+{}<{},{}>", entry.offset, entry.length,
                                              entry.valid_from, entry.valid_till));
        }
    }
    return entries;
}

// Figure 6 of PiCL, with pages 0, 1 and 2 for its lines A, B and C.
TEST_F(Log, HoldsTheEntriesOfSeveralEpochs) {
    const pool::Region& region = pool->create_region({"r", 3 * page_size});
    DirectEngine engine(*pool, region);
    for (const std::vector<std::uint64_t>& written :
         {std::vector<std::uint64_t>{0, 1, 2, 0}, {0}, {2}}) {
        for (const std::uint64_t page : written)
            engine.write(page * page_size, "x");
        engine.cut();
    }
    EXPECT_THAT(undo_entries(*pool, region),
                ::testing::ElementsAre("0+4096<0,1>", "4096+4096<0,1>", "8192+4096<0,1>",
                                       "0+4096<1,2>", "8192+4096<1,3>"));
    EXPECT_EQ(engine.core.pages_flushed, 0U);
    for (std::uint64_t epoch = 1; epoch <= 3; ++epoch) {
        engine.persist(epoch);
        EXPECT_EQ(engine.core.pages_flushed, epoch)
            << "each page once, by the scan of its last epoch";
    }
}

TEST_F(Log, TagsAndGenerationsWrapSafely) {
    const pool::Region& region = pool->create_region({"r", page_size});
    const pecos_place place = pool->place(region);
    pecos_epochs epochs{};
    ASSERT_EQ(pecos_epochs_read(&place, &epochs), 0);
    epochs.record.generation = UINT32_MAX - 2;
    epochs.state.persisted = epochs.state.oldest_kept = UINT32_MAX - 3;
    ASSERT_EQ(pecos_epochs_commit(&place, &epochs, epochs.state), 0);

    DirectEngine engine(*pool, region);
    for (const char* text : {"1", "2", "3", "4", "5", "6", "7"}) {
        engine.write(0, text);
        engine.cut();
        engine.persist(pecos_direct_committed(&engine.core) - 1);
    }
    medium.power_cut(seed());
    reopen();
    EXPECT_EQ(raw(recover(*pool, pool->region("r")).epoch), UINT32_MAX + 3ULL);
    EXPECT_EQ(home_of(*pool, pool->region("r"))[0], '6');
}

TEST_F(Log, ATornTailIsDroppedButADamagedLastEntryIsNot) {
    const pool::Region& region = pool->create_region({"r", page_size});
    DirectEngine engine(*pool, region);
    engine.write(0, "kept");
    engine.sync();
    engine.write(0, "lost");
    const std::uint64_t tail =
        engine.core.log.newest->record.offset + engine.core.log.newest->state.tail;

    flip(medium, tail - 1);
    const std::uint64_t damaged = medium.hash();
    EXPECT_THAT([&] { recover(*pool, region); }, Fails("its log is damaged"));
    EXPECT_EQ(medium.hash(), damaged);

    flip(medium, tail - 1);
    store_to(medium, tail, pecos_undo_entry{0, 1, 2, 64, PECOS_ENTRY_BYTES, 0});
    recover(*pool, region);
    EXPECT_EQ(home_of(*pool, region).substr(0, 4), "kept");
}

TEST_F(Log, TheBufferedEngineLogsOnlyChangedLines) {
    const pool::Region& region = pool->create_region({"r", 2 * page_size});
    std::array<std::byte, page_size> bytes{};
    for (const std::size_t at : {0, 127, 300, 4095})
        bytes[at] = std::byte{1};
    pool::EpochWriter writer(*pool, region.slot);
    const std::array<std::byte, page_size> unchanged{};
    writer.write(
        std::array<pool::EpochWriter::Page, 2>{{{0, unchanged.data()}, {page_size, bytes.data()}}},
        1);
    EXPECT_THAT(undo_entries(*pool, region),
                ::testing::ElementsAre("4096+128<0,1>", "4352+64<0,1>", "8128+64<0,1>"));
}

TEST(ChangedLines, EveryWidthSeesEveryByte) {
    std::array<std::byte, page_size + 1> one{};
    const std::array<std::byte, page_size> other{};
    for (const pool::ComparePages compare : pool::page_comparers()) {
        for (std::size_t at = 0; at < page_size; ++at) {
            one[at + 1] = std::byte{0x80};
            ASSERT_EQ(compare(&one[1], other.data()), std::uint64_t{1} << at / 64);
            one[at + 1] = {};
        }
    }
}

TEST_F(Log, HistoryIsKeptByCountAndByAge) {
    const pool::Region& region =
        pool->create_region({.name = "r", .size = 4 * page_size, .history = {2}});
    pool->add_log_chunks(region.slot, 12);
    DirectEngine engine(*pool, region);
    const auto run_epochs = [&](int count) {
        for (int i = 0; i < count; ++i) {
            engine.core.log.now_ns += 10;
            ASSERT_TRUE(engine.write(0, std::string(4 * page_size, 'a' + i)));
            engine.sync();
        }
    };
    run_epochs(5);
    EXPECT_EQ(engine.core.epochs.state.oldest_kept, 3U);

    pool->set_history(region.slot, {0, std::chrono::nanoseconds(55)});
    engine.refresh();
    run_epochs(20);
    // Epoch 19 was the latest until 20 began, 50 ns ago. A chunk holds under two epochs.
    EXPECT_THAT(engine.core.epochs.state.oldest_kept,
                ::testing::AllOf(::testing::Le(19U), ::testing::Ge(17U)));
    EXPECT_THAT([&] { rewind(*pool, region, pool::Epoch{10}); }, Fails("has no epoch 10"));
    rewind(*pool, region, pool::Epoch{19});
    EXPECT_EQ(home_of(*pool, region), std::string(4 * page_size, 'a' + 13));
}

}  // namespace
}  // namespace pecos::test
