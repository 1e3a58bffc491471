// SPDX-License-Identifier: MIT
#include "tools/pecos/sim/report.hpp"

#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include "model/sim/machine/scheme.hpp"
#include "model/sim/workloads/workload.hpp"

namespace pecos::sim {
namespace {

using Json = nlohmann::ordered_json;
using Rows = std::vector<std::vector<std::string>>;

std::string dump(const Json& json) {
    return json.dump(2, ' ', false, Json::error_handler_t::replace) + "\n";
}

std::string for_people(const Stats::Value* value) {
    if (value == nullptr)
        return "-";
    if (const auto* real = std::get_if<double>(value))
        return fmt::format("{:.{}f}", *real, *real < 100 ? 3 : 1);
    std::string digits = std::to_string(std::get<std::uint64_t>(*value));
    for (std::size_t end = digits.size(); end > 3; end -= 3)
        digits.insert(end - 3, ",");
    return digits;
}

/// The first `left` columns are flush left, and the rest flush right.
std::string align(Rows rows, std::size_t left) {
    std::vector<std::size_t> widths;
    for (auto& row : rows) {
        widths.resize(std::max(widths.size(), row.size()));
        for (std::size_t i = 0; i < row.size(); ++i) {
            if (std::ranges::any_of(row[i], [](unsigned char c) { return c < ' '; }))
                row[i] = quote(row[i]);
            widths[i] = std::max(widths[i], row[i].size());
        }
    }
    std::string text;
    for (const auto& row : rows) {
        for (std::size_t i = 0; i < row.size(); ++i)
            text += i < left ? fmt::format("{:<{}}  ", row[i], widths[i])
                             : fmt::format("{:>{}}  ", row[i], widths[i]);
        text.erase(text.find_last_not_of(' ') + 1);
        text += '\n';
    }
    return text;
}

/// A leading apostrophe keeps a spreadsheet from running a file's name as a formula.
std::string csv_text(std::string text) {
    if (text.size() > 1 && std::string_view("=+-@\t\r").find(text[0]) != std::string_view::npos)
        text.insert(0, "'");
    if (text.find_first_of(",\"\r\n") == std::string::npos)
        return text;
    std::string quoted = "\"";
    for (const char c : text)
        quoted.append(c == '"' ? 2 : 1, c);
    return quoted + '"';
}

std::vector<std::string> label_headings(const Experiment& experiment) {
    std::vector<std::string> headings{"input", "scheme"};
    for (const Sweep& sweep : experiment.sweeps)
        headings.push_back(sweep.setting);
    return headings;
}

std::vector<std::string> labels_of(const Result& result) {
    std::vector<std::string> labels{result.input, result.scheme};
    labels.insert(labels.end(), result.point.begin(), result.point.end());
    return labels;
}

}  // namespace

Report::Summary Report::summary() const {
    Summary summary{{label_headings(experiment)}, 2 + experiment.sweeps.size()};
    for (const Result& result : results)
        summary.rows.push_back(labels_of(result));
    for (const std::string_view name :
         {"cycles", "relative_time", "ipc", "commits", "nvm_bytes_written", "energy_mj",
          "software_ms", "flush_ms", "stop_ms", "in_time", "crashes_checked", "crashes_failed"}) {
        const bool telling = std::ranges::any_of(results, [&](const Result& result) {
            if (name.starts_with("crashes"))
                return experiment.crashes != 0;
            return result.stats[name] != 0 || (name == "in_time" && result.stats.find(name));
        });
        if (!telling)
            continue;
        summary.rows[0].emplace_back(name);
        for (std::size_t i = 0; i < results.size(); ++i)
            summary.rows[i + 1].push_back(for_people(results[i].stats.find(name)));
    }
    return summary;
}

std::string Report::table() const {
    if (results.size() != 1) {
        const auto [rows, labels] = summary();
        return align(rows, labels);
    }
    const std::vector<std::string> headings = label_headings(experiment);
    const std::vector<std::string> labels = labels_of(results[0]);
    Rows rows{{"preset", preset}};
    for (std::size_t i = 0; i < headings.size(); ++i)
        rows.push_back({headings[i], labels[i]});
    if (experiment.crashes != 0)
        rows.push_back({"seed", std::to_string(experiment.seed)});
    for (const auto& [name, value] : results[0].stats.entries())
        rows.push_back({name, for_people(&value)});
    return align(rows, 2);
}

std::string Report::json() const {
    Json all = Json::array();
    for (const Result& result : results) {
        Json& run = all.emplace_back();
        run["input"] = result.input;
        run["scheme"] = result.scheme;
        run["preset"] = preset;
        run["seed"] = experiment.seed;
        for (std::size_t i = 0; i < result.point.size(); ++i)
            run["sweep"][experiment.sweeps[i].setting] = result.point[i];
        for (const Stats::Entry& entry : result.stats.entries())
            std::visit([&](auto number) { run[entry.name] = number; }, entry.value);
        if (!result.first_failure.empty())
            run["first_failure"] = result.first_failure;
    }
    return dump(results.size() == 1 && experiment.sweeps.empty() ? all[0] : all);
}

std::string Report::csv() const {
    std::vector<std::string> headings = label_headings(experiment);
    const std::size_t labels = headings.size();
    for (const Result& result : results)
        for (const Stats::Entry& entry : result.stats.entries())
            if (std::ranges::find(headings, entry.name) == headings.end())
                headings.push_back(entry.name);

    std::string text = fmt::format("{}\n", fmt::join(headings, ","));
    for (const Result& result : results) {
        std::vector<std::string> cells = labels_of(result);
        std::ranges::transform(cells, cells.begin(), csv_text);
        cells.resize(headings.size());
        for (std::size_t i = labels; i < headings.size(); ++i)
            if (const Stats::Value* value = result.stats.find(headings[i]))
                std::visit([&](auto number) { cells[i] = fmt::format("{}", number); }, *value);
        text += fmt::format("{}\n", fmt::join(cells, ","));
    }
    return text;
}

bool is_control(const Result& result) {
    return !SchemeType::named(result.scheme, "scheme").protects && result.stats["wrong_loads"] == 0;
}

std::string failure_of(const Result& result) {
    return fmt::format("{} failed {} of {} crashes on {}{}{}{}; {}", result.scheme,
                       result.stats["crashes_failed"], result.stats["crashes_checked"],
                       quote(result.input), result.point.empty() ? "" : " at ",
                       fmt::join(result.point, ", "),
                       is_control(result) ? ", as a control that protects nothing should" : "",
                       result.first_failure);
}

std::string catalogue(const Config& config, bool as_json) {
    Json json{{"presets", Config::preset_names()}};
    std::string text = fmt::format("presets\n  {}\n", fmt::join(Config::preset_names(), ", "));
    const auto list = [&](const char* heading, const auto& items) {
        Rows rows;
        for (const auto* item : items) {
            json[heading][item->name] = item->help;
            rows.push_back({"", item->name, item->help});
        }
        text += fmt::format("\n{}\n{}", heading, align(rows, 3));
    };
    list("schemes", SchemeType::all());
    list("workloads", Workload::all());

    Rows rows;
    for (const Setting* setting : Setting::all()) {
        Json& entry = json["settings"][setting->name];
        entry["value"] = config.text(*setting);
        entry["range"] = setting->range();
        entry["help"] = setting->help;
        rows.push_back({"", setting->name, config.text(*setting),
                        fmt::format("{} [{}]", setting->help, setting->range())});
    }
    return as_json ? dump(json) : text + "\nsettings\n" + align(rows, 4);
}

}  // namespace pecos::sim
