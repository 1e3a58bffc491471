// SPDX-License-Identifier: MIT
// The baselines of PiCL and of the transaction cache. They pay nothing, and survive nothing.
#include "model/sim/machine/scheme.hpp"
#include "model/sim/parts/home.hpp"

namespace pecos::sim {
namespace {

class Ideal : public Scheme {
public:
    static constexpr bool takes_dram_buffer = true;
    static constexpr bool protects = false;

    explicit Ideal(Hardware& hardware)
        : Scheme(hardware),
          home_(hardware, [this](Address address, const LineData& data, Traffic traffic, Time now) {
              return hw_.nvm.post({address, data, traffic}, now);
          }) {}

    Time fetch(Line& line, Time now) override { return home_.fetch(line, now); }
    Time write_back(const Line& line, Time now) override { return home_.write_back(line, now); }
    void report(Stats& stats, Time duration) const override { home_.report(stats, duration); }

private:
    Home home_;
};

class Optimal : public Scheme {
public:
    static constexpr bool transactional = true;
    static constexpr bool protects = false;

    using Scheme::Scheme;

    Turn commit(unsigned core, std::uint64_t number, Time now) override {
        hw_.promise(number, now, core);
        return {now};
    }
};

const SchemeType ideal("ideal", "NVM with no crash consistency", std::type_identity<Ideal>{});
const SchemeType optimal("optimal", "transactions with no crash consistency",
                         std::type_identity<Optimal>{});

}  // namespace
}  // namespace pecos::sim
