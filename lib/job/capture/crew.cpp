// SPDX-License-Identifier: MIT
#include "job/capture/crew.hpp"

#include <algorithm>
#include <utility>

namespace pecos::job {

Crew::~Crew() {
    {
        const std::lock_guard lock(mutex_);
        ending_ = true;
    }
    wake_.notify_all();
    for (std::thread& thread : threads_)
        thread.join();
}

void Crew::hire() {
    const auto serve = [this] {
        for (std::unique_lock lock(mutex_); !ending_; take_turns(lock))
            wake_.wait(lock, [&] { return next_ < count_ || ending_; });
    };
    try {
        while (threads_.size() + 1 < std::min(std::thread::hardware_concurrency(), 4U))
            threads_.emplace_back(serve);
    } catch (const std::system_error&) {
        // Fewer hands will do.
    }
}

void Crew::take_turns(std::unique_lock<std::mutex>& lock) {
    while (next_ < count_) {
        const std::size_t mine = next_++;
        std::exception_ptr failure;
        lock.unlock();
        try {
            (*work_)(mine);
        } catch (...) {
            failure = std::current_exception();
        }
        lock.lock();
        failure_ = failure ? failure : failure_;
        if (--unfinished_ == 0)
            done_.notify_one();
    }
}

void Crew::share(std::size_t count, const std::function<void(std::size_t)>& work) {
    if (count > 1 && !std::exchange(has_hired_, true))
        hire();
    std::unique_lock lock(mutex_);
    work_ = &work;
    next_ = 0;
    count_ = unfinished_ = count;
    if (count > 1)
        wake_.notify_all();
    take_turns(lock);
    done_.wait(lock, [&] { return unfinished_ == 0; });
    if (failure_)
        std::rethrow_exception(std::exchange(failure_, {}));
}

}  // namespace pecos::job
