// SPDX-License-Identifier: MIT
#pragma once

#include <functional>

#include "job/image/range_set.hpp"
#include "job/trace/filter.hpp"
#include "job/trace/wait.hpp"

namespace pecos::job {

/// Takes the result of a call, which is the negative errno for a failure.
using Sequel = std::function<void(std::int64_t result)>;

struct Task {
    enum class State {
        running,
        /// Stopped by us, where the kernel handles signals.
        held,
        /// Stopped by a signal.
        listening,
        /// A main thread that has exited before its other threads.
        gone,
    };

    Tracee thread;
    State state = State::running;
    Wait wait = {};
    /// Its process was stopped by a signal when it was last seen.
    bool stopped = false;
    int stop_signal = SIGSTOP;
    /// That may have changed while it was held.
    bool met_job_control = false;
    /// For the call that it is in.
    std::vector<Sequel> sequels = {};
};

/// The descriptors of a process whose writes must be reported, and perhaps `protections`.
struct Watched {
    /// While there is any, the process stops at every system call.
    std::set<int> by_stopping;
    /// Filters can only be added, so these stay, and children inherit them.
    std::set<int> by_filter;
    bool has_filter_for_all = false;
    bool cannot_be_filtered = false;
    /// It may have a shared mapping of a file that it can write.
    bool maps_files = false;
    std::uint32_t filters = 0;
    /// Since the last filter.
    std::uint64_t stops = 0;

    [[nodiscard]] bool is_filtered(int number) const {
        return (has_filter_for_all && number >= protections) || by_filter.contains(number);
    }
    [[nodiscard]] bool has(int number) const {
        return is_filtered(number) || by_stopping.contains(number);
    }
};

/// What is known of a process from watching it, and cannot be read from it.
struct Lineage {
    /// Names its address space: a fork or an exec makes a new one.
    std::uint64_t space = 0;
    /// What it has done that no image can hold, as in "it has ...".
    std::string taint, taint_until_exec = {};
    /// Between vfork and exec.
    bool borrows_memory = false;
    /// Counts the calls that marked its mappings.
    std::uint64_t markings = 0;
    std::uint32_t protection_keys = 0;
    /// Where it has asked for MAP_NORESERVE.
    RangeSet unreserved = {};
    /// Where reported moves have put pages since they were last staged, by the starts of ranges.
    std::map<std::uint64_t, std::uint64_t> moved_to = {};
    /// Where it may have guard pages.
    RangeSet guarded = {};
    Watched watched = {};
    /// It has changed its root, mounts or user namespace, so its paths may not lead where ours do.
    bool has_own_view = false;
    /// Its shared mappings whose writes are tracked, as of the last cut.
    RangeSet shared = {};
    /// What the kinds of state have noted. A child inherits both, and an exec keeps the second.
    Records notes = {}, lasting_notes = {};
};

/// A thread that waits for us before a system call.
class PendingCall {
public:
    PendingCall(Waiter& waiter, const Tracee& caller, const Call& made)
        : thread(caller), call(made), waiter_(waiter) {}

    const Tracee thread;
    const Call call;

    /// Lets the call run, and returns its result. No other call is handled meanwhile, so this is
    /// not for one that may block. Throws if the thread is killed.
    std::int64_t run();
    /// Has the thread make the call anew when it goes on.
    void put_off();
    /// Has it return that without being made.
    void pass_over(std::int64_t result = 0);
    [[nodiscard]] bool has_run() const { return result_.has_value(); }
    /// Whether one of the three above has been done.
    [[nodiscard]] bool is_settled() const { return has_run() || is_dropped_; }

    /// `sequel` runs once the call has returned, or has been interrupted. That costs a stop.
    void then(Sequel sequel) { sequels_.push_back(std::move(sequel)); }
    /// The kernel gets that call instead. The thread finds its own registers again afterwards.
    void change_to(const Call& other);

private:
    friend class Tracer;

    Waiter& waiter_;
    std::optional<std::int64_t> result_;
    bool is_dropped_ = false;
    std::vector<Sequel> sequels_;
};

/// Follows every thread of the job, passes on what stops them, and holds them all for a cut.
class Tracer {
public:
    struct Hooks {
        /// For every reported call, and then for those that concern files. The thread waits.
        std::function<void(PendingCall&)> before_call;
        std::function<void(PendingCall&)> before_file_call;
        /// While follow_all_calls() is on.
        std::function<void(const Tracee&)> after_call;
        /// The thread has mapped private, anonymous memory there, and has not touched it yet.
        std::function<void(const Tracee&, Range)> on_memory_placed;
        /// Files may be about to change in a way that cannot be taken back.
        std::function<void(const std::string& why)> on_file_gap;
        std::function<bool(const siginfo_t&)> withholds_signal;
        std::function<void(pid_t, const Lineage&, int status)> on_exit;
    };

    Tracer(Waiter& waiter, Hooks hooks) : waiter_(waiter), hooks_(std::move(hooks)) {}

    /// Those by which the job's filter is made.
    void set_rules(const CallOptions& options) { rules_ = CallRules(options); }
    [[nodiscard]] const CallRules& rules() const { return rules_; }

    /// Takes on a thread that is traced already.
    Task& add(const Tracee& thread, Task::State state);
    /// Runs the only task until it is held before a new program's first instruction, or has died.
    void run_to_exec();

    /// Deals with what has happened, or with some of it. It waits only briefly, and only while file
    /// calls come thick and fast. Returns for how long the job has waited for it.
    Nanoseconds handle_events();
    /// When handle_events() must be called even if nothing happens.
    [[nodiscard]] std::optional<Clock::time_point> next_deadline() const;

    /// From now on, what the process does with that descriptor is reported as a file call.
    void watch(pid_t pid, int number);
    void follow_all_calls(bool on);

    /// Returns with every thread held, or throws. Either way release() must follow.
    void hold();
    void release();
    /// A thread that kept a cut from being taken is held at last, and waits for the next attempt.
    [[nodiscard]] bool is_holding() const { return holding_; }

    [[nodiscard]] Waiter& waiter() { return waiter_; }
    [[nodiscard]] std::map<pid_t, Task>& tasks() { return tasks_; }
    [[nodiscard]] std::map<pid_t, Lineage>& processes() { return processes_; }

    /// Stops cuts for as long as `scope` says, for what the thread has done in that call.
    void stop_cuts(const Tracee& thread, const Call& call, Leaves scope, const std::string& reason);
    [[nodiscard]] const std::string& taint() const { return taint_; }
    /// By device and inode. They count while the job has them open.
    [[nodiscard]] std::map<std::pair<dev_t, ino_t>, std::string>& tainted_files() {
        return tainted_files_;
    }
    [[nodiscard]] bool has_own_mounts() const { return has_own_mounts_; }
    /// Counts what may have let a write to shared memory leave no trace in the page tables.
    [[nodiscard]] std::uint64_t changes_of_sharing() const { return changes_of_sharing_; }
    /// How many threads and processes the job has made.
    [[nodiscard]] std::uint64_t births() const { return births_; }

private:
    void handle(Waiter::Event event);
    void dispatch(Task& task, Waiter::Event event);
    void on_death(Waiter::Event event);
    void on_interrupt(Task& task, int signal);
    void on_signal(Task& task, int signal);
    void on_child(Task& parent);
    void on_exec(Task& task);
    void on_call_stop(Task& task);
    /// Returns whether the call has been run meanwhile.
    bool on_watched_entry(Task& task, Watched& watched, const Call& call);
    void on_reported_call(Task& task);
    /// Returns whether the call has been run meanwhile.
    bool hear_call(Task& task, const Call& call, const CallRules::Verdict& verdict);
    void follow_memory(PendingCall& pending, std::uint32_t heed);
    void follow_stop(PendingCall& pending, const CallRules::Verdict& verdict);
    void run_sequels(Task& task, std::int64_t result);
    void go_on(Task& task, int signal = 0, bool interrupt = false);
    [[nodiscard]] bool must_hold(const Task& task) const;
    [[nodiscard]] const Task* first_unheld() const;
    void notice_exited_main_threads();
    void adopt_strays();

    Waiter& waiter_;
    Hooks hooks_;
    std::map<pid_t, Task> tasks_;
    std::map<pid_t, Lineage> processes_;
    /// The first events of children whose parents have not reported them yet.
    std::multimap<pid_t, Waiter::Event> early_events_;
    std::string taint_;
    std::map<std::pair<dev_t, ino_t>, std::string> tainted_files_;
    CallRules rules_;
    std::uint64_t spaces_ = 0, births_ = 0, changes_of_sharing_ = 0;
    bool has_own_mounts_ = false;
    std::uint64_t file_calls_ = 0;
    Clock::time_point last_file_call_;
    bool follows_all_calls_ = false;
    bool holding_ = false;
    bool hold_at_exec_ = false;
    /// A thread that did not stop in time, and how long the next one is waited for.
    pid_t laggard_ = 0;
    Nanoseconds patience_{};
};

}  // namespace pecos::job
