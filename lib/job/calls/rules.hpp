// SPDX-License-Identifier: MIT
#pragma once

#include <map>

#include "job/calls/table.hpp"
#include "job/trace/tracee.hpp"

namespace pecos::job {

/// The tables, arranged by the numbers of the calls.
class CallRules {
public:
    struct Rule {
        const WordGroup* group = nullptr;
        std::string_view name;
        std::vector<const CommandTable*> tables = {};
        std::vector<Trigger> triggers = {};
    };
    struct Verdict {
        /// Bits of Heed.
        std::uint32_t heed = heed_none;
        Leaves leaves = Leaves::nothing;
        /// Of a stop that must be noted when the call succeeds, as in "it has ...".
        std::string reason = {};
    };

    explicit CallRules(const CallOptions& options = {});

    [[nodiscard]] const CallOptions& options() const { return options_; }
    [[nodiscard]] const std::map<std::int64_t, Rule>& rules() const { return rules_; }
    [[nodiscard]] Verdict judge(const Call& call) const;

private:
    CallOptions options_;
    std::map<std::int64_t, Rule> rules_;
};

/// Whether the calls or commands in it stop for the supervisor.
bool is_reported(const WordGroup& group);
bool passes(const ArgumentTest& test, const Call& call);

}  // namespace pecos::job
