// SPDX-License-Identifier: MIT
#include "model/sim/machine/machine.hpp"

#include "model/sim/parts/home.hpp"

namespace pecos::sim {
namespace {

const Setting control_recovery("control.recovery", true,
                               "false judges memory as the cut left it, without the repairs");

constexpr unsigned steps_per_tick = 4096;

}  // namespace

Machine::Machine(const Config& config, const SchemeType& type, unsigned cores, Oracle* oracle)
    : hw_(config, cores, oracle), type_(type), scheme_(type.make(hw_)) {
    hw_.caches.connect(*scheme_);
    if (config[dram_buffer_size] != 0 && !type.takes_dram_buffer)
        config.reject({&dram_buffer_size}, "the scheme " + type.name + " has no DRAM buffer");
}

void Machine::plan_cuts(std::vector<Time> moments, std::uint64_t seed) {
    std::sort(moments.rbegin(), moments.rend());
    cuts_ = std::move(moments);
    tearing_ = Random(seed);
}

void Machine::advance(Time now) {
    hw_.nvm.medium.advance(now);
    if (hw_.oracle_ != nullptr)
        hw_.oracle_->advance(now);
}

std::string Machine::try_cut(Time cut) {
    hw_.nvm.settle(cut);
    advance(cut);
    const Nvm left = scheme_->power_cut(cut, tearing_);
    Nvm repaired = left;
    const Recovered recovered = type_.recover(hw_.config, repaired);
    std::string wrong =
        hw_.oracle_->judge(hw_.config[control_recovery] != 0 ? repaired : left, recovered, cut);
    ++cuts_tried_;
    if (wrong.empty())
        most_lost_ = std::max(most_lost_, hw_.oracle_->units_lost(recovered));
    else if (cuts_failed_++ == 0)
        first_failure_ = fmt::format("after a cut at cycle {}, {}", cut / hw_.cycle, wrong);
    return wrong;
}

void Machine::cut_before(Time now) {
    for (; !cuts_.empty() && cuts_.back() < now; cuts_.pop_back())
        try_cut(cuts_.back());
}

void Machine::catch_up(Time now) {
    while (hw_.wake_ <= now) {
        cut_before(hw_.wake_);
        scheme_->wake(std::exchange(hw_.wake_, never));
    }
    cut_before(now);
}

void Machine::run(std::span<const std::unique_ptr<Source>> sources,
                  const std::function<void()>& tick) {
    std::deque<Core> cores;
    // Earliest first, and by number among equals. Only the first one's time changes as it runs.
    std::vector<std::pair<Time, Core*>> order;
    for (const auto& source : sources) {
        cores.emplace_back(hw_, *scheme_, type_.transactional, cores.size(), *source, counts_);
        order.emplace_back(cores.back().time(), &cores.back());
    }
    const auto earlier = [](const auto& one, const auto& other) {
        return one.first != other.first ? one.first < other.first
                                        : one.second->number() < other.second->number();
    };
    std::sort(order.begin(), order.end(), earlier);

    for (unsigned steps = 0; !order.empty();) {
        Core& core = *order[0].second;
        if (hw_.wake_ <= core.time() || (!cuts_.empty() && cuts_.back() < core.time()))
            catch_up(core.time());
        if (hw_.resume_ > core.time()) {
            for (auto& [time, stalled] : order) {
                stalled->stall_until(hw_.resume_);
                time = stalled->time();
            }
            std::sort(order.begin(), order.end(), earlier);
            continue;
        }
        if (steps >= steps_per_tick) {
            steps = 0;
            advance(core.time());
            if (tick)
                tick();
        }

        hw_.horizon_ = std::min(hw_.wake_, cuts_.empty() ? never : cuts_.back() + 1);
        if (order.size() > 1) {
            hw_.horizon_ = std::min(hw_.horizon_, order[1].first);
            order[1].second->prepare();
        }
        steps += core.run(steps_per_tick);

        order[0].first = core.time();
        if (core.finished()) {
            duration_ = std::max(duration_, core.time());
            order.erase(order.begin());
        }
        for (std::size_t i = 1; i < order.size() && earlier(order[i], order[i - 1]); ++i)
            std::swap(order[i], order[i - 1]);
    }
    catch_up(duration_);
    cut_before(never);
}

Stats Machine::stats() const {
    Stats stats;
    const std::uint64_t cycles = (duration_ + hw_.cycle - 1) / hw_.cycle;
    stats.set("cores", hw_.cores);
    stats.set("instructions", hw_.instructions_);
    stats.set("loads", counts_.loads);
    stats.set("stores", counts_.stores);
    stats.set("cycles", cycles);
    stats.set_ratio("time_ns", duration_, nanosecond);
    stats.set_ratio("ipc", hw_.instructions_, cycles);
    stats.set("l1d_misses", counts_.l1_misses);
    hw_.caches.report(stats);
    stats.set_ratio("load_latency_cycles", counts_.load_time, counts_.loads * hw_.cycle);
    stats.set("transactions", counts_.transactions);
    stats.set("commits", hw_.commits_);
    hw_.nvm.report(stats, duration_);
    scheme_->report(stats, duration_);
    stats.set("energy_mj", stats["nvm_energy_mj"] + stats["dram_energy_mj"]);
    stats.set("crashes_checked", cuts_tried_);
    stats.set("crashes_failed", cuts_failed_);
    stats.set("most_commits_lost", most_lost_);
    stats.set("wrong_loads", counts_.wrong_loads);
    return stats;
}

}  // namespace pecos::sim
