// SPDX-License-Identifier: MIT
#include "tests/unit/sim/rig.hpp"

namespace pecos::sim {
namespace {

using ::testing::HasSubstr;

/// Runs given steps on one core.
Stats run_steps(const Config& config, const std::vector<Access>& steps) {
    struct Steps : Source {
        std::span<const Access> rest;
        std::span<const Access> next() override { return std::exchange(rest, {}); }
    };
    auto source = std::make_unique<Steps>();
    source->rest = steps;
    const std::unique_ptr<Source> sources[] = {std::move(source)};
    Machine machine(config, SchemeType::named("ideal", "scheme"), 1);
    machine.run(sources);
    return machine.stats();
}

TEST(Timing, UnloadedLatencyIsThePresetsSum) {
    struct Case {
        const char* preset;
        const char* scheme;
        double cycle_ns, cache_cycles, device_ns;
    };
    for (const Case& c : {Case{"picl", "ideal", 0.5, 1 + 4 + 30, 128},
                          {"transaction-cache", "tc", 0.5, 3 + 9 + 20, 65},
                          {"lightpc", "lightpc", 2.5, 3, 55},
                          {"lightpc", "legacypc", 2.5, 3, 50}}) {
        Rig rig(c.scheme, Config::preset(c.preset));
        rig.load(0);
        EXPECT_EQ(rig.now, (c.cycle_ns * c.cache_cycles + c.device_ns + 64 / 12.8) * nanosecond)
            << c.scheme;
    }
}

TEST(Timing, EachLevelAddsItsCycles) {
    Rig rig("ideal", Config::preset("picl"));
    const auto cycles_after = [&](Address stride, unsigned rivals) {
        rig.load(0);
        for (unsigned i = 1; i <= rivals; ++i)
            rig.load((2 * i - 1) * stride);
        const Time start = rig.now;
        rig.load(0);
        return (rig.now - start) / 500;
    };
    EXPECT_EQ(cycles_after(0, 0), 1U);
    EXPECT_EQ(cycles_after(8 << 10, 4), 1U + 4);
    EXPECT_EQ(cycles_after(32 << 10, 8), 1U + 4 + 30);
}

double gigabytes_per_second(const Config& config, bool writes) {
    Controller nvm(config, nvm_settings);
    constexpr int lines = 20000;
    Time now = 0;
    for (Address i = 0; i < lines; ++i) {
        const Address address = i * config[nvm_settings.row_size];
        now =
            std::max(now, writes ? nvm.post({address % (1 << 20), LineData{}, Traffic::random}, now)
                                 : nvm.read(address, line_size, 0, Traffic::demand));
    }
    return 64.0 * lines * nanosecond / nvm.fence(now);
}

TEST(Timing, PeakBandwidthIsThatOfTheTightestPart) {
    const auto expect = [](const Config& config, bool writes, double expected) {
        EXPECT_NEAR(gigabytes_per_second(config, writes), expected, expected * 0.005);
    };
    expect(configured(""), false, 64 / 128.0);
    expect(configured(""), true, 64 / 368.0);
    expect(configured("nvm.banks=8"), true, 8 * 64 / 368.0);
    expect(configured("nvm.banks=64"), false, 12.8);
    expect(configured("nvm.banks=64 nvm.bandwidth=3.2GB/s"), true, 3.2);
    expect(configured("", "transaction-cache"), true, 12.8);
    expect(configured("", "transaction-cache"), false, 8 * 64 / (65.0 + 5));  // the read queue
    expect(configured("", "lightpc"), true, 24 * 64 / 205.0);
}

TEST(Controller, AnOpenRowIsQuickerToRead) {
    Controller nvm(configured("nvm.open_page=true"), nvm_settings);
    EXPECT_EQ(nvm.read(0, 64, 0, Traffic::demand), 133 * nanosecond);
    EXPECT_EQ(nvm.read(1984, 64, 1000 * nanosecond, Traffic::demand), 1020 * nanosecond);
    EXPECT_EQ(nvm.read(2048, 64, 2000 * nanosecond, Traffic::demand), 2133 * nanosecond);
}

TEST(Controller, ReadsPassQueuedWritesUntilTheQueueDrains) {
    const auto read_after = [](const char* settings, int writes) {
        Controller nvm(configured(settings), nvm_settings);
        for (int i = 0; i < writes; ++i)
            nvm.post({0, LineData{}, Traffic::write_back}, 0);
        return nvm.read(0, 64, 300 * nanosecond, Traffic::demand) / nanosecond;
    };
    EXPECT_EQ(read_after("", 10), 5U + 10 * 368 + 133);
    EXPECT_EQ(read_after("nvm.scheduler=read-first", 10), 5U + 368 + 133);
    EXPECT_GT(read_after("nvm.scheduler=read-first", 55), 50U * 368);
}

TEST(Controller, EnergyFollowsTheInputs) {
    Controller nvm(configured("nvm.background_power=2W"), nvm_settings);
    nvm.read(0, 128, 0, Traffic::demand);
    nvm.post({0, LineData{}, Traffic::write_back}, 0);
    Stats stats;
    nvm.report(stats, 1000 * nanosecond);
    EXPECT_DOUBLE_EQ(stats["nvm_energy_mj"], (2 * 1 + 8 + 2000) * 1e-6);
}

TEST(Medium, ACutDropsTearsOrKeepsAWrite) {
    Medium medium;
    medium.keep_history();
    medium.write(0, line_of_words(1), 0, 10);
    medium.write(0, line_of_words(3), 100, 200);
    Random random(test::seed());
    EXPECT_EQ(medium.image_at(100, random).read_line(0), line_of_words(1));
    EXPECT_EQ(medium.image_at(200, random).read_line(0), line_of_words(3));
    int kept = 0;
    for (int cut = 0; cut < 10; ++cut) {
        const Nvm torn = medium.image_at(150, random);
        for (unsigned i = 0; i < 8; ++i) {
            EXPECT_THAT(read_record(torn, 8 * i), ::testing::AnyOf(1U << i, 3U << i));
            kept += read_record(torn, 8 * i) == 3U << i;
        }
    }
    EXPECT_TRUE(kept > 0 && kept < 80);
}

TEST(Coherence, LinesMoveThroughMesi) {
    Rig rig("ideal", configured(""), 2);
    const auto states = [&] {
        return std::string{rig.hardware().caches.mesi(0, 0), rig.hardware().caches.mesi(1, 0)};
    };
    rig.load(0, 0);
    EXPECT_EQ(states(), "EI");
    rig.store(0, 7, 0);
    EXPECT_EQ(states(), "MI");
    EXPECT_EQ(rig.load(0, 1), 7U);
    EXPECT_EQ(states(), "SS");
    rig.store(8, 9, 1);
    EXPECT_EQ(states(), "IM");
    rig.evict(0);
    EXPECT_EQ(rig.in_nvm(0), 7U);
    EXPECT_EQ(rig.in_nvm(8), 9U);
}

TEST(Core, OutOfOrderOverlapsMissesWithinItsWindow) {
    const auto cycles = [](const char* window, std::uint32_t apart, bool blocking) {
        const Config config = configured(std::string("nvm.banks=8 core.window=") + window);
        return run_steps(config, {{0, 1, Access::load, 8, false, blocking},
                                  {2048, apart, Access::load, 8, false, blocking}})["cycles"];
    };
    EXPECT_EQ(cycles("0", 20, false), 2 * 301 + 19);
    EXPECT_EQ(cycles("64", 20, true), 2 * 301 + 19);
    EXPECT_EQ(cycles("64", 20, false), 301 + 20);
    EXPECT_EQ(cycles("64", 100, false), 2 * 301 + 99 - 64);
}

TEST(Core, TheStoreBufferHidesAMiss) {
    EXPECT_EQ(
        run_steps(configured(""), {{0, 1, Access::store, 8}, {.instructions = 999}})["cycles"],
        1000);
}

TEST(Oracle, RefusesEveryWrongRecovery) {
    Oracle oracle;
    for (const unsigned core : {0, 1}) {
        oracle.store(core, 64, bytes_of(std::uint64_t{core + 1}));
        oracle.close(core);
    }
    oracle.promise(0, 1, 100);
    const auto judge = [&](std::uint64_t value, std::uint64_t first, std::uint64_t second,
                           Time cut) {
        Nvm image;
        image.write(64, bytes_of(value));
        return oracle.judge(image, {.units = {first, second}}, cut);
    };
    EXPECT_EQ(judge(0, 0, 0, 99), "");
    EXPECT_EQ(judge(1, 1, 0, 100), "");
    EXPECT_EQ(judge(2, 1, 1, 100), "");
    EXPECT_THAT(judge(2, 1, 0, 100), HasSubstr("0x40 is 0x02 but should be 0x01"));
    EXPECT_THAT(judge(0, 0, 0, 100), HasSubstr("1 had persisted"));
    EXPECT_THAT(judge(1, 2, 0, 100), HasSubstr("1 had ended"));
    EXPECT_THAT(judge(2, 0, 1, 99), HasSubstr("one that it overwrote"));
}

TEST(Machine, IsDeterministicAndUndisturbedByCrashes) {
    const Config config = configured(tiny + "cores=3 nvm.banks=4 nvm.scheduler=read-first");
    for (const SchemeType* type : SchemeType::all()) {
        const Stats plain = simulate(type->name, {"stress"}, config).stats;
        const Stats crashed = simulate(type->name, {"stress"}, config, 50).stats;
        for (const auto& [name, value] : plain.entries())
            EXPECT_TRUE(name.starts_with("crashes") || name == "most_commits_lost" ||
                        *crashed.find(name) == value)
                << type->name << ' ' << name;
    }
}

TEST(Config, ThePiclPresetHoldsTheUsualValues) {
    const Config preset = Config::preset("picl");
    for (const Setting* setting : Setting::all())
        EXPECT_EQ(preset[*setting], Config()[*setting]) << setting->name;
}

TEST(Config, NamesTheFileAndLineOfAMistake) {
    const test::ScratchFolder folder;
    const auto loading = [&](const std::string& text) {
        return [path = folder.write("my.toml", text)] {
            Machine(Config::preset(path), SchemeType::named("frm", "scheme"), 1);
        };
    };
    EXPECT_THAT(loading("[l1]\n\nsizes = 3\n"), test::Fails("my.toml:3: no setting is called"));
    EXPECT_THAT(loading("[l1]\nways = 0\n"), test::Fails("my.toml:2: l1.ways: \"0\" is outside 1"));
    EXPECT_THAT(loading("[l1]\nways = 1.5\n"), test::Fails("not a whole number"));
    EXPECT_THAT(loading("[l1]\nways = [1]\n"), test::Fails("my.toml:2: a setting takes one"));
    EXPECT_THAT(loading("nvm.read_latency = 128\n"), test::Fails("not a time like"));
    EXPECT_THAT(loading("\n[l1\n"), test::Fails("my.toml:2: "));
    EXPECT_THAT(loading("[l2]\nways = 7\n"),
                test::Fails("my.toml:2): the size must be a multiple"));
    EXPECT_THAT(loading("scheme = 'x'\n"), test::Fails("my.toml:1: no scheme"));
    EXPECT_THAT(loading("dram_buffer.size = '1M'\n"), test::Fails("frm has no DRAM buffer"));
}

TEST(Config, ReadsFilesAsPeopleSaveThem) {
    const test::ScratchFolder folder;
    const Config config = Config::preset(
        folder.write("my.toml", "\xef\xbb\xbf[NVM]\r\n\r\nRead_Latency = \"10.5 NS\"\r\n"));
    EXPECT_EQ(config[nvm_settings.read_latency], 10'500U);
}

}  // namespace
}  // namespace pecos::sim
