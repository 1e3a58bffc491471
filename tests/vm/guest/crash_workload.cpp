// SPDX-License-Identifier: MIT
// crash-workload run SEED EPOCH GAP    writes to both regions until the power goes
// crash-workload is-blank REGION       fails unless it is all zeros
// crash-workload forget-log DEVICE     empties every log, so that recovery has nothing to undo
#include <sys/mman.h>
#include <unistd.h>
#include <algorithm>
#include <atomic>
#include <barrier>
#include <thread>

#include "kmod/core/log.h"
#include "pool/pool_file.hpp"
#include "region/device.hpp"
#include "support/fail.hpp"
#include "support/units.hpp"
#include "tests/vm/workload.hpp"

namespace pecos::workload {
namespace {

/// Runs until the process ends.
class Writers {
public:
    Writers(const char* name, std::uint64_t seed, std::chrono::nanoseconds epoch, std::uint32_t gap)
        : name_(name),
          seed_(seed),
          owned_(name_ == owned_region),
          device_(name),
          memory_(device_.map()) {
        device_.set_timing(epoch, gap);
        if (owned_)
            device_.own_cuts();
        for (unsigned thread = 0; thread < threads; ++thread)
            std::thread([this, thread] {
                ::_exit(run_main("crash-workload", [&] { return write(thread); }));
            }).detach();
    }

    Sample sample(bool sync) {
        Sample sample{name_, counts()};
        sync = sync && !owned_;
        if (sync && ::msync(memory_.data(), memory_.size(), MS_SYNC) != 0)
            fail_errno("cannot sync");
        const pecos_status status = device_.status();
        sample.executing = sync ? 0 : status.executing_epoch;
        sample.persisted = status.persisted_epoch;
        sample.early_persists = status.early_persists;
        sample.after = counts();
        return sample;
    }

private:
    Progress& progress(unsigned thread) {
        return (*reinterpret_cast<Header*>(memory_.data()))[thread % threads];
    }

    Counts counts() {
        Counts counts{};
        for (unsigned thread = 0; thread < threads; ++thread)
            counts[thread] = std::atomic_ref(progress(thread).done);
        return counts;
    }

    void take(const Step& step, const FileDescriptor& scratch) {
        const auto bytes = std::as_bytes(std::span(step.bytes));
        if (step.way == Step::Way::store) {
            std::uint64_t word = 0;
            memcpy(&word, bytes.data(), sizeof word);
            std::atomic_ref(*reinterpret_cast<std::uint64_t*>(&memory_[step.offset])) = word;
        } else if (step.way == Step::Way::write) {
            device_.file().write_at(step.offset, bytes);
        } else {
            scratch.write_at(0, bytes);
            scratch.read_at(0, memory_.subspan(step.offset, bytes.size()));
        }
    }

    int write(unsigned thread) {
        const FileDescriptor scratch(::memfd_create("scratch", 0), "a memory file");
        for (std::uint64_t number = progress(thread).done + 1;; ++number) {
            take(step(seed_, thread, number), scratch);
            std::atomic_ref(progress(thread).seen) =
                std::atomic_ref(progress(thread + 1).done).load();
            std::atomic_ref(progress(thread).done) = number;
            if (!owned_ || number % steps_per_epoch != 0)
                continue;
            meeting_.arrive_and_wait();
            if (thread == 0 && raw(device_.cut()) != number / steps_per_epoch)
                fail(ErrorKind::failed, "someone else has cut the owned region");
            meeting_.arrive_and_wait();
        }
    }

    std::string name_;
    std::uint64_t seed_;
    bool owned_;
    region::Device device_;
    std::span<std::byte> memory_;
    std::barrier<> meeting_{threads};
};

[[noreturn]] void run_writers(std::uint64_t seed, std::chrono::nanoseconds epoch,
                              std::uint32_t gap) {
    Writers timed(timed_region, seed, epoch, gap);
    Writers owned(owned_region, seed, epoch, gap);
    const FileDescriptor output = duplicate_of(STDOUT_FILENO, "the output");
    for (unsigned round = 1;; ++round) {
        output.write_all(timed.sample(round % 40 == 0).line() + owned.sample(false).line());
        std::this_thread::sleep_for(std::chrono::milliseconds(2));
    }
}

bool is_blank(const std::string& name) {
    region::Device device(name);
    const std::span words(reinterpret_cast<const std::uint64_t*>(device.map().data()),
                          device.map().size() / 8);
    return std::all_of(words.begin(), words.end(), [](std::uint64_t word) { return word == 0; });
}

void forget_logs(const std::string& path) {
    pool::PoolFile pool(path, pool::Access::read_write);
    for (const auto& [slot, region] : pool->regions()) {
        const pecos_place place = pool->place(region);
        for (const pool::Chunk chunk : region.log)
            pecos_log_chunk_create(&place, raw(chunk));
    }
    pool->close();
}

}  // namespace
}  // namespace pecos::workload

int main(int argc, char** argv) {
    using namespace pecos;
    return run_main("crash-workload", [&] {
        const std::vector<std::string> words(argv + 1, argv + argc);
        if (words.at(0) == "run")
            workload::run_writers(std::stoull(words.at(1)), parse_duration(words.at(2)),
                                  std::stoul(words.at(3)));
        if (words.at(0) == "is-blank")
            return workload::is_blank(words.at(1)) ? 0 : 1;
        workload::forget_logs(words.at(1));
        return 0;
    });
}
