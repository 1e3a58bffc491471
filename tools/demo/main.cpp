// SPDX-License-Identifier: MIT
// pecos-demo [ACT]: all acts, or one.
#include <string_view>
#include <vector>

#include "support/fail.hpp"
#include "tools/demo/acts.hpp"

int main(int argc, char** argv) {
    using namespace pecos;
    return run_main("pecos-demo", [&] {
        const std::vector<std::pair<std::string_view, void (*)()>> acts{
            {"job", demo::job_act},
            {"lmdb", demo::lmdb_act},
            {"redis", demo::redis_act},
        };
        bool played = false;
        for (const auto& [name, act] : acts) {
            if (argc == 1 || name == argv[1]) {
                act();
                played = true;
            }
        }
        if (!played)
            fail(ErrorKind::invalid, "there is no act called {}", argv[1]);
        return 0;
    });
}
