// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <unistd.h>
#include <CLI/CLI.hpp>
#include <filesystem>

#include "model/sim/machine/scheme.hpp"
#include "model/sim/workloads/workload.hpp"
#include "support/file_descriptor.hpp"
#include "support/progress_bar.hpp"
#include "tools/pecos/command.hpp"
#include "tools/pecos/sim/report.hpp"

namespace pecos::sim {
namespace {

struct SimOptions {
    std::vector<std::string> traces, workloads, command, schemes, configs, assignments, sweeps;
    std::string preset = "picl", html, crashes = "0", seed = "1", skip = "0", instructions;
    bool each = false, json = false, csv = false, list = false, stop_time = false, progress = false;
};

/// A mistake in an argument is wrong usage; one inside a file that it names is a failure.
template <typename Parse>
auto parse_argument(Parse parse) {
    try {
        return parse();
    } catch (const Error& error) {
        throw CLI::ValidationError(error.what());
    }
}

std::uint64_t count_argument(const char* flag, const std::string& text, const char* least,
                             const char* most) {
    const std::uint64_t count = [&] {
        try {
            return parse_quantity(text, Unit::count);
        } catch (const Error& error) {
            throw CLI::ValidationError(flag, error.what());
        }
    }();
    if (count < parse_quantity(least, Unit::count) || count > parse_quantity(most, Unit::count))
        throw CLI::ValidationError(flag, fmt::format("{} is outside {} to {}", text, least, most));
    return count;
}

std::pair<std::string, std::string> split_assignment(const char* flag, const std::string& text) {
    const std::size_t equals = text.find('=');
    if (equals == std::string::npos || equals + 1 == text.size())
        throw CLI::ValidationError(flag, quote(text) + " is not SETTING=VALUE");
    return {lower_case(trim(text.substr(0, equals))), text.substr(equals + 1)};
}

Config config_from(const SimOptions& options) {
    const auto load_preset = [&] { return Config::preset(options.preset); };
    Config config =
        ::access(options.preset.c_str(), F_OK) == 0 ? load_preset() : parse_argument(load_preset);
    for (const std::string& path : options.configs)
        config.load_file(path);
    for (const std::string& text : options.assignments) {
        const auto assignment = split_assignment("--set", text);
        parse_argument([&] { config.set(assignment.first, assignment.second, "--set"); });
    }
    return config;
}

std::vector<Sweep> sweeps_from(const SimOptions& options) {
    std::vector<Sweep> sweeps;
    for (const std::string& text : options.sweeps) {
        const auto [name, values] = split_assignment("--sweep", text);
        if (std::ranges::count(sweeps, name, &Sweep::setting) != 0)
            throw CLI::ValidationError("--sweep", name + " is swept twice");
        Sweep& sweep = sweeps.emplace_back(Sweep{name, {}});
        std::istringstream list(values);
        for (std::string value; std::getline(list, value, ',');) {
            parse_argument([&] { Config().set(sweep.setting, value, "--sweep"); });
            sweep.values.emplace_back(trim(value));
        }
    }
    return sweeps;
}

std::vector<Input> inputs_from(const SimOptions& options) {
    if (std::ranges::count(options.traces, "-") > 1)
        throw CLI::ValidationError("--trace", "the standard input can be read only once");
    if (!options.each && options.traces.size() > max_cores)
        throw CLI::ValidationError("--trace", "a mix has at most 8 traces; see --each");
    std::vector<Input> inputs;
    for (const std::string& path : options.traces) {
        if (options.each || inputs.empty())
            inputs.emplace_back();
        inputs.back().traces.push_back(path);
    }
    for (const std::string& name : options.workloads)
        inputs.push_back({parse_argument([&] { return Workload::named(name, "workload").name; })});
    if (!options.command.empty())
        inputs.push_back({.command = options.command});
    if (inputs.empty())
        throw CLI::ValidationError("give --trace FILE, --workload NAME or -- COMMAND");
    return inputs;
}

std::vector<std::string> schemes_from(const SimOptions& options, const Config& config) {
    std::vector<std::string> schemes;
    for (const std::string& name : options.schemes) {
        if (lower_case(name) != "all") {
            schemes.push_back(
                parse_argument([&] { return SchemeType::named(name, "scheme").name; }));
            continue;
        }
        schemes.emplace_back("ideal");
        for (const SchemeType* type : SchemeType::all())
            if (type->name != "ideal")
                schemes.push_back(type->name);
    }
    if (schemes.empty())
        schemes.push_back(config.scheme);
    return schemes;
}

/// Checked before the runs, so that neither they nor an input are lost to a slip in the path.
void check_html_path(const SimOptions& options) {
    namespace fs = std::filesystem;
    std::error_code ignored;
    for (const auto& paths : {options.traces, options.configs, {options.preset}})
        for (const std::string& path : paths)
            if (fs::equivalent(path, options.html, ignored))
                throw CLI::ValidationError("--html", quote(path) + " is also an input");
    if (fs::is_directory(options.html, ignored))
        fail(ErrorKind::invalid, "cannot write {}: it is a folder", options.html);
    const fs::path target = fs::absolute(options.html);
    if (::access((fs::exists(target, ignored) ? target : target.parent_path()).c_str(), W_OK) != 0)
        fail_errno("cannot write {}", options.html);
}

std::vector<Result> run_with_progress(const Experiment& experiment, bool always) {
    if (!always && ::isatty(STDERR_FILENO) == 0)
        return run_experiment(experiment);
    ProgressBar bar;
    return run_experiment(experiment, std::bind_front(&ProgressBar::show, &bar));
}

/// Explains failed crashes and a failed command, and returns whether there were any.
bool explain_failures(const Report& report) {
    std::fflush(stdout);
    bool failed = false;
    for (const Result& result : report.results) {
        if (!result.first_failure.empty())
            fmt::print(stderr, "pecos: {} (seed {})\n", failure_of(result), report.experiment.seed);
        failed |= !result.first_failure.empty();
    }
    const double status = report.results.back().stats["command_status"];
    if (status != 0)
        fmt::print(stderr, "pecos: the traced command exited with status {}\n", status);
    return failed || status != 0;
}

void run_sim(const SimOptions& options) {
    Experiment experiment{config_from(options), {}, {}, sweeps_from(options)};
    if (options.list) {
        fmt::print("{}", catalogue(experiment.config, options.json));
        return;
    }
    if (!options.stop_time) {
        experiment.inputs = inputs_from(options);
        experiment.schemes = schemes_from(options, experiment.config);
    }
    experiment.crashes = count_argument("--crashes", options.crashes, "0", "10M");
    experiment.seed = count_argument("--seed", options.seed, "0", "1e15");
    experiment.window.skip = count_argument("--skip", options.skip, "0", "1e15");
    if (!options.instructions.empty())
        experiment.window.length =
            count_argument("--instructions", options.instructions, "1", "1e15");
    if (!options.html.empty())
        check_html_path(options);

    const Report report{experiment, options.preset,
                        options.stop_time ? time_stops(experiment.config, experiment.sweeps)
                                          : run_with_progress(experiment, options.progress)};
    fmt::print("{}", options.json ? report.json() : (options.csv ? report.csv() : report.table()));
    if (!options.html.empty())
        FileDescriptor::open(options.html, O_WRONLY | O_CREAT | O_TRUNC, 0666)
            .write_all(report.html());
    if (explain_failures(report))
        throw CLI::RuntimeError(1);
}

void add_sim(CLI::App& pecos) {
    auto* sim = pecos.add_subcommand("sim", "Simulate hardware for persistence, and crash it");
    const auto options = std::make_shared<SimOptions>();
    // Repeatable, but with one value each time, so that none swallows the command.
    const auto repeated = [&](const char* flag, auto& values, const char* type, const char* help) {
        return sim->add_option(flag, values, help)->type_name(type)->allow_extra_args(false);
    };
    const auto single = [&](const char* flag, auto& value, const char* type, const char* help) {
        return sim->add_option(flag, value, help)->type_name(type);
    };
    auto* command = sim->add_option("command", options->command, "After --: a program to trace");
    auto* trace = repeated("--trace", options->traces, "FILE",
                           "A lackey, Ramulator, DRAMsim3 or ChampSim trace, or - for the standard "
                           "input; several make a mix");
    sim->add_flag("--each", options->each, "Run the traces one by one, not as a mix");
    auto* workload = repeated("--workload", options->workloads, "NAME,...", "Built-in workloads")
                         ->delimiter(',');
    single("--skip", options->skip, "N", "Pass over the first N instructions of each trace")
        ->excludes(workload);
    single("--instructions", options->instructions, "N", "Run at most N instructions of each trace")
        ->excludes(workload);
    auto* scheme = repeated("--scheme", options->schemes, "NAME,...",
                            "Schemes to compare with the first, or all (default: the preset's)")
                       ->delimiter(',');
    single("--preset", options->preset, "NAME", "picl (the default), transaction-cache or lightpc");
    repeated("--config", options->configs, "FILE", "TOML settings on top of the preset");
    repeated("--set", options->assignments, "SETTING=VALUE", "A setting on top of those");
    repeated("--sweep", options->sweeps, "SETTING=VALUE,...", "Run at each of the values");
    auto* crashes = single("--crashes", options->crashes, "N",
                           "Cut the power at N moments, and check recovery");
    single("--seed", options->seed, "N", "For the crashes and the workloads (default: 1)");
    sim->add_flag("--stop-time", options->stop_time, "Time LightPC's worst-case Stop instead")
        ->excludes(command, trace, workload, scheme, crashes);
    auto* json = sim->add_flag("--json", options->json, "Print JSON");
    sim->add_flag("--csv", options->csv, "Print CSV")->excludes(json);
    single("--html", options->html, "FILE", "Also write a report with charts");
    sim->add_flag("--progress", options->progress, "Show the progress bar even without a terminal");
    sim->add_flag("--list", options->list, "List the presets, schemes, workloads and settings");
    sim->callback([options] { run_sim(*options); });
}

const cli::Command sim_command(add_sim);

}  // namespace
}  // namespace pecos::sim
