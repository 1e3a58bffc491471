// SPDX-License-Identifier: MIT
// What it costs to be able to take a job's files back, in time and in space.
// PEER names a second pecos to run beside this one, and WORKLOAD picks those whose names begin so.
#include <sys/stat.h>
#include <filesystem>
#include <thread>

#include "support/fail.hpp"
#include "support/units.hpp"
#include "tests/bench/jobs/file_workloads.hpp"
#include "tests/bench/jobs/parts.hpp"

namespace pecos::bench {
namespace {

namespace fs = std::filesystem;

struct Contender {
    std::string name;
    /// Empty if it does not run as a job.
    std::string pecos;
    std::string wrapper = {};

    [[nodiscard]] std::string line(const std::string& command) const {
        return pecos.empty() ? wrapper + command : pecos + " run --name job -- " + command;
    }
};

std::vector<Contender> contenders() {
    std::vector<Contender> all{
        {"bare", ""}, {"stops only", "", test::shell_word(STOPS_ONLY) + " "}, {"pecos", "pecos"}};
    if (const char* peer = std::getenv("PEER"))
        all.push_back({"peer", test::shell_word(fs::canonical(peer))});
    return all;
}

/// With a new pool, and with nothing left for the disk to do. The rig's own folder may be a tmpfs.
JobRig::Running start_afresh(const JobRig& rig, const FileWorkload& load, const std::string& line) {
    rig.check(R"(rm -rf "$PECOS_POOL" "$PECOS_POOL".*; cd "$WORK" && )" + load.before_each +
              " && sync -f .");
    return rig.start("sh -c " + test::shell_word("cd \"$WORK\" && exec " + line));
}

void expect_success(test::Launch& run, const FileWorkload& load, const Contender& contender) {
    // A job that has no cuts would look fast.
    if (run.finish() != "exit 0" || (run.said("cannot") && contender.name != "peer"))
        fail(ErrorKind::failed, "{}, {}: {}: {}", load.name, contender.name, run.wait(), run.err());
    if (run.said("cannot"))
        fmt::print("{}, {}: {}", load.name, contender.name, run.err());
}

void print_times(const JobRig& rig, const FileWorkload& load, int rounds) {
    const std::vector<Contender> all = contenders();
    std::vector<std::vector<double>> times(all.size());
    std::vector<double> synced;
    for (int round = 0; round < rounds; ++round) {
        // They take turns at going first.
        for (std::size_t turn = 0; turn < all.size(); ++turn) {
            const std::size_t which = (round + turn) % all.size();
            const auto run = start_afresh(rig, load, all[which].line(load.command));
            times[which].push_back(seconds_of([&] { run->finish(); }));
            expect_success(*run, load, all[which]);
            if (which == 0)
                synced.push_back(times[0].back() +
                                 seconds_of([&] { rig.check("sync -f \"$WORK\""); }));
        }
    }
    const auto print = [&](const std::string& name, const std::vector<double>& own) {
        std::vector<double> ratios(own.size());
        std::ranges::transform(own, times[0], ratios.begin(), std::divides());
        fmt::print("{:<16}{:<12}{:8.2f}{:9.2f}{:7.2f}{:10.2f}{:9.2f}{:7.2f}\n", load.name, name,
                   median(own), percentile(own, 0), percentile(own, 100), median(ratios),
                   percentile(ratios, 0), percentile(ratios, 100));
    };
    print("bare", times[0]);
    print("bare + sync", synced);
    for (std::size_t i = 1; i < all.size(); ++i)
        print(all[i].name, times[i]);
}

/// A file with a second link takes no room of its own.
double mebibytes_of(const fs::path& path) {
    struct stat status {};
    if (::lstat(path.c_str(), &status) != 0 || (!S_ISDIR(status.st_mode) && status.st_nlink > 1))
        return 0;
    double sum = status.st_blocks * 512.0 / MiB;
    // Entries come and go meanwhile.
    std::error_code gone;
    if (S_ISDIR(status.st_mode)) {
        for (fs::directory_iterator entry(path, gone), end; !gone && entry != end;
             entry.increment(gone))
            sum += mebibytes_of(entry->path());
    }
    return sum;
}

/// In a run of its own, since looking takes time from the cores.
void print_space_and_pauses(const JobRig& rig, const FileWorkload& load,
                            const Contender& contender) {
    const std::string undo = rig.pool() + ".undo";
    const std::string then_idle = "{ " + load.command + "; } && echo idle >&2 && sleep 2";
    const auto run =
        start_afresh(rig, load, contender.line("sh -c " + test::shell_word(then_idle)));
    double peak = 0, idle = 0;
    std::vector<double> pauses;
    test::ListedJob last;
    for (; run->running(); std::this_thread::sleep_for(std::chrono::milliseconds(40))) {
        const double now = mebibytes_of(undo);
        peak = std::max(peak, now);
        const auto listed = test::parse_job_list(
            rig.check(contender.pecos + R"( job list --json 2>/dev/null || echo '{"jobs": []}')"));
        if (listed.empty() || listed[0].state != "running")
            continue;
        idle = now;
        // The first cut comes before the program's first instruction.
        if (!run->said("idle") && listed[0].epoch > std::max<std::uint64_t>(last.epoch, 1)) {
            last = listed[0];
            pauses.push_back(last.pause_ns / 1e6);
        }
    }
    expect_success(*run, load, contender);
    fmt::print("{:<16}{:<7}{:8.1f}{:8.1f}{:8.1f}{:8.1f}{:7}", load.name, contender.name, peak, idle,
               mebibytes_of(undo), mebibytes_of(rig.pool()), pauses.size());
    if (!pauses.empty())
        fmt::print("{:9.2f}{:9.2f}{:8}", median(pauses), percentile(pauses, 100),
                   last.epoch_ns / 1'000'000);
    fmt::print("\n");
}

}  // namespace

void job_files() {
    // The release needs longer for some of these than a test may take.
    ::setenv("PATIENCE", "600", 0);
    JobRig rig(test::User::current, Storage::disk);
    rig.set_variable("WORK", rig.pool_folder() + "/work");
    rig.check("mkdir \"$WORK\"");
    std::vector<FileWorkload> loads = file_workloads();
    if (const char* only = std::getenv("WORKLOAD")) {
        std::string names;
        for (const FileWorkload& load : loads)
            names += " " + load.name;
        std::erase_if(loads,
                      [&](const FileWorkload& load) { return !load.name.starts_with(only); });
        if (loads.empty())
            fail(ErrorKind::invalid, "there is no workload called {}; there are:{}", only, names);
    }
    fmt::print("\nJobs that change files: default epochs, files and a new pool on disk\n");
    for (const FileWorkload& load : loads) {
        fmt::print("{:<16}{}\n", load.name, load.description);
        rig.check("cd \"$WORK\" && " + load.once);
    }

    const int rounds = repeats(5);
    fmt::print(
        "\nFrom start to exit, medians of {} rounds. A job's files are durable when it ends.\n"
        "{:<28}{:>8}{:>16}{:>10}{:>16}\n",
        rounds, "", "s", "least and most", "of bare", "least and most");
    for (const FileWorkload& load : loads) {
        if (load.is_timed)
            print_times(rig, load, rounds);
    }

    fmt::print(
        "\nMiB of old bytes in POOL.undo: at the peak, after 2 s of idling, and after the exit.\n"
        "MiB of the pool. The cuts that were seen during the work, their pauses and the epoch, in "
        "ms.\n"
        "{:<23}{:>8}{:>8}{:>8}{:>8}{:>7}{:>9}{:>9}{:>8}\n",
        "", "peak", "idle", "end", "pool", "cuts", "median", "longest", "epoch");
    for (const FileWorkload& load : loads) {
        for (const Contender& contender : contenders()) {
            if (!contender.pecos.empty())
                print_space_and_pauses(rig, load, contender);
        }
    }
}

}  // namespace pecos::bench
