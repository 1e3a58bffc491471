// SPDX-License-Identifier: MIT
#include "tests/fuzz/pool/targets.hpp"

#include <pecos/error.hpp>

#include "pool/epoch_writer.hpp"
#include "tests/fuzz/insist.hpp"
#include "tests/fuzz/pool/forge.hpp"
#include "tests/support/sample_pool.hpp"

namespace pecos::fuzz {
namespace {

template <typename Use>
unsigned for_each_region(VectorMedium& medium, pool::Access access, const Use& use) {
    std::optional<pool::Pool> pool;
    try {
        pool.emplace(medium, access);
    } catch (const Error&) {
        return 0;
    }
    unsigned through = 0;
    for (const auto& [slot, region] : pool->regions()) {
        try {
            use(*pool, region);
            ++through;
        } catch (const Error&) {
            continue;
        }
    }
    return through;
}

void run_engines(pool::Pool& pool, const pool::Region& region) {
    const std::array<std::byte, PECOS_PAGE_SIZE> page{std::byte{1}};
    pool::EpochWriter writer(pool, region.slot);
    writer.write(std::array{pool::EpochWriter::Page{0, page.data()}}, 1);
    writer.persist(1);

    test::DirectEngine engine(pool, region);
    engine.write(0, "uncut");
    recover(pool, region);
    insist(test::home_of(pool, region)[0] == 1, "a persisted write is lost");
}

}  // namespace

unsigned fuzz_reader(std::span<const std::uint8_t> input) {
    const std::vector<std::byte> image = forge_pool(input);
    VectorMedium medium(image);
    const unsigned through = for_each_region(medium, pool::Access::read_only,
                                             [](pool::Pool& pool, const pool::Region& region) {
                                                 survey_log(pool, region);
                                                 test::home_of(pool, region);
                                             });
    insist(image.empty() || memcmp(medium.bytes.data(), image.data(), image.size()) == 0,
           "reading has written");
    return through;
}

unsigned fuzz_recovery(std::span<const std::uint8_t> input) {
    VectorMedium medium(forge_pool(input));
    return for_each_region(
        medium, pool::Access::read_write, [](pool::Pool& pool, const pool::Region& region) {
            recover(pool, region);
            insist(recover(pool, region).entries_undone == 0,
                   "recovery has left something to undo");
            rewind(pool, region, pool::Epoch{survey_chunks(pool, region).epochs.oldest_kept}, 1);
            collect_garbage(pool, region);
            run_engines(pool, region);
        });
}

}  // namespace pecos::fuzz
