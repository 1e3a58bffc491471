// SPDX-License-Identifier: MIT
// The NUMA policies of mappings, and the names of anonymous ones.
#include <linux/mempolicy.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "job/kinds/kind.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

constexpr std::uint64_t most_nodes = 1024;

struct RangePolicy {
    Range range;
    int mode = 0;
    std::string nodes = {}, name = {};

    auto fields() { return std::tie(range, mode, nodes, name); }
};

/// In Lineage::notes, with no ranges, it says that the process may have policies.
struct RangePolicies {
    static constexpr std::string_view tag = "policies";
    std::vector<RangePolicy> ranges;

    auto fields() { return std::tie(ranges); }
};

void ask_policies(const HeldProcess& held, std::vector<RangePolicy>& found) {
    constexpr std::size_t asked_at_once = 2048;
    for (std::span<const MapsLine> rest = held.mappings; !rest.empty();) {
        const auto some = rest.first(std::min(rest.size(), asked_at_once));
        rest = rest.subspan(some.size());
        Batch batch(held.stub.data());
        std::vector<std::uint64_t> rooms;
        for (const MapsLine& mapping : some) {
            const std::uint64_t room = rooms.emplace_back(batch.room(8 + most_nodes / 8));
            batch.add(SYS_get_mempolicy, room, room + 8, most_nodes, mapping.range.start,
                      MPOL_F_ADDR);
        }
        const Batch answered = held.run(std::move(batch));
        for (std::size_t i = 0; i < some.size(); ++i) {
            if (const int mode = answered.get<int>(rooms[i]); mode != MPOL_DEFAULT)
                found.push_back(
                    {some[i].range, mode, answered.bytes(rooms[i] + 8, most_nodes / 8)});
        }
    }
}

class MappingPolicyKind final : public StateKind {
public:
    explicit MappingPolicyKind(const Surroundings& surroundings) : around_(surroundings) {}

private:
    void before_call(PendingCall& pending) override {
        if (pending.call.number == SYS_mbind)
            around_.lineage_of(pending.thread.pid()).notes.put(RangePolicies{});
    }

    void finish_cut(Census& census) override {
        for (ProcessState& process : census.job.processes) {
            const HeldProcess& held = census.processes.at(process.id);
            RangePolicies policies;
            if (held.lineage.notes.find<RangePolicies>())
                ask_policies(held, policies.ranges);
            for (const MapsLine& mapping : held.mappings) {
                const std::string& name = mapping.name;
                if (const std::size_t colon = name.find(':');
                    name.starts_with("[anon") && colon != name.npos)
                    policies.ranges.push_back({mapping.range,
                                               MPOL_DEFAULT,
                                               {},
                                               name.substr(colon + 1, name.size() - colon - 2)});
            }
            if (!policies.ranges.empty())
                process.records.put(policies);
        }
    }

    void restore_process(Resume& resume, const ProcessState& process) override {
        Puppet& main = resume.puppets.at(process.id);
        bool has_failed = false;
        for (const auto& [range, mode, nodes, name] : process.records.get<RangePolicies>().ranges) {
            if (mode == MPOL_DEFAULT)
                main.try_call(SYS_prctl, PR_SET_VMA, PR_SET_VMA_ANON_NAME, range.start,
                              range.size(), main.put(name));
            else
                has_failed |= main.try_call(SYS_mbind, range.start, range.size(), mode,
                                            main.put(nodes), most_nodes + 1, MPOL_MF_MOVE) < 0;
        }
        if (has_failed)
            resume.say(
                fmt::format("{} goes on without a NUMA policy that this machine does not allow",
                            quote(process.name)));
    }

    void take_over(Resume& resume) override {
        for (const ProcessState& process : resume.job.processes) {
            if (process.records.find<RangePolicies>())
                around_.lineage_of(resume.machine_ids.at(process.id)).notes.put(RangePolicies{});
        }
    }

    const Surroundings& around_;
};

}  // namespace

KindPointer make_mapping_policy_kind(Surroundings& surroundings) {
    return std::make_unique<MappingPolicyKind>(surroundings);
}

}  // namespace pecos::job
