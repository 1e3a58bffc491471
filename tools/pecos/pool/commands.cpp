// SPDX-License-Identifier: MIT
// The options of `pecos pool` and `pecos region`.
#include <grp.h>
#include <pwd.h>
#include <CLI/CLI.hpp>

#include "support/units.hpp"
#include "tools/pecos/command.hpp"
#include "tools/pecos/pool/operations.hpp"
#include "tools/pecos/pool/print.hpp"
#include "tools/pecos/reporting.hpp"

namespace pecos::cli {
namespace {

struct PoolOptions {
    std::string pool;
    std::string name;
    pool::CreateOptions creation;
    Json request = {{"command", "region-create"}};
    bool accept_unsafe_shutdown = false;
    bool accept_damaged_home = false;
};

void parse_owner(const std::string& text, Json& request) {
    const std::size_t colon = text.find(':');
    if (const std::string name = text.substr(0, colon); colon != 0) {
        const passwd* user = ::getpwnam(name.c_str());
        request["uid"] =
            user != nullptr ? user->pw_uid : parse_number<std::uint32_t>(name, "a user");
        if (user != nullptr)
            request["gid"] = user->pw_gid;
    }
    if (colon != std::string::npos) {
        const std::string name = text.substr(colon + 1);
        const group* known = ::getgrnam(name.c_str());
        request["gid"] =
            known != nullptr ? known->gr_gid : parse_number<std::uint32_t>(name, "a group");
    }
}

void add_pool_commands(CLI::App& pecos) {
    const auto o = std::make_shared<PoolOptions>();
    CLI::App& pool = *pecos.add_subcommand("pool", "Make, examine and recover pools");
    pool.require_subcommand(1);

    auto& create = add_report(
        pool, "create", "Make a pool on a device-DAX device or in a file",
        [o] { return cli::create_pool(o->pool, o->creation); }, print_pool);
    add_checked(create, "--size", "SIZE", "Of a file, such as 4G; a device is used whole",
                [o](const std::string& text) { o->creation.size = parse_size(text); });
    add_checked(create, "--max-size", "SIZE",
                "How far a file may grow (default: as the disk allows)",
                [o](const std::string& text) { o->creation.max_size = parse_size(text); });
    create.add_flag("--force", o->creation.force,
                    "Destroy a pool, filesystem or data that is there");

    auto& info = add_report(
        pool, "info", "Describe a pool and its regions", [o] { return pool_info(o->pool); },
        print_pool);
    auto& check = add_report(
        pool, "check", "Verify all metadata, logs and checksums, and write nothing",
        [o] { return check_pool(o->pool); }, print_pool);
    auto& recover = add_report(
        pool, "recover", "Take every region back to its last persisted epoch",
        [o] { return recover_pool(o->pool, o->accept_unsafe_shutdown, o->accept_damaged_home); },
        print_pool);
    recover.add_flag("--accept-unsafe-shutdown", o->accept_unsafe_shutdown,
                     "Go on although the device may have lost writes");
    recover.add_flag("--accept-damaged-home", o->accept_damaged_home,
                     "Take a region as it is although it does not match its checksums");
    for (CLI::App* command : {&create, &info, &check, &recover})
        command->add_option("PATH", o->pool, "The pool's device or file")->required();
}

void add_region_settings(CLI::App& create, const std::shared_ptr<PoolOptions>& o) {
    using Text = const std::string&;
    add_checked(create, "--size", "SIZE", "Such as 64M; rounded up to 4 KiB", [o](Text text) {
        o->request["size"] = parse_size(text);
    })->required();
    add_checked(create, "--epoch", "TIME", "Between cuts, from 1ms to 10s (default 100ms)",
                [o](Text text) {
                    pool::check_timing(parse_duration(text), 0);
                    o->request["epoch_ns"] = parse_duration(text).count();
                });
    add_checked(create, "--acs-gap", "EPOCHS",
                "How far persisting may trail the cuts, from 0 to 64 (default 0)", [o](Text text) {
                    o->request["acs_gap"] = parse_number<std::uint32_t>(text, "a number of epochs");
                    pool::check_timing(std::chrono::seconds(1), o->request["acs_gap"]);
                });
    add_checked(create, "--owner", "USER[:GROUP]", "Of its node (default: you)",
                [o](Text text) { parse_owner(text, o->request); });
    add_checked(create, "--mode", "OCTAL", "Of its node (default 0600)", [o](Text text) {
        o->request["mode"] = parse_number<std::uint32_t>(text, "an octal mode", 8);
    });
}

void add_region_commands(CLI::App& pecos) {
    const auto o = std::make_shared<PoolOptions>();
    CLI::App& region = *command_group(pecos, "region")
                            .description("Make, list, rewind, export and remove regions");

    const auto create_named = [o] {
        o->request["name"] = o->name;
        return create_region(o->pool, o->request);
    };
    auto& create = add_report(region, "create", "Make a region that reads as zeros", create_named,
                              print_created_region);
    add_region_settings(create, o);
    auto& list = add_report(
        region, "list", "List the regions", [o] { return list_regions(o->pool); },
        print_region_list);
    auto& remove = add_report(
        region, "remove", "Destroy a region that is not in use",
        [o] { return remove_region(o->pool, o->name); }, print_removed_region);

    for (CLI::App* command : {&create, &remove})
        command->add_option("NAME", o->name, "The region's name")->required();
    for (CLI::App* command : {&create, &list, &remove})
        add_pool_option(*command, o->pool);
}

const Command pool_command(add_pool_commands);
const Command region_command(add_region_commands);

}  // namespace
}  // namespace pecos::cli
