// SPDX-License-Identifier: MIT
// Grows random families by the kernel's rules, and replays each plan by the same rules.
#include <map>
#include <random>

#include "job/capture/family_plan.hpp"
#include "tests/support/testing.hpp"

namespace pecos::job {
namespace {

struct Relations {
    int parent, session, group;
    bool operator==(const Relations&) const = default;
};

/// Each call returns false where the kernel's would fail.
struct Family {
    std::map<int, Relations> members{{init_pid, {0, 0, 0}}};
    int adopter = 0;

    template <typename Test>
    [[nodiscard]] bool has(const Test& test) const {
        return std::ranges::any_of(members,
                                   [&](const auto& member) { return test(member.second); });
    }
    bool fork(int actor, int child, bool as_sibling) {
        const Relations own = members.at(actor);
        return !(as_sibling && actor == init_pid) &&
               !has([&](Relations r) { return r.group == child || r.session == child; }) &&
               members
                   .emplace(child,
                            Relations{as_sibling ? own.parent : actor, own.session, own.group})
                   .second;
    }
    bool lead_session(int actor) {
        if (has([&](Relations r) { return r.group == actor; }))
            return false;
        members.at(actor).session = members.at(actor).group = actor;
        return true;
    }
    bool join(int actor, int group) {
        Relations& own = members.at(actor);
        if (own.session == actor || group == 0 ||
            (group != actor &&
             !has([&](Relations r) { return r.group == group && r.session == own.session; })))
            return false;
        own.group = group;
        return true;
    }
    void exit(int actor) {
        int heir = members.at(actor).parent;
        while (heir != adopter && heir != init_pid)
            heir = members.at(heir).parent;
        members.erase(actor);
        for (auto& [id, relations] : members)
            relations.parent = relations.parent == actor ? heir : relations.parent;
    }

    bool take(const FamilyStep& step) {
        using Kind = FamilyStep::Kind;
        if (step.kind == Kind::fork || step.kind == Kind::fork_sibling)
            return fork(step.actor, step.other, step.kind == Kind::fork_sibling);
        if (step.kind == Kind::lead_session)
            return lead_session(step.actor);
        if (step.kind == Kind::join_group)
            return join(step.actor, step.other);
        if (step.kind == Kind::adopt_orphans) {
            adopter = step.other != 0 ? step.actor : 0;
            return true;
        }
        const bool by_parent = members.at(step.actor).parent == step.other;
        exit(step.actor);
        return by_parent;
    }
};

Family random_family(std::mt19937_64& random) {
    Family family;
    family.fork(init_pid, first_pid, false);
    family.adopter = random() % 3 == 0 ? first_pid : 0;
    for (int id = first_pid + 1; id < 24 && family.members.size() > 1; ++id) {
        const auto anyone = [&] {
            return std::next(family.members.begin(), 1 + random() % (family.members.size() - 1));
        };
        const int actor = anyone()->first;
        const auto choice = random() % 10;
        if (choice < 5)
            family.fork(actor, id, false);
        else if (choice == 5)
            family.lead_session(actor);
        else if (choice < 8)
            family.join(actor, choice == 6 ? actor : anyone()->second.group);
        else
            family.exit(actor);
    }
    return family;
}

TEST(FamilyPlan, RebuildsAFamilyExactlyOrRefuses) {
    constexpr int families = 5000;
    std::mt19937_64 random(test::seed());
    int refused = 0;
    for (int round = 0; round < families; ++round) {
        const Family wanted = random_family(random);
        std::vector<ProcessState> processes;
        for (const auto& [id, relations] : wanted.members) {
            if (id == init_pid)
                continue;
            ProcessState& process = processes.emplace_back();
            std::tie(process.id, process.parent, process.session, process.group) =
                std::tie(id, relations.parent, relations.session, relations.group);
        }
        try {
            Family built;
            for (const FamilyStep& step : plan_family(processes))
                ASSERT_TRUE(built.take(step)) << "family " << round;
            ASSERT_TRUE(built.members == wanted.members) << "family " << round;
        } catch (const Error&) {
            ++refused;
        }
    }
    fmt::print("{} of {} refused\n", refused, families);
    EXPECT_LT(refused, families / 20);
}

}  // namespace
}  // namespace pecos::job
