// SPDX-License-Identifier: MIT
#include "job/calls/rules.hpp"

namespace pecos::job {
namespace {

void add_to_verdict(CallRules::Verdict& verdict, const WordGroup& group, std::string_view name) {
    verdict.heed |= group.heed;
    if (group.leaves <= verdict.leaves)
        return;
    verdict.leaves = group.leaves;
    if (group.leaves > Leaves::stop_while_held)
        verdict.reason = fmt::format("{} ({})", group.what, name);
}

/// Returns the part of `value` that the table does not know, if any.
std::optional<std::uint32_t> look_up_command(const CommandTable& table, std::uint32_t value,
                                             CallRules::Verdict& verdict) {
    for (const WordGroup& group : table.groups) {
        for (const Word& word : group.words) {
            if (table.are_flags ? (value & word.value) == 0 : value != word.value)
                continue;
            add_to_verdict(verdict, group, word.name);
            if (!table.are_flags)
                return std::nullopt;
            value &= ~word.value;
        }
    }
    return table.are_flags && value == 0 ? std::nullopt : std::optional(value);
}

}  // namespace

bool is_reported(const WordGroup& group) {
    return group.heed != heed_none || group.leaves > Leaves::stop_while_held;
}

bool passes(const ArgumentTest& test, const Call& call) {
    const auto half = [&](std::size_t argument) {
        return static_cast<std::uint32_t>(call.args.at(argument) >> (test.upper_half ? 32 : 0));
    };
    const std::uint32_t value = half(test.argument);
    switch (test.relation) {
        case ArgumentTest::has_any_of:
            return ((value & test.value) != 0) != test.negated;
        case ArgumentTest::equals:
            return (value == test.value) != test.negated;
        case ArgumentTest::is_at_least:
            return (value >= test.value) != test.negated;
        default:
            return (value == half(test.value)) != test.negated;
    }
}

CallRules::CallRules(const CallOptions& options) : options_(options) {
    static const std::vector<WordGroup> groups = system_calls();
    static const std::vector<CommandTable> tables = command_tables();
    for (const WordGroup& group : groups) {
        for (const Word& call : group.words)
            rules_[call.value] = {&group, call.name};
    }
    for (const CommandTable& table : tables)
        rules_.at(table.call).tables.push_back(&table);
    for (Trigger& trigger : triggers(options))
        rules_.at(trigger.call).triggers.push_back(std::move(trigger));
}

CallRules::Verdict CallRules::judge(const Call& call) const {
    const auto found = rules_.find(call.number);
    if (found == rules_.end())
        return {heed_none, Leaves::stop_for_the_process,
                fmt::format("made system call {}, which pecos does not know", call.number)};
    const Rule& rule = found->second;
    Verdict verdict;
    add_to_verdict(verdict, *rule.group, rule.name);
    const auto is_passed = [&](const ArgumentTest& test) { return passes(test, call); };
    for (const Trigger& trigger : rule.triggers)
        verdict.heed |= std::ranges::all_of(trigger.tests, is_passed) ? trigger.heed : heed_none;
    if (rule.tables.empty())
        return verdict;

    const auto table = std::ranges::find_if(rule.tables, [&](const CommandTable* each) {
        return !each->scope || is_passed(*each->scope);
    });
    const CommandTable& nearest = table == rule.tables.end() ? *rule.tables[0] : **table;
    const auto value = static_cast<std::uint32_t>(call.args.at(nearest.argument));
    if (const auto unknown =
            table == rule.tables.end() ? value : look_up_command(nearest, value, verdict)) {
        verdict.leaves = nearest.unknown;
        verdict.reason = fmt::format(
            "used {} with {:#x}{}, which pecos does not know", rule.name, *unknown,
            nearest.scope ? fmt::format(" at level {}",
                                        static_cast<int>(call.args.at(nearest.scope->argument)))
                          : "");
    }
    return verdict;
}

}  // namespace pecos::job
