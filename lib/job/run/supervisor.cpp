// SPDX-License-Identifier: MIT
// A run's main loop and its ending. launch.cpp has the rest of the class.
#include "job/run/supervisor.hpp"

#include <sys/wait.h>
#include <unistd.h>

#include "support/text.hpp"
#include "support/units.hpp"

namespace pecos::job {
namespace {

using namespace std::chrono_literals;

/// The rest of a pipeline is usually about to end too.
constexpr Nanoseconds wait_for_stragglers = 100ms;
constexpr Nanoseconds patience_for_last_cut = 2s;

}  // namespace

void run_job(const JobOptions& options) {
    Front::run([&](Front& front) { return Supervisor(options, front).run(); });
}

Supervisor::Supervisor(const JobOptions& options, Front& front)
    : options_(options),
      front_(front),
      tracer_(waiter_, make_hooks()),
      signals_(front, tracer_, options.preempt_signals) {}

Supervisor::~Supervisor() {
    // For the error that may be on its way out.
    ::dup2(streams_.output.standard_error(), STDERR_FILENO);
}

Tracer::Hooks Supervisor::make_hooks() {
    return {
        [this](PendingCall& pending) {
            for (const KindPointer& kind : kinds_)
                kind->before_call(pending);
        },
        [this](PendingCall& pending) { keeper_->before_file_call(pending); },
        [this](const Tracee& thread) { keeper_->files().after_call(thread); },
        [this](const Tracee& thread, Range range) {
            keeper_->capturer().note_placed(thread, range);
        },
        [this](const std::string& why) { keeper_->note_file_gap(why); },
        [this](const siginfo_t& signal) { return signals_.withholds(signal); },
        [this](pid_t pid, const Lineage& lineage, int status) { on_exit(pid, lineage, status); }};
}

Surroundings Supervisor::make_surroundings() {
    return {tracer_, [this](const std::string& message) { streams_.say(message); },
            [this](const std::function<void(Records&)>& change) {
                amend([&](Summary& summary) { change(summary.notes); });
            },
            [this](const std::string& why) { keeper_->note_file_gap(why); }};
}

void Supervisor::on_exit(pid_t pid, const Lineage& lineage, int wait_status) {
    for (const KindPointer& kind : kinds_)
        kind->on_exit(pid, lineage);
    keeper_->capturer().note_exit(pid, wait_status);
    if (signals_.was_interrupted(wait_status))
        keeper_->note_kill(pid == first_);
    if (pid != first_)
        return;
    signals_.set_first_process(first_ = 0);
    exit_status_ = wait_status;
    interrupted_ = signals_.was_interrupted(wait_status);
    if (!interrupted_) {
        keeper_->set_exit_status(wait_status);
        leave_at_ = Clock::now() + wait_for_stragglers;
    }
}

int Supervisor::run() {
    open_image();
    if (!image_->is_empty())
        resume();
    else if (const std::optional<int> failed = start())
        return *failed;

    power_ = region::PowerWarning::listen();
    streams_.let_go(false);
    front_.pass_signals_on();
    tracer_.release();
    for (;;) {
        signals_.serve();
        keeper_->note_delay(tracer_.handle_events());
        signals_.follow_stop();
        if (tracer_.processes().empty() || interrupted_ || signals_.preemption() != 0)
            return wind_up();
        if (power_ && is_readable(power_->descriptor()))
            heed_power_warning();
        if (leave_at_ && Clock::now() >= *leave_at_)
            leave_front();
        for (InputRelay& input : streams_.inputs)
            input.serve({[this] { cut_now(20ms); },
                         [this](const InputMark& mark) { keeper_->note_input(mark); }});
        keeper_->serve();
        if (time_to_give_up().value_or(Clock::time_point::max()) <= Clock::now())
            give_up();
        wait_for_work();
    }
}

void Supervisor::wait_for_work() {
    std::vector<pollfd> watched{{signals_.descriptor(), POLLIN, 0},
                                {front_.descriptor(), POLLIN, 0},
                                {power_ ? power_->descriptor() : -1, POLLIN, 0}};
    keeper_->add_to(watched);
    streams_.output.add_to(watched);
    for (const InputRelay& input : streams_.inputs)
        input.add_to(watched);

    const Clock::time_point now = Clock::now();
    Clock::time_point until = waiter_.may_have_more() ? now : now + 1h;
    for (const auto& time :
         {keeper_->next_cut(), tracer_.next_deadline(), leave_at_, time_to_give_up()})
        until = std::min(until, time.value_or(until));
    const timespec timeout = to_timespec(std::max<Nanoseconds>(until - now, {}));
    ::ppoll(watched.data(), watched.size(), &timeout, nullptr);
}

void Supervisor::cut_now(Nanoseconds patience) {
    keeper_->cut_and_hold(patience);
    tracer_.release();
}

void Supervisor::heed_power_warning() {
    // It stays held, so that it does nothing more that could be lost.
    keeper_->cut_and_hold(20ms);
    power_->ready();
    tracer_.release();
}

void Supervisor::leave_front() {
    leave_at_.reset();
    streams_.hand_back_inputs();
    cut_now(patience_for_last_cut);
    keeper_->flush_output();
    streams_.let_go(true);
    streams_.terminal.let_go();
    front_.leave(*exit_status_);
}

std::optional<Clock::time_point> Supervisor::time_to_give_up() const {
    const auto since = keeper_->failing_since();
    return since && options_.strict ? std::optional(*since + *options_.strict) : std::nullopt;
}

void Supervisor::give_up() {
    sandbox_->end();
    keeper_->flush_output();
    const bool is_kept = !image_->is_empty();
    const std::string outlook =
        !is_kept ? "it has no cut"
        : image_->summary().file_gap.empty()
            ? fmt::format("epoch {} is kept, and a resume without --strict goes on from it",
                          image_->summary().epoch)
            : "its files cannot be taken back to its last cut";
    if (!is_kept)
        remove_job();
    fail(ErrorKind::failed, "ended {}, which has had no cut for {}: {}\n       {}",
         quote(options_.name), format_duration(*options_.strict), keeper_->last_failure(), outlook);
}

int Supervisor::wind_up() {
    int status = exit_status_.value_or(W_EXITCODE(0, SIGKILL));
    if (!interrupted_ && !tracer_.processes().empty()) {
        if (const auto error = keeper_->try_cut_and_hold(patience_for_last_cut))
            streams_.say(fmt::format("cannot take a last cut of {}: {}", quote(options_.name),
                                     error->what()));
        status = W_EXITCODE(0, signals_.preemption());
    }
    if (interrupted_ || !tracer_.processes().empty()) {
        sandbox_->end();
        keeper_->flush_output();
        if (image_->is_empty())
            remove_job();
        return status;
    }
    streams_.hand_back_inputs();
    keeper_->finish();
    remove_job();
    return exit_status_.value_or(status);
}

}  // namespace pecos::job
