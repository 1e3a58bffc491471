// SPDX-License-Identifier: MIT
// A session can only be inherited, so the order of forks matters. Groups can be joined afterwards.
#include "job/capture/family_plan.hpp"

#include <map>
#include <set>

#include "job/trace/procfs.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

class FamilyPlanner {
public:
    explicit FamilyPlanner(std::span<const ProcessState> processes) : processes_(processes) {
        for (const ProcessState& process : processes) {
            wanted_[process.id] = &process;
            taken_ids_.insert({process.id, process.group, process.session});
            for (const ThreadState& thread : process.threads)
                taken_ids_.insert(thread.id);
        }
    }

    std::vector<FamilyStep> plan() {
        // The simple ways first, for as long as they get anywhere.
        while (place_any(&FamilyPlanner::place_as_child) ||
               place_any(&FamilyPlanner::place_by_relative)) {
        }
        for (const ProcessState& process : processes_) {
            if (!made_.contains(process.id))
                give_up(process);
        }
        form_groups();
        for (auto id = stand_ins_.rbegin(); id != stand_ins_.rend(); ++id)
            steps_.push_back({Step::exit, *id, made_.at(*id).parent});
        return std::move(steps_);
    }

private:
    using Step = FamilyStep::Kind;
    struct Made {
        int parent, session, group;
    };

    [[noreturn]] static void give_up(const ProcessState& process) {
        refuse("the parent, session and group of {} cannot be put together again",
               quote(process.name));
    }

    bool place_any(bool (FamilyPlanner::*place)(const ProcessState&)) {
        bool any = false;
        for (const ProcessState& process : processes_)
            any |= !made_.contains(process.id) && made_.contains(process.parent) &&
                   (this->*place)(process);
        return any;
    }

    void fork(Step how, int actor, int child) {
        steps_.push_back({how, actor, child});
        Made made = made_.at(actor);
        made.parent = how == Step::fork ? actor : made.parent;
        made_[child] = made;
    }

    void lead_session(int id) {
        steps_.push_back({Step::lead_session, id});
        made_.at(id).session = made_.at(id).group = id;
    }

    bool place_as_child(const ProcessState& process) {
        const bool leads = process.session == process.id;
        if (!leads && made_.at(process.parent).session != process.session)
            return false;
        fork(Step::fork, process.parent, process.id);
        if (!leads)
            return true;
        // Those that it had before it left its session.
        for (const ProcessState& child : processes_) {
            if (child.parent == process.id && child.session != child.id &&
                !made_.contains(child.id))
                place_as_child(child);
        }
        lead_session(process.id);
        return true;
    }

    [[nodiscard]] bool descends_from(int id, int ancestor) const {
        while (id != ancestor && id != init_pid)
            id = made_.at(id).parent;
        return id == ancestor;
    }

    /// For one that its parent has adopted.
    bool place_by_relative(const ProcessState& process) {
        if (process.session > init_pid && !wanted_.contains(process.session) &&
            !made_.contains(process.session)) {
            fork(Step::fork, process.parent, process.session);
            lead_session(process.session);
            stand_ins_.push_back(process.session);
        }
        const auto relative = std::ranges::find_if(made_, [&](const auto& other) {
            return other.second.session == process.session &&
                   descends_from(other.first, process.parent);
        });
        if (relative == made_.end())
            return false;
        if (relative->second.parent == process.parent) {
            fork(Step::fork_sibling, relative->first, process.id);
            return true;
        }

        int go_between = first_pid;
        while (!taken_ids_.insert(go_between).second)
            ++go_between;
        fork(Step::fork, relative->first, go_between);
        fork(Step::fork, go_between, process.id);
        steps_.push_back({Step::adopt_orphans, process.parent, 1});
        steps_.push_back({Step::exit, go_between, relative->first});
        steps_.push_back({Step::adopt_orphans, process.parent, 0});
        made_.erase(go_between);
        made_.at(process.id).parent = process.parent;
        return true;
    }

    void join_group(int id, int group) {
        if (std::exchange(made_.at(id).group, group) != group)
            steps_.push_back({Step::join_group, id, group});
    }

    void form_groups() {
        std::set<int> groups;
        for (const ProcessState& process : processes_) {
            if (process.group == 0 || !groups.insert(process.group).second)
                continue;
            if (!made_.contains(process.group)) {
                fork(Step::fork, process.id, process.group);
                stand_ins_.push_back(process.group);
            }
            if (made_.at(process.group).session != process.session)
                give_up(process);
            join_group(process.group, process.group);
        }
        // A founder may leave its group only once the others are in it.
        for (const bool founders : {false, true}) {
            for (const ProcessState& process : processes_) {
                if (groups.contains(process.id) != founders)
                    continue;
                if (process.group == 0 && made_.at(process.id).group != 0)
                    give_up(process);
                join_group(process.id, process.group);
            }
        }
    }

    std::span<const ProcessState> processes_;
    std::map<int, const ProcessState*> wanted_;
    std::set<int> taken_ids_;
    std::map<int, Made> made_{{init_pid, {0, 0, 0}}};
    std::vector<int> stand_ins_;
    std::vector<FamilyStep> steps_;
};

}  // namespace

std::vector<FamilyStep> plan_family(std::span<const ProcessState> processes) {
    return FamilyPlanner(processes).plan();
}

}  // namespace pecos::job
