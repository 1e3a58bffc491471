// SPDX-License-Identifier: MIT
// SP: write-ahead redo logging in software. A commit takes three steps, each of stores through the
// caches, clwb, and then sfence, pcommit and sfence: the log, the data, and the log's retirement.
#include "model/sim/machine/scheme.hpp"

namespace pecos::sim {
namespace {

class SoftwareLogging : public Scheme {
public:
    static constexpr bool transactional = true;

    using Scheme::Scheme;

    Loaded load(unsigned core, Address address, Time now) override {
        const Loaded loaded = Scheme::load(core, address, now);
        const Patch* own = threads_[core].writes.find(line_of(address));
        if (own == nullptr)
            return loaded;
        seen_ = own->over(loaded.line);
        return {seen_, loaded.done};
    }

    Time store(unsigned core, Address address, Bytes bytes, Time now) override {
        Thread& thread = threads_[core];
        thread.writes[line_of(address)].set(address, bytes);
        thread.log.push_back(address << 8 | bytes.size());
        const std::size_t first = thread.log.size();
        thread.log.resize(first + (bytes.size() + 7) / 8);
        std::memcpy(&thread.log[first], bytes.data(), bytes.size());
        ++thread.stores;
        return now;
    }

    Turn commit(unsigned core, std::uint64_t number, Time now) override {
        Thread& thread = threads_[core];
        const Step step = thread.step;
        if (step == Step::log) {
            thread.log[1] = number;
            thread.log[2] = thread.log.size();
            thread.log[0] = log_checksum(thread.log);
            now = write_durably(core, log_of(core), std::as_bytes(std::span(thread.log)),
                                thread.log.size() - thread.stores, now);
            hw_.promise(number, now, core);
            thread.step = Step::data;
        } else if (step == Step::data) {
            now = execute(2 * thread.stores, now);  // each value is read back, and stored in place
            thread.writes.for_each([&](Address line, const Patch& patch) {
                now = store_and_clwb(core, line, patch, now);
            });
            now = pcommit(now);
            thread.step = Step::retire;
        } else {
            // Before the locks go: redoing this log must never undo another core's later work.
            now = write_durably(core, log_of(core) - line_size, bytes_of(number), 1, now);
            thread = {};
        }
        return {now, step == Step::retire};
    }

    static Recovered recover(const Config& /*config*/, Nvm& image) {
        Recovered recovered;
        for (unsigned core = 0; core < max_cores; ++core) {
            recovered.units[core] = read_record(image, log_of(core) - line_size);
            const auto [sum, number, words] =
                read_record<std::array<std::uint64_t, header_words>>(image, log_of(core));
            if (number <= recovered.units[core] || words < header_words)
                continue;
            std::vector<std::uint64_t> log(words);
            image.read(log_of(core), std::as_writable_bytes(std::span(log)));
            if (sum != log_checksum(log))
                continue;
            for (std::size_t i = header_words; i < words; i += 1 + (log[i] % 256 + 7) / 8)
                image.write(log[i] >> 8,
                            std::as_bytes(std::span(log).subspan(i + 1)).first(log[i] % 256));
            recovered.units[core] = number;
        }
        return recovered;
    }

    void report(Stats& stats, Time /*duration*/) const override {
        stats.set("logging_instructions", instructions_);
    }

private:
    static constexpr std::size_t header_words = 3;

    enum class Step { log, data, retire };
    struct Thread {
        /// A checksum, the transaction's number and the log's length; then for each store a word
        /// with its address and size, and its bytes.
        std::vector<std::uint64_t> log = std::vector<std::uint64_t>(header_words);
        AddressMap<Patch> writes;
        std::uint64_t stores = 0;
        Step step = Step::log;
    };

    /// The line before it holds the number of the last transaction retired. Logs start at
    /// different offsets so as not to meet in one bank.
    static constexpr Address log_of(unsigned core) {
        return area(core) + (1 + core * 37) * line_size;
    }

    static std::uint64_t log_checksum(std::span<const std::uint64_t> log) {
        return checksum(std::as_bytes(log.subspan(1)), 0);
    }

    Time execute(std::uint64_t instructions, Time now) {
        instructions_ += instructions;
        return now + instructions * hw_.issue_time;
    }

    Time store_and_clwb(unsigned core, Address address, const Patch& patch, Time now) {
        Line& line = hw_.caches.obtain(core, address, true, now);
        patch.apply_to(line.data);
        line.dirty = true;
        const Time leaves_chip = hw_.caches.done(line, now) + hw_.caches.llc_latency();
        Line& shared = *hw_.caches.llc().find(address);
        hw_.caches.clean(shared);
        return execute(1, hw_.nvm.post({address, shared.data, Traffic::random, leaves_chip}, now));
    }

    Time pcommit(Time now) { return hw_.nvm.fence(execute(3, now)); }

    Time write_durably(unsigned core, Address address, Bytes bytes, std::uint64_t stores,
                       Time now) {
        now = execute(stores, now);
        for (std::size_t offset = 0; offset < bytes.size(); offset += line_size) {
            Patch patch;
            patch.set(0, bytes.subspan(offset, std::min(line_size, bytes.size() - offset)));
            now = store_and_clwb(core, address + offset, patch, now);
        }
        return pcommit(now);
    }

    std::array<Thread, max_cores> threads_;
    LineData seen_{};
    std::uint64_t instructions_ = 0;
};

const SchemeType software_logging("sp", "write-ahead logging in software, with clwb and pcommit",
                                  std::type_identity<SoftwareLogging>{});

}  // namespace
}  // namespace pecos::sim
