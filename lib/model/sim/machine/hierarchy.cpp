// SPDX-License-Identifier: MIT
#include "model/sim/machine/hierarchy.hpp"

#include <numeric>

namespace pecos::sim {
namespace {

struct LevelSettings {
    LevelSettings(const std::string& level, const char* size, const char* most, const char* ways,
                  const char* cycles)
        : size(level + ".size", Unit::size, size, "64", most, "bytes of data"),
          ways(level + ".ways", Unit::count, ways, "1", "64", "associativity"),
          cycles(level + ".cycles", Unit::count, cycles, "0", "1000", "added by this level") {}

    Setting size, ways, cycles;
};

const LevelSettings l1_settings("l1", "32K", "16M", "4", "1");
const LevelSettings l2_settings("l2", "256K", "64M", "8", "4");
const LevelSettings llc_settings("llc", "2M", "256M", "8", "30");
const Setting llc_per_core("llc.per_core", true, "llc.size is for each core, not for all");

std::uint64_t level_size(const Config& config, const LevelSettings& level, unsigned cores = 1) {
    if (config[level.size] % (config[level.ways] * line_size) != 0)
        config.reject({&level.size, &level.ways},
                      "the size must be a multiple of 64 times the ways");
    return config[level.size] * (config[llc_per_core] != 0 ? cores : 1);
}

CacheLevel make_level(const Config& config, const LevelSettings& level, unsigned cores = 1) {
    return {level_size(config, level, cores), static_cast<unsigned>(config[level.ways])};
}

void absorb(Line& lower, Line& upper) {
    if (std::exchange(upper.dirty, false)) {
        lower.data = upper.data;
        lower.dirty = true;
    }
}

// Evicting a line that a cache above still uses would add misses there that only inclusion causes.
constexpr auto in_use_above = [](const Line& line) {
    return (line.state.above | line.state.tags.held) != 0;
};

}  // namespace

Conflict llc_conflict(const Config& config, unsigned cores) {
    Conflict conflict{line_size, 0};
    for (const LevelSettings* level : {&l1_settings, &l2_settings, &llc_settings}) {
        const std::uint64_t size = level_size(config, *level, level == &llc_settings ? cores : 1);
        conflict.stride = std::lcm(conflict.stride, size / config[level->ways]);
        conflict.lines += config[level->ways];
    }
    return conflict;
}

Hierarchy::Hierarchy(const Config& config, unsigned cores, Time cycle)
    : cores_(cores, {make_level(config, l1_settings), make_level(config, l2_settings)}),
      llc_(make_level(config, llc_settings, cores)),
      l1_latency_(config[l1_settings.cycles] * cycle),
      l2_latency_(config[l2_settings.cycles] * cycle),
      llc_latency_(config[llc_settings.cycles] * cycle) {}

Line& Hierarchy::fill_l1(unsigned core, Address address) {
    ++l1_misses_;
    return cores_[core].l1.fill(address, [&](Line& victim) {
        Line& l2 = cores_[core].l2.at(cores_[core].in_l2(victim));
        absorb(l2, victim);
        l2.state.above = 0;
    });
}

Line& Hierarchy::fill_l2(unsigned core, Address address) {
    ++l2_misses_;
    const auto evict = [&](Line& victim) {
        Line& shared = llc_.at(cores_[core].in_llc(victim));
        if (victim.state.above != 0)
            return snoop(shared, 1U << core, Snoop::invalidate);
        absorb(shared, victim);
        shared.state.exclusive = false;
        shared.state.above &= ~(1U << core);
    };
    return cores_[core].l2.fill(address, evict, in_use_above);
}

Line& Hierarchy::fill_llc(Address address, std::optional<Line>& dirty_victim) {
    ++llc_misses_;
    const auto evict = [&](Line& victim) {
        snoop(victim, victim.state.above, Snoop::invalidate);
        if (victim.dirty)
            dirty_victim = victim;
    };
    return llc_.fill(address, evict, in_use_above);
}

void Hierarchy::snoop(Line& shared, unsigned cores, Snoop action) {
    for (unsigned rest = cores; rest != 0; rest &= rest - 1) {
        Private& caches = cores_[std::countr_zero(rest)];
        Line& l2 = *caches.l2.find(shared.address);
        if (l2.state.above != 0) {
            Line& l1 = *caches.l1.find(shared.address);
            absorb(l2, l1);
            l1.state.exclusive &= action == Snoop::clean;
            if (action == Snoop::invalidate)
                caches.l1.invalidate(l1);
        }
        absorb(shared, l2);
        l2.state.exclusive &= action == Snoop::clean;
        if (action == Snoop::invalidate)
            caches.l2.invalidate(l2);
    }
    shared.state.exclusive &= action == Snoop::clean;
    if (action == Snoop::invalidate)
        shared.state.above &= ~cores;
}

Line& Hierarchy::miss(unsigned core, Address address, Line* l1, bool to_write, Time now) {
    // Room is made from the top down, so that each victim is free to leave the level below too.
    if (l1 == nullptr)
        l1 = &fill_l1(core, address);
    Time done = now + l1_latency_ + l2_latency_;
    const Time leaves_chip = done + llc_latency_;
    std::optional<Line> victim;

    Private& own = cores_[core];
    Line* l2 = own.l2.lookup(address);
    if (l2 == nullptr || (to_write && !l2->state.exclusive)) {
        if (l2 == nullptr)
            l2 = &fill_l2(core, address);
        done = leaves_chip;
        Line* shared = llc_.lookup(address);
        if (shared == nullptr) {
            shared = &fill_llc(address, victim);
            if (victim)
                done = backing_->make_way(*victim, leaves_chip);
            done = std::max(done, backing_->fetch(*shared, leaves_chip));
        }
        const unsigned others = shared->state.above & ~(1U << core);
        if (others != 0 && (to_write || shared->state.exclusive)) {
            snoop(*shared, others, to_write ? Snoop::invalidate : Snoop::share);
            done += llc_latency_;
            ++snoops_;
        }
        shared->state.above |= 1U << core;
        shared->state.exclusive = shared->state.above == 1U << core;
        l2->data = shared->data;
        l2->state = shared->state;
        own.below_l2[own.l2.slot(*l2)] = llc_.slot(*shared);
    }
    l2->state.above = 1;
    l1->data = l2->data;
    l1->state = l2->state;
    own.below_l1[own.l1.slot(*l1)] = own.l2.slot(*l2);

    // Last, when the caches are in order again: a scheme may flush them all from in here.
    if (victim)
        done = std::max(done, backing_->write_back(*victim, leaves_chip));
    l1->state.ready = done;
    return *l1;
}

bool Hierarchy::prefetch_private(unsigned core, Address address) const {
    const Private& own = cores_[core];
    if (own.l1.find(address) != nullptr)
        return false;
    model::host_prefetch(&own.l2.at(own.in_l2(own.l1.next_victim(address))).state);
    if (const Line* l2 = own.l2.find(address)) {
        model::host_prefetch(l2);
        return false;
    }
    llc_.prefetch_set(address);
    const Line& victim = own.l2.next_victim(address);
    model::host_prefetch(&victim);
    model::host_prefetch(&llc_.at(own.in_llc(victim)));
    return true;
}

bool Hierarchy::prefetch_shared(Address address) const {
    const Line* shared = llc_.find(address);
    model::host_prefetch(shared != nullptr ? shared : &llc_.next_victim(address));
    return shared == nullptr;
}

void Hierarchy::collect(Line& shared) {
    if (shared.state.exclusive)
        snoop(shared, shared.state.above, Snoop::clean);
}

const Line* Hierarchy::dirty_copy(const Line& shared) const {
    if (shared.state.exclusive) {
        const Private& owner = cores_[std::countr_zero(shared.state.above)];
        for (const Line* copy : {owner.l1.find(shared.address), owner.l2.find(shared.address)})
            if (copy != nullptr && copy->dirty)
                return copy;
    }
    return shared.dirty ? &shared : nullptr;
}

void Hierarchy::retag(Line& shared, Tags tags) {
    shared.state.tags = tags;
    for (unsigned rest = shared.state.above; rest != 0; rest &= rest - 1) {
        Private& caches = cores_[std::countr_zero(rest)];
        for (Line* copy : {caches.l1.find(shared.address), caches.l2.find(shared.address)})
            if (copy != nullptr)
                copy->state.tags = tags;
    }
}

char Hierarchy::mesi(unsigned core, Address address) const {
    const Line* l1 = cores_[core].l1.find(address);
    const Line* l2 = cores_[core].l2.find(address);
    if (l2 == nullptr)
        return 'I';
    if (!l2->state.exclusive)
        return 'S';
    return l2->dirty || (l1 != nullptr && l1->dirty) ? 'M' : 'E';
}

void Hierarchy::report(Stats& stats) const {
    stats.set("l2_misses", l2_misses_);
    stats.set("llc_misses", llc_misses_);
    stats.set("snoops", snoops_);
}

}  // namespace pecos::sim
