// SPDX-License-Identifier: MIT
#include "region/notifier.hpp"

#include <pthread.h>
#include <sys/eventfd.h>
#include <csignal>

#include "support/fail.hpp"

namespace pecos::region {

std::thread start_quiet_thread(const char* name, std::function<void()> body) {
    sigset_t blocked;
    sigset_t before;
    sigfillset(&blocked);
    for (const int own_fault : {SIGBUS, SIGSEGV, SIGFPE, SIGILL})
        sigdelset(&blocked, own_fault);
    ::pthread_sigmask(SIG_SETMASK, &blocked, &before);
    std::thread thread;
    int code = 0;
    try {
        thread = std::thread(std::move(body));
        ::pthread_setname_np(thread.native_handle(), name);
    } catch (const std::system_error& error) {
        code = error.code().value();
    }
    ::pthread_sigmask(SIG_SETMASK, &before, nullptr);
    if (code != 0)
        throw system_error(code, "cannot start a thread");
    return thread;
}

void Notifier::wake_all() {
    changed_.notify_all();
    if (counter_)
        ::eventfd_write(counter_.get(), 1);
}

void Notifier::announce(Epoch persisted) {
    const std::lock_guard lock(mutex_);
    persisted_ = persisted;
    wake_all();
}

void Notifier::announce_failure() {
    const std::lock_guard lock(mutex_);
    if (!std::exchange(failed_, true))
        wake_all();
}

bool Notifier::wait(Epoch epoch) {
    std::unique_lock lock(mutex_);
    changed_.wait(lock, [&] { return persisted_ >= epoch || failed_; });
    return persisted_ >= epoch;
}

void Notifier::call_when_persisted(Epoch epoch, std::function<void()> callback) {
    const std::lock_guard lock(mutex_);
    if (!thread_.joinable() && !finishing_)
        thread_ = start_quiet_thread("pecos-callback", [this] { run_callbacks(); });
    callbacks_.emplace(epoch, std::move(callback));
    if (epoch <= persisted_)
        changed_.notify_all();
}

int Notifier::descriptor() {
    const std::lock_guard lock(mutex_);
    if (!counter_)
        counter_ =
            FileDescriptor(::eventfd(failed_ ? 1 : 0, EFD_CLOEXEC | EFD_NONBLOCK), "an eventfd");
    return counter_.get();
}

void Notifier::run_callbacks() {
    std::unique_lock lock(mutex_);
    const auto is_due = [&] {
        return !callbacks_.empty() && callbacks_.begin()->first <= persisted_;
    };
    for (;;) {
        changed_.wait(lock, [&] { return is_due() || finishing_; });
        if (!is_due())
            return;
        {
            const auto due = callbacks_.extract(callbacks_.begin());
            lock.unlock();
            due.mapped()();
        }
        lock.lock();
    }
}

void Notifier::finish() {
    {
        const std::lock_guard lock(mutex_);
        finishing_ = true;
        changed_.notify_all();
    }
    if (thread_.joinable())
        thread_.join();
}

}  // namespace pecos::region
