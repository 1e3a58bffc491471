// SPDX-License-Identifier: MIT
#include "job/run/committer.hpp"

#include <poll.h>
#include <sched.h>
#include <sys/eventfd.h>
#include <unistd.h>

namespace pecos::job {
namespace {

constexpr std::int64_t second_ns = 1'000'000'000;

}  // namespace

Committer::Committer(Image& image, Staging& staging, SyncList& to_sync)
    : image_(image),
      staging_(staging),
      to_sync_(to_sync),
      done_(::eventfd(0, EFD_CLOEXEC), "an eventfd") {}

Committer::~Committer() {
    {
        const std::lock_guard lock(mutex_);
        ending_ = true;
    }
    wake_.notify_one();
    if (thread_.joinable())
        thread_.join();
}

void Committer::start(Cut cut) {
    if (!thread_.joinable())
        thread_ = std::thread(&Committer::work, this);
    {
        const std::lock_guard lock(mutex_);
        waiting_ = std::move(cut);
    }
    busy_ = true;
    wake_.notify_one();
}

bool Committer::await() {
    pollfd done{done_.get(), POLLIN, 0};
    TEMP_FAILURE_RETRY(::poll(&done, 1, -1));
    const std::lock_guard lock(mutex_);
    return !result_->error;
}

Committer::Result Committer::finish() {
    std::array<char, sizeof(eventfd_t)> count{};
    done_.read_some(count);
    busy_ = false;
    const std::lock_guard lock(mutex_);
    return *std::exchange(result_, {});
}

void Committer::work() {
    // With every core busy, a job's thread that wakes should not have to wait for this one.
    const sched_param no_priority{};
    if (::sched_getscheduler(0) == SCHED_OTHER)
        ::sched_setscheduler(0, SCHED_BATCH, &no_priority);
    static_cast<void>(::nice(5));

    std::unique_lock lock(mutex_);
    for (;;) {
        wake_.wait(lock, [&] { return waiting_ || ending_; });
        if (!waiting_)
            return;
        Result result;
        try {
            result = persist(*waiting_);
        } catch (const Error& error) {
            result.error = error;
        } catch (const std::exception& error) {
            result.error.emplace(ErrorKind::failed, error.what());
        }
        if (result.error)
            discard();
        waiting_.reset();
        result_ = std::move(result);
        ::eventfd_write(done_.get(), 1);
    }
}

Committer::Result Committer::persist(Cut& cut) {
    try {
        to_sync_.sync();
    } catch (const Error& error) {
        // The kernel reports a lost write only once.
        breakdown_ = error;
        throw;
    }
    const Summary stored = image_.summary();
    staging_.flush();

    Summary& summary = cut.summary;
    std::string essence = encode_state(cut.state, false);
    const bool changed = image_.has_changes() || essence != essence_ || cut.has_touched_files ||
                         !image_.journal().empty() || !stored.file_gap.empty();
    const std::int64_t now = summary.cut.monotonic_ns;
    const std::int64_t reach = 2 * summary.epoch_ns + second_ns;
    Result result;
    // An idle job is stored again only when its lease runs out, and that grows up to a minute.
    if (changed || cut.forced || !stored.idle || !stored.refusal.empty() ||
        now + reach / 2 > stored.cut.monotonic_ns + stored.clock_lease_ns) {
        if (changed)
            last_change_ns_ = now;
        summary.epoch = stored.epoch + changed;
        summary.idle = !changed;
        summary.clock_lease_ns = reach + std::min(now - last_change_ns_, 60 * second_ns);
        image_.set_state(encode_state(cut.state));
        result.bytes_written = image_.commit(summary);
        result.new_pages =
            (std::max(image_.summary().bytes, stored.bytes) - stored.bytes) / page_size;
        essence_ = std::move(essence);
    }
    result.tally = staging_.end_cut();
    return result;
}

void Committer::roll_back() {
    try {
        image_.roll_back();
    } catch (const Error& error) {
        breakdown_ = error;
    }
}

void Committer::discard() {
    if (staging_.discard())
        roll_back();
}

void Committer::amend(const Summary& summary) {
    if (image_.is_empty())
        return;
    try {
        image_.commit(summary);
    } catch (const Error&) {
        roll_back();
        throw;
    }
}

}  // namespace pecos::job
