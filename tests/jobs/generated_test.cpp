// SPDX-License-Identifier: MIT
// Random programs observe the same bare, under cuts, and with kills. See states/generated/play.hpp.
#include <filesystem>
#include <fstream>
#include <random>
#include <thread>

#include "job/image/image.hpp"
#include "tests/jobs/steps.hpp"

namespace pecos::test {
namespace {

using namespace std::chrono_literals;

constexpr std::uint64_t programs_of_a_seed = 100'000, most_kills_of_a_program = 40;

std::string first_difference(const std::string& expected, const std::string& found) {
    const std::size_t at = std::ranges::mismatch(expected, found).in1 - expected.begin();
    const std::size_t line = at == 0 ? 0 : expected.rfind('\n', at - 1) + 1;
    const auto rest_of_line = [&](const std::string& text) {
        return text.substr(line, text.find('\n', line) - line);
    };
    return expected == found ? ""
                             : fmt::format("bare: \"{}\", as a job: \"{}\"", rest_of_line(expected),
                                           rest_of_line(found));
}

std::string complaints_of(Launch& job) {
    const std::string& all = job.err();
    return all.starts_with("pecos: set aside")
               ? all.substr(std::min(all.find('\n'), all.size() - 1) + 1)
               : all;
}

class Trial {
public:
    explicit Trial(std::uint64_t number) : number_(number), random_(number) {
        const JobRig rig(user());
        rig.check(command());
        expected_ = rig.read("out");
    }

    std::uint64_t kills = 0, kills_in_resume = 0, epochs = 0;

    /// Returns what is wrong, or nothing. `meddle` is called after each kill.
    std::string run(std::uint64_t most_kills,
                    const std::function<void(const JobRig&)>& meddle = {}) {
        JobRig rig(user());
        if (number_ % 8 == 3)
            rig.set_variable("PECOS_TRACKING", "compare");
        const std::string options = number_ % 2 == 0 ? "--verify " : "";
        if (most_kills != 0)
            rig.write("slow");
        auto job = rig.start("pecos run --name job --epoch 2ms " + options + "-- " + command());
        for (kills = 0; kills < most_kills; ++kills) {
            // The first run must get as far as a cut.
            const bool is_early = kills != 0 && random_() % 6 == 0;
            if (!is_early)
                await_progress(rig, *job);
            std::this_thread::sleep_for(random_() % (is_early ? 30'000 : 20'000) * 1us);
            if (!job->running() || job->crash() != "signal 9" || !complaints_of(*job).empty() ||
                rig.read("out").find("ended") != std::string::npos)
                break;
            kills_in_resume += is_early;
            if (meddle)
                meddle(rig);
            if (kills + 1 == most_kills)
                epochs = rig.job().epoch;
            job = rig.start(resume_job + options);
        }
        std::filesystem::remove(rig.path("slow"));
        // The others would wait for ever for a process that has failed.
        job->await("its end", [&] { return job->over() || job->said("FAILED"); });
        const std::string end = job->over() ? job->wait() : "not over";
        const std::string difference = first_difference(expected_, rig.read("out"));
        const bool was_killed_at_its_end = end == "signal 9" && difference.empty();
        return (end == "exit 0" || was_killed_at_its_end) && complaints_of(*job).empty()
                   ? difference
                   : fmt::format("{}: {}{}", end, complaints_of(*job), difference);
    }

private:
    [[nodiscard]] User user() const { return number_ % 3 == 0 ? User::current : User::ordinary; }
    [[nodiscard]] std::string command() const {
        return fmt::format("job-state generated {} 2500 >>out", number_);
    }

    /// A resume shortens the output, and the job then adds to it.
    static void await_progress(const JobRig& rig, Launch& job) {
        std::error_code missing;
        std::uintmax_t least = UINTMAX_MAX;
        for (const auto end = std::chrono::steady_clock::now() + 120s;
             job.running() && std::chrono::steady_clock::now() < end;
             std::this_thread::sleep_for(500us)) {
            const std::uintmax_t size = std::filesystem::file_size(rig.path("out"), missing);
            if (!missing && size > (least = std::min(least, size)))
                return;
        }
    }

    std::uint64_t number_;
    std::mt19937_64 random_;
    std::string expected_;
};

TEST(Generated, ProgramsObserveWhatTheyWouldBare) {
    const std::uint64_t wanted = number_from_environment("STATE_KILLS", 100),
                        replayed = number_from_environment("ROUND", 0);
    std::atomic<std::uint64_t> next = seed() * programs_of_a_seed, kills = 0, in_resume = 0,
                               epochs = 0, programs = 0;
    const auto work = [&] {
        while (kills < wanted && !::testing::Test::HasFailure()) {
            const std::uint64_t number = replayed != 0 ? replayed : next++;
            try {
                Trial trial(number);
                EXPECT_EQ(trial.run(0), "") << "with cuts alone; ROUND=" << number << " repeats it";
                EXPECT_EQ(trial.run(std::min(wanted, most_kills_of_a_program)), "")
                    << "after " << trial.kills << " kills; ROUND=" << number << " repeats it";
                kills += trial.kills, in_resume += trial.kills_in_resume, epochs += trial.epochs,
                    ++programs;
            } catch (const std::exception& error) {
                ADD_FAILURE() << error.what() << "; ROUND=" << number << " repeats it";
            }
        }
    };
    std::vector<std::jthread> workers(number_from_environment("WORKERS", 1));
    std::ranges::generate(workers, [&] { return std::jthread(work); });
    workers.clear();
    const std::string totals =
        fmt::format("{} programs, {} kills, {} of them early in a resume, {} cuts\n",
                    programs.load(), kills.load(), in_resume.load(), epochs.load());
    fmt::print("{}", totals);
    if (const char* report = std::getenv("REPORT"))
        std::ofstream(report, std::ios::app) << totals;
    // Going back to the start each time would give the right output too.
    EXPECT_GT(epochs, kills / 4);
}

/// As if no kind of state had kept anything of pipes, processes and threads.
void strip_image(const JobRig& rig) {
    const auto volume = job::Volume::open(rig.pool(), "job", job::Volume::IfMissing::refuse);
    job::Image image(*volume);
    job::JobState state = job::decode_state(image.state());
    for (job::PipeState& pipe : state.pipes)
        pipe.contents.clear();
    for (job::ProcessState& process : state.processes) {
        process.records = {};
        for (job::ThreadState& thread : process.threads)
            thread.records = {};
    }
    image.set_state(job::encode_state(state));
    image.commit(image.summary());
}

TEST(Generated, WithoutTheirRecordsTheyObserveADifference) {
    // Those that run as we do, whose pools we may open.
    for (std::uint64_t number = 3; number <= 18; number += 3) {
        if (const std::string wrong = Trial(number).run(6, strip_image);
            wrong.starts_with("bare: ") || wrong.find("FAILED") != std::string::npos)
            return SUCCEED();
    }
    FAIL() << "no program noticed";
}

}  // namespace
}  // namespace pecos::test
