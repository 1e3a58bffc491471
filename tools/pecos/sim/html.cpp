// SPDX-License-Identifier: MIT
#include <fmt/format.h>

#include "tools/pecos/sim/escape.hpp"
#include "tools/pecos/sim/report.hpp"
#include "tools/pecos/sim/results_charts.hpp"

namespace pecos::sim {
namespace {

constexpr std::string_view page_start = R"(<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>pecos sim</title>
<style>
:root { color-scheme: light dark; font: 15px/1.45 system-ui, sans-serif }
body { max-width: 76rem; margin: 2rem auto; padding: 0 1rem }
.charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(35rem, 100%), 1fr)); gap: 2rem; margin-bottom: 2rem }
figure { margin: 0; overflow-x: auto } figure.wide { grid-column: 1 / -1 }
figure:not(.wide) svg { width: 100%; height: auto }
figcaption { font-weight: 600 } figcaption small { display: block; font-weight: 400 }
.table { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
td, th { padding: .2rem .7rem; border-bottom: 1px solid #8884; text-align: left } .number { text-align: right }
.failure { color: #d55e00 } details { margin-top: 2rem }
</style>
<h1>pecos sim</h1>
)";

std::string html_table(const Report::Summary& table) {
    std::string html = R"(<div class="table"><table>)";
    for (const auto& row : table.rows) {
        const char* cell = &row == &table.rows.front() ? "th" : "td";
        html += "<tr>";
        for (std::size_t i = 0; i < row.size(); ++i)
            html += fmt::format("<{0}{1}>{2}</{0}>", cell,
                                i < table.labels ? "" : R"( class="number")", escape_html(row[i]));
        html += "</tr>\n";
    }
    return html + "</table></div>\n";
}

/// One line for each scheme that should not have failed.
std::string failures(const Report& report) {
    std::string html;
    for (const std::string& scheme : report.experiment.schemes) {
        const auto failed = [&](const Result& result) {
            return result.scheme == scheme && !result.first_failure.empty() && !is_control(result);
        };
        if (const auto runs = std::ranges::count_if(report.results, failed); runs != 0)
            html += fmt::format(
                "<p class=\"failure\">{}{}</p>\n",
                escape_html(failure_of(*std::ranges::find_if(report.results, failed))),
                runs > 1 ? fmt::format(" (the first of {} runs that failed)", runs) : "");
    }
    return html;
}

Report::Summary crash_totals(const Report& report) {
    Report::Summary table{{{"scheme", "outcome", "crashes", "failed"}}, 2};
    for (const std::string& scheme : report.experiment.schemes) {
        double checked = 0, failed = 0;
        bool control = true, clean = true;
        for (const Result& result : report.results) {
            if (result.scheme != scheme)
                continue;
            checked += result.stats["crashes_checked"];
            failed += result.stats["crashes_failed"];
            control &= is_control(result);
            clean &= result.first_failure.empty();
        }
        const char* outcome = clean ? "recovered every time" : "FAILED";
        if (control)
            outcome = clean
                          ? "control: protects nothing, yet lost nothing, so this run shows little"
                          : "control: protects nothing, and fails as it should";
        table.rows.push_back(
            {scheme, outcome, fmt::format("{:.0f}", checked), fmt::format("{:.0f}", failed)});
    }
    return table;
}

}  // namespace

std::string Report::html() const {
    std::string page(page_start);
    page += fmt::format("<p>Preset {}, seed {}. All figures are simulated.</p>\n",
                        escape_html(preset), experiment.seed);
    page += failures(*this);
    if (experiment.crashes != 0)
        page += "<h2>Crashes</h2>\n" + html_table(crash_totals(*this));
    page += "<h2>Charts</h2>\n" + results_charts(*this);
    page += "<h2>Runs</h2>\n" + html_table(summary());

    Summary settings{{{"setting", "value", "meaning"}}, 3};
    for (const Setting* setting : Setting::all()) {
        const bool swept =
            std::ranges::count(experiment.sweeps, setting->name, &Sweep::setting) != 0;
        settings.rows.push_back(
            {setting->name, swept ? "swept" : experiment.config.text(*setting), setting->help});
    }
    return page + "<details><summary>Settings</summary>\n" + html_table(settings) +
           "</details>\n</html>\n";
}

}  // namespace pecos::sim
