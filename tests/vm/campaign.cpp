// SPDX-License-Identifier: MIT
#include "tests/vm/campaign.hpp"

#include <nlohmann/json.hpp>

#include "support/fail.hpp"

namespace pecos::workload {
namespace {

using nlohmann::json;
using std::chrono::milliseconds;

constexpr std::uint64_t chunk = 2 * MiB;

std::uint64_t number_at(const json& object, const char* key) {
    return object.at(key).get<std::uint64_t>();
}

void check_nothing_leaked(const json& pool) {
    std::uint64_t accounted = chunk + number_at(pool, "free_bytes");
    for (const json& region : pool.at("regions"))
        accounted += (number_at(region, "size") + chunk - 1) / chunk * chunk +
                     number_at(region, "log_bytes");
    if (accounted != number_at(pool, "size"))
        fail(ErrorKind::failed, "chunks have leaked: {}", pool.dump());
}

}  // namespace

const char* scenario_name(Scenario scenario) {
    constexpr std::array<const char*, scenario_count> names{
        "gap 0",         "gap 3",       "1 ms epochs",   "full log",
        "killed daemon", "in recovery", "in collection", "in creation"};
    return names.at(static_cast<unsigned>(scenario));
}

Campaign::Campaign(CampaignOptions options)
    : options_(std::move(options)),
      random_(options_.seed),
      vm_({.kernel = options_.kernel, .nvdimm = 48 * MiB, .quick_reboots = true}),
      oracles_{Oracle(timed_region, options_.seed), Oracle(owned_region, options_.seed)} {
    boot();
    vm_.check("pecos pool create /dev/dax0.0");
    start_daemon();
    for (const Oracle& oracle : oracles_)
        vm_.check(fmt::format("pecos region create {} --size {}", oracle.region(), region_size));
}

std::uint64_t Campaign::draw(std::uint64_t least, std::uint64_t most) {
    return least + random_() % (most - least + 1);
}

void Campaign::boot() {
    vm_.boot();
    vm_.check(options_.shadow ? fmt::format("insmod /usr/lib/pecos-shadow.ko seed={} {}", random_(),
                                            options_.module_parameters)
                              : "modprobe pecos");
}

void Campaign::start_daemon(const std::string& halt_in, std::uint64_t write) {
    const std::string program =
        options_.shadow || halt_in != "never"
            ? fmt::format("test-daemon {} {} {}", options_.shadow ? "shadow" : "plain", halt_in,
                          write)
            : "pecosd";
    daemon_ = vm_.start("echo $$ >/run/daemon.pid; exec " + program);
    vm_.wait_until(daemon_, [](const std::string& output) {
        return output.find("ready: ") != std::string::npos ||
               output.find("halted") != std::string::npos;
    });
}

void Campaign::kill_daemon() {
    vm_.check("kill -9 $(cat /run/daemon.pid)");
    vm_.finish(daemon_);
}

void Campaign::cut_power(bool at_a_fence) {
    if (options_.shadow)
        vm_.check(fmt::format("echo {} >/sys/module/pecos/parameters/cut_power",
                              at_a_fence ? draw(1, 400) : 0));
    vm_.cut_power();
    if (const std::string warnings = vm_.kernel_warnings(); !warnings.empty())
        fail(ErrorKind::failed, "the kernel complained: {}", warnings);
}

json Campaign::served_pool() {
    return json::parse(vm_.check("pecos status --json")).at("pool");
}

/// With `take_logs` it also takes all of each log but its last chunk.
std::string Campaign::fill_pool_command(bool take_logs) {
    const json pool = served_pool();
    std::uint64_t room = number_at(pool, "free_bytes");
    for (const json& region : pool.at("regions"))
        room += take_logs ? number_at(region, "log_bytes") - chunk : 0;
    return fmt::format("pecos region create extra --size {}", room - chunk);
}

std::vector<Sample> Campaign::samples_so_far() const {
    const std::string& output = vm_.state(workload_).output;
    std::vector<Sample> samples;
    for (std::size_t at = 0, end = 0; (end = output.find('\n', at)) != std::string::npos;
         at = end + 1)
        samples.push_back(Sample::parse(output.substr(at, end - at)));
    return samples;
}

void Campaign::run_workload(Scenario scenario) {
    const bool full = scenario == Scenario::full_log;
    const std::uint64_t epoch_ms = full                                 ? 2000
                                   : scenario == Scenario::short_epochs ? 1
                                                                        : draw(2, 30);
    const std::uint64_t gap = scenario == Scenario::gap_0   ? 0
                              : scenario == Scenario::gap_3 ? 3
                                                            : 3 * draw(0, 1);
    if (full)
        vm_.check(fill_pool_command(true));
    workload_ =
        vm_.start(fmt::format("exec crash-workload run {} {}ms {}", options_.seed, epoch_ms, gap));

    // Until both regions have persisted something new, and a full log has really been met.
    vm_.wait_until(workload_, [&](const std::string&) {
        const std::vector<Sample> all = samples_so_far();
        const std::size_t last = all.size() / 2 * 2;
        return last >= 4 && all[last - 2].persisted > all[0].persisted &&
               all[last - 1].persisted > all[1].persisted &&
               (!full || all[last - 2].early_persists > all[0].early_persists);
    });
}

void Campaign::halt_daemon_during(const std::string& phase, std::uint64_t write,
                                  const std::string& command) {
    kill_daemon();
    start_daemon(phase, write);
    vm_.start(command);
    vm_.wait_for(daemon_, "halted");
}

void Campaign::disturb(Scenario scenario) {
    if (scenario == Scenario::killed_daemon) {
        kill_daemon();
        vm_.let_run(milliseconds(draw(50, 300)));
        if (draw(0, 1) != 0)
            start_daemon();
    } else if (scenario == Scenario::collection && !collects_at_start_) {
        // In a full pool, a new region needs the collector to take two chunks from the logs.
        halt_daemon_during("collection", draw(1, 4),
                           fill_pool_command(false) + "; pecos region create more --size 1M");
    } else if (scenario == Scenario::creation) {
        halt_daemon_during("creation", draw(1, 16), "pecos region create extra --size 3M");
    }
    vm_.let_run(milliseconds(draw(0, 300)));
}

void Campaign::cut_during_start(Scenario scenario) {
    const json stored = json::parse(vm_.check("pecos pool check /dev/dax0.0 --json"));
    std::uint64_t pages = 0;
    for (const json& region : stored.at("regions"))
        pages += number_at(region, "bytes_to_undo") / 4096;
    // With nothing to undo, the first such write is for a new log chunk, still before "ready".
    if (scenario == Scenario::recovery)
        start_daemon("recovery", draw(1, pages + 1));
    else
        start_daemon("collection", draw(1, 4));
    vm_.wait_for(daemon_, "halted");
    cut_power(false);
    boot();
}

std::string Campaign::judge() {
    const json pool = served_pool();
    check_nothing_leaked(pool);
    std::string summary;
    std::size_t judged = 0;
    for (const json& region : pool.at("regions")) {
        const std::string name = region.at("name");
        if (region.at("state") != "attached")
            throw WrongRegion(region.at("problem").get<std::string>());
        const std::uint64_t epoch = number_at(region, "persisted_epoch");
        if (name == "extra" || name == "more") {
            if (vm_.run("crash-workload is-blank " + name).status != 0)
                throw WrongRegion("a new region holds old data");
            vm_.check("pecos region remove " + name);
        }
        for (Oracle& oracle : oracles_) {
            if (oracle.region() != name)
                continue;
            oracle.judge(epoch, vm_.check("dd bs=1M status=none if=/dev/pecos/" + name), samples_);
            summary +=
                fmt::format("{}{} at epoch {} after undoing {}", judged++ == 0 ? "" : ", ", name,
                            epoch, format_size(number_at(region.at("recovery"), "bytes_undone")));
        }
    }
    if (judged != oracles_.size())
        throw WrongRegion("a region is missing");
    return summary;
}

std::string Campaign::cut(Scenario scenario) {
    collects_at_start_ = draw(0, 1) != 0;
    run_workload(scenario);
    disturb(scenario);
    cut_power(true);
    if (vm_.state(workload_).status)
        fail(ErrorKind::failed, "the workload ended by itself, with status {}",
             *vm_.state(workload_).status);
    samples_ = samples_so_far();

    boot();
    if (options_.skip_recovery)
        vm_.check("crash-workload forget-log /dev/dax0.0");
    if (scenario == Scenario::recovery || (scenario == Scenario::collection && collects_at_start_))
        cut_during_start(scenario);
    start_daemon();
    return judge();
}

}  // namespace pecos::workload
