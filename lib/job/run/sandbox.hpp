// SPDX-License-Identifier: MIT
#pragma once

#include "job/calls/rules.hpp"
#include "job/restore/time_away.hpp"
#include "job/run/front.hpp"

namespace pecos::job {

/// The job's namespaces, and the init process that holds them. All in it dies with this process.
///
/// A PID namespace lets its ids be given out again, a time namespace its clocks go on, and a mount
/// namespace /proc agree with both. A user namespace lets an ordinary user make the others.
class Sandbox {
public:
    /// Also forks the first process, which waits for start().
    Sandbox(Waiter& waiter, const std::vector<std::string>& command, const Inheritance& inheritance,
            const CallRules& rules);
    /// With init alone, which shares our descriptors until a restore has forked from it.
    Sandbox(Waiter& waiter, bool user_namespace, const TimeAway& away, const CallRules& rules);
    Sandbox(const Sandbox&) = delete;
    ~Sandbox() { end(); }

    [[nodiscard]] pid_t init() const { return init_; }
    /// The root folder, with the job's own mounts.
    [[nodiscard]] FileDescriptor root() const {
        return FileDescriptor::open(proc_path(init_, "root"), O_PATH);
    }
    [[nodiscard]] pid_t first_process() const;
    [[nodiscard]] bool has_user_namespace() const { return user_namespace_; }
    [[nodiscard]] Clocks clocks() const;
    [[nodiscard]] const ClockShifts& shifts() const { return shifts_; }

    void start() const;
    /// The errno, once the first process has died of not finding its program; or else 0.
    [[nodiscard]] int exec_error() const;

    /// Returns once every process in it is gone.
    void end() noexcept;

private:
    /// `then` runs in init, once the namespaces are ready.
    void create(std::optional<bool> user_namespace, int sharing,
                const std::function<void(const FileDescriptor& link)>& then);
    void set_up_inside(uid_t user, gid_t group) const;
    void shift_clocks() const;

    Waiter& waiter_;
    const CallRules& rules_;
    FileDescriptor link_;
    pid_t init_ = 0;
    bool user_namespace_ = false;
    ClockShifts shifts_;
};

}  // namespace pecos::job
