// SPDX-License-Identifier: MIT
#include <sys/mman.h>
#include <unistd.h>

#include "model/sim/input/trace.hpp"
#include "support/process.hpp"
#include "tests/unit/sim/rig.hpp"

namespace pecos::sim {
namespace {

/// The steps of a trace as words like "2L40+8": instructions, kind, physical address and size.
std::string steps_of(const std::string& bytes, Window window = {}) {
    FileDescriptor file(::memfd_create("t", MFD_CLOEXEC), "/t");
    EXPECT_EQ(::pwrite(file.get(), bytes.data(), bytes.size(), 0), std::ssize(bytes));
    TraceReader reader(std::move(file), window);
    std::string text;
    for (std::span<const Access> steps; !(steps = reader.next()).empty();)
        for (const Access& step : steps)
            text += step.kind == Access::compute
                        ? fmt::format("{} ", step.instructions)
                        : fmt::format("{}{}{:x}+{} ", step.instructions, "LS"[step.kind],
                                      step.address, step.size);
    return text;
}

auto reading(const std::string& bytes) {
    return [bytes] { steps_of(bytes); };
}

const std::string lackey_sample =
    "==7== Lackey\nI  0401ab70,3\nI  0401ab73,5\n S 1fff0005e8,8\nI  0401b770,1\n M 0500003c,8\n"
    "I  0401b771,7\n==7== Exit code: 0\n";
const std::string lackey_steps = "2S5e8+8 1L1003c+4 0L10040+4 0S1003c+4 0S10040+4 1 ";

std::string champsim_record(Address stored, Address loaded) {
    const std::array<std::uint64_t, 8> words{0x401000, 0x1a00190101, stored, 0, loaded, 0, 0, 0};
    return {reinterpret_cast<const char*>(words.data()), sizeof words};
}

TEST(Trace, TellsEachFormatFromItsContent) {
    EXPECT_EQ(steps_of(lackey_sample), lackey_steps);
    EXPECT_EQ(steps_of("3 128\n0 200 4096"), "4L80+64 1Lc0+64 0S1000+64 ");
    EXPECT_EQ(steps_of("0x80 R\n0xC0 W\n"), "1L80+64 1Sc0+64 ");
    EXPECT_EQ(steps_of("LD 0x80\nST 192\n"), "1L80+64 1Sc0+64 ");
    EXPECT_EQ(steps_of("0x80 READ  30\n0xC0 WRITE   160\n"), "1L80+64 130Sc0+64 ");
    EXPECT_EQ(steps_of(champsim_record(0, 0) + champsim_record(0x7f0040, 0x7f0084)),
              "2L84+4 0S40+8 ");
    EXPECT_EQ(steps_of(" L ffffffffffffffff,2\n"), "0Lffff+1 0L10000+1 ");
}

TEST(Trace, ReadsTextAsPeopleSaveIt) {
    const auto respelled = [](const auto& spell) {
        std::string text;
        for (const char c : lackey_sample)
            text += spell(c);
        return text;
    };
    using Text = std::string;
    for (const Text& text : {"\xef\xbb\xbf" + lackey_sample, "\n# a note\n \t\n" + lackey_sample,
                             lower_case(lackey_sample),
                             respelled([](char c) { return c == '\n' ? Text(" \r\n") : Text{c}; }),
                             respelled([](char c) { return c == '\n' ? '\r' : c; }),
                             "\xff\xfe" + respelled([](char c) {
                                 return Text{c, '\0'};
                             }),
                             "\xfe\xff" + respelled([](char c) {
                                 return Text{'\0', c};
                             })})
        EXPECT_EQ(steps_of(text), lackey_steps) << quote(text);
}

TEST(Trace, TheShortCutForLackeyChangesNothing) {
    Random random(test::seed());
    const auto outcome = [](const std::string& text) -> std::string {
        try {
            return steps_of(text);
        } catch (const Error& error) {
            return std::string(error.what()).find("/t:2: ") != std::string::npos ? "refused" : "?";
        }
    };
    for (int i = 0; i < 3000; ++i) {
        const Address address = random.next() >> random.below(48);
        std::string line = fmt::format("{} {:08x},{}", std::array{"I ", " L", " S", " M"}[i % 4],
                                       address, random.below(120));
        if (i % 3 != 0)
            line[random.below(line.size())] = static_cast<char>(14 + random.below(242));
        // The last line shows whether the address was read right. A tab avoids the short cut.
        const auto after = [&](const char* indent) {
            return outcome(fmt::format("I  40,1\n{}{}\n\tL {:x},1\n# enough text to look ahead\n",
                                       indent, line, address));
        };
        ASSERT_EQ(after(""), after("\t")) << line;
    }
}

TEST(Trace, ReadsEachCompressionAndNoticesDamage) {
    std::string plain;
    for (int i = 0; i < 30000; ++i)
        plain += fmt::format("{} {}\r\n", i % 7, scramble(i) % 1000000);
    for (const char* tool : {"gzip", "xz", "zstd"}) {
        std::string packed = run_process({tool, "-1", "-c"}, plain).out;
        EXPECT_EQ(steps_of(packed + packed), steps_of(plain + plain)) << tool;
        EXPECT_THAT(reading(packed.substr(0, packed.size() - 3)), test::Fails("cut short")) << tool;
        packed[packed.size() / 2] ^= 0x10;
        EXPECT_THAT(reading(packed), test::Fails("/t:")) << tool;
    }
    EXPECT_THAT(reading(plain + "x\n"), test::Fails("/t:30001: "));
}

TEST(Trace, NamesTheFileAndLineOfAMistake) {
    EXPECT_THAT(reading("I  40,3\r\n\r\n L 4g,8\r\n"), test::Fails("/t:3: expected lackey's"));
    EXPECT_THAT(reading("I  40,3\n L 40,0\n"), test::Fails("/t:2: "));
    EXPECT_THAT(reading("I  40,3\n L 10000000000000000,8\n"), test::Fails("/t:2: "));
    EXPECT_THAT(reading("1 64\n1 64 128 192\n"), test::Fails("/t:2: expected Ramulator's"));
    EXPECT_THAT(reading("1 64\n-1 64\n"), test::Fails("/t:2: "));
    EXPECT_THAT(reading("1 64\n99999999999 64\n"), test::Fails("/t:2: "));
    EXPECT_THAT(reading("0x0 READ 1\n0x0 ERASE 2\n"), test::Fails("/t:2: expected DRAMsim3's"));
    EXPECT_THAT(reading("hello\n"), test::Fails("/t:1: expected a trace from lackey"));
    EXPECT_THAT(reading(std::string(1 << 20, '1')), test::Fails("/t:1: the line is longer"));
    EXPECT_THAT(reading(champsim_record(0, 8) + "rest"), test::Fails("/t: record 2: "));
    EXPECT_THAT(reading(std::string(64, '\0')), test::Fails("not a ChampSim instruction"));
    EXPECT_THAT(reading(""), test::Fails("holds no accesses"));
    EXPECT_THAT(reading("==1== Lackey\n"), test::Fails("--trace-mem=yes"));
}

TEST(Trace, RunsOnlyItsWindow) {
    EXPECT_EQ(steps_of(lackey_sample, {0, 2}), "2S5e8+8 ");
    EXPECT_EQ(steps_of(lackey_sample, {2, 1}), "1L3c+4 0L40+4 0S3c+4 0S40+4 ");
    EXPECT_EQ(steps_of("9 64\n9 128\n", {5, 10}), "5L40+64 5 ");
    EXPECT_THAT([] { steps_of(lackey_sample, {9, 1}); }, test::Fails("ends after 4 instructions"));
}

TEST(Trace, TheProgramsOfAMixShareNoMemory) {
    const test::ScratchFolder folder;
    std::string text;
    for (int frame = 0; frame < 50; ++frame)
        text += fmt::format("I  40,1\n S {:x},8\n", frame * (frame_size + line_size));
    const std::string path = folder.write("t", text);
    const Stats stats = simulate("ideal", {.traces = {path, path}}, configured("cores=3")).stats;
    EXPECT_EQ(stats["stores"], 150);
    EXPECT_EQ(stats["llc_misses"], 150);
    EXPECT_EQ(stats["snoops"], 0);
}

}  // namespace
}  // namespace pecos::sim
