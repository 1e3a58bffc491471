// SPDX-License-Identifier: MIT
#include "tracking/heat.hpp"

#include <algorithm>
#include <utility>

namespace pecos::tracking {
namespace {

/// What is known of a span that no cut has taken a page of for so long is dropped.
constexpr std::uint32_t cuts_remembered = 64;

/// One page in 32, in no stride that a program's data could share, and others at each cut.
bool is_in_sample(std::uint64_t address, std::uint32_t cut) {
    constexpr std::uint64_t golden_ratio = 0x9e3779b97f4a7c15;
    return ((address >> 12) + cut) * golden_ratio >> 59 == 0;
}

}  // namespace

Heat::Heat(Prices prices, Way way) : prices_(prices), way_(way) {}

void Heat::begin_cut(double epoch_length) {
    // A program that spends its epochs in faults has no time to show how much it would write
    // without them. A real fault misses more caches than a measured one.
    const double share =
        1.25 * found_ * prices_.finding / std::exchange(last_epoch_length_, epoch_length);
    worth_ = prices_.finding / std::max(1 - share, 0.1);
    patience_ = static_cast<int>(std::clamp(worth_ / prices_.in_vain, 1.0, 100.0));
    found_ = 0;
    if (++cut_ % cuts_remembered != 0)
        return;
    last_span_ = nullptr;
    std::erase_if(spans_,
                  [&](const auto& span) { return cut_ - span.second.cut > cuts_remembered; });
}

Heat::Span& Heat::span_of(std::uint64_t address) {
    const std::uint64_t number = address / page_bytes / span_pages;
    if (last_span_ == nullptr || last_span_->first != number)
        last_span_ = &*spans_.try_emplace(number, gain_).first;
    return last_span_->second;
}

bool Heat::is_open(std::uint64_t address) {
    const Page& page = page_at(address);
    return page.open && page.cut == cut_ - 1;
}

void Heat::note_unchanged(std::uint64_t address) {
    page_at(address).unchanged = true;
}

void Heat::judge(Span& span, Page& page) {
    page.idle += page.unchanged;
    // Where opening pays, a page that is closed too soon is the dearer mistake. A trial must last
    // for as long as it could still pay.
    const int most_idle = span.gain > 0 ? 2 * patience_ : patience_ - !page.on_trial;
    page.open = !page.unchanged || page.idle <= most_idle;
    if (page.unchanged && page.open)
        return;
    if (page.on_trial) {
        const double gain = (page.open ? worth_ : 0) - page.idle * prices_.in_vain;
        span.gain += (gain - span.gain) / 16;
        gain_ += (gain - gain_) / 64;
    }
    page.on_trial = false;
    page.idle = 0;
}

bool Heat::keeps_open(std::uint64_t address) {
    Span& span = span_of(address);
    Page& page = page_at(address);
    const bool was_open = is_open(address);
    if (!was_open) {
        ++found_;
        const bool is_repeated = page.cut == cut_ - 1 && !page.unchanged && !page.was_guessed;
        const bool is_sample = is_in_sample(address, cut_);
        // A page that is opened for its own sake tells nothing of its neighbours.
        page = {.open = is_sample || is_repeated || span.gain > 0,
                .on_trial = is_sample || span.gain > 0};
    } else if (page.was_guessed) {
        judge(span, page);
    }
    if (way_ == Way::faults || way_ == Way::copy)
        page.open = way_ == Way::copy;
    page.was_guessed = was_open;
    page.unchanged = false;
    span.cut = page.cut = cut_;
    return page.open;
}

}  // namespace pecos::tracking
