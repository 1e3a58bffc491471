// SPDX-License-Identifier: MIT
#include <fmt/format.h>
#include <array>

#include "tools/pecos/sim/chart.hpp"
#include "tools/pecos/sim/report.hpp"

namespace pecos::sim {
namespace {

constexpr std::string_view page_start = R"(<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>pecos sim</title>
<style>
:root { color-scheme: light dark; font: 15px/1.45 system-ui, sans-serif }
body { max-width: 76rem; margin: 2rem auto; padding: 0 1rem }
.charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(30rem, 100%), 1fr)); gap: 2rem }
figure { margin: 0 } figcaption { font-weight: 600 }
svg text { font-size: 11px; fill: currentColor }
.grid { stroke: #8884 } .reference { stroke: currentColor; stroke-dasharray: 4 3 }
figure ul { display: flex; flex-wrap: wrap; justify-content: center; gap: 0 1rem; list-style: none; margin: 0; padding: 0; font-size: .85rem }
figure i { display: inline-block; width: .75em; height: .75em; margin-right: .35em }
.table { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
td, th { padding: .2rem .7rem; border-bottom: 1px solid #8884; text-align: left } .number { text-align: right }
.failure { color: #d55e00 } details { margin-top: 2rem }
</style>
<h1>pecos sim</h1>
)";

struct Measure {
    const char* stat;
    const char* title;
};

constexpr std::array<Measure, 8> measures{{
    {"relative_time", "Execution time, relative to the first scheme (lower is better)"},
    {"ipc", "Instructions per cycle"},
    {"commits", "Commits, forced ones included"},
    {"nvm_bytes_written", "Bytes written to the NVM"},
    {"nvm_read_latency_ns", "Latency of NVM reads, in ns"},
    {"acs_writes", "In-place writes by the cache scan"},
    {"energy_mj", "Energy in mJ, from the preset's inputs"},
    {"stop_ms", "Time to stop at a power warning, in ms"},
}};

/// Results come by input, then by point of the sweeps (the last one fastest), then by scheme.
class Grid {
public:
    explicit Grid(const Report& report)
        : report_(report),
          sweeps_(report.experiment.sweeps),
          schemes_(std::max<std::size_t>(1, report.experiment.schemes.size())),
          inputs_(std::max<std::size_t>(1, report.experiment.inputs.size())),
          points_(report.results.size() / schemes_ / inputs_) {}

    [[nodiscard]] std::string charts() const {
        std::string html;
        for (const Measure& measure : measures) {
            const auto has = [&](const Result& result) { return result.stats[measure.stat] != 0; };
            if (std::ranges::none_of(report_.results, has))
                continue;
            Chart chart = sweeps_.empty() ? by_input(measure) : by_sweep(measure);
            if (measure.stat == std::string_view("relative_time"))
                chart.reference = 1;
            if (measure.stat == std::string_view("stop_ms"))
                chart.reference = at(0, 0, 0).stats["hold_up_ms"];
            html += chart.html();
        }
        for (std::size_t input = 0; sweeps_.empty() && input < inputs_; ++input)
            if (at(input, 0, 0).stats.find("nvm_reads") != nullptr)
                html += operations(input).html();
        return html;
    }

private:
    [[nodiscard]] const Result& at(std::size_t input, std::size_t point, std::size_t scheme) const {
        return report_.results[(input * points_ + point) * schemes_ + scheme];
    }

    [[nodiscard]] double mean(const Measure& measure, std::size_t point, std::size_t scheme) const {
        double sum = 0;
        for (std::size_t input = 0; input < inputs_; ++input)
            sum += at(input, point, scheme).stats[measure.stat];
        return sum / inputs_;
    }

    [[nodiscard]] Chart by_input(const Measure& measure) const {
        Chart chart{Chart::Style::bars, measure.title, "", {}};
        for (std::size_t scheme = 0; scheme < schemes_; ++scheme)
            chart.series.push_back({at(0, 0, scheme).scheme, {}});
        for (std::size_t input = 0; input < inputs_ + (inputs_ > 1 ? 1 : 0); ++input) {
            chart.places.push_back(input < inputs_ ? at(input, 0, 0).input : "mean");
            for (std::size_t scheme = 0; scheme < schemes_; ++scheme)
                chart.series[scheme].values.push_back(input < inputs_
                                                          ? at(input, 0, scheme).stats[measure.stat]
                                                          : mean(measure, 0, scheme));
        }
        return chart;
    }

    /// The first sweep runs across. Each scheme has a line for each combination of the others.
    [[nodiscard]] Chart by_sweep(const Measure& measure) const {
        Chart chart{Chart::Style::lines, measure.title,
                    sweeps_[0].setting + (inputs_ > 1 ? " (mean of the inputs)" : ""),
                    sweeps_[0].values};
        const std::size_t others = points_ / chart.places.size();
        for (std::size_t line = 0; line < schemes_ * others; ++line) {
            const Result& first = at(0, line % others, line / others);
            Chart::Series series{first.scheme, {}};
            for (std::size_t sweep = 1; sweep < sweeps_.size(); ++sweep)
                series.name += fmt::format(", {}={}", sweeps_[sweep].setting, first.point[sweep]);
            for (std::size_t place = 0; place < chart.places.size(); ++place)
                series.values.push_back(
                    mean(measure, place * others + line % others, line / others));
            chart.series.push_back(std::move(series));
        }
        return chart;
    }

    /// As PiCL's figure 12.
    [[nodiscard]] Chart operations(std::size_t input) const {
        Chart chart{Chart::Style::stacked_bars,
                    "NVM operations besides the program's reads: " + at(input, 0, 0).input,
                    "",
                    {},
                    {{"write-backs", {}}, {"random", {}}, {"sequential", {}}}};
        for (std::size_t scheme = 0; scheme < schemes_; ++scheme) {
            const Result& result = at(input, 0, scheme);
            chart.places.push_back(result.scheme);
            chart.series[0].values.push_back(result.stats["nvm_write_backs"]);
            chart.series[1].values.push_back(result.stats["nvm_random_ops"]);
            chart.series[2].values.push_back(result.stats["nvm_sequential_ops"]);
        }
        return chart;
    }

    const Report& report_;
    const std::vector<Sweep>& sweeps_;
    std::size_t schemes_, inputs_, points_;
};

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

}  // namespace

std::string Report::html() const {
    std::string page(page_start);
    page += fmt::format("<p>Preset {}, seed {}. All figures are simulated.</p>\n",
                        escape_html(preset), experiment.seed);
    for (const Result& result : results)
        if (!result.first_failure.empty())
            page += fmt::format("<p class=\"failure\">{}</p>\n", escape_html(failure_of(result)));
    page += "<div class=\"charts\">\n" + Grid(*this).charts() + "</div>\n";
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
