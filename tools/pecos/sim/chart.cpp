// SPDX-License-Identifier: MIT
#include "tools/pecos/sim/chart.hpp"

#include <fmt/core.h>
#include <algorithm>
#include <array>
#include <cmath>

namespace pecos::sim {
namespace {

constexpr double plot_left = 52, plot_right = 552, plot_top = 16, plot_bottom = 226;

/// Okabe and Ito's colours, which colour-blind readers can tell apart, then darker ones.
const char* colour_of(std::size_t series) {
    static constexpr std::array colours{
        "#999999", "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#f0e442",
        "#444444", "#332288", "#88522b", "#115533", "#882255", "#aa1111", "#227788", "#999933"};
    return colours[series % colours.size()];
}

std::string short_number(double value) {
    if (value >= 1e6)
        return fmt::format("{:.4g}M", value / 1e6);
    return value >= 1e4 ? fmt::format("{:.4g}k", value / 1e3) : fmt::format("{:.4g}", value);
}

/// 1, 2 or 5 times a power of ten, for about five ticks.
double tick_step(double most) {
    const double power = std::pow(10, std::floor(std::log10(most / 5)));
    for (const double factor : {1, 2, 5})
        if (most / (factor * power) <= 6)
            return factor * power;
    return 10 * power;
}

std::string shortened(std::string text, std::size_t most) {
    if (text.size() <= most)
        return text;
    while ((text[most] & 0xc0) == 0x80 && most > 0)  // not in the middle of a character
        --most;
    return text.replace(most, std::string::npos, "…");
}

class Drawing {
public:
    explicit Drawing(const Chart& chart)
        : chart_(chart), slot_((plot_right - plot_left) / chart.places.size()) {
        double most = chart.reference;
        for (std::size_t place = 0; place < chart.places.size(); ++place) {
            double stack = 0;
            for (const Chart::Series& series : chart.series) {
                stack = series.values[place] + (stacked() ? stack : 0);
                most = std::max(most, stack);
            }
        }
        step_ = tick_step(most > 0 ? most : 1);
        ticks_ = std::max(1, static_cast<int>(std::ceil(most / step_)));
    }

    [[nodiscard]] std::string svg() const {
        std::string body = axes();
        for (std::size_t series = 0; series < chart_.series.size(); ++series)
            body += fmt::format(R"(<g fill="{}">{}</g>)", colour_of(series),
                                chart_.style == Chart::Style::lines ? line(series) : bars(series));
        return fmt::format(R"(<svg viewBox="0 0 560 {}" role="img" aria-label="{}">{}</svg>)",
                           slanted() ? 310 : 268, escape_html(chart_.title), body);
    }

private:
    [[nodiscard]] bool stacked() const { return chart_.style == Chart::Style::stacked_bars; }
    [[nodiscard]] bool slanted() const {
        return std::ranges::any_of(chart_.places,
                                   [&](const auto& name) { return 6.5 * name.size() > slot_; });
    }
    [[nodiscard]] double x(std::size_t place) const { return plot_left + slot_ * (place + 0.5); }
    [[nodiscard]] double y(double value) const {
        return plot_bottom - value / (ticks_ * step_) * (plot_bottom - plot_top);
    }
    [[nodiscard]] std::string tip(std::size_t series, std::size_t place) const {
        return fmt::format("<title>{}, {}: {}</title>", escape_html(chart_.series[series].name),
                           escape_html(chart_.places[place]),
                           short_number(chart_.series[series].values[place]));
    }
    [[nodiscard]] std::string rule(const char* kind, double value) const {
        return fmt::format(R"(<path class="{}" d="M{} {:.1f}H{}"/>)", kind, plot_left, y(value),
                           plot_right);
    }

    [[nodiscard]] std::string axes() const {
        std::string text;
        for (int tick = 0; tick <= ticks_; ++tick)
            text += rule("grid", tick * step_) +
                    fmt::format(R"(<text x="{}" y="{:.1f}" text-anchor="end">{}</text>)",
                                plot_left - 6, y(tick * step_) + 4, short_number(tick * step_));
        if (chart_.reference != 0)
            text += rule("reference", chart_.reference);
        for (std::size_t place = 0; place < chart_.places.size(); ++place)
            text += fmt::format(
                R"svg(<text transform="translate({:.1f} {}) rotate({})" text-anchor="{}">{}</text>)svg",
                x(place), plot_bottom + 16, slanted() ? -35 : 0, slanted() ? "end" : "middle",
                escape_html(shortened(chart_.places[place], slanted() ? 16 : 80)));
        return text + fmt::format(R"(<text x="{}" y="{}" text-anchor="middle">{}</text>)",
                                  (plot_left + plot_right) / 2, slanted() ? 306 : 264,
                                  escape_html(chart_.across));
    }

    [[nodiscard]] std::string bars(std::size_t series) const {
        const std::size_t side_by_side = stacked() ? 1 : chart_.series.size();
        const double width = std::min(48.0, slot_ * 0.8 / side_by_side);
        std::string text;
        for (std::size_t place = 0; place < chart_.places.size(); ++place) {
            double base = 0;
            for (std::size_t below = 0; stacked() && below < series; ++below)
                base += chart_.series[below].values[place];
            const double value = chart_.series[series].values[place];
            const double left = x(place) + width * ((stacked() ? 0 : series) - side_by_side / 2.0);
            text += fmt::format(
                R"(<rect x="{:.1f}" y="{:.1f}" width="{:.1f}" height="{:.1f}">{}</rect>)", left,
                y(base + value), width * 0.92, y(base) - y(base + value), tip(series, place));
            if (width >= 32 && !stacked())
                text += fmt::format(R"(<text x="{:.1f}" y="{:.1f}" text-anchor="middle">{}</text>)",
                                    left + width * 0.46, y(value) - 4, short_number(value));
        }
        return text;
    }

    [[nodiscard]] std::string line(std::size_t series) const {
        std::string points;
        std::string dots;
        for (std::size_t place = 0; place < chart_.places.size(); ++place) {
            const double height = y(chart_.series[series].values[place]);
            points += fmt::format("{:.1f},{:.1f} ", x(place), height);
            dots += fmt::format(R"(<circle cx="{:.1f}" cy="{:.1f}" r="3.5">{}</circle>)", x(place),
                                height, tip(series, place));
        }
        return fmt::format(R"(<polyline points="{}" fill="none" stroke="{}" stroke-width="2"/>{})",
                           points, colour_of(series), dots);
    }

    const Chart& chart_;
    double slot_;
    double step_ = 1;
    int ticks_ = 1;
};

}  // namespace

std::string escape_html(std::string_view text) {
    std::string escaped;
    for (const char c : text) {
        if (std::string_view("<>&\"'").find(c) == std::string_view::npos)
            escaped += c;
        else
            escaped += fmt::format("&#{};", static_cast<int>(c));
    }
    return escaped;
}

std::string Chart::html() const {
    std::string legend;
    for (std::size_t i = 0; i < series.size(); ++i)
        legend += fmt::format(R"(<li><i style="background:{}"></i>{}</li>)", colour_of(i),
                              escape_html(series[i].name));
    return fmt::format("<figure><figcaption>{}</figcaption>{}<ul>{}</ul></figure>\n",
                       escape_html(title), Drawing(*this).svg(), legend);
}

}  // namespace pecos::sim
