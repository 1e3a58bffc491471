// SPDX-License-Identifier: MIT
#include <fmt/core.h>
#include <CLI/CLI.hpp>
#include <cstdio>

#include "support/fail.hpp"
#include "tools/pecos/command.hpp"

namespace {

int run_pecos(int argc, char** argv) {
    CLI::App app("Pull the plug, and programs carry on where they were.", "pecos");
    app.set_version_flag("--version", "pecos " PECOS_VERSION);
    app.require_subcommand(1);
    for (const auto add : pecos::cli::Command::all())
        add(app);

    try {
        app.parse(argc, argv);
    } catch (const CLI::Success& request) {
        return app.exit(request);
    } catch (const CLI::RuntimeError& explained) {
        return explained.get_exit_code();
    } catch (const CLI::ParseError& error) {
        const auto unknown = app.remaining(true);
        fmt::print(stderr, "pecos: {}\n       see --help\n",
                   unknown.empty() ? error.what() : "unexpected argument: " + unknown.front());
        return 2;
    }
    if (std::fflush(stdout) != 0)
        pecos::fail_errno("cannot write the output");
    return 0;
}

}  // namespace

int main(int argc, char** argv) {
    return pecos::run_main("pecos", [&] { return run_pecos(argc, argv); });
}
