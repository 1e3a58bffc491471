// SPDX-License-Identifier: MIT
// The transaction cache (Lai): a transaction's stores reach the NVM by a non-volatile path beside
// the caches, which run as if nothing had to persist.
#include "model/sim/machine/scheme.hpp"
#include "model/sim/parts/transaction_caches.hpp"

namespace pecos::sim {
namespace {

class TransactionCache : public Scheme {
public:
    static constexpr bool transactional = true;

    explicit TransactionCache(Hardware& hardware)
        : Scheme(hardware),
          fifos_(hardware.config, hardware.nvm, hardware.cores,
                 [this](unsigned core, std::uint64_t number, Time when) {
                     hw_.promise(number, when, core);
                     keep_issuing(when);
                 }) {}

    Time admit_store(unsigned core, Time now) override {
        return fifos_.make_room(core, now) ? now : stall(core, now);
    }

    // A lock must not pass on while the commit before it could still be overtaken.
    Time admit_fence(unsigned core, Time now) override {
        return fifos_.empty_queue(core, now) ? now : stall(core, now);
    }

    Time store(unsigned core, Address address, Bytes bytes, Time now) override {
        fifos_.request(core, address, bytes, now);
        const Time done = Scheme::store(core, address, bytes, now);
        fifos_.finish_coherence(core, done);
        if (fifos_.has_requests(core))
            keep_issuing(now);
        return done;
    }

    Turn commit(unsigned core, std::uint64_t /*number*/, Time now) override {
        fifos_.commit(core, now);
        return {now};
    }

    void wake(Time now) override { hw_.wake_by(fifos_.issue(now)); }

    Time fetch(Line& line, Time now) override {
        const Time from_nvm = Scheme::fetch(line, now);
        if (!fifos_.serve_miss(line.address, line.data, now))
            return from_nvm;
        ++served_;
        return now + fifos_.latency();
    }

    // Every store here is part of a transaction, so every dirty line is a persistent one.
    Time write_back(const Line& /*line*/, Time now) override {
        ++dropped_;
        return now;
    }

    static Recovered recover(const Config& config, Nvm& image) {
        return TransactionCaches::recover(config, image);
    }

    void report(Stats& stats, Time duration) const override {
        stats.set("dropped_evictions", dropped_);
        stats.set("tc_served_misses", served_);
        stats.set("overflows", fifos_.overflows());
        stats.set_ratio("tc_full_fraction", stalled_, 1.0 * duration * hw_.cores);
    }

private:
    void keep_issuing(Time from) { hw_.wake_by(fifos_.next_issue(from)); }

    Time stall(unsigned core, Time now) {
        keep_issuing(now);
        const Time retry = fifos_.retry_time(core, now);
        stalled_ += retry - now;
        return retry;
    }

    TransactionCaches fifos_;
    std::uint64_t dropped_ = 0, served_ = 0;
    Time stalled_ = 0;
};

const SchemeType transaction_cache("tc", "a non-volatile FIFO beside each core's caches",
                                   std::type_identity<TransactionCache>{});

}  // namespace
}  // namespace pecos::sim
