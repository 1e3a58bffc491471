// SPDX-License-Identifier: MIT
// What protection costs a program while it runs.
#include <sys/resource.h>
#include <cmath>
#include <thread>

#include "support/fail.hpp"
#include "tests/bench/jobs/parts.hpp"
#include "tests/jobs/client.hpp"

namespace pecos::bench {
namespace {

double cpu_seconds_of_children() {
    rusage usage{};
    ::getrusage(RUSAGE_CHILDREN, &usage);
    return usage.ru_utime.tv_sec + usage.ru_stime.tv_sec +
           (usage.ru_utime.tv_usec + usage.ru_stime.tv_usec) / 1e6;
}

struct TimedRun {
    double wall = 0;
    double cpu = 0;
};

TimedRun timed_run(const JobRig& rig, const std::string& command) {
    const double before = cpu_seconds_of_children();
    const auto run = rig.start(command + " >/dev/null");
    const double wall = seconds_of([&] { run->finish(); });
    if (run->wait() != "exit 0" || run->said("pecos:"))
        fail(ErrorKind::failed, "`{}` ended with {}: {}", command, run->wait(), run->err());
    return {wall, cpu_seconds_of_children() - before};
}

struct RedisWay {
    const char* name;
    Storage storage;
    /// Empty for a job, whose loss is measured.
    std::string loss;
    const char* settings;
    std::vector<double> rates = {};
    double worst_loss_ms = 0;
};

void measure_redis(RedisWay& way, bool with_loss) {
    const JobRig rig(test::User::current, way.storage);
    const int port = test::unused_port();
    const bool is_job = way.loss.empty();
    const auto server =
        rig.start(fmt::format("{}redis-server --bind 127.0.0.1 --port {} --save '' --dir {} {}",
                              is_job ? under_pecos : "", port, rig.pool_folder(), way.settings));
    const test::Client connected(*server, port);
    const std::string load =
        fmt::format("redis-benchmark -h 127.0.0.1 -p {} -t set -r 100000 -d 100 --csv ", port);
    rig.check(load + "-n 500000 -P 32");
    const std::string table = rig.check(load + "-n 300000");
    way.rates.push_back(std::stod(table.substr(table.find("\"SET\",\"") + 7)));

    // In a run of its own, since asking takes time from the cores.
    const auto loader = is_job && with_loss ? rig.start(load + "-n 200000") : nullptr;
    while (loader && loader->running()) {
        way.worst_loss_ms = std::max(way.worst_loss_ms, rig.job().loss_ns / 1e6);
        std::this_thread::sleep_for(std::chrono::milliseconds(13));
    }
    if (server->said("pecos:"))
        fail(ErrorKind::failed, "Redis was not protected: {}", server->err());
    server->crash();
}

}  // namespace

void job_slowdown(Storage storage) {
    const JobRig rig(test::User::current, storage);
    rig.copy_sources();
    rig.write("large", test::compressible_text(28'000'000));
    rig.write("small", test::compressible_text(4'000'000));
    rig.check("sed -i s/150000/500000/ compute.sql; sync large small");
    const std::pair<const char*, std::string> programs[] = {
        {"gzip", "gzip -c large"},
        {"bzip2", "bzip2 -c large"},
        {"xz", "xz -6 -c small"},
        {"python", "python3 compute.py 200"},
        {"sqlite3", "sqlite3 :memory: <compute.sql"},
    };
    const int pairs = repeats(storage == Storage::memory ? 5 : 3);
    fmt::print(
        "\nSlowdown from start to exit: 100 ms epochs, pool on {}, medians of {} pairs\n"
        "{:<10}{:>8}{:>9}{:>10}{:>20}{:>11}\n",
        name_of(storage), pairs, "", "bare s", "pecos s", "slowdown", "least and most",
        "CPU added");
    const char* only = std::getenv("PROGRAM");
    double product = 1;
    for (const auto& [name, command] : programs) {
        if (only != nullptr && only != std::string(name))
            continue;
        std::vector<double> bare, guarded, ratios, cpu_ratios;
        for (int pair = 0; pair < pairs; ++pair) {
            TimedRun runs[2];
            // They take turns at going first.
            for (const int which : {pair % 2, 1 - pair % 2})
                runs[which] = timed_run(rig, (which == 1 ? under_pecos : "") + command);
            bare.push_back(runs[0].wall);
            guarded.push_back(runs[1].wall);
            ratios.push_back(runs[1].wall / runs[0].wall);
            cpu_ratios.push_back(runs[1].cpu / runs[0].cpu);
        }
        const auto percent = [](double ratio) { return 100 * (ratio - 1); };
        fmt::print("{:<10}{:8.2f}{:9.2f}{:9.1f}%{:11.1f}%{:7.1f}%{:10.1f}%\n", name, median(bare),
                   median(guarded), percent(median(ratios)), percent(percentile(ratios, 0)),
                   percent(percentile(ratios, 100)), percent(median(cpu_ratios)));
        product *= median(ratios);
    }
    if (only == nullptr)
        fmt::print("{:<27}{:9.1f}%\n", "geometric mean",
                   100 * (std::pow(product, 1.0 / std::size(programs)) - 1));
}

void job_redis() {
    RedisWay ways[] = {
        {"bare", Storage::memory, "everything", ""},
        {"pecos, pool on tmpfs", Storage::memory, "", ""},
        {"pecos, pool on disk", Storage::disk, "", ""},
        {"appendfsync always", Storage::disk, "nothing, by its design",
         "--appendonly yes --appendfsync always"},
        {"appendfsync everysec", Storage::disk, "1 to 2 s, by its design",
         "--appendonly yes --appendfsync everysec"},
    };
    const int rounds = repeats(5);
    for (int round = 0; round < rounds; ++round) {
        for (RedisWay& way : ways)
            measure_redis(way, round == 0);
    }
    fmt::print(
        "\nRedis SET on 100,000 keys of 100 bytes: 50 clients, 100 ms epochs, medians of {}\n"
        "{:<22}{:>8}{:>16}{:>9}  a crash loses\n",
        rounds, "", "k/s", "least and most", "of bare");
    for (const RedisWay& way : ways)
        fmt::print("{:<22}{:8.1f}{:8.1f}{:8.1f}{:8.0f}%  {}\n", way.name, median(way.rates) / 1e3,
                   percentile(way.rates, 0) / 1e3, percentile(way.rates, 100) / 1e3,
                   100 * median(way.rates) / median(ways[0].rates),
                   way.loss.empty() ? fmt::format("up to {:.0f} ms, as listed", way.worst_loss_ms)
                                    : way.loss);
}

}  // namespace pecos::bench
