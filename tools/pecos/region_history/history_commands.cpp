// SPDX-License-Identifier: MIT
// The options of `pecos region history|rewind|export|import|grow`, and their results for people.
#include <fmt/chrono.h>
#include <CLI/CLI.hpp>

#include "support/units.hpp"
#include "tools/pecos/command.hpp"
#include "tools/pecos/region_history/history_operations.hpp"
#include "tools/pecos/reporting.hpp"

namespace pecos::cli {
namespace {

using control::Json;

void print_history(const Json& history) {
    const std::int64_t age = history.at("keep_ns");
    fmt::print(
        "region {} keeps {} earlier epochs{}\n\n{:>10}  {:<23}  CHANGED AFTER IT\n",
        history.at("name").get<std::string>(), history.at("keep_epochs").dump(),
        age == 0 ? "" : ", and those of the last " + format_duration(std::chrono::nanoseconds(age)),
        "EPOCH", "TIME");
    for (const Json& kept : history.at("epochs")) {
        const std::uint64_t time = kept.at("time_ns");
        fmt::print("{:>10}  {:%F %T}.{:03}  {}\n", kept.at("epoch").dump(),
                   fmt::localtime(static_cast<std::time_t>(time / 1'000'000'000)),
                   time / 1'000'000 % 1000,
                   kept.at("epoch") == history.at("persisted_epoch")
                       ? "(persisted)"
                       : format_size(kept.at("bytes_changed_after")));
    }
}

void print_rewound(const Json& result) {
    fmt::print("region {} is at epoch {}\n", result.at("name").get<std::string>(),
               result.at("epoch").dump());
}

void print_exported(const Json& result) {
    if (result.at("file") != "-")
        fmt::print("exported epoch {} of region {}\n", result.at("epoch").dump(),
                   result.at("name").get<std::string>());
}

void print_region_size(const Json& result) {
    fmt::print("region {} has {}\n", result.at("name").get<std::string>(),
               format_size(result.at("size")));
}

void add_history_commands(CLI::App& pecos) {
    using Text = const std::string&;
    const auto o = std::make_shared<HistoryOptions>();
    CLI::App& region = command_group(pecos, "region");
    const auto add = [&](const char* name, const char* help,
                         Json (*operation)(const HistoryOptions&),
                         void (*print)(const Json&)) -> CLI::App& {
        CLI::App& command = add_report(
            region, name, help, [o, operation] { return operation(*o); }, print);
        command.add_option("NAME", o->name, "The region's name")->required();
        add_pool_option(command, o->pool);
        return command;
    };
    const auto set_epoch = [o](Text text) {
        o->epoch = parse_number<std::uint64_t>(text, "an epoch");
    };

    CLI::App& history = add("history", "List the kept epochs, or set how many are kept",
                            region_history, print_history);
    add_checked(history, "--keep", "EPOCHS", "Keep so many epochs before the persisted one",
                [o](Text text) {
                    o->keep_epochs = parse_number<std::uint32_t>(text, "a number of epochs");
                });
    add_checked(history, "--keep-for", "TIME", "Keep the epochs of this last while, such as 10m",
                [o](Text text) {
                    o->keep_age = text == "0" ? std::chrono::nanoseconds() : parse_duration(text);
                });

    CLI::App& rewind = add("rewind", "Go back to a kept epoch, and forget the later ones",
                           rewind_region, print_rewound);
    add_checked(rewind, "EPOCH,--epoch", "NUMBER", "As `history` lists it", set_epoch)->required();

    CLI::App& exporting =
        add("export", "Write one epoch as a zstd stream; the region may be in use", export_region,
            print_exported);
    exporting.add_option("FILE", o->file, "Where to (default: standard output)");
    add_checked(exporting, "--epoch", "NUMBER", "A kept epoch (default: the persisted one)",
                set_epoch);
    exporting.add_flag("--force", o->force, "Replace the file");
    exporting.parse_complete_callback([o, &exporting] {
        if (o->file == "-" && exporting.count("--json") != 0)
            throw CLI::ValidationError(
                "--json", "needs a FILE, since the export would go to standard output too");
    });

    CLI::App& importing =
        add("import", "Make a new region of an export", import_region, print_region_size);
    importing.add_option("FILE", o->file, "From where (default: standard input)");
    for (CLI::App* command : {&exporting, &importing})
        command->add_flag("--progress", o->progress,
                          "Show the progress bar even without a terminal");

    CLI::App& grow = add("grow", "Make a region larger", grow_region, print_region_size);
    add_checked(grow, "--size", "SIZE", "Such as 1G", [o](Text text) {
        o->size = parse_size(text);
    })->required();
}

const Command history_commands(add_history_commands);

}  // namespace
}  // namespace pecos::cli
