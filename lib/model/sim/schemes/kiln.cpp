// SPDX-License-Identifier: MIT
// Kiln: the LLC is non-volatile, and holds the new version of a line while the NVM holds the old.
// A commit flushes the transaction's lines into the LLC, where they stay pinned until then.
//
// The LLC's durable side is kept on the medium as one version for each line: the bytes that one
// transaction wrote. A version must have gone home before the next can take its place.
#include "model/sim/machine/scheme.hpp"

namespace pecos::sim {
namespace {

const Setting kiln_victim_first("kiln.victim_first", false,
                                "a victim's write goes ahead of the read that displaces it");

class Kiln : public Scheme {
public:
    static constexpr bool transactional = true;

    using Scheme::Scheme;

    Time store(unsigned core, Address address, Bytes bytes, Time now) override {
        const Time done = Scheme::store(core, address, bytes, now);
        Patch& patch = open_[core][line_of(address)];
        if (patch.mask == 0) {
            send_home(line_of(address), now);
            hold(*hw_.caches.llc().find(address), core, true);
        }
        patch.set(address, bytes);
        stores_done_[core] = std::max(stores_done_[core], done);
        return done;
    }

    Turn commit(unsigned core, std::uint64_t number, Time now) override {
        Time done = std::max(now, stores_done_[core]);
        open_[core].for_each([&](Address address, const Patch& patch) {
            send_home(address, now);
            done = std::max(done, settled(address)) + hw_.caches.llc_latency();
            const Version version{number * max_cores + core, patch};
            if (Line* shared = hw_.caches.llc().find(address)) {
                hw_.caches.collect(*shared);
                hold(*shared, core, false);
                hw_.nvm.medium.write_atomically(version_of(address), bytes_of(version), done);
            } else {
                done = hw_.nvm.persist({version_of(address), bytes_of(version), Traffic::random,
                                        done, sizeof version - line_size},
                                       now);
            }
        });
        done += hw_.caches.llc_latency();
        hw_.nvm.medium.write_atomically(commit_word(core), bytes_of(number), done);
        hw_.promise(number, done, core);
        open_[core].for_each([&](Address address, const Patch&) {
            settled(address) = done;
            if (hw_.caches.llc().find(address) == nullptr)
                send_home(address, now);
        });
        open_[core].clear();
        return {done};
    }

    Time make_way(const Line& victim, Time now) override {
        return victim_first_ ? send_home(victim.address, now) : now;
    }

    Time fetch(Line& line, Time now) override {
        const Time done = Scheme::fetch(line, now);
        for (unsigned core = 0; core < hw_.cores; ++core) {
            if (const Patch* overflowed = open_[core].find(line.address)) {
                overflowed->apply_to(line.data);
                line.dirty = true;
                hold(line, core, true);
            }
        }
        return done;
    }

    Time write_back(const Line& line, Time now) override {
        const Time done = send_home(line.address, now);
        if (line.state.tags.held == 0)
            return done;
        // A whole set is pinned. The line waits in the NVM, away from home, for its commit.
        ++overflows_;
        return std::max(done,
                        hw_.nvm.post({area(3) + line.address, line.data, Traffic::random}, now));
    }

    static Recovered recover(const Config& /*config*/, Nvm& image) {
        Recovered recovered;
        for (unsigned core = 0; core < max_cores; ++core)
            recovered.units[core] = read_record(image, commit_word(core));
        image.for_each_page(area(1), area(3), [&](Address page) {
            const Address first = (page - area(1)) / 2;
            for (Address line = first; line < first + page_size / 2; line += line_size) {
                const auto [writer, patch] = read_record<Version>(image, version_of(line));
                if (writer != 0 && writer / max_cores <= recovered.units[writer % max_cores])
                    patch.apply_to(image.writable_line(line));
            }
        });
        return recovered;
    }

    void report(Stats& stats, Time /*duration*/) const override {
        stats.set("overflows", overflows_);
    }

private:
    struct Version {
        std::uint64_t writer;  ///< the transaction's number and core, or 0 for no version
        Patch patch;
    };

    static constexpr Address commit_word(unsigned core) { return area(0) + core * line_size; }
    static constexpr Address version_of(Address line) { return area(1) + 2 * line; }

    /// From when a line's version is committed, or gone. Lines that collide only wait longer.
    Time& settled(Address line) { return settled_[scramble(line) % settled_.size()]; }

    void hold(Line& shared, unsigned core, bool held) {
        Tags tags = shared.state.tags;
        tags.held = held ? tags.held | 1U << core : tags.held & ~(1U << core);
        hw_.caches.retag(shared, tags);
    }

    Time send_home(Address line, Time now) {
        hw_.nvm.contents().prefetch_page(line);
        const auto version = read_record<Version>(hw_.nvm.contents(), version_of(line));
        if (version.writer == 0)
            return now;
        const LineData data = version.patch.over(hw_.nvm.contents().read_line(line));
        const Time durable = hw_.nvm.persist({line, data, Traffic::write_back, settled(line)}, now);
        hw_.nvm.medium.write_atomically(version_of(line), bytes_of(std::uint64_t{0}), durable);
        return settled(line) = durable;
    }

    bool victim_first_ = hw_.config[kiln_victim_first] != 0;
    std::array<AddressMap<Patch>, max_cores> open_;
    std::array<Time, max_cores> stores_done_{};
    std::vector<Time> settled_ = std::vector<Time>(4096);
    std::uint64_t overflows_ = 0;
};

const SchemeType kiln("kiln", "a non-volatile LLC that each commit flushes into",
                      std::type_identity<Kiln>{});

}  // namespace
}  // namespace pecos::sim
