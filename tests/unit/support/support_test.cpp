// SPDX-License-Identifier: MIT
#include <random>

#include "support/crc32c.hpp"
#include "support/process.hpp"
#include "support/text.hpp"
#include "support/units.hpp"
#include "tests/support/testing.hpp"

namespace pecos::test {
namespace {

using namespace std::chrono_literals;
using namespace std::string_literals;

TEST(Crc32c, IsThatOfTheDefinitionAtEveryLength) {
    std::mt19937 random(seed());
    std::vector<std::byte> bytes(3 * 4096 + 64);
    std::ranges::generate(bytes, [&] { return static_cast<std::byte>(random()); });
    const auto text = std::span(bytes).subspan(random() % 64);
    const std::uint32_t first = random();
    std::uint32_t crc = first;
    for (std::size_t length = 0; length < text.size(); ++length) {
        ASSERT_EQ(advance_crc32c(first, text.first(length)), crc) << length;
        crc ^= std::to_integer<std::uint32_t>(text[length]);
        for (int bit = 0; bit < 8; ++bit)
            crc = (crc >> 1) ^ ((crc & 1) != 0 ? 0x82f63b78 : 0);
    }
}

TEST(Units, ReadsSizesHoweverTheyAreSpelled) {
    for (const char* text : {"4G", "4GiB", "4g", "4 gb", " 4096M ", "4294967296"})
        EXPECT_EQ(parse_size(text), 4 * GiB) << text;
    EXPECT_EQ(parse_size("1.5K"), 1536U);
}

TEST(Units, RefusesWhatIsNoSize) {
    for (const char* text : {"", "G", "-1", "4X", "1.2.3M", "1.5", "99999999999T", "1e9", "."})
        EXPECT_THAT([&] { parse_size(text); }, Fails("is not a size")) << text;
}

TEST(Units, ReadsTimesOnlyWithAUnit) {
    EXPECT_EQ(parse_duration("100ms"), 100ms);
    EXPECT_EQ(parse_duration("1.5 S"), 1500ms);
    EXPECT_EQ(parse_duration("2m"), 2min);
    EXPECT_THAT([] { parse_duration("100"); }, Fails("is not a time"));
}

TEST(Units, FormatsInTheLargestUnitThatFits) {
    EXPECT_EQ(format_size(0), "0 B");
    EXPECT_EQ(format_size(1536 * KiB), "1.5 MiB");
    EXPECT_EQ(format_duration(100ms), "100 ms");
}

TEST(Text, ReadsTheSameHoweverItWasSaved) {
    const ScratchFolder folder;
    for (const std::string& bytes :
         {"a\nb"s, "\xef\xbb\xbf"s + "a\r\nb", "a\rb"s, "\xff\xfe"s + "a\0\r\0\n\0b\0"s,
          "\xfe\xff\0a\0\n\0b"s, "a\0\n\0b\0"s})
        EXPECT_EQ(read_text_file(folder.write("file", bytes)), "a\nb");
}

TEST(Text, RefusesAnEndlessFile) {
    EXPECT_THAT([] { read_text_file("/dev/zero"); }, Fails("larger than the limit"));
}

TEST(Text, QuotingKeepsAMessageOnItsLine) {
    EXPECT_EQ(quote("a\n\"b\""), R"("a\x0a\"b\"")");
}

TEST(Process, ReportsStatusAndBothOutputs) {
    const auto result = run_process({"sh", "-c", "cat; echo oops >&2; exit 3"}, "input");
    EXPECT_EQ(result.status, 3);
    EXPECT_EQ(result.out, "input");
    EXPECT_EQ(result.err, "oops\n");
}

TEST(Process, NamesAProgramThatIsMissing) {
    EXPECT_THAT([] { run_process({"no-such-program"}); }, Fails("cannot run no-such-program"));
}

}  // namespace
}  // namespace pecos::test
