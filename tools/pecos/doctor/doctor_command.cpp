// SPDX-License-Identifier: MIT
// `pecos doctor`.
#include <CLI/CLI.hpp>

#include "control/client.hpp"
#include "control/pool_path.hpp"
#include "pool/pool_file.hpp"
#include "tools/pecos/command.hpp"
#include "tools/pecos/doctor/check.hpp"
#include "tools/pecos/reporting.hpp"

namespace pecos::doctor {
namespace {

using control::Json;

Machine look_at_machine() {
    Machine machine{daemon::list_dax_namespaces(), {}, {}};
    try {
        machine.daemon = control::ask_daemon({{"command", "status"}});
    } catch (const Error& error) {
        machine.daemon_error = error.what();
    }
    return machine;
}

std::string pool_in_question(const std::string& option, const Machine& machine) {
    try {
        return option.empty() ? control::default_pool_path() : option;
    } catch (const Error&) {
        if (machine.daemon_error.empty())
            throw;
        return control::users_pool_path();
    }
}

Check check_engine(const std::string& path, const Machine& machine) {
    if (machine.daemon && pool::is_same_pool(path, machine.daemon->at("pool").at("path")))
        return {"engine", "direct", true, "direct: the module maps the pool's own memory"};
    return {"engine", "buffered", true, "buffered: a working copy in RAM; needs no module"};
}

Json or_null(const std::optional<bool>& answer) {
    return answer ? Json(*answer) : Json();
}

Json examine(const std::string& pool_option) {
    const Machine machine = look_at_machine();
    const std::string path = pool_in_question(pool_option, machine);
    const Survival survival = judge_pool(path, machine);

    Json checks = Json::object();
    for (const std::vector<Check>& group :
         {{{"pool", survival.medium, survival.power_cut.value_or(false),
            fmt::format("{} {}", path, survival.finding), survival.fix},
           check_engine(path, machine)},
          check_job_support(),
          check_direct_support(machine)}) {
        for (const Check& check : group)
            checks[check.name] = {{"ok", check.ok},
                                  {"value", check.value},
                                  {"finding", check.finding},
                                  {"fix", check.fix.empty() ? Json() : Json(check.fix)}};
    }
    return {{"pool", path},
            {"survives",
             {{"kill", true},
              {"kernel_crash", or_null(survival.kernel_crash)},
              {"power_cut", or_null(survival.power_cut)}}},
            {"checks", std::move(checks)}};
}

void print_examination(const Json& result) {
    for (const auto& [key, check] : result.at("checks").items()) {
        if (key == "write_tracking")
            fmt::print("\nFor jobs:\n");
        if (key == "module")
            fmt::print("\nOnly for the direct engine and Stop-and-Go:\n");
        std::string name = key;
        std::ranges::replace(name, '_', ' ');
        fmt::print("{:<5} {:<19} {}\n", check.at("ok") ? "ok" : "lacks", name,
                   check.at("finding").get<std::string>());
        if (!check.at("fix").is_null())
            fmt::print("{:<25} fix: {}\n", "", check.at("fix").get<std::string>());
    }
}

void add_doctor(CLI::App& pecos) {
    const auto pool = std::make_shared<std::string>();
    cli::add_pool_option(
        cli::add_report(
            pecos, "doctor",
            "Say what this machine offers, what a pool would survive, and how to mend each lack",
            [pool] { return examine(*pool); }, print_examination),
        *pool);
}

const cli::Command doctor_command(add_doctor);

}  // namespace
}  // namespace pecos::doctor
