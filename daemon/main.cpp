// SPDX-License-Identifier: MIT
#include <CLI/CLI.hpp>
#include <filesystem>

#include "daemon/daemon.hpp"
#include "daemon/journal.hpp"

namespace {

using namespace pecos::daemon;

int run_pecosd(int argc, char** argv) {
    std::string config_path;
    std::string pool_path;
    bool check_only = false;
    CLI::App app("Recovers a pool, lends it to the pecos module, and keeps its logs supplied.",
                 "pecosd");
    app.set_version_flag("--version", "pecosd " PECOS_VERSION);
    app.add_option("--config", config_path,
                   std::string("Settings, in place of ") + default_config_path)
        ->type_name("FILE");
    app.add_option("--pool", pool_path,
                   "A device-DAX device or a file on tmpfs, whatever the settings say")
        ->type_name("PATH");
    app.add_flag("--check-config", check_only, "Print the settings in force, and exit");
    try {
        app.parse(argc, argv);
    } catch (const CLI::ParseError& error) {
        return app.exit(error) == 0 ? 0 : 2;
    }

    if (config_path.empty() && std::filesystem::exists(default_config_path))
        config_path = default_config_path;
    Config config = config_path.empty() ? Config{} : read_config(config_path);
    if (!pool_path.empty()) {
        config.pool_path = pool_path;
        config.namespace_uuid.clear();
    }
    if (check_only)
        fmt::print("{}", describe_config(config));
    else
        run_daemon(config);
    return 0;
}

}  // namespace

int main(int argc, char** argv) {
    try {
        return run_pecosd(argc, argv);
    } catch (const std::exception& error) {
        write_to_journal(LOG_ERR, error.what());
        return 1;
    }
}
