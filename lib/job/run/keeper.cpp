// SPDX-License-Identifier: MIT
// Taking cuts. keeper_files.cpp has the rest of the class.
#include "job/run/keeper.hpp"

#include <unistd.h>
#include <cmath>

#include "pool/pool_locks.hpp"
#include "support/text.hpp"
#include "tracking/costs.hpp"

namespace pecos::job {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t start_ticks_field = 22;
/// For how long cuts may fail for passing reasons before the user hears of it.
constexpr Nanoseconds quiet_failures = 1500ms;

std::optional<Nanoseconds> fixed_epoch_of(const JobState& job) {
    return job.fixed_epoch_ns == 0 ? std::nullopt : std::optional(Nanoseconds(job.fixed_epoch_ns));
}

}  // namespace

void await_end_of_last_run(const Summary& summary) {
    // An init is a zombie only once all else in its namespace is gone.
    pool::patiently(
        [&] {
            const auto init = TaskStat::try_read(summary.init);
            if (summary.boot_id == this_boot() && init && !init->is_zombie() &&
                init->field(start_ticks_field) == summary.init_start_ticks)
                fail(ErrorKind::busy, "its last run is still ending, under process {}",
                     summary.init);
        },
        30s);
}

Keeper::Keeper(const Parts& parts, JobState constants)
    : parts_(parts),
      constants_(std::move(constants)),
      staging_(parts.image),
      files_(parts.tracer, parts.undo_log, parts.sandbox.init(),
             parts.sandbox.has_user_namespace()),
      capturer_(parts.tracer, parts.kinds, *parts.streams.outside, staging_, files_,
                parts.sandbox.init()),
      pacer_(fixed_epoch_of(constants_), parts.volume.is_on_disk(), constants_.records.get<Pace>()),
      committer_(parts.image, staging_, to_sync_) {
    identity_.boot_id = this_boot();
    identity_.supervisor = ::getpid();
    identity_.init = parts.sandbox.init();
    identity_.init_start_ticks = TaskStat::read(identity_.init).field(start_ticks_field);
    identity_.command = describe_command(constants_.command);
}

void Keeper::take_over(const JobState& job, const std::map<int, pid_t>& machine_ids) {
    capturer_.take_over(job, machine_ids);
    files_.take_over(job, parts_.image.summary(), machine_ids);
    try_to_amend([&](Summary& summary) {
        std::tie(summary.boot_id, summary.init, summary.init_start_ticks) =
            std::tie(identity_.boot_id, identity_.init, identity_.init_start_ticks);
        summary.released = parts_.streams.output.released();
    });
}

void Keeper::note_kill(bool ends_run) {
    // A job that kills its own children all the time must still get cuts.
    if (ends_run)
        no_cut_before_ = Clock::time_point::max();
    else if (Clock::now() - failing_since_.value_or(Clock::now()) < 200ms)
        no_cut_before_ = std::max(no_cut_before_, Clock::now() + 30ms);
}

void Keeper::add_to(std::vector<pollfd>& watched) const {
    if (committer_.is_busy())
        watched.push_back({committer_.descriptor(), POLLIN, 0});
}

std::optional<Clock::time_point> Keeper::next_cut() const {
    if (committer_.is_busy() || committer_.breakdown())
        return std::nullopt;
    return pacer_.due();
}

void Keeper::serve() {
    if (committer_.is_busy() &&
        (parts_.tracer.is_holding() || is_readable(committer_.descriptor())))
        settle();
    HeldOutput& output = parts_.streams.output;
    output.serve();
    if (!parts_.tracer.is_holding())
        serve_files();
    if (committer_.is_busy())
        return;
    // At once, since a crash before this would have a resume pass it on again.
    note_released_output();
    if (output.is_full() && !failing_since_)
        pacer_.force();

    if (parts_.tracer.is_holding() ||
        next_cut().value_or(Clock::time_point::max()) <= Clock::now()) {
        if (const auto error = begin_cut(false, true))
            note_failure(*error);
    }
}

Committer::Cut Keeper::capture(bool forced, Pacer::Pause& pause) {
    if (committer_.breakdown())
        throw Error(*committer_.breakdown());
    parts_.tracer.hold();
    if (Clock::now() < no_cut_before_)
        postpone("a process of it has just been killed");
    Committer::Cut cut{constants_, identity_, forced};
    if (parts_.tracer.processes().empty() && !forced)
        postpone("it is ending");
    cut.state.terminal = parts_.streams.terminal.cut(capturer_.namespace_depth());
    for (InputRelay& input : parts_.streams.inputs)
        cut.state.inputs.push_back(input.cut(forced));
    cut.state.held = parts_.streams.output.cut();
    const std::map<int, pid_t> machine_ids = capturer_.describe(cut.state);
    pause.aftermath = files_.recorder().cost_of_last_cut();
    files_.finish_cut(cut.state, cut.summary, machine_ids, staging_, to_sync_);
    cut.has_touched_files = files_.has_old_state();
    for (ProcessState& process : cut.state.processes)
        parts_.signals.drop_endings(process);
    try {
        const double fault = tracking::costs_here().fault;
        const Clock::time_point start = Clock::now();
        pause.faulting = Nanoseconds(std::llround(capturer_.stage(cut.state) * fault));
        pause.staging = Clock::now() - start;
    } catch (...) {
        capturer_.forget();
        committer_.discard();
        throw;
    }
    cut.summary.cut = parts_.sandbox.clocks();
    cut.summary.released = parts_.streams.output.released();
    cut.summary.pid = parts_.front.pid();
    return cut;
}

std::optional<Error> Keeper::begin_cut(bool forced, bool releases) {
    Pacer::Pause pause{Clock::now(), {}};
    std::optional<Committer::Cut> cut;
    std::optional<Error> failure;
    try {
        cut = capture(forced, pause);
    } catch (const Error& error) {
        failure = error;
    } catch (const std::exception& error) {
        // What /proc says of a dying process may lack any part.
        failure.emplace(ErrorKind::failed, error.what());
    }
    capturer_.end_cut();
    pause.end = Clock::now();
    const bool verifies = cut && parts_.verifies;
    if (releases && !verifies)
        parts_.tracer.release();
    pacer_.paused(pause);
    if (cut) {
        pacer_.describe(cut->summary);
        committer_.start(std::move(*cut));
    }
    if (verifies)
        verify();
    if (releases && verifies)
        parts_.tracer.release();
    return failure;
}

void Keeper::verify() {
    const Clock::time_point start = Clock::now();
    try {
        if (const auto place =
                committer_.await() ? capturer_.first_difference(parts_.image) : std::nullopt) {
            parts_.streams.say(
                fmt::format("epoch {} of {} is wrong in {}\n       this is a bug in pecos; the "
                            "next cut takes every page",
                            parts_.image.summary().epoch, quote(parts_.name), *place));
            capturer_.forget();
        }
    } catch (const std::exception& error) {
        if (std::ranges::all_of(parts_.tracer.tasks(), [](const auto& task) {
                return task.second.state != Task::State::held ||
                       ::ptrace(PTRACE_PEEKUSER, task.first, 0L, 0L) != -1 || errno != ESRCH;
            }))
            say_once("verify",
                     fmt::format("cannot verify {}: {}", quote(parts_.name), error.what()));
    }
    pacer_.held_longer(Clock::now() - start);
}

std::optional<Error> Keeper::finish_cut() {
    Committer::Result result = committer_.finish();
    if (result.error) {
        capturer_.forget();
        return result.error;
    }
    const Summary& stored = parts_.image.summary();
    files_.note_persisted(stored.undo.segment);
    if (stored.forgotten_files != 0 && !std::exchange(has_reported_forgetting_, true))
        parts_.streams.say(fmt::format(
            "{} has written over {} files; a resume checks only the latest of those that it has "
            "closed",
            quote(parts_.name), WrittenFiles::most));
    parts_.streams.output.note_persisted();
    pace_next_cut(result);
    capturer_.note_unchanged(std::move(result.tally.unchanged));
    failing_since_.reset();
    const bool had_gap = std::exchange(has_reported_gap_, false);
    if ((!std::exchange(reported_, {}).empty() || had_gap) && ever_reported_.insert("").second)
        parts_.streams.say(fmt::format("{} is protected again", quote(parts_.name)));
    return std::nullopt;
}

void Keeper::pace_next_cut(const Committer::Result& result) {
    pacer_.persisted(result.tally.pages, result.new_pages, result.bytes_written);
    if (pacer_.exceeds_max_loss())
        say_once("loss",
                 fmt::format("cuts of {} take too long for --max-loss; a crash can lose more",
                             quote(parts_.name)));
    // The lease of its clocks allows for an epoch that doubles, and no more.
    const std::int64_t length_ns = pacer_.epoch_length().count();
    if (length_ns > 2 * parts_.image.summary().epoch_ns &&
        length_ns > parts_.image.summary().clock_lease_ns / 2)
        try_to_amend([&](Summary& summary) {
            pacer_.describe(summary);
            summary.clock_lease_ns += 2 * length_ns;
        });
}

void Keeper::settle() {
    if (!committer_.is_busy())
        return;
    if (const auto error = finish_cut())
        note_failure(*error);
}

void Keeper::note_failure(const Error& error) {
    const ErrorKind kind = error.kind();
    const bool may_pass_soon =
        kind != ErrorKind::unsupported && kind != ErrorKind::no_space && !committer_.breakdown();
    pacer_.failed(may_pass_soon);
    const Clock::time_point now = Clock::now();
    failing_since_ = failing_since_.value_or(now);
    if (last_failure_.first != error.what() || now == failing_since_)
        last_failure_ = {error.what(), now};
    const bool is_lasting = now - last_failure_.second >= quiet_failures ||
                            (reported_.empty() && now - *failing_since_ >= 3 * quiet_failures);
    if ((may_pass_soon && !is_lasting) || reported_ == error.what() ||
        parts_.tracer.processes().empty())
        return;

    reported_ = error.what();
    const Summary& stored = parts_.image.summary();
    say_once(reported_, fmt::format("cannot take a cut of {}: {}\n       it runs on, and {}",
                                    quote(parts_.name), reported_,
                                    parts_.image.is_empty() || !stored.file_gap.empty()
                                        ? "a crash would lose it"
                                        : fmt::format("a crash would take it back to epoch {}",
                                                      stored.epoch)));
    try_to_amend([&](Summary& summary) {
        summary.refusal = reported_;
        summary.idle = false;
    });
}

void Keeper::say_once(const std::string& reason, const std::string& message) {
    if (ever_reported_.size() < 100 && ever_reported_.insert(reason).second) {
        ever_reported_.erase("");
        parts_.streams.say(message);
    }
}

void Keeper::try_to_amend(const std::function<void(Summary&)>& change) {
    Summary summary = parts_.image.summary();
    change(summary);
    try {
        committer_.amend(summary);
    } catch (const Error&) {
        // The next cut meets the same trouble, and reports it.
    }
}

void Keeper::cut_and_hold(Nanoseconds patience) {
    if (const auto error = try_cut_and_hold(patience))
        note_failure(*error);
}

std::optional<Error> Keeper::try_cut_and_hold(Nanoseconds patience) {
    settle();
    const Clock::time_point end = Clock::now() + patience;
    for (;;) {
        std::optional<Error> error = begin_cut(true, false);
        if (!error)
            error = finish_cut();
        if (!error)
            return std::nullopt;
        if (error->kind() != ErrorKind::busy || Clock::now() >= end)
            return error;
        parts_.tracer.release();
        std::this_thread::sleep_for(2ms);
        parts_.tracer.handle_events();
    }
}

void Keeper::note_released_output() {
    const auto released = parts_.streams.output.released();
    if (released != parts_.image.summary().released)
        try_to_amend([&](Summary& summary) { summary.released = released; });
}

void Keeper::note_input(const InputMark& mark) {
    settle();
    try_to_amend([&](Summary& summary) {
        std::vector<InputMark>& marks = summary.input_marks;
        const auto known = std::ranges::find(marks, mark.number, &InputMark::number);
        InputMark& kept = known == marks.end() ? marks.emplace_back(mark) : *known;
        kept.drawn = std::max(kept.drawn, mark.drawn);
    });
}

void Keeper::flush_output() {
    settle();
    parts_.streams.output.flush();
    note_released_output();
}

void Keeper::finish() {
    flush_output();
    // With no process left, this cut holds only the exit status and the last of the output.
    no_cut_before_ = {};
    if (try_cut_and_hold()) {
        files_.sync_all(to_sync_);
        parts_.streams.output.cut();
        parts_.streams.output.note_persisted();
    }
    flush_output();
}

}  // namespace pecos::job
