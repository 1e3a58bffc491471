// SPDX-License-Identifier: MIT
// Pool files that have rotted, or were copied while in use. Only the public API is used.
#include <fcntl.h>
#include <random>

#include "support/file_descriptor.hpp"
#include "tests/unit/library/library.hpp"

namespace pecos::test {
namespace {

class Rot : public PoolFiles {
protected:
    static constexpr std::size_t length = 20 * MiB;
    static constexpr std::string_view needle = "a needle in the region";

    static char* bytes_of(Region& region) {
        return static_cast<char*>(region.root("bytes", length, 64));
    }

    [[nodiscard]] Region open(const RegionOptions& options = by_hand) const {
        return Pool::open_or_create(path, 8 * MiB).region("r", length + MiB, options);
    }

    void make_rotten_at(std::size_t offset) const {
        Region region = open();
        {
            const auto section = region.section();
            needle.copy(bytes_of(region) + offset, needle.size());
        }
        region.close();
        FileDescriptor::open(path, O_WRONLY)
            .write_at(read_file(path).find(needle), std::as_bytes(std::span("A", 1)));
    }
};

TEST_F(Rot, NearTheStartIsRefusedUntilItIsAccepted) {
    make_rotten_at(MiB);
    EXPECT_THAT([&] { return open(); }, Fails("does not match its checksums"));
    EXPECT_THAT(pecos({"pool", "check", path}).err, HasSubstr("first in the page at byte"));
    EXPECT_THAT(pecos({"region", "export", "r", folder.path("backup")}).err,
                HasSubstr("checksums"));
    EXPECT_EQ(pecos({"pool", "recover", path}).status, 1);

    EXPECT_EQ(pecos({"pool", "recover", path, "--accept-damaged-home"}).status, 0);
    Region region = open({.epoch = 1ms});
    EXPECT_EQ(bytes_of(region)[MiB], 'A');
    EXPECT_TRUE(eventually([&] {
        region.close();
        const std::string checked = pecos({"pool", "check", path, "--json"}).out;
        region = open({.epoch = 1ms});
        return checked.find(fmt::format("\"checksummed_bytes\": {}", length + MiB)) !=
               std::string::npos;
    }));
}

TEST_F(Rot, FurtherOnIsNotReadByOpeningButFailsWhoeverReadsIt) {
    constexpr std::size_t far = length - MiB;
    make_rotten_at(far);
    EXPECT_THAT([&] { return open({.preload = true}); }, Fails("does not match its checksums"));
    for (const char* tracking : {"compare", ""}) {
        ::setenv("PECOS_TRACKING", tracking, 1);
        for (const bool writes : {false, true}) {
            Region region = open();
            char* bytes = bytes_of(region);
            EXPECT_NO_THROW(region.sync());
            {
                const auto section = region.section();
                EXPECT_EQ(bytes[far], 'A');
                if (writes)
                    bytes[0] = bytes[far];
            }
            EXPECT_THAT([&] { region.close(); }, Fails("does not match its checksums"));
        }
    }
    Region region = open();
    EXPECT_EQ(bytes_of(region)[0], 0);
}

TEST_F(Rot, ACopyOfAPoolInUseIsOneEpochOrIsRefused) {
    std::mt19937 random(seed());
    constexpr std::size_t stride = MiB / 2;
    Region region = Pool::open_or_create(path, 16 * MiB).region("r", 5 * MiB, by_hand);
    auto* bytes = static_cast<char*>(region.root("bytes", 9 * stride, 64));
    region.sync();
    const FileDescriptor original = FileDescriptor::open(path, O_RDONLY);
    std::vector<std::string> copies;
    char value = 0;
    for (int round = 0; round < 6; ++round) {
        std::string copy(16 * MiB, '\0');
        for (std::size_t at = 0; at < copy.size(); at += MiB) {
            original.read_at(at, std::as_writable_bytes(std::span(copy).subspan(at, MiB)));
            // The first copy is left in peace. Two epochs, so that the log no longer has the first.
            for (int epochs = round != 0 && random() % 5 == 0 ? 2 : 0; epochs != 0;
                 --epochs, region.sync()) {
                const auto section = region.section();
                ++value;
                for (std::size_t mark = 0; mark < 9; ++mark)
                    bytes[mark * stride] = value;
            }
        }
        copies.push_back(folder.write(std::to_string(round), copy));
    }
    region.close();

    std::size_t refused = 0;
    for (const std::string& copy : copies) {
        const bool passes = pecos({"pool", "check", copy}).status == 0;
        try {
            region = Pool::open(copy).open_region("r");
        } catch (const Error& error) {
            EXPECT_FALSE(passes) << error.what();
            ++refused;
            continue;
        }
        EXPECT_TRUE(passes);
        for (std::size_t mark = 1; mark < 9; ++mark)
            ASSERT_EQ(bytes[mark * stride], bytes[0]) << copy;
        region.close();
    }
    EXPECT_GT(refused, 0U);
    EXPECT_LT(refused, copies.size());
}

}  // namespace
}  // namespace pecos::test
