// SPDX-License-Identifier: MIT
#include "tools/pecos/reporting.hpp"

#include <CLI/CLI.hpp>

namespace pecos::cli {

CLI::App& command_group(CLI::App& pecos, const char* name) {
    const auto made =
        pecos.get_subcommands([&](CLI::App* command) { return command->get_name() == name; });
    return made.empty() ? *pecos.add_subcommand(name)->require_subcommand(1) : *made.front();
}

CLI::App& add_report(CLI::App& parent, const char* name, const char* help,
                     std::function<control::Json()> operation,
                     void (*print)(const control::Json&)) {
    CLI::App& command = *parent.add_subcommand(name, help);
    const CLI::Option* json = command.add_flag("--json")->description("Print JSON");
    command.final_callback([operation = std::move(operation), print, json] {
        const control::Json result = operation();
        if (*json)
            fmt::print("{}\n", control::to_text(result, 2));
        else
            print(result);
        if (result.value("ok", true))
            return;
        std::fflush(stdout);
        for (const control::Json& problem : result.at("problems"))
            fmt::print(stderr, "pecos: {}\n", problem.get<std::string>());
        throw CLI::RuntimeError(1);
    });
    return command;
}

CLI::Option* add_checked(CLI::App& command, const char* name, const char* type, const char* help,
                         std::function<void(const std::string&)> parse) {
    const auto checked = [name, parse = std::move(parse)](const std::string& text) {
        try {
            parse(text);
        } catch (const Error& error) {
            throw CLI::ValidationError(name, error.what());
        }
    };
    return command.add_option_function<std::string>(name, checked, help)->type_name(type);
}

void add_pool_option(CLI::App& command, std::string& pool) {
    command
        .add_option("--pool", pool, "In place of PECOS_POOL, pecosd's pool or your default pool")
        ->type_name("PATH");
}

}  // namespace pecos::cli
