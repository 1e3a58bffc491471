// SPDX-License-Identifier: MIT
// How a run begins: with a new process, or from the image.
#include <fcntl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "control/pool_path.hpp"
#include "job/capture/machine.hpp"
#include "job/files/identity.hpp"
#include "job/files/rollback.hpp"
#include "job/files/side_folders.hpp"
#include "job/restore/restorer.hpp"
#include "job/run/supervisor.hpp"
#include "pool/pool_file.hpp"
#include "support/text.hpp"
#include "support/units.hpp"

namespace pecos::job {
namespace {

namespace fs = std::filesystem;

/// As mktemp leaves it. A pool that has lost its bytes was changed after its birth.
bool was_never_written(const std::string& path) {
    constexpr std::int64_t tick_ns = 10'000'000;
    const auto look = try_look_at(AT_FDCWD, path);
    const auto birth_ns = birth_ns_of(AT_FDCWD, path);
    return look && S_ISREG(look->status.st_mode) && look->status.st_size == 0 &&
           (!birth_ns || std::abs(look->modified_ns() - *birth_ns) <= tick_ns);
}

void create_pool_if_missing(const std::string& path, const Streams& streams) {
    std::error_code unknown;
    if (was_never_written(path))
        streams.say(fmt::format("{} is empty, and becomes a new pool", quote(path)));
    else if (fs::exists(path, unknown))
        return;
    if (path == control::users_pool_path())
        fs::create_directories(fs::path(path).parent_path(), unknown);
    try {
        pool::create_pool(path, {.size = 8 * MiB});
    } catch (const Error& error) {
        // Another job has been quicker.
        if (error.kind() != ErrorKind::exists && error.kind() != ErrorKind::busy)
            throw;
    }
}

std::set<std::string> canonical_paths(const std::vector<std::string>& paths) {
    std::set<std::string> canonical;
    for (const std::string& path : paths) {
        const fs::path found = fs::weakly_canonical(fs::absolute(path));
        canonical.insert(found.has_filename() ? found : found.parent_path());
    }
    return canonical;
}

/// The same line again would truncate it, so the image keeps a copy.
void keep_copies_of_output(Inventory& inventory) {
    for (const int number : {STDOUT_FILENO, STDERR_FILENO}) {
        struct stat file {};
        if (::fstat(number, &file) == 0 && S_ISREG(file.st_mode) && file.st_size == 0 &&
            (::fcntl(number, F_GETFL) & O_APPEND) == 0)
            inventory.add_output(file.st_ino);
    }
}

bool leads_to_any_of(int number, const std::vector<FileState>& files) {
    const std::optional<Look> own = look_at(number, "");
    return own && own->is_regular() && std::ranges::any_of(files, [&](const FileState& file) {
               return file.facts.inode == own->id.inode;
           });
}

/// Runs `body`, and puts `what` before the message of its error.
void explaining(const std::string& what, const std::function<void()>& body) {
    try {
        body();
    } catch (const Error& error) {
        throw Error(error.kind(), what + ": " + error.what());
    } catch (const std::exception& error) {
        throw Error(ErrorKind::failed, what + ": " + error.what());
    }
}

}  // namespace

void Supervisor::open_image() {
    const bool may_start = !options_.command.empty();
    const auto if_missing = may_start ? Volume::IfMissing::create : Volume::IfMissing::refuse;
    if (may_start)
        create_pool_if_missing(options_.pool, streams_);
    if (options_.fresh)
        remove_with_undo_log(*Volume::open(options_.pool, options_.name, if_missing, true),
                             options_.pool, options_.name);
    volume_ = Volume::open(options_.pool, options_.name, if_missing);
    explaining("cannot resume " + quote(options_.name), [&] {
        image_.emplace(*volume_);
        if (image_->is_empty() && !may_start)
            fail(ErrorKind::not_found, "it has no cut; start it again with: pecos run");
    });
    const std::string undo_folder = undo_folder_for(options_.pool, options_.name);
    // As when a pool has been deleted with a job in it.
    if (image_->is_empty())
        remove_undo_folder(undo_folder);
    undo_log_.emplace(image_->summary().undo, undo_folder, [this](const UndoState& made) {
        amend([&](Summary& summary) {
            summary.undo = {made.folder, made.token, summary.undo.segment};
        });
    });
}

void Supervisor::amend(const std::function<void(Summary&)>& change) {
    if (keeper_)
        return keeper_->amend(change);
    Summary summary = image_->summary();
    change(summary);
    image_->commit(summary);
}

void Supervisor::set_rules(CallOptions calls, const JobState& job) {
    const Tracking tracking = available_tracking();
    calls.moves = tracking == Tracking::soft_dirty;
    calls.placements = tracking == Tracking::userfaultfd;
    calls.hides_io_uring = job.hides_io_uring;
    tracer_.set_rules(calls);
}

void Supervisor::remove_job() {
    remove_with_undo_log(*volume_, options_.pool, options_.name);
}

void Supervisor::make_keeper(JobState constants) {
    surroundings_.init = sandbox_->init();
    surroundings_.shifts = sandbox_->shifts();
    if (options_.epoch)
        constants.fixed_epoch_ns = options_.epoch->count();
    if (options_.pace) {
        constants.fixed_epoch_ns = 0;
        constants.records.put(*options_.pace);
    }
    keeper_.emplace(Keeper::Parts{options_.name, *volume_, *image_, *undo_log_, tracer_, kinds_,
                                  *sandbox_, streams_, front_, signals_, options_.verify},
                    std::move(constants));
}

std::optional<int> Supervisor::start() {
    try {
        explaining("cannot start " + quote(options_.name), [&] {
            JobState constants;
            constants.command = options_.command;
            constants.hold_output = options_.hold_output;
            constants.hides_io_uring = options_.hide_io_uring;
            set_rules({}, constants);
            streams_.connect(options_);
            sandbox_.emplace(waiter_, options_.command, front_.inheritance(), tracer_.rules());
            constants.machine = describe_machine();
            constants.machine.user_namespace = sandbox_->has_user_namespace();
            make_keeper(std::move(constants));
            keep_copies_of_output(keeper_->files().inventory());

            signals_.set_first_process(first_ = sandbox_->first_process());
            tracer_.add({first_, first_}, Task::State::running).thread.seize();
            sandbox_->start();
            tracer_.run_to_exec();
            // Before its first instruction, so that there is no moment from which it cannot resume.
            const auto error = exit_status_ ? std::nullopt : keeper_->try_cut_and_hold();
            if (error && error->kind() == ErrorKind::no_space)
                throw Error(*error);
            if (error)
                keeper_->note_failure(*error);
        });
    } catch (const Error&) {
        keeper_.reset();
        remove_job();
        throw;
    }
    if (!exit_status_)
        return std::nullopt;

    remove_job();
    const int code = sandbox_->exec_error();
    if (code == 0)
        return exit_status_;
    streams_.say(system_error(code, "cannot run " + quote(options_.command[0])).what());
    return W_EXITCODE(code == ENOENT ? 127 : 126, 0);
}

void Supervisor::resume() {
    explaining("cannot resume " + quote(options_.name), [&] {
        JobState job = decode_state(image_->state());
        if (!options_.command.empty() && options_.command != job.command)
            fail(ErrorKind::exists,
                 "it is an interrupted run of another command: {}\n"
                 "       go on with that by: pecos resume {}, or drop it by adding --fresh",
                 describe_command(job.command), options_.name);
        restore(job);
    });
    if (const auto error = keeper_->try_cut_and_hold()) {
        // Once it runs, its pages are no longer known to be those of the image.
        keeper_->capturer().forget();
        keeper_->note_failure(*error);
    }
}

void Supervisor::restore(JobState& job) {
    const Summary summary = image_->summary();
    await_end_of_last_run(summary);
    if (!job.processes.empty())
        check_machine(job);
    Rollback rollback(job, *image_, *undo_log_, canonical_paths(options_.accepted));

    JobState constants;
    constants.command = job.command;
    constants.fixed_epoch_ns = job.fixed_epoch_ns;
    constants.records.put(job.records.get<Pace>());
    constants.hold_output = job.hold_output |= options_.hold_output;
    constants.hides_io_uring = job.hides_io_uring || options_.hide_io_uring;
    constants.machine = job.machine;
    Needs needs;
    for (const KindPointer& kind : kinds_)
        kind->prepare(job, summary, needs);
    set_rules(needs.calls, constants);
    constants.exit_status = exit_status_ = job.exit_status;
    streams_.standard_error_is_of_job = leads_to_any_of(STDERR_FILENO, job.files);
    streams_.reconnect(job, summary, options_);

    Aside aside(aside_folder_for(options_.pool), options_.name);
    rollback.apply(job, aside, needs.socket_nodes);
    const TimeAway away(summary);
    const Stub stub = map_stub_for(job);
    sandbox_.emplace(waiter_, job.machine.user_namespace, away, tracer_.rules());
    Resume resume{job,
                  *image_,
                  away,
                  surroundings_.say,
                  [&](const std::string& path) { return rollback.accepts(path); },
                  {job, sandbox_->root(), *image_, aside}};
    make_keeper(std::move(constants));
    restore_job(tracer_, kinds_, sandbox_->init(), stub, resume);
    const std::map<int, pid_t>& machine_ids = resume.machine_ids;
    if (!exit_status_)
        signals_.set_first_process(first_ = machine_ids.at(first_pid));

    // Last, when nothing can refuse any more.
    rollback.finish(job);
    for (const KindPointer& kind : kinds_)
        kind->take_over(resume);
    // What pecos says must not end up in the job's own output.
    if (!streams_.standard_error_is_of_job) {
        for (const std::string& remark : rollback.remarks())
            streams_.say(remark);
        if (!aside.report().empty())
            streams_.say(aside.report());
    }
    streams_.output.take_over(job, summary);
    streams_.terminal.take_over(job.terminal, machine_ids);
    keeper_->take_over(job, machine_ids);
    for (const FileDescriptor& file : resume.files.memory_files()) {
        if (file)
            keeper_->files().inventory().hold(file);
    }
}

}  // namespace pecos::job
