// SPDX-License-Identifier: MIT
#pragma once

#include "job/capture/capturer.hpp"
#include "job/run/committer.hpp"
#include "job/run/pacer.hpp"
#include "job/run/sandbox.hpp"
#include "job/run/signal_relay.hpp"
#include "job/run/streams.hpp"

namespace pecos::job {

/// Keeps a running job's image true: takes its cuts, and follows what it does to files between.
class Keeper {
public:
    struct Parts {
        const std::string& name;
        Volume& volume;
        Image& image;
        UndoLog& undo_log;
        Tracer& tracer;
        const Kinds& kinds;
        Sandbox& sandbox;
        Streams& streams;
        const Front& front;
        SignalRelay& signals;
        bool verifies;
    };

    /// `constants` has what every cut repeats: the command, its settings, and the machine.
    Keeper(const Parts& parts, JobState constants);

    [[nodiscard]] Capturer& capturer() { return capturer_; }
    [[nodiscard]] FileTracker& files() { return files_; }
    /// For a job that has just been restored.
    void take_over(const JobState& job, const std::map<int, pid_t>& machine_ids);
    void set_exit_status(int wait_status) { constants_.exit_status = wait_status; }
    /// A process has been killed. Someone may be killing the whole job, one process after another,
    /// and no cut must show that half done.
    void note_kill(bool ends_run);

    /// The job has waited for us outside a cut.
    void note_delay(Nanoseconds time) { pacer_.delayed(time); }

    void add_to(std::vector<pollfd>& watched) const;
    /// Nothing while no cut can be taken.
    [[nodiscard]] std::optional<Clock::time_point> next_cut() const;
    /// Does what is due.
    void serve();
    /// Waits for the cut in flight.
    void settle();

    /// Leaves the job held, with a cut persisted. If there is none, returns why.
    std::optional<Error> try_cut_and_hold(Nanoseconds patience = {});
    /// Tells the user if it is lasting or new, and sets when to try again.
    void note_failure(const Error& error);
    /// Both of the above.
    void cut_and_hold(Nanoseconds patience = {});
    /// After the job's end: makes its files durable, and passes on its held output.
    void finish();
    /// Passes on the held output that is persisted.
    void flush_output();
    void note_input(const InputMark& mark);

    /// As in Tracer::Hooks.
    void before_file_call(PendingCall& pending);
    /// From now until the next cut, a resume cannot take files back.
    void note_file_gap(const std::string& why);
    /// Between cuts. Throws if the image cannot be told.
    void amend(const std::function<void(Summary&)>& change);

    /// While there are no cuts: since when, and why.
    [[nodiscard]] std::optional<Clock::time_point> failing_since() const { return failing_since_; }
    [[nodiscard]] const std::string& last_failure() const { return last_failure_.first; }

private:
    /// Holds the job, and hands the cut to the committer unless it returns an error.
    std::optional<Error> begin_cut(bool forced, bool releases);
    std::optional<Error> finish_cut();
    void pace_next_cut(const Committer::Result& result);
    Committer::Cut capture(bool forced, Pacer::Pause& pause);
    /// For the cut in flight, with the job still held.
    void verify();
    void serve_files();
    void note_released_output();
    /// Each text once, since some troubles come and go all the time.
    void say_once(const std::string& reason, const std::string& message);
    void try_to_amend(const std::function<void(Summary&)>& change);

    Parts parts_;
    JobState constants_;
    /// What every summary repeats.
    Summary identity_;
    Staging staging_;
    SyncList to_sync_;
    FileTracker files_;
    Capturer capturer_;
    Pacer pacer_;
    Committer committer_;
    Clock::time_point no_cut_before_;
    std::optional<Clock::time_point> failing_since_;
    /// And since when it has been that.
    std::pair<std::string, Clock::time_point> last_failure_;
    /// The reason that the user was last given for there being no cuts.
    std::string reported_;
    std::set<std::string> ever_reported_;
    bool has_reported_gap_ = false, has_reported_forgetting_ = false;
    /// A call keeps being put off until then.
    bool is_cut_awaited_ = false;
};

/// Waits a while for the processes of the job's last run to die. Throws if they live on.
void await_end_of_last_run(const Summary& summary);

}  // namespace pecos::job
