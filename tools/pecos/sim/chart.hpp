// SPDX-License-Identifier: MIT
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace pecos::sim {

/// A value for each series at each place along the horizontal axis.
struct Chart {
    enum class Style { bars, stacked_bars, lines };
    struct Series {
        std::string name;
        std::vector<double> values;
    };

    Style style;
    std::string title;
    std::string across;  ///< what the places are
    std::vector<std::string> places;
    std::vector<Series> series{};
    double reference = 0;  ///< a level to mark, if not 0

    /// A <figure> with the drawing in SVG.
    [[nodiscard]] std::string html() const;
};

std::string escape_html(std::string_view text);

}  // namespace pecos::sim
