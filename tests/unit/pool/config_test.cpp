// SPDX-License-Identifier: MIT
#include "daemon/config.hpp"

#include "tests/support/testing.hpp"

namespace pecos::test {
namespace {

daemon::Config config_of(const std::string& text) {
    const ScratchFolder folder;
    return daemon::read_config(folder.write("pecosd.toml", text));
}

TEST(Config, TheShippedFileHoldsTheDefaults) {
    EXPECT_EQ(describe_config(daemon::read_config(source_path("configs/pecosd.toml"))),
              describe_config(daemon::Config{}));
}

TEST(Config, ReadsAsPeopleSaveIt) {
    const auto config = config_of(
        "\xef\xbb\xbf[Pool]\r\n\r\n  NAMESPACE = \" 4D04AEF5-3877-4EA6-8926-BD81F3E8DEF7\"\r\n"
        "[regions]\r\nEpoch='2 S'\r\nacs_gap=3\r\nlog_limit=\"1g\"");
    EXPECT_EQ(config.namespace_uuid, "4d04aef5-3877-4ea6-8926-bd81f3e8def7");
    EXPECT_EQ(config.epoch, std::chrono::seconds(2));
    EXPECT_EQ(config.acs_gap, 3U);
    EXPECT_EQ(config.log_limit, 1U << 30);
}

TEST(Config, ABadLineIsNamed) {
    for (const auto& [line, cause] : std::vector<std::pair<std::string, std::string>>{
             {"epoch = 100", "must be a string"},
             {"epoch = '20s'", "outside the range"},
             {"epoch = 100ms", ""},
             {"acs_gap = -1", "not negative"},
             {"acs_gap = 4294967296", "outside the range"},
             {"log_limit = '1M'", "at least 2 MiB"},
             {"colour = 'red'", "no such setting"}})
        EXPECT_THAT([text = "[regions]\n\n" + line] { config_of(text); },
                    ::testing::AllOf(Fails("pecosd.toml:3: "), Fails(cause)));
    EXPECT_THAT([] { config_of("[regions]\nepoch = '1s'\nEPOCH = '2s'"); }, Fails("set twice"));
    EXPECT_THAT([] { config_of("[pool]\npath = 'here'"); }, Fails("not an absolute path"));
    EXPECT_THAT([] { config_of("[pool]\nnamespace = 'dax0.0'"); }, Fails("not a UUID"));
}

}  // namespace
}  // namespace pecos::test
