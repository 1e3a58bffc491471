// SPDX-License-Identifier: MIT
#include <cmath>
#include <nlohmann/json.hpp>

#include "tests/unit/sim/rig.hpp"

namespace pecos::sim {
namespace {

using ::testing::HasSubstr;
using ::testing::Not;

/// Runs the command on a small machine, and keeps its page and its figures.
struct Page {
    explicit Page(const std::string& options) {
        const test::ScratchFolder folder;
        std::vector<std::string> arguments{"--json", "--html", folder.path("page")};
        std::istringstream settings(tiny);
        for (std::string word; settings >> word;)
            arguments.push_back("--set=" + word);
        std::istringstream words(options);
        for (std::string word; words >> word;)
            arguments.push_back(word);
        const ProcessResult run = pecos_sim(arguments);
        status = run.status;
        runs = nlohmann::json::parse(run.out);
        html = test::read_file(folder.path("page"));
    }

    /// Each stretch of the page from `open` to `close`.
    [[nodiscard]] std::vector<std::string> parts(const std::string& open,
                                                 const std::string& close) const {
        std::vector<std::string> found;
        for (auto at = html.find(open); at != std::string::npos; at = html.find(open, at + 1))
            found.push_back(html.substr(at, html.find(close, at) - at));
        return found;
    }
    [[nodiscard]] std::vector<std::string> charts() const { return parts("<svg", "</svg>"); }
    [[nodiscard]] double time(std::size_t run) const { return runs.at(run).at("relative_time"); }

    int status;
    nlohmann::json runs;
    std::string html;
};

std::string label(double value) {
    return fmt::format(">{:.3f}</text>", value);
}

TEST(Page, AveragesRatiosGeometrically) {
    const Page page("--workload sps,btree --scheme ideal,frm");
    const double mean = std::sqrt(page.time(1) * page.time(3));
    ASSERT_NE(label(mean), label((page.time(1) + page.time(3)) / 2));
    EXPECT_THAT(page.charts().at(0), HasSubstr(label(mean)));
}

TEST(Page, LabelsEveryBarHoweverMany) {
    const Page page("--workload sps,rbtree,graph --scheme ideal,picl,frm,journaling,shadow");
    for (std::size_t run = 0; run < page.runs.size(); ++run)
        EXPECT_THAT(page.charts().at(0), HasSubstr(label(page.time(run))));
}

TEST(Page, GivesEachValueOfASecondSweepAChartOfItsOwn) {
    const Page page(
        "--workload sps --scheme ideal,frm --sweep nvm.banks=1,8 "
        "--sweep nvm.write_latency=100ns,900ns");
    for (std::size_t point = 0; point < 4; ++point) {
        const std::string bar = label(page.time(2 * point + 1));
        EXPECT_THAT(page.charts().at(point % 2), HasSubstr(bar));
        EXPECT_THAT(page.charts().at(1 - point % 2), Not(HasSubstr(bar)));
    }
}

TEST(Page, ASchemeHasOneColourThatNothingElseHas) {
    const Page first("--workload sps --scheme picl");
    const std::string colour = first.parts("<g fill=", ">").at(0);
    const Page all("--workload sps --scheme all");
    for (const std::string& series : all.parts("<g fill=", "</g>"))
        EXPECT_EQ(series.starts_with(colour), series.find("<title>picl,") != std::string::npos);
}

TEST(Page, ShowsAnUnprotectedSchemeAsTheControl) {
    const Page page("--workload sps,rbtree --scheme ideal,picl --crashes 20");
    EXPECT_EQ(page.status, 1);
    EXPECT_THAT(page.html, Not(HasSubstr("class=\"failure\"")));
    EXPECT_THAT(page.html, HasSubstr("control: protects nothing, and fails as it should"));
}

TEST(Page, PutsARealFailureFirstAndOnce) {
    const Page page(
        "--workload sps,rbtree --scheme ideal,frm --crashes 20 --set control.recovery=false");
    EXPECT_THAT(page.parts("class=\"failure\"", "</p>"),
                ::testing::ElementsAre(HasSubstr("frm failed")));
    EXPECT_LT(page.html.find("class=\"failure\""), page.html.find("<svg"));
}

}  // namespace
}  // namespace pecos::sim
