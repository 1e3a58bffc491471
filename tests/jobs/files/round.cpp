// SPDX-License-Identifier: MIT
#include "tests/jobs/files/round.hpp"

#include <fmt/core.h>
#include <unistd.h>
#include <filesystem>
#include <sstream>
#include <thread>

#include "support/fail.hpp"
#include "support/process.hpp"
#include "tests/support/testing.hpp"

namespace pecos::test {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

constexpr uid_t ordinary_user = 54321;
/// For each player: before the job, so that it finds files, and in it.
constexpr unsigned steps_before = 150, steps = 1200;

/// Copies that any user can reach. PECOS names another build of pecos to try.
std::string reachable_programs() {
    static const ScratchFolder folder("/tmp");
    static const std::string path = [] {
        const char* other = std::getenv("PECOS");
        fs::permissions(folder.path(), static_cast<fs::perms>(0755));
        fs::copy(other != nullptr ? other : program_path("pecos"), folder.path("pecos"));
        fs::copy(program_path("../guest/file-player"), folder.path());
        return folder.path();
    }();
    return path;
}

/// Any 18 rounds in a row have every combination of these three.
std::chrono::milliseconds epoch_of(std::uint64_t round) {
    return std::array{10ms, 50ms, 0ms}[round % 3];
}

bool is_unprivileged(std::uint64_t round) {
    return round % 2 == 0;
}

std::string pool_parent(std::uint64_t round, const std::string& ground) {
    return std::array<std::string, 3>{"/dev/shm", "/var/tmp", ground}[(round + round / 6) % 3];
}

/// The players do not die in one instant, so a complaint that another has gone says nothing.
bool has_complaint(const std::string& errors) {
    std::istringstream lines(errors);
    for (std::string line; std::getline(lines, line);) {
        if (line.starts_with("file-player: ") && !line.ends_with("has given up") &&
            !line.ends_with("Broken pipe") && !line.ends_with("signal 9") &&
            !line.ends_with("wait status 0x9"))
            return true;
    }
    return false;
}

}  // namespace

KillCount& KillCount::operator+=(const KillCount& other) {
    all += other.all;
    in_resume += other.in_resume;
    in_rollback += other.in_rollback;
    return *this;
}

std::string KillCount::text() const {
    return fmt::format("{} kills, {} inside a resume, {} of those once it had changed files", all,
                       in_resume, in_rollback);
}

Round::Round(std::uint64_t number, const std::string& ground, bool rolls_back)
    : number_(number),
      rolls_back_(rolls_back),
      random_(number),
      epoch_(epoch_of(number)),
      work_(ground),
      store_(pool_parent(number, ground)) {
    setting_.folder = work_.path();
    setting_.environment = {"PATH=" + reachable_programs() + ":/usr/bin:/bin",
                            "HOME=" + store_.path(), "PECOS_POOL=" + pool()};
    for (const char* name : {"WITHOUT", "PECOS_TRACKING"}) {
        if (const char* value = std::getenv(name))
            setting_.environment.push_back(fmt::format("{}={}", name, value));
    }
    if (!is_unprivileged(number) || ::geteuid() != 0)
        return;
    setting_.user = ordinary_user;
    for (const std::string& folder : {work_.path(), store_.path()}) {
        if (::chown(folder.c_str(), ordinary_user, ordinary_user) != 0)
            fail_errno("cannot give away {}", folder);
    }
}

Round::~Round() {
    // Only root can empty a read-only folder.
    if (::geteuid() != 0)
        run_process({"chmod", "-R", "u+rwX", work_.path(), store_.path()});
}

std::string Round::title() const {
    return fmt::format("ROUND={} (epoch {}, {}, pool {}, tree {})", number_,
                       epoch_ == 0ms ? "default" : fmt::format("{} ms", epoch_.count()),
                       setting_.user || ::geteuid() != 0 ? "ordinary user" : "root", pool(),
                       work_.path("job"));
}

std::string Round::check(const std::string& line) const {
    Launch launch(line, setting_);
    if (launch.finish() != "exit 0")
        fail(ErrorKind::failed, "`{}` ended with {}:\n{}", line, launch.wait(), launch.err());
    return launch.out();
}

Outcome Round::play(std::uint64_t most_kills) {
    try {
        check(
            fmt::format("file-player play bare {0} {1} && file-player play job {0} {1} && "
                        "file-player play bare {2} {3}",
                        ~number_, steps_before, number_, steps));
        const Outcome outcome = live_to_the_end(most_kills);
        return outcome.verdict == Verdict::right ? judge() : outcome;
    } catch (const std::exception& error) {
        return {Verdict::stuck, error.what()};
    }
}

Outcome Round::live_to_the_end(std::uint64_t most_kills) {
    const std::string run = fmt::format(
        "exec pecos run --name job {} -- file-player trace job {} {}",
        epoch_ == 0ms ? "" : fmt::format("--epoch {}ms", epoch_.count()), number_, steps);
    const std::string resume = resume_line("job", rolls_back_);
    for (bool is_resume = false, played = false;;) {
        watch_.reset(work_.path("job"));
        Launch life(is_resume ? resume : run, setting_);
        const bool kills = kills_.all < most_kills;
        if (kills)
            await_moment_to_kill(life, is_resume);
        const std::string ending = kills ? life.crash() : life.finish();
        log_ += fmt::format("=== {}\n{}--- errors:\n{}--- {}\n", is_resume ? resume : run,
                            life.out(), life.err(), ending);
        played = played || life.said("ended after");

        if (ending == "exit 3" || has_complaint(life.err()))
            return {Verdict::wrong_read_back, "a wrong read-back:\n" + life.err()};
        // Then a resume has only an old epoch to go back to, or none.
        if (life.said("cannot take a cut"))
            return {Verdict::refused, "a refusal to cut:\n" + life.err()};
        if (ending == "exit 0")
            return {};
        if (kills && ending == "signal 9") {
            const bool early = is_resume && life.out().empty();
            kills_ += {1, early, early && watch_.sees_change()};
            is_resume = true;
        } else if (is_resume &&
                   (life.said("has no job") || life.said("it has no cut") || !fs::exists(pool()))) {
            // The kill came after the job's removal, or before its first cut.
            if (played)
                return {};
            is_resume = false;
        } else {
            return {Verdict::refused, fmt::format("a refusal, with {}:\n{}", ending, life.err())};
        }
    }
}

Round::Microseconds Round::up_to(Microseconds most) {
    return Microseconds(random_() % (most.count() + 1));
}

void Round::await_moment_to_kill(Launch& life, bool is_resume) {
    const Clock::time_point start = Clock::now();
    const auto is_back = [&] { return !life.out().empty() || !life.running(); };
    const unsigned choice = random_() % 10;
    if (choice < 2)
        return std::this_thread::sleep_for(up_to(resume_time_));
    if (choice < 4 && is_resume) {
        while (!watch_.sees_change(1ms) && !is_back() && Clock::now() < start + 10s) {
        }
        return std::this_thread::sleep_for(up_to(random_() % 2 == 0 ? 300us : 3ms));
    }
    life.await("the job to run", is_back);
    resume_time_ = std::chrono::duration_cast<Microseconds>(Clock::now() - start);
    // Most lives are short, to be cheap. Some must outlast an epoch, or the job would never get on.
    const Microseconds longest = choice < 8 ? 30ms : 3 * (epoch_ == 0ms ? 100ms : epoch_) + 20ms;
    for (const auto end = Clock::now() + up_to(longest); Clock::now() < end && life.running();) {
        std::this_thread::sleep_until(std::min(end, Clock::now() + 5ms));
        life.out();
    }
}

Outcome Round::judge() const {
    const std::string wrong =
        difference(check("exec file-player describe bare"), check("exec file-player describe job"));
    if (!wrong.empty())
        return {Verdict::wrong_tree, "a wrong tree:\n" + wrong};
    const std::string litter = check("exec find . -name '.pecos-*' -prune -print");
    return litter.empty() ? Outcome() : Outcome{Verdict::litter, "left behind:\n" + litter};
}

std::string Round::keep_evidence() const {
    std::string folder = make_evidence_folder(number_);
    fs::copy(work_.write("lives.log", log_), folder);
    run_process({"cp", "-a", work_.path("bare"), work_.path("job"), folder});
    run_process({"cp", "-a", "--sparse=always", store_.path(), folder + "/store"});
    return folder;
}

}  // namespace pecos::test
