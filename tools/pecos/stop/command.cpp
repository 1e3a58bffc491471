// SPDX-License-Identifier: MIT
// `pecos stop`.
#include <CLI/CLI.hpp>

#include "daemon/power/describe.hpp"
#include "daemon/power/node.hpp"
#include "support/fail.hpp"
#include "tools/pecos/command.hpp"
#include "tools/pecos/stop/status.hpp"

namespace pecos::cli {
namespace {

struct StopOptions {
    std::uint64_t go_after_ns = PECOS_STAY_STOPPED;
    bool test = false;
    bool cancel = false;
    bool json = false;
};

void cancel_stop(const StopOptions& options) {
    const bool cancelled = power::Node().cancel();
    if (options.json)
        fmt::print("{}\n", control::to_text({{"cancelled", cancelled}}, 2));
    else
        fmt::print("{}\n", cancelled ? "called off the Stop" : "no Stop is under way");
}

void stop_machine(const StopOptions& options) {
    const power::Node node;
    node.stop(options.test ? 0 : options.go_after_ns);

    const pecos_stop_report report = node.status().last;
    control::Json stop = power::describe_stop(report);
    if (options.json) {
        stop["devices"] = control::Json::array();
        for (const pecos_device_block& block : node.devices())
            stop["devices"].push_back(power::describe_device(block));
        fmt::print("{}\n", control::to_text(stop, 2));
    }
    if (report.outcome == PECOS_OUTCOME_UNWOUND)
        fail(ErrorKind::failed, "the Stop was unwound, and the machine runs on: {}",
             report.message);
    if (!options.json)
        print_stop(stop);
}

void add_stop_command(CLI::App& pecos) {
    const auto o = std::make_shared<StopOptions>();
    CLI::App& stop =
        *pecos.add_subcommand("stop", "Stop the whole machine, so that its power can be cut");
    CLI::Option* test =
        stop.add_flag("--test", o->test, "Go again at once, and print the time of each phase");
    const auto set_go_after = [o](const std::string& text) {
        try {
            o->go_after_ns = power::parse_time(text);
        } catch (const Error& error) {
            throw CLI::ValidationError("--go-after", error.what());
        }
    };
    CLI::Option* go_after =
        stop.add_option_function<std::string>("--go-after", set_go_after,
                                              "Go again if the power lasts this long, up to 1h")
            ->type_name("TIME")
            ->excludes(test);
    stop.add_flag("--cancel", o->cancel, "The power is back: call off a Stop in its grace time")
        ->excludes(test, go_after);
    stop.add_flag("--json", o->json, "Print JSON");
    stop.callback([o] { (o->cancel ? cancel_stop : stop_machine)(*o); });
}

const Command stop_command(add_stop_command);

}  // namespace
}  // namespace pecos::cli
