// SPDX-License-Identifier: MIT
#include "tools/pecos/sim/chart.hpp"

#include <fmt/core.h>
#include <algorithm>
#include <cmath>

#include "tools/pecos/sim/escape.hpp"

namespace pecos::sim {
namespace {

constexpr double usual_width = 560, plot_left = 52, plot_right_margin = 8;
constexpr double plot_top = 44, plot_bottom = 244;  // above the plot is room for upright labels
constexpr double letter = 6.5, text_line = 16;
constexpr double narrowest_bar = 12, widest_bar = 48, bars_share = 0.85;

std::string short_number(double value) {
    if (value >= 1e9)
        return fmt::format("{:.4g}G", value / 1e9);
    if (value >= 1e6)
        return fmt::format("{:.4g}M", value / 1e6);
    return value >= 1e4 ? fmt::format("{:.4g}k", value / 1e3)
                        : fmt::format("{:.{}g}", value, value < 1 ? 3 : 4);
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

std::string text_at(double x, double y, const char* anchor, const std::string& text,
                    int angle = 0) {
    return fmt::format(
        R"svg(<text transform="translate({:.1f} {:.1f}) rotate({})" text-anchor="{}">{}</text>)svg",
        x, y, angle, anchor, escape_html(text));
}

class Drawing {
public:
    explicit Drawing(const Chart& chart)
        : chart_(chart),
          abreast_(chart.stacked ? 1 : chart.series.size()),
          slot_(std::max((usual_width - plot_left - plot_right_margin) / chart.places.size(),
                         std::max(abreast_, 2.0) * narrowest_bar / bars_share)),
          bar_(std::min(widest_bar, slot_ * bars_share / abreast_)),
          slanted_(std::ranges::any_of(
              chart.places, [&](const auto& name) { return letter * name.size() > slot_; })) {
        const double most = std::max(chart.highest(), chart.reach);
        step_ = tick_step(most > 0 ? most : 1);
        ticks_ = std::max(1, static_cast<int>(std::ceil(most / step_)));
    }

    [[nodiscard]] double width() const {
        return std::round(plot_left + slot_ * chart_.places.size() + plot_right_margin);
    }

    [[nodiscard]] std::string svg() const {
        std::string body = axes();
        for (std::size_t series = 0; series < chart_.series.size(); ++series)
            body +=
                fmt::format(R"(<g fill="{}">{}</g>)", chart_.series[series].colour, bars(series));
        body += labels();
        double bottom = plot_bottom + (slanted_ ? 5 : 1) * text_line;
        if (!chart_.across.empty())
            body += text_at(middle(), bottom += text_line, "middle", chart_.across);
        body += legend(bottom);
        return fmt::format(R"(<svg width="{0}" height="{1}" viewBox="0 0 {0} {1}" role="img" )"
                           R"(aria-label="{2}" font-size="11" fill="currentColor">{3}</svg>)",
                           width(), bottom + 6, escape_html(chart_.title), body);
    }

private:
    [[nodiscard]] double middle() const { return (plot_left + width()) / 2; }
    [[nodiscard]] double x(std::size_t place) const { return plot_left + slot_ * (place + 0.5); }
    [[nodiscard]] double x(std::size_t place, std::size_t series) const {
        return x(place) + bar_ * ((chart_.stacked ? 0 : series) + 0.5 - abreast_ / 2);
    }
    [[nodiscard]] double y(double value) const {
        return plot_bottom - value / (ticks_ * step_) * (plot_bottom - plot_top);
    }
    [[nodiscard]] double top(std::size_t place, std::size_t series) const {
        const double below = chart_.stacked && series != 0 ? top(place, series - 1) : 0;
        return below + chart_.series[series].values[place];
    }
    [[nodiscard]] std::string shown(double value) const {
        return chart_.ratios && value < 100 ? fmt::format("{:.3f}", value) : short_number(value);
    }
    [[nodiscard]] std::string rule(const char* style, double value) const {
        return fmt::format(R"(<path {} d="M{} {:.1f}H{}"/>)", style, plot_left, y(value),
                           width() - plot_right_margin);
    }

    [[nodiscard]] std::string axes() const {
        std::string text;
        for (int tick = 0; tick <= ticks_; ++tick)
            text += rule(R"(stroke="#8884")", tick * step_) +
                    text_at(plot_left - 6, y(tick * step_) + 4, "end", short_number(tick * step_));
        if (chart_.reference != 0)
            text += rule(R"(stroke="#888" stroke-dasharray="4 3")", chart_.reference);
        for (std::size_t place = 0; place < chart_.places.size(); ++place)
            text +=
                text_at(x(place), plot_bottom + text_line, slanted_ ? "end" : "middle",
                        shortened(chart_.places[place], slanted_ ? 16 : 80), slanted_ ? -35 : 0);
        return text;
    }

    [[nodiscard]] std::string bars(std::size_t number) const {
        const Chart::Series& series = chart_.series[number];
        std::string text;
        for (std::size_t place = 0; place < chart_.places.size(); ++place)
            text += fmt::format(R"(<rect x="{:.1f}" y="{:.1f}" width="{:.1f}" height="{:.1f}">)"
                                "<title>{}, {}: {}</title></rect>",
                                x(place, number) - bar_ * 0.46, y(top(place, number)), bar_ * 0.92,
                                y(0) - y(series.values[place]), escape_html(series.name),
                                escape_html(chart_.places[place]), shown(series.values[place]));
        return text;
    }

    /// A stack has one, for its total. Over narrow bars they stand upright.
    [[nodiscard]] std::string labels() const {
        std::string text;
        const std::size_t first = chart_.stacked ? chart_.series.size() - 1 : 0;
        for (std::size_t place = 0; place < chart_.places.size(); ++place) {
            for (std::size_t series = first; series < chart_.series.size(); ++series) {
                const double value = top(place, series);
                text +=
                    bar_ >= 6 * letter
                        ? text_at(x(place, series), y(value) - 4, "middle", shown(value))
                        : text_at(x(place, series) + 4, y(value) - 3, "start", shown(value), -90);
            }
        }
        return text;
    }

    /// In as many lines below `bottom` as it needs, which it moves down.
    std::string legend(double& bottom) const {
        std::string text;
        double left = plot_left;
        bottom += 1.5 * text_line;
        for (const Chart::Series& series : chart_.series) {
            const double needed = 26 + letter * series.name.size();
            if (left + needed > width()) {
                left = plot_left;
                bottom += text_line;
            }
            text += fmt::format(R"(<rect x="{}" y="{}" width="10" height="10" fill="{}"/>)", left,
                                bottom - 9, series.colour) +
                    text_at(left + 14, bottom, "start", series.name);
            left += needed;
        }
        return text;
    }

    const Chart& chart_;
    double abreast_, slot_, bar_;
    bool slanted_;
    double step_ = 1;
    int ticks_ = 1;
};

}  // namespace

double Chart::highest() const {
    double most = reference;
    for (std::size_t place = 0; place < places.size(); ++place) {
        double stack = 0;
        for (const Series& one : series) {
            stack = one.values[place] + (stacked ? stack : 0);
            most = std::max(most, stack);
        }
    }
    return most;
}

std::string Chart::html() const {
    const Drawing drawing(*this);
    return fmt::format("<figure{}><figcaption>{}<small>{}</small></figcaption>{}</figure>\n",
                       drawing.width() > usual_width ? R"( class="wide")" : "", escape_html(title),
                       escape_html(subtitle), drawing.svg());
}

}  // namespace pecos::sim
