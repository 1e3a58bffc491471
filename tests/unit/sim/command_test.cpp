// SPDX-License-Identifier: MIT
#include <nlohmann/json.hpp>

#include "tests/unit/sim/rig.hpp"

namespace pecos::sim {
namespace {

using ::testing::HasSubstr;
using ::testing::Not;

const std::string short_trace = "I  40,3\n S 1000,8\nI  43,3\n L 1000,8\nI  46,3\n L 203c,8\n";

TEST(Command, PrintsOneObjectForOneScheme) {
    const ProcessResult run =
        pecos_sim({"--trace", "-", "--scheme", "PiCL", "--crashes", "5", "--json"}, short_trace);
    ASSERT_EQ(run.status, 0) << run.err;
    const auto json = nlohmann::json::parse(run.out);
    for (const auto& [key, value] : {std::pair{"instructions", 3},
                                     {"loads", 2},
                                     {"stores", 1},
                                     {"l1d_misses", 2},
                                     {"crashes_checked", 5},
                                     {"crashes_failed", 0}})
        EXPECT_EQ(json.at(key).dump(), std::to_string(value)) << key;
    EXPECT_TRUE(json.at("cycles").is_number_integer());
}

TEST(Command, IdealFailsItsCrashes) {
    const ProcessResult run =
        pecos_sim({"--trace", "-", "--scheme", "ideal", "--crashes", "20", "--json"}, short_trace);
    EXPECT_EQ(run.status, 1);
    EXPECT_GT(nlohmann::json::parse(run.out).at("crashes_failed").get<int>(), 0);
    EXPECT_THAT(run.err, HasSubstr("but should be"));
}

TEST(Command, SweepsAPipe) {
    const ProcessResult run = run_process(
        {"sh", "-c",
         R"(gzip | "$0" sim --trace - --scheme ideal,frm --sweep nvm.read_latency=100ns,200ns --json)",
         test::program_path("pecos")},
        short_trace);
    const auto json = nlohmann::json::parse(run.out);
    ASSERT_EQ(json.size(), 4U);
    EXPECT_EQ(json[3]["scheme"], "frm");
    EXPECT_EQ(json[3]["sweep"]["nvm.read_latency"], "200ns");
    EXPECT_EQ(json[3]["cycles"].get<int>() - json[1]["cycles"].get<int>(), 3 * 200);
}

TEST(Command, AFilesNameStaysTextInEveryForm) {
    const test::ScratchFolder folder;
    const std::string name = "=<script>\"a,b\"\xff";
    const std::string trace = folder.write(name, short_trace);
    const std::string page = folder.path("report.html");
    EXPECT_THAT(
        pecos_sim({"--trace", trace, "--csv", "--html", page, "--scheme", "ideal,picl"}).out,
        HasSubstr("\n\"'=<script>\"\"a,b\"\"\xff\",picl,1,3,"));
    EXPECT_THAT(
        test::read_file(page),
        ::testing::AllOf(HasSubstr("<svg"), HasSubstr("&#60;script"), Not(HasSubstr("<script")),
                         Not(HasSubstr("http")), Not(HasSubstr("nan")), Not(HasSubstr("\xff")),
                         HasSubstr("\\xff")));
    EXPECT_THAT(nlohmann::json::parse(pecos_sim({"--trace", trace, "--json"}).out)["input"].dump(),
                HasSubstr("<script>"));
}

TEST(Command, ShowsProgressOnlyWhereItIsWanted) {
    EXPECT_THAT(pecos_sim({"--workload", "sps", "--progress"}).err, HasSubstr("% 0s picl on sps"));
    EXPECT_EQ(pecos_sim({"--workload", "sps"}).err, "");
}

TEST(Command, TellsWrongUsageFromFailure) {
    const test::ScratchFolder folder;
    const std::string trace = folder.write("t", short_trace);
    const auto expect = [](const std::vector<std::string>& arguments, int status,
                           const char* text) {
        const ProcessResult run = pecos_sim(arguments);
        EXPECT_EQ(run.status, status) << text;
        EXPECT_THAT(run.err, HasSubstr(text));
    };
    expect({}, 2, "--trace FILE");
    expect({"--trace", trace, "--scheme", "pickle"}, 2, "picl, ");
    expect({"--trace", trace, "--preset", "none"}, 2, "transaction-cache");
    expect({"--trace", trace, "--crashes", "-1"}, 2, "--crashes");
    expect({"--trace", trace, "--set", "l1.ways"}, 2, "SETTING=VALUE");
    expect({"--trace", trace, "--sweep", "picl.acs_gap=1,15"}, 2, "outside 0 to 14");
    expect({"--trace", trace, "--html", trace}, 2, "also an input");
    expect({"--trace", trace, "--html", folder.path("no/page")}, 1, "cannot write");
    expect({"--trace", folder.path("none")}, 1, "none: No such file");
    expect({"--", folder.path("none")}, 1, "could not run");
    expect({"--", "false"}, 1, "exited with status 1");
    EXPECT_EQ(test::read_file(trace), short_trace);
}

TEST(Command, StopsAProgramAtTheEndOfTheWindow) {
    const ProcessResult run =
        pecos_sim({"--instructions", "50k", "--json", "--", "sh", "-c", "while :; do :; done"});
    ASSERT_EQ(run.status, 0) << run.err;
    EXPECT_EQ(nlohmann::json::parse(run.out)["instructions"], 50000);
}

TEST(Command, L1MissesAgreeWithCachegrind) {
    const test::ScratchFolder folder;
    std::string text;
    for (int i = 0; i < 4000; ++i)
        text += fmt::format("{} ", scramble(i) % 5000);
    const std::string input = folder.write("input", text);

    const std::string counts = folder.path("counts");
    ASSERT_EQ(run_process({"valgrind", "--tool=cachegrind", "--cache-sim=yes", "--D1=32768,4,64",
                           "--I1=32768,4,64", "--LL=2097152,8,64",
                           "--cachegrind-out-file=" + counts, "gzip", "-c", input})
                  .status,
              0);
    const std::string report = test::read_file(counts);
    std::istringstream summary(report.substr(report.rfind("summary:") + 8));
    std::array<double, 9> events{};  // Ir I1mr ILmr Dr D1mr DLmr Dw D1mw DLmw
    for (double& event : events)
        summary >> event;

    const auto ours = nlohmann::json::parse(pecos_sim({"--json", "--", "gzip", "-c", input}).out);
    const double misses = events[4] + events[7];
    fmt::print("L1 data misses: {} here, {} in cachegrind\n", ours["l1d_misses"].dump(), misses);
    ASSERT_GT(misses, 10000);
    EXPECT_NEAR(ours["l1d_misses"].get<double>(), misses, misses * 0.02);
    EXPECT_NEAR(ours["instructions"].get<double>(), events[0], events[0] * 0.001);
}

}  // namespace
}  // namespace pecos::sim
