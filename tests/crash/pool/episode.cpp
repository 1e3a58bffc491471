// SPDX-License-Identifier: MIT
#include "tests/crash/pool/episode.hpp"

#include "kmod/sng/ep_cut.h"
#include "pool/core_medium.hpp"
#include "pool/home_checksums.hpp"
#include "tests/crash/pool/mortal_medium.hpp"
#include "tests/support/sample_pool.hpp"

namespace pecos::explorer {
namespace {

using test::small_chunk;

class Episode {
public:
    Episode(std::uint64_t seed, Judge& judge)
        : machine_(Machine::of(seed)),
          model_({.size = 20 * small_chunk,
                  .domain = machine_.domain,
                  .cache_bytes = 4096,
                  .seed = seed}),
          medium_(model_, 6 * small_chunk),
          judge_(judge) {
        model_.on_fence([this] { judge_crashes(); });
    }

    void take(const Step& step) {
        Dice dice(step.argument);
        clock_ += 1 + dice() % 3;
        try {
            if (!pool_)
                reformat(dice);
            act(step.action, dice);
            judge_crashes();
            reference_.owners.clear();
        } catch (const Killed&) {
            restart(dice, false);
        } catch (const Error& error) {
            if (error.kind() == ErrorKind::no_space)
                return restart(dice, false);
            if (!failure_armed_)
                throw;
            require_latched();
            restart(dice, true);
        }
    }

private:
    void judge_crashes() {
        reference_.file_size = medium_.size();
        judge_.judge_crashes(model_, reference_);
    }

    void act(Action action, Dice& dice) {
        const std::string name(1, 'a' + dice() % 3);
        const bool exists = writers_.contains(name);
        switch (action) {
            case Action::create:
            case Action::import:
                return exists ? void() : create(name, action == Action::import, dice);
            case Action::reformat:
                return reformat(dice);
            case Action::damage_a_copy:
                return damage_a_copy(dice);
            case Action::trim:
                return pool_->trim();
            case Action::stop:
                return stop(dice);
            case Action::kill_soon:
                return medium_.kill_at(1 + dice() % 6, dice() % 4 != 0);
            case Action::fail_soon:
                failure_armed_ = true;
                return dice() % 2 == 0 ? model_.fail_write(1 + dice() % 8)
                                       : model_.fail_fence(1 + dice() % 4);
            case Action::cut_power:
                return restart(dice, true);
            default:
                if (!writers_.empty())
                    act_on(std::string(exists ? name : writers_.begin()->first), action, dice);
        }
    }

    void act_on(const std::string& name, Action action, Dice& dice) {
        const pool::Region& region = pool_->region(name);
        Reference::Region& known = reference_.regions.at(name);
        Version after = known.allowed[0];
        if (action == Action::remove)
            return remove(region);
        if (action == Action::rewind)
            return rewind_region(region, dice);
        if (action == Action::grow) {
            after.size += (1 + dice() % 8) * PECOS_PAGE_SIZE;
            promise(known, after, [&] { pool_->grow_region(region.slot, after.size); });
        } else if (action == Action::change_mode) {
            after.mode = dice() % 0777;
            promise(known, after, [&] { pool_->set_ownership(region.slot, {0, 0, after.mode}); });
        } else if (action == Action::keep_history) {
            pool_->set_history(region.slot, draw_history(dice));
        } else {
            return writers_.at(name)->act(action, dice);
        }
        writers_.at(name)->refresh();
    }

    static pool::History draw_history(Dice& dice) {
        const std::uint32_t epochs = dice() % 2 == 0 ? 0 : dice() % 6;
        return {epochs, std::chrono::nanoseconds(dice() % 4 == 0 ? dice() % 40 : 0)};
    }

    void create(const std::string& name, bool imported, Dice& dice) {
        const std::uint64_t size = (dice() % 4 == 0 ? 9 : 1 + dice() % 2) * PECOS_PAGE_SIZE;
        Reference::Region& known = reference_.regions[name];
        known.epochs = {{0, imported ? random_bytes(dice, size) : ""}};
        promise(known, {size, 0, 0600}, [&] {
            const pool::Region& region = pool_->create_region({.name = imported ? "import" : name,
                                                               .size = size,
                                                               .history = draw_history(dice),
                                                               .incomplete = imported,
                                                               .id = clock_,
                                                               .created_ns = clock_});
            if (imported) {
                fill_home(*pool_, region, 0, std::as_bytes(std::span(known.epochs[0])));
                pool_->complete_region(region.slot, name);
            } else if (dice() % (machine_.engine == Engine::buffered ? 2 : 6) == 0) {
                // The direct engine then stands for any writer that knows nothing of them.
                start_checksums(*pool_, region, true);
            }
        });
        attach(name, dice);
    }

    void remove(const pool::Region& region) {
        const std::string name = region.name;
        writers_.erase(name);
        promise(reference_.regions.at(name), {}, [&] { pool_->remove_region(region.slot); });
    }

    void rewind_region(const pool::Region& region, Dice& dice) {
        Reference::Region& known = reference_.regions.at(region.name);
        writers_.erase(region.name);
        const pecos_epoch_record epochs = survey_chunks(*pool_, region).epochs;
        Version after = known.allowed[0];
        after.epoch = epochs.oldest_kept + dice() % (epochs.persisted - epochs.oldest_kept + 1);
        promise(known, after, [&] { rewind(*pool_, region, pool::Epoch{after.epoch}, clock_); });
        attach(region.name, dice);
    }

    void attach(const std::string& name, Dice& dice) {
        Reference::Region& known = reference_.regions.at(name);
        known.epochs.erase(known.epochs.upper_bound(known.allowed[0].epoch), known.epochs.end());
        writers_[name] = Writer::attach(machine_.engine,
                                        {*pool_, pool_->region(name), reference_, clock_}, dice);
    }

    /// Whoever formats, stops, or damages a copy is neither killed nor meets a fault meanwhile.
    void call_off_trouble(Dice& dice) {
        medium_.kill_at(0, false);
        if (failure_armed_)
            restart(dice, true);
    }

    void reformat(Dice& dice) {
        call_off_trouble(dice);
        writers_.clear();
        pool_.reset();
        reference_.formatting = ++formats_;
        test::format_small(medium_, formats_);
        reference_ = {};
        restart(dice, false);
    }

    void damage_a_copy(Dice& dice) {
        call_off_trouble(dice);
        const std::uint32_t copy = dice() % 2;
        const std::array<std::uint64_t, 3> places{
            copy * PECOS_PAGE_SIZE + 16, copy * PECOS_PAGE_SIZE + PECOS_POOL_STATE_OFFSET,
            pecos_table_offset(test::small_chunk_shift, 1, copy)};
        const std::uint64_t place = places[dice() % places.size()];
        reference_.has_damaged_copy = true;
        model_.stream(place, std::as_bytes(std::span("damaged")));
        model_.fence();
        restart(dice, false);
    }

    /// The record of a Stop must count from its commit until tasks run on, or the pool is opened.
    void stop(Dice& dice) {
        call_off_trouble(dice);
        pecos_medium host(model_);
        pecos_ep_cut cut{};
        // The module commits it after the regions, and again after the devices.
        for (int commit = 0; commit < 2; ++commit) {
            cut.cut_id = 2 * clock_ + commit;
            host.check(pecos_ep_cut_commit(&host, &cut));
            require_ep_cut(cut.cut_id, dice);
        }
        if (dice() % 2 == 0)
            host.check(pecos_ep_cut_revoke(&host));
        else
            restart(dice, true);
        require_ep_cut(std::nullopt, dice);
    }

    void require_ep_cut(std::optional<std::uint64_t> id, Dice& dice) const {
        model_.visit_crash_images(dice(), 8, [&](const media::CrashImage& image) {
            media::ModelMedium after_crash(image);
            pecos_medium host(after_crash);
            pecos_ep_cut cut{};
            if (id != (pecos_ep_cut_read(&host, &cut) ? std::optional(cut.cut_id) : std::nullopt))
                throw Violation(id ? "the record of a Stop is lost"
                                   : "the record of a Stop outlasts it");
        });
    }

    void require_latched() {
        medium_.kill_at(0, false);
        try {
            pool_->close();
        } catch (const Error&) {
            return;
        }
        throw Violation("after a failed write or sync, the pool took a commit");
    }

    void restart(Dice& dice, bool power_is_cut) {
        writers_.clear();
        pool_.reset();
        reference_.owners.clear();
        // The model keeps a fault, come or to come, until the power goes.
        if (std::exchange(failure_armed_, false) || power_is_cut)
            model_.power_cut(dice());

        try {
            medium_.kill_at(dice() % 4 == 0 ? 1 + dice() % 12 : 0, dice() % 2 == 0);
            open_and_recover(dice);
            medium_.kill_at(0, false);
        } catch (const Killed&) {
            restart(dice, false);
        }
    }

    void open_and_recover(Dice& dice) {
        pool_.emplace(medium_, pool::Access::read_write);
        // What the restarted program can see now, it may rely on.
        reference_.has_damaged_copy = false;
        for (auto& [name, known] : reference_.regions) {
            const Version version = version_of(*pool_, name);
            if (std::count(known.allowed.begin(), known.allowed.end(), version) == 0)
                throw Violation("after a restart, region " + name + " is not as promised");
            known.allowed = {version};
        }
        pool_->remove_incomplete_regions();
        for (const auto& [slot, region] : pool_->regions()) {
            recover(*pool_, region);
            collect_garbage(*pool_, region);
            attach(region.name, dice);
        }
    }

    Machine machine_;
    media::ModelMedium model_;
    MortalMedium medium_;
    Judge& judge_;
    Reference reference_;
    std::optional<pool::Pool> pool_;
    std::map<std::string, std::unique_ptr<Writer>> writers_;
    std::uint64_t clock_ = 100;
    std::uint8_t formats_ = 0;
    bool failure_armed_ = false;
};

}  // namespace

Machine Machine::of(std::uint64_t seed) {
    using enum media::Domain;
    constexpr std::array<Machine, 8> machines{{{adr, Engine::direct},
                                               {adr, Engine::buffered},
                                               {adr, Engine::direct},
                                               {disk, Engine::buffered},
                                               {adr, Engine::direct},
                                               {eadr, Engine::direct},
                                               {disk, Engine::buffered},
                                               {eadr, Engine::buffered}}};
    return machines[seed % machines.size()];
}

std::string Machine::describe() const {
    return fmt::format("the {} engine on {}", engine == Engine::direct ? "direct" : "buffered",
                       domain == media::Domain::adr    ? "ADR"
                       : domain == media::Domain::eadr ? "eADR"
                                                       : "a disk");
}

std::optional<std::string> play(std::uint64_t seed, const Schedule& schedule, Judge& judge) {
    Episode episode(seed, judge);
    for (const Step& step : schedule) {
        try {
            episode.take(step);
        } catch (const std::runtime_error& error) {
            return fmt::format("at {}: {}", to_text({step}), error.what());
        }
    }
    return std::nullopt;
}

std::string explain_failure(std::uint64_t seed, Schedule schedule, std::uint64_t limit) {
    Judge judge(limit);
    std::string problem = play(seed, schedule, judge).value_or("the failure did not come again");
    for (std::size_t span = schedule.size() / 2; span != 0; span /= 2) {
        for (std::size_t end = schedule.size(); end >= span; end -= span) {
            Schedule shorter = schedule;
            shorter.erase(shorter.begin() + end - span, shorter.begin() + end);
            if (const auto found = play(seed, shorter, judge)) {
                schedule = std::move(shorter);
                problem = *found;
            }
        }
    }
    return fmt::format("{}, {}\nreplay with: make explore SEED={} SCHEDULE='{}'",
                       Machine::of(seed).describe(), problem, seed, to_text(schedule));
}

}  // namespace pecos::explorer
