// SPDX-License-Identifier: MIT
#pragma once

#include <vector>

namespace CLI {
class App;
}

namespace pecos::cli {

/// A subcommand registers itself with one constant: `const Command sim_command(add_sim);`
///
/// Its callback throws CLI::ValidationError for wrong usage (status 2), Error for a failure
/// (status 1), or CLI::RuntimeError for a status that it has already explained.
class Command {
public:
    using Add = void (*)(CLI::App& pecos);

    explicit Command(Add add) { all().push_back(add); }

    static std::vector<Add>& all() {
        static std::vector<Add> commands;
        return commands;
    }
};

}  // namespace pecos::cli
