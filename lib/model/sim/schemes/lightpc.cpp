// SPDX-License-Identifier: MIT
// LightPC (Lee, Kwon, Park and Jung): all memory is OC-PMEM, and nothing is logged. A power warning
// runs Stop, which has the hold-up time to flush the caches and draw the EP-cut.
#include "model/sim/machine/scheme.hpp"
#include "model/sim/parts/stop.hpp"

namespace pecos::sim {
namespace {

class LightPc : public Scheme {
public:
    explicit LightPc(Hardware& hardware, bool baseline = false)
        : Scheme(hardware), psm_(hardware.config, baseline) {}

    Time fetch(Line& line, Time now) override {
        const Psm::Read read = psm_.read(line.address, line.data, now);
        if (read.contained) {
            psm_.reset();
            fail(ErrorKind::damaged,
                 "machine check at cycle {}: OC-PMEM contained an error in the line at {:#x}, and "
                 "was reset for a cold boot",
                 now / hw_.cycle, line.address);
        }
        return read.done;
    }

    Time write_back(const Line& line, Time now) override {
        return psm_.write(line.address, line.data, now);
    }

    [[nodiscard]] Nvm power_cut(Time cut, Random& random) const override {
        Psm stopping = psm_;
        stopping.medium.keep_history();
        stop(stopping, cut);
        return stopping.medium.image_at(cut + hw_.config[stop_hold_up], random);
    }

    static Recovered recover(const Config& config, Nvm& image) {
        return {.every_store = true, .failure = Psm::resume(config, image)};
    }

    void report(Stats& stats, Time duration) const override {
        psm_.report(stats, duration);
        Psm stopping = psm_;
        stats.set_ratio("stop_ms", stop(stopping, duration) - duration, 1e9);
    }

private:
    Time stop(Psm& psm, Time now) const {
        now += stop_software_time(hw_.config, hw_.cores);
        hw_.caches.llc().for_each([&](const Line& line) {
            if (const Line* dirty = hw_.caches.dirty_copy(line))
                now = psm.write(line.address, dirty->data, now);
        });
        return psm.draw_cut(now);
    }

    Psm psm_;
};

struct LightPcBaseline : LightPc {
    explicit LightPcBaseline(Hardware& hardware) : LightPc(hardware, true) {}
};

const SchemeType lightpc("lightpc", "OC-PMEM as the only memory, with Stop-and-Go",
                         std::type_identity<LightPc>{});
const SchemeType lightpc_b("lightpc-b", "lightpc without early-return writes or rebuilt reads",
                           std::type_identity<LightPcBaseline>{});

}  // namespace
}  // namespace pecos::sim
