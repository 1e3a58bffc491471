// SPDX-License-Identifier: MIT
#pragma once

#include <atomic>
#include <condition_variable>
#include <map>
#include <mutex>
#include <pecos/pecos.hpp>
#include <thread>

#include "support/file_descriptor.hpp"

namespace pecos::region {

/// Starts a thread that takes none of the program's signals but those that it causes itself.
std::thread start_quiet_thread(const char* name, std::function<void()> body);

/// Tells waiters, callbacks and a descriptor that epochs are persisted. Callbacks get a thread of
/// their own, so that a slow one does not hold up the next cut.
class Notifier {
public:
    explicit Notifier(Epoch persisted) : persisted_(persisted) {}
    Notifier(const Notifier&) = delete;
    ~Notifier() { finish(); }

    [[nodiscard]] Epoch persisted() const { return persisted_; }
    void announce(Epoch persisted);
    void announce_failure();

    /// False if the region failed first.
    bool wait(Epoch epoch);
    void call_when_persisted(Epoch epoch, std::function<void()> callback);
    int descriptor();
    /// Runs the callbacks that are due, and drops the rest.
    void finish();

private:
    void wake_all();
    void run_callbacks();

    std::atomic<Epoch> persisted_;
    std::mutex mutex_;
    std::condition_variable changed_;
    bool failed_ = false;
    bool finishing_ = false;
    std::multimap<Epoch, std::function<void()>> callbacks_;
    FileDescriptor counter_;
    std::thread thread_;
};

}  // namespace pecos::region
