// SPDX-License-Identifier: MIT
#include "tools/pecos/pool/print.hpp"

#include <fmt/core.h>
#include <pwd.h>
#include <algorithm>

#include "support/units.hpp"

namespace pecos::cli {
namespace {

using control::Json;
using Row = std::vector<std::string>;

std::string text_at(const Json& object, const char* key) {
    return object.at(key).get<std::string>();
}

std::string size_at(const Json& object, const char* key) {
    return format_size(object.at(key).get<std::uint64_t>());
}

std::string duration_at(const Json& object, const char* key) {
    return format_duration(std::chrono::nanoseconds(object.at(key).get<std::int64_t>()));
}

std::string user_name(uid_t uid) {
    const passwd* user = ::getpwuid(uid);
    return user != nullptr ? user->pw_name : std::to_string(uid);
}

void print_rows(const std::vector<Row>& rows) {
    std::vector<std::size_t> widths(rows.front().size());
    for (const Row& row : rows) {
        for (std::size_t i = 0; i < row.size(); ++i)
            widths[i] = std::max(widths[i], row[i].size());
    }
    for (const Row& row : rows) {
        for (std::size_t i = 0; i + 1 < row.size(); ++i)
            fmt::print("{:<{}}  ", row[i], widths[i]);
        fmt::print("{}\n", row.back());
    }
}

void print_region_remarks(const Json& region) {
    const std::string name = text_at(region, "name");
    if (region.contains("problem"))
        fmt::print("problem: {}\n", text_at(region, "problem"));
    if (region.contains("recovery") && region.at("recovery").at("entries_undone") != 0)
        fmt::print("{}: recovery went back to epoch {}, undoing {} in {}\n", name,
                   region.at("recovery").at("epoch").dump(),
                   size_at(region.at("recovery"), "bytes_undone"),
                   duration_at(region.at("recovery"), "duration_ns"));
    if (region.contains("counters") && region.at("counters").at("cuts") != 0) {
        const Json& counters = region.at("counters");
        fmt::print(
            "{}: loss window {}, cuts {}, longest pause {}, logged {}, early persists {}\n", name,
            region.contains("loss_window_ns") ? duration_at(region, "loss_window_ns") : "unknown",
            counters.at("cuts").dump(), duration_at(counters, "pause_max_ns"),
            size_at(counters, "bytes_logged"), counters.at("early_persists").dump());
    }
}

}  // namespace

void print_region_list(const Json& list) {
    const Json& regions = list.at("regions");
    if (regions.empty()) {
        fmt::print("no regions\n");
        return;
    }
    std::vector<Row> rows{
        {"NAME", "SIZE", "OWNER", "MODE", "EPOCH", "GAP", "PERSISTED", "LOG", "STATE"}};
    for (const Json& region : regions) {
        const Json& persisted = region.at("persisted_epoch");
        rows.push_back({text_at(region, "name"), size_at(region, "size"),
                        user_name(region.at("uid")), text_at(region, "mode"),
                        duration_at(region, "epoch_ns"), region.at("acs_gap").dump(),
                        persisted.is_null() ? "-" : persisted.dump(), size_at(region, "log_bytes"),
                        text_at(region, "state")});
    }
    print_rows(rows);
    for (const Json& region : regions)
        print_region_remarks(region);
}

void print_pool(const Json& pool) {
    print_rows(
        {{"pool", text_at(pool, "path")},
         {"uuid", text_at(pool, "uuid")},
         {"format", pool.at("format_version").dump()},
         {"medium", text_at(pool, "medium")},
         {"size", fmt::format("{}, {} free", size_at(pool, "size"), size_at(pool, "free_bytes"))}});
    for (const Json& warning : pool.at("warnings"))
        fmt::print("warning: {}\n", warning.get<std::string>());
    fmt::print("\n");
    print_region_list(pool);
    if (pool.value("ok", false))
        fmt::print("\nno problems found\n");
}

void print_created_region(const Json& region) {
    fmt::print("created region {} of {}{}\n", text_at(region, "name"), size_at(region, "size"),
               region.contains("node") ? " at " + text_at(region, "node") : "");
}

void print_removed_region(const Json& result) {
    fmt::print("removed region {}\n", text_at(result, "removed"));
}

void print_status(const Json& status) {
    const bool running = status.at("daemon_running");
    print_rows({{"module", status.at("module_loaded") ? "loaded" : "not loaded"},
                {"pecosd", running ? "running as process " + status.at("daemon_pid").dump()
                                   : "not running"}});
    if (running)
        print_pool(status.at("pool"));
}

}  // namespace pecos::cli
