// SPDX-License-Identifier: MIT
#pragma once

#include <condition_variable>
#include <functional>
#include <thread>
#include <vector>

namespace pecos::job {

/// A few threads that share out the work of a pause, on the cores that the job has left.
class Crew {
public:
    Crew() = default;
    Crew(const Crew&) = delete;
    ~Crew();

    /// Calls `work` with each number below `count`. The caller takes part, and does it all if no
    /// one else gets a core in time. Throws what any call has thrown.
    void share(std::size_t count, const std::function<void(std::size_t)>& work);

private:
    void hire();
    void take_turns(std::unique_lock<std::mutex>& lock);

    std::mutex mutex_;
    std::condition_variable wake_, done_;
    const std::function<void(std::size_t)>* work_ = nullptr;
    std::size_t next_ = 0, count_ = 0, unfinished_ = 0;
    std::exception_ptr failure_;
    bool has_hired_ = false, ending_ = false;
    /// Started late, since the job's init is forked from this process.
    std::vector<std::thread> threads_;
};

}  // namespace pecos::job
