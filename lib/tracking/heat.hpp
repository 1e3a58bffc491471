// SPDX-License-Identifier: MIT
#pragma once

#include <array>
#include <cstdint>
#include <limits>
#include <map>

#include "tracking/way.hpp"

namespace pecos::tracking {

/// Decides which written pages are left open. An open page is taken for written at every cut, so
/// a wrong decision costs only time.
///
/// It is closed again once it has been copied in vain for about the price of finding a write. A
/// few pages of each span are always opened, and their fate decides for the others.
class Heat {
public:
    /// For one page, in any one unit.
    struct Prices {
        /// Of finding that a closed page has been written.
        double finding;
        /// Of finding that an open one has not.
        double in_vain;
    };

    Heat(Prices prices, Way way);

    /// A cut that asks about no page closes them all. The epoch took so long, in the same unit.
    void begin_cut(double epoch_length = std::numeric_limits<double>::infinity());
    /// For each page that this cut takes, once: whether it is open in the next epoch.
    bool keeps_open(std::uint64_t address);
    /// How many of those had been closed.
    [[nodiscard]] std::uint64_t found() const { return found_; }
    /// Before keeps_open() for that page.
    [[nodiscard]] bool is_open(std::uint64_t address);

    /// Before the next cut asks about it: the page that the last one took had not changed.
    void note_unchanged(std::uint64_t address);

private:
    static constexpr std::uint64_t page_bytes = 4096, span_pages = 512;

    struct Page {
        /// The last cut that took it.
        std::uint32_t cut = 0;
        /// For how many cuts in a row it has been taken in vain.
        std::uint8_t idle = 0;
        bool open : 1 = false;
        /// That cut took it only because it was open.
        bool was_guessed : 1 = false;
        bool unchanged : 1 = false;
        /// Whether opening it has paid is still to be seen.
        bool on_trial : 1 = false;
    };
    struct Span {
        /// What opening a page has lately saved here.
        double gain = 0;
        std::uint32_t cut = 0;
        std::array<Page, span_pages> pages{};
    };

    Span& span_of(std::uint64_t address);
    Page& page_at(std::uint64_t address) {
        return span_of(address).pages[address / page_bytes % span_pages];
    }
    void judge(Span& span, Page& page);

    Prices prices_;
    Way way_;
    /// What sparing the program one finding is worth now, and how many copies in vain that buys.
    double worth_ = 0;
    int patience_ = 1;
    double last_epoch_length_ = std::numeric_limits<double>::infinity();
    std::uint32_t cut_ = 1;
    std::uint64_t found_ = 0;
    /// Over all spans. A new one starts with it.
    double gain_ = 0;
    std::map<std::uint64_t, Span> spans_;
    std::pair<const std::uint64_t, Span>* last_span_ = nullptr;
};

}  // namespace pecos::tracking
