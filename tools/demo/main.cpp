// SPDX-License-Identifier: MIT
// pecos-demo [ACT]: all acts, or one.
#include "support/named_parts.hpp"
#include "tools/demo/acts.hpp"

int main(int argc, char** argv) {
    using namespace pecos;
    return run_main("pecos-demo", [&] {
        run_named("act", argc > 1 ? argv[1] : nullptr,
                  {{"job", demo::job_act}, {"lmdb", demo::lmdb_act}, {"redis", demo::redis_act}});
        return 0;
    });
}
