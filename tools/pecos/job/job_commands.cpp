// SPDX-License-Identifier: MIT
// The options of `pecos run`, `pecos resume` and `pecos job`.
#include <unistd.h>
#include <CLI/CLI.hpp>
#include <cmath>
#include <csignal>
#include <cstring>

#include "control/client.hpp"
#include "control/pool_path.hpp"
#include "job/job.hpp"
#include "kmod/uapi/pecos_ioctl.h"
#include "support/units.hpp"
#include "tools/pecos/command.hpp"
#include "tools/pecos/job/job_report.hpp"
#include "tools/pecos/reporting.hpp"

namespace pecos::cli {
namespace {

using SharedJobOptions = std::shared_ptr<job::JobOptions>;

/// "TERM", "sigterm" or "15".
int parse_preempt_signal(const std::string& text) {
    const std::string name = lower_case(text);
    for (const int signal :
         {SIGHUP, SIGINT, SIGQUIT, SIGUSR1, SIGUSR2, SIGALRM, SIGTERM, SIGXCPU, SIGPWR}) {
        const std::string known = lower_case(::sigabbrev_np(signal));
        if (name == known || name == "sig" + known || name == std::to_string(signal))
            return signal;
    }
    fail(ErrorKind::invalid,
         "{} is not one of HUP, INT, QUIT, USR1, USR2, ALRM, TERM, XCPU and PWR", quote(text));
}

std::chrono::nanoseconds parse_job_epoch(const std::string& text) {
    const std::chrono::nanoseconds length = parse_duration(text);
    if (length < std::chrono::milliseconds(1) || length > std::chrono::hours(24))
        fail(ErrorKind::invalid, "an epoch of {} is outside the range 1 ms to 24 h",
             format_duration(length));
    return length;
}

/// The sign is required, since 0.5 could mean two things.
job::Pace parse_overhead(const std::string& text) {
    std::string_view number = trim(text);
    number = trim(number.substr(0, number.size() - number.ends_with('%')));
    double percent = 0;
    const auto [end, error] = std::from_chars(number.begin(), number.end(), percent);
    if (error != std::errc() || end != number.end() || !trim(text).ends_with('%') ||
        !(percent >= 0.01 && percent <= 100))
        fail(ErrorKind::invalid, "{} is not a share from 0.01% to 100%", quote(text));
    return {.overhead_ppm = std::llround(percent * 10'000)};
}

job::Pace parse_max_loss(const std::string& text) {
    const std::chrono::nanoseconds loss = parse_duration(text);
    if (loss < std::chrono::milliseconds(10) || loss > std::chrono::hours(24))
        fail(ErrorKind::invalid, "a loss of {} is outside the range 10 ms to 24 h",
             format_duration(loss));
    return {.max_loss_ns = loss.count()};
}

job::InputMode parse_input_mode(const std::string& text) {
    using enum job::InputMode;
    if (text != "again" && text != "rest" && text != "shared")
        fail(ErrorKind::invalid, "{} is not one of again, rest and shared", quote(text));
    return text == "again" ? again : text == "rest" ? rest : shared;
}

void add_job_name(CLI::App& command, const char* option, const SharedJobOptions& o) {
    add_checked(command, option, "NAME", "The job's name", [o](const std::string& name) {
        job::check_job_name(name);
        o->name = name;
    })->required();
    add_pool_option(command, o->pool);
}

void add_running_options(CLI::App& command, const SharedJobOptions& o) {
    CLI::Option* epoch = add_checked(
        command, "--epoch", "TIME", "Fix the length of epochs (default: from 100ms, by --overhead)",
        [o](const std::string& text) { o->epoch = parse_job_epoch(text); });
    CLI::Option* overhead =
        add_checked(command, "--overhead", "SHARE",
                    "Stretch epochs until cuts cost the job this share of its time (default: 5%)",
                    [o](const std::string& text) { o->pace = parse_overhead(text); })
            ->excludes(epoch);
    add_checked(command, "--max-loss", "TIME",
                "Cut just often enough that a crash loses at most this much work",
                [o](const std::string& text) { o->pace = parse_max_loss(text); })
        ->excludes(epoch, overhead);
    command.add_flag("--hold-output", o->hold_output,
                     "Release piped or terminal output only once its epoch is persisted");
    command.add_flag("--verify", o->verify,
                     "Compare all of the job's memory with the image at each cut (slow)");
    command.add_flag("--no-io-uring", o->hide_io_uring,
                     "Hide io_uring, which stops cuts, so that programs do without");
    add_checked(command, "--strict", "TIME",
                "End the job with an error once it has had no cut for this long",
                [o](const std::string& text) { o->strict = parse_duration(text); });
    add_checked(command, "--input", "KIND",
                "What piped input is: again (from its start), rest, or shared (with other readers)",
                [o](const std::string& text) { o->input = parse_input_mode(text); });
    add_checked(
        command, "--preempt-signal", "SIGNAL",
        "On this signal, such as TERM, take a last cut and end; may be repeated",
        [o](const std::string& text) { o->preempt_signals.push_back(parse_preempt_signal(text)); })
        ->trigger_on_parse();
    add_checked(command, "--accept", "FILE",
                "Resume although this file, or any in this folder, has changed; may be repeated",
                [o](const std::string& path) { o->accepted.push_back(path); })
        ->trigger_on_parse();
}

/// A job that was started before pecosd stays where it is, and is not started a second time.
std::string pool_of_job(const std::string& option, const std::string& name) {
    if (!option.empty())
        return option;
    std::string usual = control::default_pool_path();
    std::string own = control::users_pool_path();
    const char* named = std::getenv("PECOS_POOL");
    if (usual == own || (named != nullptr && *named != '\0') || ::access(own.c_str(), F_OK) != 0)
        return usual;
    return std::ranges::count(job::list_jobs(own), name, &job::JobStatus::name) != 0 ? own : usual;
}

[[noreturn]] void run_in_chosen_pool(job::JobOptions& options) {
    options.pool = pool_of_job(options.pool, options.name);
    if (options.pool == control::users_pool_path() && !options.command.empty() &&
        ::access(PECOS_CONTROL_NODE, F_OK) == 0 && !control::ask_daemon({{"command", "status"}}))
        fmt::print(stderr, "pecos: pecosd is not running, so this job is kept in {}\n",
                   options.pool);
    job::run_job(options);
}

void add_job_commands(CLI::App& pecos) {
    const auto o = std::make_shared<job::JobOptions>();

    CLI::App& run = *pecos.add_subcommand(
        "run", "Run any program so that it survives a crash; the same line again resumes it");
    add_job_name(run, "--name", o);
    add_running_options(run, o);
    run.add_flag("--fresh", o->fresh, "Drop an interrupted job of that name, and start over");
    // Its arguments are no positionals of CLI11's, which would take "[a,b]" for a list.
    const CLI::Option* program = run.add_option("COMMAND")
                                     ->description("After --: the program, and its arguments")
                                     ->required();
    run.prefix_command()->final_callback([o, &run, program] {
        o->command = run.remaining();
        if (o->command.empty())
            o->command.emplace_back();
        else if (o->command.front() != "--")
            throw CLI::ExtrasError(o->command);
        o->command.front() = program->results().front();
        run_in_chosen_pool(*o);
    });

    CLI::App& resume = *pecos.add_subcommand("resume", "Carry on with an interrupted job");
    add_job_name(resume, "NAME", o);
    add_running_options(resume, o);
    resume.final_callback([o] { run_in_chosen_pool(*o); });

    CLI::App& jobs = command_group(pecos, "job");
    jobs.description("List and remove jobs");
    add_pool_option(add_report(
                        jobs, "list", "Show your jobs, and what a crash now would lose",
                        [o] { return report_jobs(o->pool); }, print_jobs),
                    o->pool);
    const auto remove = [o] {
        job::remove_job(pool_of_job(o->pool, o->name), o->name);
        return control::Json{{"removed", o->name}};
    };
    add_job_name(add_report(jobs, "remove", "Drop an interrupted job", remove,
                            [](const control::Json& result) {
                                fmt::print("removed job {}\n",
                                           result.at("removed").get<std::string>());
                            }),
                 "NAME", o);

    const auto clears = std::make_shared<bool>();
    CLI::App& aside = add_report(
        jobs, "aside", "Show what resumes have taken out of their jobs' way",
        [o, clears] { return report_aside(pool_of_job(o->pool, o->name), o->name, *clears); },
        print_aside);
    add_job_name(aside, "NAME", o);
    aside.get_option("NAME")->required(false)->description("Only this job's");
    aside.add_flag("--clear", *clears, "Delete it");
}

const Command job_commands(add_job_commands);

}  // namespace
}  // namespace pecos::cli
