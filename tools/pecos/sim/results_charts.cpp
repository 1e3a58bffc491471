// SPDX-License-Identifier: MIT
#include "tools/pecos/sim/results_charts.hpp"

#include <fmt/format.h>
#include <array>
#include <cmath>

#include "tools/pecos/sim/chart.hpp"

namespace pecos::sim {
namespace {

struct Measure {
    std::string_view stat;
    const char* title;
    bool ratio = false;  ///< so its mean is geometric
};

constexpr std::array<Measure, 8> measures{{
    {"relative_time", "Execution time, relative to the first scheme (lower is better)", true},
    {"ipc", "Instructions per cycle", true},
    {"commits", "Commits, forced ones included"},
    {"nvm_bytes_written", "Bytes written to the NVM"},
    {"nvm_read_latency_ns", "Latency of NVM reads, in ns"},
    {"acs_writes", "In-place writes by the cache scan"},
    {"energy_mj", "Energy in mJ, from the preset's inputs"},
    {"stop_ms", "Time to stop at a power warning, in ms"},
}};

/// By name, so that a scheme looks the same on every page. The baselines are grey, and each paper's
/// schemes differ as Okabe and Ito's colours do, which colour-blind readers can tell apart.
const char* colour_of(std::string_view scheme) {
    static constexpr std::pair<std::string_view, const char*> known[] = {
        {"ideal", "#999999"},      {"picl", "#0072b2"},     {"frm", "#e69f00"},
        {"journaling", "#009e73"}, {"shadow", "#cc79a7"},   {"thynvm", "#d55e00"},
        {"optimal", "#bbbbbb"},    {"tc", "#56b4e9"},       {"kiln", "#999933"},
        {"sp", "#aa4499"},         {"legacypc", "#707070"}, {"lightpc", "#5544bb"},
        {"lightpc-b", "#ddcc77"},  {"syspc", "#44aa99"},    {"s-checkpc", "#aa2222"},
        {"a-checkpc", "#88522b"}};
    static constexpr std::array spare{"#f0e442", "#117733", "#ee3377", "#99ddff", "#ffaabb"};
    for (const auto& [name, colour] : known)
        if (name == scheme)
            return colour;
    return spare[std::hash<std::string_view>{}(scheme) % spare.size()];
}

std::string side_by_side(const std::vector<Chart>& charts) {
    std::string html;
    for (const Chart& chart : charts)
        html += chart.html();
    return "<div class=\"charts\">\n" + html + "</div>\n";
}

/// Results come by input, then by point of the sweeps (the last one fastest), then by scheme.
class Grid {
public:
    explicit Grid(const Report& report)
        : report_(report),
          sweeps_(report.experiment.sweeps),
          schemes_(std::max<std::size_t>(1, report.experiment.schemes.size())),
          inputs_(std::max<std::size_t>(1, report.experiment.inputs.size())),
          points_(report.results.size() / schemes_ / inputs_) {}

    [[nodiscard]] std::string html() const {
        std::string html;
        std::vector<Chart> charts;
        for (const Measure& measure : measures) {
            const auto has = [&](const Result& result) { return result.stats[measure.stat] != 0; };
            if (std::ranges::none_of(report_.results, has))
                continue;
            if (sweeps_.size() > 1)
                html += side_by_side(by_sweep(measure));
            else
                charts.push_back(sweeps_.empty() ? by_input(measure) : by_sweep(measure)[0]);
        }
        for (std::size_t input = 0; sweeps_.empty() && input < inputs_; ++input)
            if (at(input, 0, 0).stats.find("nvm_reads") != nullptr)
                charts.push_back(operations(input));
        return charts.empty() ? html : side_by_side(charts);
    }

private:
    [[nodiscard]] const Result& at(std::size_t input, std::size_t point, std::size_t scheme) const {
        return report_.results[(input * points_ + point) * schemes_ + scheme];
    }

    [[nodiscard]] double mean(const Measure& measure, std::size_t point, std::size_t scheme) const {
        double sum = 0;
        for (std::size_t input = 0; input < inputs_; ++input) {
            const double value = at(input, point, scheme).stats[measure.stat];
            sum += measure.ratio ? std::log(value) : value;
        }
        return measure.ratio ? std::exp(sum / inputs_) : sum / inputs_;
    }

    /// With a series for each scheme, and no places yet.
    [[nodiscard]] Chart blank(const Measure& measure, std::size_t point) const {
        Chart chart{.title = measure.title, .ratios = measure.ratio};
        if (inputs_ > 1)
            chart.subtitle = fmt::format("{} mean of {} inputs",
                                         measure.ratio ? "geometric" : "arithmetic", inputs_);
        if (measure.stat == "relative_time")
            chart.reference = 1;
        if (measure.stat == "stop_ms" && (sweeps_.empty() || sweeps_[0].setting != "stop.hold_up"))
            chart.reference = at(0, point, 0).stats["hold_up_ms"];
        for (std::size_t scheme = 0; scheme < schemes_; ++scheme)
            chart.series.push_back({at(0, 0, scheme).scheme, colour_of(at(0, 0, scheme).scheme)});
        return chart;
    }

    template <typename Value>
    static void add_place(Chart& chart, const std::string& name, Value value_of_scheme) {
        chart.places.push_back(name);
        for (std::size_t scheme = 0; scheme < chart.series.size(); ++scheme)
            chart.series[scheme].values.push_back(value_of_scheme(scheme));
    }

    [[nodiscard]] Chart by_input(const Measure& measure) const {
        Chart chart = blank(measure, 0);
        for (std::size_t input = 0; input < inputs_; ++input)
            add_place(chart, at(input, 0, 0).input,
                      [&](std::size_t scheme) { return at(input, 0, scheme).stats[measure.stat]; });
        if (inputs_ > 1) {
            add_place(chart, "mean", [&](std::size_t scheme) { return mean(measure, 0, scheme); });
            chart.subtitle.insert(0, "with the ");
        }
        return chart;
    }

    /// The first sweep runs across. Each combination of the others has a chart, all on one scale.
    [[nodiscard]] std::vector<Chart> by_sweep(const Measure& measure) const {
        const std::vector<std::string>& values = sweeps_[0].values;
        const std::size_t others = points_ / values.size();
        std::vector<Chart> charts;
        double highest = 0;
        for (std::size_t other = 0; other < others; ++other) {
            Chart& chart = charts.emplace_back(blank(measure, other));
            chart.across = sweeps_[0].setting;
            for (std::size_t sweep = 1; sweep < sweeps_.size(); ++sweep)
                chart.subtitle += fmt::format("{}{}={}", chart.subtitle.empty() ? "" : ", ",
                                              sweeps_[sweep].setting, at(0, other, 0).point[sweep]);
            for (std::size_t place = 0; place < values.size(); ++place)
                add_place(chart, values[place], [&](std::size_t scheme) {
                    return mean(measure, place * others + other, scheme);
                });
            highest = std::max(highest, chart.highest());
        }
        for (Chart& chart : charts)
            chart.reach = highest;
        return charts;
    }

    /// As PiCL's figure 12, in shades that no scheme has.
    [[nodiscard]] Chart operations(std::size_t input) const {
        static constexpr std::array stats{"nvm_write_backs", "nvm_random_ops",
                                          "nvm_sequential_ops"};
        Chart chart{.title = "NVM operations besides the program's reads",
                    .subtitle = at(input, 0, 0).input,
                    .series = {{"write-backs", "#4a5f70"},
                               {"random", "#8aa0b0"},
                               {"sequential", "#c9d6df"}},
                    .stacked = true};
        for (std::size_t scheme = 0; scheme < schemes_; ++scheme)
            add_place(chart, at(input, 0, scheme).scheme,
                      [&](std::size_t kind) { return at(input, 0, scheme).stats[stats[kind]]; });
        return chart;
    }

    const Report& report_;
    const std::vector<Sweep>& sweeps_;
    std::size_t schemes_, inputs_, points_;
};

}  // namespace

std::string results_charts(const Report& report) {
    return Grid(report).html();
}

}  // namespace pecos::sim
