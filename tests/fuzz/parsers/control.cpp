// SPDX-License-Identifier: MIT
#include <sstream>

#include "control/describe.hpp"
#include "tests/fuzz/parsers/common.hpp"

namespace pecos::fuzz {
namespace {

using control::Json;

/// As pecosd does, but for its calls to the module.
void carry_out(pool::Pool& pool, const Json& request) {
    const std::string command = control::text_field(request, "command");
    if (command == "region-create") {
        pool.create_region(control::region_spec_from(request, {}));
        return;
    }
    const pool::Region& region = pool.region(control::text_field(request, "name"));
    if (command == "region-remove")
        pool.remove_region(region.slot);
    else if (command == "region-grow")
        pool.grow_region(region.slot, control::count_field(request, "size"));
    else if (command == "region-keep")
        pool.set_history(region.slot, control::history_from(request));
    else if (command == "region-rewind")
        rewind(pool, region, pool::Epoch{control::count_field(request, "epoch")});
    else if (command == "region-complete")
        pool.complete_region(region.slot, control::text_field(request, "new_name"));
}

std::optional<Error> error_in_reply(const std::string& line) {
    try {
        control::unwrap_reply(line);
        return std::nullopt;
    } catch (const Error& error) {
        return error;
    }
}

}  // namespace

bool fuzz_control(std::span<const std::uint8_t> input) {
    EmptyPool pool;
    bool all_done = true;
    std::istringstream lines(text_of(input));
    for (std::string line; std::getline(lines, line);) {
        error_in_reply(line);
        try {
            carry_out(*pool, control::parse_request(line));
        } catch (const Error& error) {
            const std::string reply = control::to_text(control::error_reply(error));
            const auto received = error_in_reply(reply);
            insist(reply.find('\n') == std::string::npos && received &&
                       received->kind() == error.kind(),
                   "an error does not reach the client");
            all_done = false;
        }
    }
    pool.insist_it_is_sound();
    for (const auto& [slot, region] : pool->regions())
        control::to_text(control::describe_stored_region(*pool, region));
    return all_done && !pool->regions().empty();
}

}  // namespace pecos::fuzz
