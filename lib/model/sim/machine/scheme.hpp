// SPDX-License-Identifier: MIT
#pragma once

#include <memory>

#include "model/sim/machine/hardware.hpp"

namespace pecos::sim {

/// A way to make memory survive a power cut. As it stands it does nothing about one; a scheme
/// overrides what it needs, in one file under schemes/ that ends with its SchemeType.
class Scheme : public Backing {
public:
    struct Loaded {
        const LineData& line;
        Time done;
    };
    /// Work that takes several turns lets the other cores run in between.
    struct Turn {
        Time until;
        bool finished = true;
    };

    /// A scheme that declares this as true works in transactions, not in epochs.
    static constexpr bool transactional = false;
    static constexpr bool takes_dram_buffer = false;
    /// False for a baseline, whose failed crashes are the control.
    static constexpr bool protects = true;

    explicit Scheme(Hardware& hardware) : hw_(hardware) {}

    virtual Loaded load(unsigned core, Address address, Time now) {
        const Line& line = hw_.caches.obtain(core, address, false, now);
        return {line.data, hw_.caches.done(line, now)};
    }
    /// Returns when the store may leave the store buffer.
    virtual Time store(unsigned core, Address address, Bytes bytes, Time now) {
        Line& line = hw_.caches.obtain(core, address, true, now);
        Hierarchy::modify(line, address, bytes);
        return hw_.caches.done(line, now);
    }
    Time fetch(Line& line, Time now) override {
        return hw_.nvm.read_line(line.address, line.data, now);
    }
    Time write_back(const Line& line, Time now) override {
        return hw_.nvm.post({line.address, line.data, Traffic::write_back}, now);
    }

    /// The epoch's instructions have run.
    virtual void end_epoch(Time /*now*/) {}
    /// See Hardware::wake_at().
    virtual void wake(Time /*now*/) {}

    /// Asked before each store of a transaction: a later time has the core ask again then.
    virtual Time admit_store(unsigned /*core*/, Time now) { return now; }
    /// Likewise before a fence.
    virtual Time admit_fence(unsigned /*core*/, Time now) { return now; }
    /// Called until finished for each transaction that stored. A core's `number`s count from 1.
    virtual Turn commit(unsigned /*core*/, std::uint64_t /*number*/, Time now) { return {now}; }

    /// What is durable if the power fails at `cut`. The run goes on as if it had not.
    [[nodiscard]] virtual Nvm power_cut(Time cut, Random& random) const {
        return hw_.nvm.medium.image_at(cut, random);
    }
    /// Makes the program's memory in `image` whole. It is static, and so cannot lean on anything
    /// that the cut has destroyed.
    static Recovered recover(const Config& /*config*/, Nvm& /*image*/) {
        return {.every_store = true};
    }

    virtual void report(Stats& /*stats*/, Time /*duration*/) const {}

protected:
    Hardware& hw_;
};

/// Makes a scheme known: `const SchemeType mine("mine", "what it is", std::type_identity<Mine>{});`
class SchemeType : public Registered<SchemeType> {
public:
    template <typename Class>
    SchemeType(std::string name, std::string help, std::type_identity<Class> /*scheme*/)
        : Registered(std::move(name), std::move(help)),
          make([](Hardware& hardware) -> std::unique_ptr<Scheme> {
              return std::make_unique<Class>(hardware);
          }),
          recover(&Class::recover),
          transactional(Class::transactional),
          takes_dram_buffer(Class::takes_dram_buffer),
          protects(Class::protects) {
        enlist(this);
    }

    std::unique_ptr<Scheme> (*make)(Hardware&);
    Recovered (*recover)(const Config&, Nvm&);
    bool transactional;
    bool takes_dram_buffer;
    bool protects;
};

}  // namespace pecos::sim
