// SPDX-License-Identifier: MIT
#include "tests/jobs/files/series.hpp"

#include <algorithm>

#include "support/fail.hpp"
#include "tests/jobs/rig.hpp"
#include "tests/support/testing.hpp"

namespace pecos::test {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

/// Of a job that found its own files wrong.
constexpr int workload_failed = 3;

bool contains(const std::string& text, const char* part) {
    return text.find(part) != std::string::npos;
}

std::string tail_of(const std::string& text) {
    return text.substr(text.size() - std::min<std::size_t>(text.size(), 1500));
}

}  // namespace

Series::Series(Machine& machine, std::uint64_t number, bool rolls_back)
    : machine_(machine),
      number_(number),
      rolls_back_(rolls_back),
      random_(number),
      // The last bit picks the filesystem. Eight series in a row have every combination.
      user_((number ^ number / 4) % 2 == 0 ? "alice" : "root"),
      pool_((number ^ number / 2) % 2 == 0 ? "/other/home/pool" : "/data/home/pool"),
      jobs_{{"player"}, {"sqlite-delete"}, {"sqlite-wal"}, {"git"}, {"make"}} {
    // Two are enough for the control, and quicker.
    if (!rolls_back)
        jobs_ = {{"player"}, {"make"}};
}

std::string Series::title() const {
    return fmt::format("ROUND={} (user {}, pool {})", number_, user_, pool_);
}

std::string Series::as_user(const std::string& folder, const std::string& line) const {
    const char* without = std::getenv("WITHOUT");
    return fmt::format(
        "su {} -c {}", user_,
        shell_word(fmt::format("export PATH=/usr/bin:/busybox PECOS_POOL={} WITHOUT={}; "
                               "mkdir -p /data/home/{} && cd /data/home/{} && {}",
                               pool_, shell_word(without != nullptr ? without : ""), folder, folder,
                               line)));
}

std::string Series::workload(const Job& job, const char* verb, const std::string& script) const {
    return fmt::format("sh {} {} {} {}", shell_word(script), job.kind, verb, number_);
}

void Series::boot() {
    // The control must find on the disk what the jobs did after their last cut.
    const auto writeback =
        rolls_back_ ? static_cast<Writeback>(random_() % 4) : Writeback::sync_before_cut;
    log_ += fmt::format("=== boot {}, writeback {}\n", cuts_, static_cast<int>(writeback));
    machine_.boot(writeback);
}

void Series::start() {
    std::string preparing =
        fmt::format("mkdir /data/home /other/home && chown {} /data/home /other/home", user_);
    for (const Job& job : jobs_)
        preparing += " && " + as_user(job.kind, workload(job, "prepare"));
    machine_->check(preparing + " && sync");
    for (Job& job : jobs_) {
        // Under emulation the default stretches to many seconds, so most epochs are fixed.
        const char* epoch =
            std::array{"--epoch 100ms", "--epoch 300ms", "--epoch 1s", ""}[random_() % 4];
        job.life =
            machine_->start(as_user(job.kind, fmt::format("exec pecos run --name {} {} -- {}",
                                                          job.kind, epoch, workload(job, "run"))));
    }
    await("every job to start", [&] { return all_run(); });
    await("every job's first cut", [&] {
        const auto listed = parse_job_list(machine_->check(as_user("", "pecos job list --json")));
        return std::ranges::count_if(listed, &ListedJob::epoch) == std::ssize(jobs_);
    });
}

void Series::resume() {
    for (Job& job : jobs_)
        job.life = machine_->start(as_user("", resume_line(job.kind, rolls_back_)));
}

bool Series::all_run() {
    return std::ranges::all_of(jobs_, [&](const Job& job) {
        const std::string& output = machine_->state(job.life).output;
        return contains(output, "round ") || contains(output, ", step ");
    });
}

/// Of all the jobs that have ended badly or lost their protection.
Outcome Series::worst_trouble() {
    Outcome worst;
    for (const Job& job : jobs_) {
        const vm::CommandState& life = machine_->state(job.life);
        if (life.status.value_or(0) == 0 && !contains(life.output, "cannot take a cut"))
            continue;
        const bool misread = life.status == workload_failed;
        worst.verdict =
            std::min(worst.verdict, misread ? Verdict::wrong_read_back : Verdict::refused);
        worst.detail +=
            fmt::format("{}: {}:\n{}", job.kind, misread ? "a wrong read-back" : "a refusal",
                        tail_of(life.output));
    }
    return worst;
}

/// Or until a job is in trouble.
void Series::await(const char* what, const std::function<bool()>& done) {
    const auto deadline = Clock::now() + vm::Vm::long_enough;
    while (worst_trouble().verdict == Verdict::right && !done()) {
        if (Clock::now() > deadline) {
            note_lives();
            fail(ErrorKind::failed, "waited in vain for {}:\n{}", what, tail_of(log_));
        }
        machine_->let_run(20ms);
    }
}

void Series::note_lives() {
    for (const Job& job : jobs_)
        log_ += fmt::format("--- {}\n{}", job.kind, machine_->state(job.life).output);
}

Outcome Series::play(std::uint64_t cuts) {
    try {
        Outcome outcome = live(cuts);
        for (const Job& job : jobs_) {
            if (outcome.verdict == Verdict::right)
                outcome = judge(job);
        }
        if (outcome.verdict != Verdict::right)
            return outcome;
        const std::string litter = machine_->check("find /data /other -name '.pecos-*' -prune");
        return litter.empty() ? outcome : Outcome{Verdict::litter, "left behind:\n" + litter};
    } catch (const std::exception& error) {
        return {Verdict::stuck, error.what()};
    }
}

Outcome Series::live(std::uint64_t cuts) {
    boot();
    start();
    for (std::chrono::milliseconds resume_time = 1s;;) {
        const Clock::time_point begin = Clock::now();
        const bool is_last = cuts_ == cuts;
        if (is_last) {
            machine_->check("touch /run/stop");
            await("every job to end", [&] {
                return std::ranges::all_of(jobs_, [&](const Job& job) {
                    return machine_->state(job.life).status.has_value();
                });
            });
        } else if (cuts_ > 0 && random_() % 4 == 0) {
            machine_->let_run(std::chrono::milliseconds(random_() % resume_time.count()));
            cuts_in_resume_ += !all_run();
        } else {
            await("every job to run", [&] { return all_run(); });
            if (cuts_ > 0)
                resume_time = std::chrono::ceil<std::chrono::milliseconds>(Clock::now() - begin);
            machine_->let_run(std::chrono::milliseconds(300 + random_() % 3000));
        }
        note_lives();
        if (Outcome outcome = worst_trouble(); outcome.verdict != Verdict::right || is_last)
            return outcome;
        machine_.cut_power();
        ++cuts_;
        boot();
        resume();
    }
}

Outcome Series::judge(const Job& job) {
    const std::string output = machine_->state(job.life).output, mark = "ended after ";
    if (!contains(output, mark.c_str()))
        return {Verdict::stuck, fmt::format("{} did not end:\n{}", job.kind, tail_of(output))};
    const std::string rounds =
        std::to_string(std::stoull(output.substr(output.rfind(mark) + mark.size())));
    progress_ += fmt::format("; {} {}", job.kind, rounds);
    const vm::CommandState found = machine_->run(as_user(job.kind, workload(job, "result")));
    const std::string wrong = difference(undisturbed_result(job, rounds), found.output);
    if (found.status == 0 && wrong.empty())
        return {};
    return {Verdict::wrong_tree,
            fmt::format("{}: a wrong result after {} rounds:\n{}", job.kind, rounds, wrong)};
}

std::string Series::undisturbed_result(const Job& job, const std::string& rounds) {
    const auto line = [&](const std::string& script) {
        return fmt::format("{} >/dev/null && {} {} >/dev/null && {} 2>&1",
                           workload(job, "prepare", script), workload(job, "run", script), rounds,
                           workload(job, "result", script));
    };
    // What the player does depends on the user, the kernel and the filesystem.
    if (job.kind == "player")
        return machine_->check(as_user("undisturbed", line("/run/workload.sh")));
    const ScratchFolder folder("/dev/shm");
    const ProcessResult result =
        run_process({"sh", "-c",
                     fmt::format("cd {} && {}", folder.path(),
                                 line(source_path("tests/jobs/files/workload.sh")))});
    if (result.status != 0)
        fail(ErrorKind::failed, "the undisturbed run of {} failed:\n{}", job.kind, result.err);
    return result.out;
}

}  // namespace pecos::test
