// SPDX-License-Identifier: MIT
// LightPC's rivals. They run in DRAM; all but LegacyPC dump it to one of two images in the NVM and
// then name that image in a commit word, so that a cut during a dump leaves the other one.
#include "model/sim/machine/scheme.hpp"
#include "model/sim/parts/stop.hpp"

namespace pecos::sim {
namespace {

const Setting checkpoint_period("checkpoint.period", Unit::time, "1s", "1us", "1000s",
                                "between the dumps of s-checkpc");
const Setting checkpoint_function("checkpoint.function_length", Unit::count, "1000", "10", "1G",
                                  "instructions between the function ends of a-checkpc (an input)");

class LegacyPc : public Scheme {
public:
    static constexpr bool protects = false;

    explicit LegacyPc(Hardware& hardware)
        : Scheme(hardware), dram_(hardware.config, dram_settings) {}

    Time fetch(Line& line, Time now) override {
        return dram_.read_line(line.address, line.data, now);
    }
    Time write_back(const Line& line, Time now) override {
        return dram_.post({line.address, line.data, Traffic::write_back}, now);
    }
    void report(Stats& stats, Time duration) const override { dram_.report(stats, duration); }

protected:
    Controller dram_;
};

class DumpingPc : public LegacyPc {
public:
    static constexpr bool protects = true;

    using LegacyPc::LegacyPc;

    Time fetch(Line& line, Time now) override {
        touched_[page_of(line.address)] = ~std::uint64_t{0};
        return LegacyPc::fetch(line, now);
    }

    static Recovered recover(const Config& /*config*/, Nvm& image) {
        const std::uint64_t number = read_record(image, dump_commit);
        const Address from = image_of(number);
        std::array<std::byte, page_size> bytes;
        image.for_each_page(from, from + area_size, [&](Address page) {
            image.read(page, bytes);
            image.write(page - from, bytes);
        });
        return Recovered::epoch(number);
    }

protected:
    /// For each page, a mask of lines.
    using Lines = AddressMap<std::uint64_t>;

    static constexpr Address dump_commit = area(0);
    static constexpr Address image_of(std::uint64_t number) { return area(1 + number % 2); }

    /// Copies the lines as the program sees them, and returns when the commit is durable. DRAM is
    /// the faster side of the copy, so only the NVM takes time.
    Time dump(const Lines& lines, std::uint64_t number, Controller& nvm, Time now) const {
        lines.for_each([&](Address page, std::uint64_t mask) {
            for (; mask != 0; mask &= mask - 1) {
                const Address address = page + std::countr_zero(mask) * line_size;
                const Line* cached = hw_.caches.llc().find(address);
                const Line* dirty = cached == nullptr ? nullptr : hw_.caches.dirty_copy(*cached);
                const LineData& data = dirty ? dirty->data : dram_.contents().read_line(address);
                now = nvm.post({image_of(number) + address, data, Traffic::random}, now);
            }
        });
        return nvm.persist({dump_commit, bytes_of(number), Traffic::random, nvm.fence(now)}, now);
    }

    Time checkpoint(const Lines& lines, Time now) {
        const std::uint64_t number = hw_.commit_epoch();
        const Time durable = dump(lines, number, hw_.nvm, now);
        hw_.promise(number, durable);
        hw_.stall_until(durable);
        return durable;
    }

    /// How long dumping every page touched would take now.
    [[nodiscard]] Time full_dump_time() const {
        Controller nvm(hw_.config, nvm_settings);
        return dump(touched_, 1, nvm, 0);
    }

    Lines touched_;
};

/// Hibernates at the power warning.
class SysPc : public DumpingPc {
public:
    using DumpingPc::DumpingPc;

    [[nodiscard]] Nvm power_cut(Time cut, Random& random) const override {
        Controller nvm(hw_.config, nvm_settings);
        nvm.medium.keep_history();
        dump(touched_, 1, nvm, cut + stop_software_time(hw_.config, hw_.cores));
        return nvm.medium.image_at(cut + hw_.config[stop_hold_up], random);
    }

    static Recovered recover(const Config& config, Nvm& image) {
        if (DumpingPc::recover(config, image).units[0] == 0)
            return {.failure = "the dump outlasted stop.hold_up, so the machine boots cold"};
        return {.every_store = true};
    }

    void report(Stats& stats, Time duration) const override {
        DumpingPc::report(stats, duration);
        const Time dumping = full_dump_time();
        stats.set("dump_bytes", touched_.size() * page_size);
        stats.set_ratio("dump_ms", dumping, 1e9);
        stats.set_ratio("stop_ms", stop_software_time(hw_.config, hw_.cores) + dumping, 1e9);
    }
};

/// Dumps the whole address space now and then.
class SystemCheckPc : public DumpingPc {
public:
    explicit SystemCheckPc(Hardware& hardware)
        : DumpingPc(hardware), period_(hardware.config[checkpoint_period]) {
        hw_.wake_at(period_);
    }

    void wake(Time now) override { hw_.wake_at(checkpoint(touched_, now) + period_); }

    void report(Stats& stats, Time duration) const override {
        DumpingPc::report(stats, duration);
        stats.set("dump_bytes", touched_.size() * page_size);
        stats.set_ratio("dump_ms", full_dump_time(), 1e9);
    }

private:
    Time period_;
};

/// Saves the variables that a function has written, at its end.
class ApplicationCheckPc : public DumpingPc {
public:
    explicit ApplicationCheckPc(Hardware& hardware) : DumpingPc(hardware) {
        hw_.set_epoch_length(hardware.config[checkpoint_function]);
    }

    Time store(unsigned core, Address address, Bytes bytes, Time now) override {
        for (Lines& stale : stale_)
            stale[page_of(address)] |= std::uint64_t{1} << (address % page_size / line_size);
        return DumpingPc::store(core, address, bytes, now);
    }

    void end_epoch(Time now) override {
        checkpoint(stale_[0], now);
        stale_[0] = std::exchange(stale_[1], {});
    }

private:
    std::array<Lines, 2> stale_;  ///< in the image to be written next, and in the other
};

const SchemeType legacypc("legacypc", "DRAM, with no persistence", std::type_identity<LegacyPc>{});
const SchemeType syspc("syspc", "DRAM, dumped at the power warning", std::type_identity<SysPc>{});
const SchemeType s_checkpc("s-checkpc", "DRAM, dumped periodically",
                           std::type_identity<SystemCheckPc>{});
const SchemeType a_checkpc("a-checkpc", "DRAM, with what changed saved at each function's end",
                           std::type_identity<ApplicationCheckPc>{});

}  // namespace
}  // namespace pecos::sim
