// SPDX-License-Identifier: MIT
//
// An odd index 2c + 1 is combination c of the units' outcomes, and an even index 2s is sample s.
// So an index names the same image whatever the limit of the visit that found it.
#include "media/model/crash_image.hpp"

#include <fmt/core.h>
#include <algorithm>

#include "media/model/hashing.hpp"

namespace pecos::media {
namespace {

constexpr std::uint64_t model_sector_size = 512;
constexpr std::uint64_t newest = ~std::uint64_t{0};

// After these few, the samples come in rounds that hold each kind.
constexpr std::uint64_t none_sample = 0;
constexpr std::uint64_t all_sample = 1;
constexpr std::uint64_t evicted_sample = 2;
constexpr std::uint64_t first_round_sample = 3;
enum Turn { only_a, all_but_a, torn_one, subset, only_b, all_but_b, shreds, prefix, turns };

}  // namespace

/// Builds one image.
class CrashMoment::Draw {
public:
    Draw(const CrashMoment& moment, std::uint64_t index)
        : moment_(moment), units_(moment.units_), dice_(moment.seed_, index + 1) {
        image_.moment_ = moment.shared_from_this();
        image_.index_ = index;
        image_.hash_ = moment.hash_;
    }

    CrashImage build() && {
        const std::uint64_t number = image_.index_ / 2;
        if (units_.empty())
            return std::move(image_);
        image_.losses_.reserve(moment_.lines_.size());
        if (image_.index_ % 2 == 1)
            combination(number);
        else
            sample(number);
        return std::move(image_);
    }

private:
    using Kind = CrashImage::Kind;

    void name(Kind kind, std::uint64_t subject = 0) {
        image_.kind_ = kind;
        image_.subject_ = subject;
    }

    void combination(std::uint64_t number) {
        name(Kind::combination, number);
        for (const Unit& unit : units_) {
            set(unit, unit.outcomes[number % unit.outcomes.size()]);
            number /= unit.outcomes.size();
        }
    }

    void sample(std::uint64_t number) {
        if (number == none_sample) {
            name(Kind::none);
            set_others(nullptr, 0);
        } else if (number == evicted_sample) {
            name(Kind::evicted);
            for (const Line& line : moment_.lines_)
                set(line, line.evicted);
        } else if (number != all_sample) {
            number -= first_round_sample;
            take_turn(static_cast<Turn>(number % turns), number / turns);
        }
    }

    void take_turn(Turn turn, std::uint64_t round) {
        const std::uint64_t single = 2 * round + (turn == only_b || turn == all_but_b);
        if ((turn == only_a || turn == only_b) && single < units_.size()) {
            name(Kind::only, units_[single].address);
            set_others(&units_[single], 0);
        } else if ((turn == all_but_a || turn == all_but_b) && single < units_.size()) {
            name(Kind::all_but, units_[single].address);
            set(units_[single], 0);
        } else if (turn == torn_one) {
            const Unit& unit = units_[round % units_.size()];
            name(Kind::torn, unit.address);
            tear(unit);
            set_others(&unit, round == 0 || dice_.roll(4) != 0 ? newest : 0);
        } else if (turn == prefix && round < units_.size()) {
            name(Kind::prefix, any_of(any_of(units_).outcomes));
            set_others(nullptr, image_.subject_);
        } else {
            name(turn == shreds ? Kind::shreds : Kind::subset);
            scatter(turn == shreds);
        }
    }

    /// Among many units, an even chance for each would never give a nearly whole or empty image.
    void scatter(bool torn) {
        const std::uint64_t rarity = std::uint64_t{2} << dice_.roll(std::bit_width(units_.size()));
        const std::uint64_t usual = dice_.roll(2) == 0 ? newest : 0;
        for (const Unit& unit : units_) {
            if (dice_.roll(rarity) > 1)
                set(unit, usual);
            else if (torn)
                tear(unit);
            else
                set(unit, any_of(unit.outcomes));
        }
    }

    template <typename T>
    const T& any_of(const std::vector<T>& choices) {
        return choices[dice_.roll(choices.size())];
    }

    [[nodiscard]] std::span<const Line> lines_of(const Unit& unit) const {
        return std::span(moment_.lines_).subspan(unit.first_line, unit.line_count);
    }

    void tear(const Unit& unit) {
        for (const Line& line : lines_of(unit)) {
            LineWords words;
            for (std::size_t i = 0; i < words.size(); ++i)
                words[i] = std::bit_cast<LineWords>(any_of(line.versions).data)[i];
            set(line, std::bit_cast<model::LineData>(words));
        }
    }

    void set_others(const Unit* spared, std::uint64_t operation) {
        for (const Unit& unit : units_)
            if (&unit != spared)
                set(unit, operation);
    }

    void set(const Unit& unit, std::uint64_t operation) {
        if (operation >= unit.outcomes.back())
            return;
        for (const Line& line : lines_of(unit)) {
            const auto later = std::ranges::upper_bound(line.versions, operation, {},
                                                        &StoreHistory::Version::operation);
            set(line, std::prev(later)->data);
        }
    }

    void set(const Line& line, const model::LineData& data) {
        image_.losses_.push_back({line.address, data});
        image_.hash_ += hash_line(line.address, data) - line.newest_hash;
    }

    const CrashMoment& moment_;
    const std::vector<Unit>& units_;
    Dice dice_;
    CrashImage image_;
};

CrashMoment::CrashMoment(ModelDevice device, model::Nvm visible, std::uint64_t hash,
                         const model::Nvm& evicted, const StoreHistory& history, std::uint64_t seed)
    : device_(std::move(device)), visible_(std::move(visible)), hash_(hash), seed_(seed) {
    const model::Nvm& survivor = device_.options.domain == Domain::adr ? evicted : visible_;
    lines_.reserve(history.lines().size());
    history.lines().for_each([&](model::Address address, const StoreHistory::Versions& versions) {
        lines_.push_back({address, versions, survivor.read_line(address),
                          hash_line(address, versions.back().data)});
    });
    std::ranges::sort(lines_, {}, &Line::address);
    group_into_units();
    order_units();
}

void CrashMoment::group_into_units() {
    const auto size = device_.options.domain == Domain::disk ? model_sector_size : model::line_size;
    for (std::size_t i = 0; i < lines_.size(); ++i) {
        const model::Address address = lines_[i].address / size * size;
        if (units_.empty() || units_.back().address != address)
            units_.push_back({address, i, 0, {}});
        ++units_.back().line_count;
        for (const StoreHistory::Version& version : lines_[i].versions)
            units_.back().outcomes.push_back(version.operation);
    }
    for (Unit& unit : units_) {
        std::ranges::sort(unit.outcomes);
        unit.outcomes.erase(std::unique(unit.outcomes.begin(), unit.outcomes.end()),
                            unit.outcomes.end());
    }
}

void CrashMoment::order_units() {
    Dice dice(seed_);
    for (std::size_t i = units_.size(); i > 1; --i)
        std::swap(units_[i - 1], units_[dice.roll(i)]);
    // The last one written is the likeliest to be a commit, so no sample may miss it.
    if (!units_.empty()) {
        const auto written = [](const Unit& unit) { return unit.outcomes.back(); };
        std::swap(units_.front(), *std::ranges::max_element(units_, {}, written));
    }
}

CrashImage CrashMoment::image(std::uint64_t index) const {
    return Draw(*this, index).build();
}

CrashImage CrashMoment::evicted_image() const {
    return image(2 * evicted_sample);
}

CrashImage CrashMoment::any_image() const {
    return image(2 * Dice(seed_, newest).roll(first_round_sample + 2 * turns));
}

void CrashMoment::visit(std::uint64_t limit, const CrashImageVisitor& visitor) const {
    __uint128_t combinations = 1;
    for (std::size_t i = 0; i < units_.size() && combinations <= limit; ++i)
        combinations *= units_[i].outcomes.size();
    if (combinations > limit) {
        for (std::uint64_t sample = 0; sample < limit; ++sample)
            visitor(image(2 * sample));
        return;
    }

    std::vector<std::uint64_t> seen;
    for (std::uint64_t number = 0; number < combinations; ++number) {
        const CrashImage whole = image(2 * number + 1);
        seen.push_back(whole.hash());
        visitor(whole);
    }
    for (std::uint64_t round = 0; round < 2 * units_.size(); ++round) {
        for (const Turn turn : {torn_one, shreds}) {
            const CrashImage torn = image(2 * (first_round_sample + round * turns + turn));
            if (std::ranges::find(seen, torn.hash()) == seen.end()) {
                seen.push_back(torn.hash());
                visitor(torn);
            }
        }
    }
}

model::Nvm CrashImage::contents() const {
    model::Nvm contents = moment_->visible_;
    for (const Loss& loss : losses_)
        contents.write_line(loss.address, loss.data);
    return contents;
}

const ModelDevice& CrashImage::device() const {
    return moment_->device_;
}

std::string CrashImage::description() const {
    const auto choice = [this]() -> std::string {
        switch (kind_) {
            case Kind::combination:
                return fmt::format("combination {}", subject_);
            case Kind::none:
                return "none";
            case Kind::all:
                return "all";
            case Kind::evicted:
                return "those evicted";
            case Kind::only:
                return fmt::format("only {:#x}", subject_);
            case Kind::all_but:
                return fmt::format("all but {:#x}", subject_);
            case Kind::subset:
                return "a random subset";
            case Kind::prefix:
                return fmt::format("the state at operation {}", subject_);
            case Kind::torn:
                return fmt::format("a torn {:#x}", subject_);
            case Kind::shreds:
                break;
        }
        return "a torn subset";
    };
    std::string text = fmt::format("{} of {} uncertain {}", choice(), moment_->units_.size(),
                                   device().options.domain == Domain::disk ? "sectors" : "lines");
    if (kind_ == Kind::combination || kind_ == Kind::subset || kind_ == Kind::shreds) {
        constexpr std::size_t most_listed = 8;
        for (std::size_t i = 0; i < std::min(losses_.size(), most_listed); ++i)
            text += fmt::format("{} {:#x}", i == 0 ? "; stale:" : "", losses_[i].address);
        if (losses_.size() > most_listed)
            text += fmt::format(" and {} more", losses_.size() - most_listed);
    }
    return text;
}

}  // namespace pecos::media
