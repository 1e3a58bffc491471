// SPDX-License-Identifier: MIT
#pragma once

#include "job/trace/stub.hpp"

namespace pecos::job {

/// A stopped thread that makes whatever system calls we say, on its way to being a job's thread.
class Puppet {
public:
    Puppet(Waiter& waiter, const Tracee& thread, const Stub& stub)
        : waiter_(&waiter), thread_(thread), stub_(stub), batch_(stub.data()) {}

    [[nodiscard]] const Tracee& thread() const { return thread_; }
    [[nodiscard]] const Stub& stub() const { return stub_; }

    /// The address of these bytes during the next call.
    std::uint64_t put(std::string_view bytes) { return batch_.put(bytes); }
    template <typename T>
    std::uint64_t put_value(const T& value) {
        return put(bytes_of(value));
    }

    /// A failure is the negative errno.
    template <typename... Args>
    std::int64_t try_call(long number, Args... args) {
        return run(batch_.add(number, args...)).first;
    }
    std::int64_t try_call(const Call& call) { return run(batch_.add(call)).first; }
    /// Throws "cannot `action`".
    template <typename... Args>
    std::int64_t call(std::string_view action, long number, Args... args) {
        return require(try_call(number, args...), action);
    }
    /// Its result is not looked at. It is made along with the next call.
    template <typename... Args>
    void post(long number, Args... args) {
        batch_.add(number, args...);
    }

    /// A new process or thread with that id in the job.
    Puppet spawn(std::uint64_t flags, int id, int exit_signal);
    /// Ends the process, which is left for its parent to reap. `id` is its own in the job.
    void exit_as(int id, int wait_status);
    /// For a main thread that others outlive.
    void exit_thread();
    /// The kernel gives a thread room for the AMX tiles only when it first uses them.
    void load_tiles(const std::string& xsave_area);

private:
    static std::int64_t require(std::int64_t result, std::string_view action);
    std::pair<std::int64_t, pid_t> run(std::size_t call);

    Waiter* waiter_;
    Tracee thread_;
    Stub stub_;
    Batch batch_;
};

}  // namespace pecos::job
