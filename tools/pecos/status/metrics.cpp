// SPDX-License-Identifier: MIT
#include "tools/pecos/status/metrics.hpp"

#include <fmt/core.h>
#include <span>

namespace pecos::metrics {
namespace {

using control::Json;

/// A name that ends in _total is a counter. A field that ends in _ns is given in seconds.
struct Metric {
    std::string_view name;
    std::string_view field;
    std::string_view help;
};

constexpr Metric of_machine[]{
    {"module_loaded", "/module_loaded", "Whether the module is loaded"},
    {"daemon_running", "/daemon_running", "Whether pecosd answers"},
    {"stops_total", "/stop_and_go/stops", "Stops since the module was loaded"},
    {"last_stop_seconds", "/stop_and_go/last_stop/stop/total_ns", "How long the last Stop took"},
    {"last_stop_fitted", "/stop_and_go/last_stop/fitted", "Whether it fitted the hold-up time"},
};

constexpr Metric of_pool[]{
    {"pool_size_bytes", "/size", "The size of the pool"},
    {"pool_free_bytes", "/free_bytes", "What neither a home nor a log has taken"},
    {"pool_durable", "/durable", "Whether the pool outlives the kernel"},
    {"pool_bad_blocks", "/bad_blocks", "Bad blocks that the device lists"},
    {"pool_unsafe_shutdowns_total", "/unsafe_shutdowns", "The device's unsafe shutdowns"},
};

constexpr Metric of_region[]{
    {"region_healthy", "/healthy", "0 if the region is damaged or has failed"},
    {"region_size_bytes", "/size", "The size of the region"},
    {"region_openers", "/openers", "Open files of the region"},
    {"region_epoch_length_seconds", "/epoch_ns", "The time between cuts"},
    {"region_executing_epoch", "/executing_epoch", "The epoch that takes writes now"},
    {"region_written_epoch", "/written_epoch", "The last epoch that has a write"},
    {"region_persisted_epoch", "/persisted_epoch", "The epoch that a crash would go back to"},
    {"region_loss_window_seconds", "/loss_window_ns", "About how much a crash now would lose"},
    {"region_cuts_total", "/counters/cuts", "Cuts"},
    {"region_pause_seconds_total", "/counters/pause_total_ns", "How long cuts held writers off"},
    {"region_last_pause_seconds", "/counters/pause_last_ns", "The last cut's pause"},
    {"region_longest_pause_seconds", "/counters/pause_max_ns", "The longest pause of any cut"},
    {"region_log_bytes", "/log_bytes", "The pool's space that the log has"},
    {"region_log_live_bytes", "/log_live_bytes", "The part of the log that is not garbage"},
    {"region_logged_bytes_total", "/counters/bytes_logged", "Bytes added to the log"},
    {"region_write_faults_total", "/counters/write_faults", "Write faults"},
    {"region_early_persists_total", "/counters/early_persists", "Persists that a full log forced"},
    {"region_log_waits_total", "/counters/log_waits", "Waits of writers for a larger log"},
};

constexpr Metric of_job[]{
    {"job_running", "/running", "0 if the job is interrupted"},
    {"job_healthy", "/healthy", "0 if its image is damaged, or its cuts are being refused"},
    {"job_size_bytes", "/size", "The size of its image"},
    {"job_persisted_epoch", "/epoch", "The epoch that it would resume from"},
    {"job_epoch_length_seconds", "/epoch_ns", "The time between cuts"},
    {"job_loss_window_seconds", "/loss_ns", "About how much a crash now would lose"},
    {"job_last_pause_seconds", "/pause_ns", "The last cut's pause"},
    {"job_mean_pause_seconds", "/pause_mean_ns", "The mean pause of its cuts"},
    {"job_overhead_ratio", "/overhead", "The measured slowdown"},
};

struct Subject {
    std::string labels;
    Json facts;
};

std::string label(std::string_view name, const Json& text) {
    std::string written = fmt::format("{}=\"", name);
    // The round trip replaces what is not UTF-8.
    for (const char c : Json::parse(control::to_text(text)).get<std::string>()) {
        if (c == '\\' || c == '"' || c == '\n')
            written += '\\';
        written += c == '\n' ? 'n' : c;
    }
    return written + '"';
}

std::string sample_value(const Metric& metric, const Json& value) {
    if (value.is_boolean())
        return value ? "1" : "0";
    return metric.field.ends_with("_ns") ? fmt::format("{}", value.get<double>() / 1e9)
                                         : value.dump();
}

std::string families(std::span<const Metric> metrics, const std::vector<Subject>& subjects) {
    std::string text;
    for (const Metric& metric : metrics) {
        const Json::json_pointer field{std::string(metric.field)};
        std::string samples;
        for (const auto& [labels, facts] : subjects) {
            if (facts.contains(field) && !facts.at(field).is_null())
                samples += fmt::format("pecos_{}{} {}\n", metric.name,
                                       labels.empty() ? "" : "{" + labels + "}",
                                       sample_value(metric, facts.at(field)));
        }
        if (!samples.empty())
            text += fmt::format("# HELP pecos_{0} {1}.\n# TYPE pecos_{0} {2}\n{3}", metric.name,
                                metric.help, metric.name.ends_with("_total") ? "counter" : "gauge",
                                samples);
    }
    return text;
}

std::string pool_families(const Json& pool) {
    const std::string in_pool = label("pool", pool.at("path"));
    std::vector<Subject> regions;
    for (const Json& region : pool.at("regions")) {
        regions.push_back({in_pool + "," + label("region", region.at("name")), region});
        regions.back().facts["healthy"] = !region.contains("problem");
    }
    return families(of_pool, {{in_pool, pool}}) + families(of_region, regions);
}

std::string job_families(const Json& status) {
    std::vector<Subject> jobs;
    for (const Json& job : status.at("jobs")) {
        // Prometheus keeps the label "job" for the target that it scrapes.
        jobs.push_back(
            {label("pool", status.at("job_pool")) + "," + label("name", job.at("name")), job});
        jobs.back().facts["running"] = job.at("state") == "running";
        jobs.back().facts["healthy"] = job.at("refusal").is_null() &&
                                       job.at("file_gap").is_null() && job.at("problem").is_null();
    }
    return families(of_job, jobs);
}

}  // namespace

std::string to_prometheus(const Json& status) {
    return families(of_machine, {{"", status}}) +
           (status.at("pool").is_null() ? "" : pool_families(status.at("pool"))) +
           job_families(status);
}

}  // namespace pecos::metrics
