// SPDX-License-Identifier: MIT
// Undo logging at the memory controller: every write reads the old line, logs it, and only then
// goes in place. A commit stops the world and flushes the caches in the same way.
#include "model/sim/machine/scheme.hpp"
#include "model/sim/parts/undo_log.hpp"

namespace pecos::sim {
namespace {

class Frm : public Scheme {
public:
    explicit Frm(Hardware& hardware) : Scheme(hardware), log_(hardware.nvm, shape) {}

    Time write_back(const Line& line, Time now) override {
        return read_log_modify(line, Traffic::write_back, now);
    }

    void end_epoch(Time now) override {
        hw_.caches.llc().for_each([&](Line& line) {
            if (hw_.caches.clean(line))
                read_log_modify(line, Traffic::random, now);
        });
        persisted_ = hw_.commit_epoch();
        const Time durable = log_.persist_epoch(persisted_, now);
        hw_.promise(persisted_, durable);
        log_.collect(persisted_, durable);
        hw_.stall_until(durable);
    }

    static Recovered recover(const Config& /*config*/, Nvm& image) {
        return Recovered::epoch(UndoLog::recover(image, shape));
    }

    void report(Stats& stats, Time /*duration*/) const override { log_.report(stats); }

private:
    static constexpr UndoLog::Shape shape{line_size, 1};

    Time read_log_modify(const Line& line, Traffic traffic, Time now) {
        LineData old;
        const Time read = hw_.nvm.read_line(line.address, old, now, Traffic::random);
        log_.add(line.address, persisted_, persisted_ + 1, old);
        log_.flush(now, read);
        return hw_.nvm.post({line.address, line.data, traffic, log_.durable()}, now);
    }

    UndoLog log_;
    std::uint64_t persisted_ = 0;
};

const SchemeType frm("frm", "undo logging by read-log-modify, with a flush at each commit",
                     std::type_identity<Frm>{});

}  // namespace
}  // namespace pecos::sim
