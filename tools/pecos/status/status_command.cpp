// SPDX-License-Identifier: MIT
// `pecos status`.
#include <unistd.h>
#include <CLI/CLI.hpp>
#include <thread>

#include "support/units.hpp"
#include "tools/pecos/command.hpp"
#include "tools/pecos/job/job_report.hpp"
#include "tools/pecos/pool/operations.hpp"
#include "tools/pecos/pool/print.hpp"
#include "tools/pecos/reporting.hpp"
#include "tools/pecos/status/metrics.hpp"
#include "tools/pecos/stop/status.hpp"

namespace pecos::cli {
namespace {

struct StatusOptions {
    bool json = false;
    bool prometheus = false;
    bool watch = false;
    std::chrono::nanoseconds interval = std::chrono::seconds(1);
};

void show_status(const StatusOptions& options, const Json& status) {
    if (options.json) {
        fmt::print("{}\n", control::to_text(status, options.watch ? -1 : 2));
    } else if (options.prometheus) {
        fmt::print("{}", metrics::to_prometheus(status));
    } else {
        print_status(status);
        if (!status.at("jobs").empty()) {
            fmt::print("\n");
            print_jobs({{"pool", status.at("job_pool")}, {"jobs", status.at("jobs")}});
        }
        print_stop_and_go(status);
    }
}

Json current_status() {
    Json status = with_stop_and_go(machine_status());
    status.update({{"job_pool", nullptr}, {"jobs", nullptr}});
    try {
        const Json report = report_jobs("");
        status.update({{"job_pool", report.at("pool")}, {"jobs", report.at("jobs")}});
    } catch (const Error& error) {
        // A wrong PECOS_POOL must not hide the rest.
        fmt::print(stderr, "pecos: cannot list your jobs: {}\n", error.what());
    }
    return status;
}

[[noreturn]] void watch_status(const StatusOptions& options) {
    const bool redraw = !options.json && ::isatty(STDOUT_FILENO) != 0;
    for (;; std::this_thread::sleep_for(options.interval)) {
        Json status;
        try {
            status = current_status();
        } catch (const Error& error) {
            // A daemon that is being restarted may hang up on us.
            fmt::print(stderr, "pecos: {}\n", error.what());
            continue;
        }
        if (redraw)
            fmt::print("\x1b[H\x1b[J");
        show_status(options, status);
        if (!options.json && !redraw)
            fmt::print("\n");
        if (std::fflush(stdout) != 0)
            fail_errno("cannot write the output");
    }
}

void add_status_command(CLI::App& pecos) {
    const auto o = std::make_shared<StatusOptions>();
    CLI::App& status = *pecos.add_subcommand(
        "status",
        "Show the module, the daemon, its pool, your regions and jobs, and the last Stop");
    CLI::Option* json =
        status.add_flag("--json", o->json, "Print JSON; with --watch, one line each time");
    CLI::Option* watch = status.add_flag("--watch", o->watch, "Show it again until interrupted");
    status.add_flag("--prometheus", o->prometheus, "Print metrics in Prometheus's text format")
        ->excludes(json, watch);
    add_checked(status, "--interval", "TIME", "Between two looks (default 1s)",
                [o](const std::string& text) {
                    o->interval = parse_duration(text);
                    if (o->interval < std::chrono::milliseconds(10))
                        fail(ErrorKind::invalid, "it must be at least 10ms");
                })
        ->needs(watch);
    status.final_callback([o] {
        if (o->watch)
            watch_status(*o);
        show_status(*o, current_status());
    });
}

const Command status_command(add_status_command);

}  // namespace
}  // namespace pecos::cli
