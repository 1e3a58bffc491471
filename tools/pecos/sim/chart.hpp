// SPDX-License-Identifier: MIT
#pragma once

#include <string>
#include <vector>

namespace pecos::sim {

/// A bar for each series at each place along the horizontal axis, labelled with its value.
struct Chart {
    struct Series {
        std::string name;
        const char* colour;
        std::vector<double> values{};
    };

    std::string title;
    std::string subtitle{};
    std::string across{};  ///< what the places are
    std::vector<std::string> places{};
    std::vector<Series> series{};
    bool stacked = false;
    bool ratios = false;   ///< labels keep three decimals, so that a tenth of a percent shows
    double reference = 0;  ///< a level to mark, if not 0
    double reach = 0;      ///< the scale goes at least this far, so that charts can share one

    /// The top of the highest bar, or the reference.
    [[nodiscard]] double highest() const;
    /// A <figure> with the drawing in SVG, which needs no style sheet.
    [[nodiscard]] std::string html() const;
};

}  // namespace pecos::sim
