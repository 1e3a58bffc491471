// SPDX-License-Identifier: MIT
#include "control/pool_path.hpp"

#include "control/client.hpp"

namespace pecos::control {
namespace {

std::string environment(const char* variable) {
    const char* value = ::secure_getenv(variable);
    return value == nullptr ? "" : value;
}

}  // namespace

std::string default_pool_path() {
    if (std::string named = environment("PECOS_POOL"); !named.empty())
        return named;
    const auto status = daemon_status();
    return status ? text_field(status->at("pool"), "path") : users_pool_path();
}

std::string users_pool_path() {
    const std::string state = environment("XDG_STATE_HOME");
    return (state.starts_with('/') ? state : environment("HOME") + "/.local/state") +
           "/pecos/default.pool";
}

bool is_served(const std::string& path) {
    return served_pool(path).has_value();
}

}  // namespace pecos::control
