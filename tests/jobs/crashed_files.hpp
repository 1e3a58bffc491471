// SPDX-License-Identifier: MIT
#pragma once

#include "tests/jobs/steps.hpp"

namespace pecos::test {

/// A script that changes files after its last cut.
class Files : public ScriptTest {
protected:
    /// The job is last cut after `before`, and crashes after `after`.
    void crash_after(const std::string& before, const std::string& after,
                     const std::string& redirections = {}) {
        line =
            run_job + "-- " + script(before + "\nat 1\n" + after + "\nat 2") + " " + redirections;
        interrupt(line);
        lose_the_way_to_step_two();
    }

    std::string set_aside() {
        return rig.check("find \"$PECOS_POOL.aside\" -type f -exec cat {} +");
    }

    std::string line;
};

}  // namespace pecos::test
