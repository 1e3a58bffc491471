// SPDX-License-Identifier: MIT
#include "model/sim/experiment.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <unistd.h>

#include "model/sim/input/spool.hpp"
#include "model/sim/input/traced_command.hpp"
#include "model/sim/machine/machine.hpp"
#include "model/sim/parts/stop.hpp"
#include "model/sim/workloads/workload.hpp"

namespace pecos::sim {
namespace {

const Setting machine_cores(
    "cores", Unit::count, "0", "0", "8",
    "0 is one for each trace, or workload.cores; traces repeat to fill more");
const Setting workload_cores("workload.cores", Unit::count, "1", "1", "8",
                             "for a built-in workload, if cores is 0");

constexpr std::size_t most_sweep_points = 1000;

using Sources = std::vector<std::unique_ptr<Source>>;

struct SweepPoint {
    Config config;
    std::vector<std::string> values;
};

std::vector<SweepPoint> sweep_points(const Config& config, const std::vector<Sweep>& sweeps) {
    std::vector<SweepPoint> points{{config, {}}};
    for (const Sweep& sweep : sweeps) {
        if (points.size() * sweep.values.size() > most_sweep_points)
            fail(ErrorKind::invalid, "the sweeps have more than the limit of {} combinations",
                 most_sweep_points);
        for (const SweepPoint& point : std::exchange(points, {})) {
            for (const std::string& value : sweep.values) {
                points.push_back(point);
                points.back().config.set(sweep.setting, value, "--sweep");
                points.back().values.push_back(value);
            }
        }
    }
    return points;
}

std::size_t programs_of(const Input& input) {
    return input.command.empty() ? input.traces.size() : 1;
}

unsigned cores_for(const Input& input, const Config& config) {
    const std::uint64_t cores = config[machine_cores];
    const std::size_t programs = programs_of(input);
    if (programs > max_cores)
        fail(ErrorKind::invalid, "a mix has at most {} traces, not {}", max_cores, programs);
    if (cores != 0 && cores < programs)
        config.reject({&machine_cores}, fmt::format("{} traces need as many cores", programs));
    if (cores != 0)
        return cores;
    return programs != 0 ? programs : config[workload_cores];
}

/// Runs one input under everything that the experiment asks for.
class InputRunner {
public:
    InputRunner(const Experiment& experiment, const Input& input, const ProgressListener& listener,
                double& runs_done, double runs)
        : experiment_(experiment),
          input_(input),
          listener_(listener),
          runs_done_(runs_done),
          runs_(runs) {}

    void spool() {
        const std::string what = "reading " + input_.name();
        for (std::size_t program = 0; program < programs_of(input_); ++program) {
            const std::unique_ptr<Source> source = open(program);
            spools_.emplace_back(*source, [&] { tell(what, *source, programs_of(input_)); });
            runs_done_ += 1.0 / programs_of(input_);
        }
    }

    Result run(const SweepPoint& point, const SchemeType& type) {
        const unsigned cores = cores_for(input_, point.config);
        std::vector<Time> cuts;
        if (experiment_.crashes != 0) {
            // The machine is deterministic, so a first run tells how long the second will be.
            Machine machine(point.config, type, cores);
            drive(machine, point.config, type);
            Random random(experiment_.seed);
            while (cuts.size() < experiment_.crashes)
                cuts.push_back(random.below(machine.duration() + 1));
        }
        Oracle oracle;
        Machine machine(point.config, type, cores, cuts.empty() ? nullptr : &oracle);
        machine.plan_cuts(std::move(cuts), experiment_.seed + 1);
        drive(machine, point.config, type);

        Result result{input_.name(), type.name, point.values, machine.stats(),
                      machine.first_failure()};
        if (result.first_failure.empty() && result.stats["wrong_loads"] != 0)
            result.first_failure = "a load did not return the value last stored";
        if (!input_.command.empty())
            result.stats.set("command_status", command_status_);
        return result;
    }

private:
    std::unique_ptr<Source> open(std::size_t program) {
        if (!input_.command.empty())
            return std::make_unique<TracedCommand>(input_.command, experiment_.window,
                                                   command_status_);
        const std::string& path = input_.traces[program];
        return std::make_unique<TraceReader>(
            path == "-" ? FileDescriptor(::dup(STDIN_FILENO), "standard input")
                        : FileDescriptor::open(path, O_RDONLY),
            experiment_.window);
    }

    Sources sources(const Config& config, unsigned cores) {
        if (!input_.workload.empty())
            return Workload::named(input_.workload, "workload")
                .threads(config, cores, experiment_.seed, warm_);
        Sources all;
        for (unsigned core = 0; core < cores; ++core) {
            auto program = spools_.empty() ? open(core) : spools_[core % spools_.size()].replay();
            all.push_back(cores == 1
                              ? std::move(program)
                              : std::make_unique<MixedProgram>(std::move(program), core, cores));
        }
        return all;
    }

    void drive(Machine& machine, const Config& config, const SchemeType& type) {
        const Sources all = sources(config, machine.hardware().cores);
        const std::string what = type.name + " on " + input_.name();
        machine.run(all, [&] { tell(what, *all[0], 1); });
        ++runs_done_;
    }

    void tell(const std::string& what, const Source& source, std::size_t parts) const {
        const std::optional<double> done = source.progress();
        if (listener_)
            listener_(what, done ? std::optional((runs_done_ + *done / parts) / runs_) : done);
    }

    const Experiment& experiment_;
    const Input& input_;
    const ProgressListener& listener_;
    double& runs_done_;
    double runs_;
    std::deque<Spool> spools_;
    WarmStart warm_;
    int command_status_ = 0;
};

}  // namespace

std::string Input::name() const {
    if (!command.empty())
        return fmt::format("{}", fmt::join(command, " "));
    std::string text = workload;
    for (const std::string& path : traces)
        text += (text.empty() ? "" : "+") + path.substr(path.rfind('/') + 1);
    return text;
}

std::vector<Result> run_experiment(const Experiment& experiment, const ProgressListener& listener) {
    const std::vector<SweepPoint> points = sweep_points(experiment.config, experiment.sweeps);
    std::vector<const SchemeType*> types;
    types.reserve(experiment.schemes.size());
    for (const std::string& name : experiment.schemes)
        types.push_back(&SchemeType::named(name, "scheme"));
    const std::size_t passes = points.size() * types.size() * (experiment.crashes != 0 ? 2 : 1);
    const auto needs_spool = [&](const Input& input) {
        return input.workload.empty() &&
               (passes > 1 || cores_for(input, points[0].config) > programs_of(input));
    };

    // Mistakes show now, not after minutes of tracing.
    double runs = 0;
    for (const Input& input : experiment.inputs) {
        if (!input.workload.empty())
            Workload::named(input.workload, "workload");
        for (const std::string& path : input.traces)
            if (path != "-" && ::access(path.c_str(), R_OK) != 0)
                fail_errno("cannot open {}", path);
        for (const SweepPoint& point : points)
            cores_for(input, point.config);
        runs += passes + (needs_spool(input) ? 1 : 0);
    }
    for (const SweepPoint& point : points)
        for (const SchemeType* type : types)
            Machine(point.config, *type, 1);

    std::vector<Result> results;
    double runs_done = 0;
    for (const Input& input : experiment.inputs) {
        InputRunner runner(experiment, input, listener, runs_done, runs);
        if (needs_spool(input))
            runner.spool();
        for (const SweepPoint& point : points) {
            const std::size_t baseline = results.size();
            for (const SchemeType* type : types) {
                results.push_back(runner.run(point, *type));
                Stats& stats = results.back().stats;
                if (types.size() > 1)
                    stats.set_ratio("relative_time", stats["time_ns"],
                                    results[baseline].stats["time_ns"]);
            }
        }
    }
    return results;
}

std::vector<Result> time_stops(const Config& config, const std::vector<Sweep>& sweeps) {
    std::vector<Result> results;
    for (const SweepPoint& point : sweep_points(config, sweeps))
        results.push_back({"stop", "lightpc", point.values, worst_case_stop(point.config)});
    return results;
}

}  // namespace pecos::sim
