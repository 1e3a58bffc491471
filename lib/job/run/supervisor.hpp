// SPDX-License-Identifier: MIT
#pragma once

#include "job/job.hpp"
#include "job/kinds/kind.hpp"
#include "job/run/keeper.hpp"
#include "job/run/signal_relay.hpp"
#include "region/power_warning.hpp"

namespace pecos::job {

/// One run of a job: from its start or its resume, to its end or its interruption.
class Supervisor {
public:
    Supervisor(const JobOptions& options, Front& front);
    Supervisor(const Supervisor&) = delete;
    ~Supervisor();

    /// Returns the wait status that `pecos run` ends with.
    int run();

private:
    // In launch.cpp.
    void open_image();
    /// Returns a wait status if the command cannot be run.
    std::optional<int> start();
    void resume();
    void restore(JobState& job);
    void make_keeper(JobState constants);
    void set_rules(CallOptions calls, const JobState& job);
    /// Durably, also before there is a keeper.
    void amend(const std::function<void(Summary&)>& change);
    void remove_job();

    Tracer::Hooks make_hooks();
    Surroundings make_surroundings();
    void on_exit(pid_t pid, const Lineage& lineage, int wait_status);
    void wait_for_work();
    void cut_now(Nanoseconds patience);
    void heed_power_warning();
    void leave_front();
    /// For --strict.
    [[nodiscard]] std::optional<Clock::time_point> time_to_give_up() const;
    [[noreturn]] void give_up();
    int wind_up();

    const JobOptions& options_;
    Front& front_;
    Streams streams_;
    std::unique_ptr<Volume> volume_;
    std::optional<Image> image_;
    std::optional<UndoLog> undo_log_;
    Waiter waiter_;
    Tracer tracer_;
    Surroundings surroundings_ = make_surroundings();
    Kinds kinds_ = make_kinds(surroundings_);
    SignalRelay signals_;
    std::optional<Sandbox> sandbox_;
    std::optional<Keeper> keeper_;
    std::optional<region::PowerWarning> power_;

    pid_t first_ = 0;
    std::optional<int> exit_status_;
    bool interrupted_ = false;
    /// When the front is to end, if other processes outlive the first.
    std::optional<Clock::time_point> leave_at_;
};

}  // namespace pecos::job
