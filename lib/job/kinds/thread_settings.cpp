// SPDX-License-Identifier: MIT
// Settings of a thread that few jobs touch. Each is read only once the job has set it somewhere.
#include <asm/prctl.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "job/kinds/kind.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

/// In a call below these stand for the setting's value, and for the address of its bytes.
constexpr std::uint64_t the_value = 0xfffe'0000'0000'0001, the_bytes = 0xfffe'0000'0000'0002;
/// For where a call that gets it puts an int.
constexpr std::uint64_t to_value = 0xfffe'0000'0000'0003;
constexpr std::uint64_t node_bits = 1024, scheduling_size = 56;
constexpr std::uint64_t set_memory_merge = 67, get_memory_merge = 68, of_a_thread = 1;

struct Setting {
    std::string_view name;
    Call get, set;
    std::size_t size = 0;
    /// Bits of the value that only describe it.
    std::int64_t descriptive = 0;
};

/// An image names them by their places here.
const std::array<Setting, 11> all_settings{
    {{"I/O priority",
      {SYS_ioprio_get, {of_a_thread}},
      {SYS_ioprio_set, {of_a_thread, 0, the_value}}},
     {"NUMA policy",
      {SYS_get_mempolicy, {to_value, the_bytes, node_bits}},
      {SYS_set_mempolicy, {the_value, the_bytes, node_bits + 1}},
      node_bits / 8},
     {"scheduling",
      {SYS_sched_getattr, {0, the_bytes, scheduling_size}},
      {SYS_sched_setattr, {0, the_bytes}},
      scheduling_size},
     {"store bypass control",
      {SYS_prctl, {PR_GET_SPECULATION_CTRL, PR_SPEC_STORE_BYPASS}},
      {SYS_prctl, {PR_SET_SPECULATION_CTRL, PR_SPEC_STORE_BYPASS, the_value}},
      0,
      PR_SPEC_PRCTL},
     {"branch speculation control",
      {SYS_prctl, {PR_GET_SPECULATION_CTRL, PR_SPEC_INDIRECT_BRANCH}},
      {SYS_prctl, {PR_SET_SPECULATION_CTRL, PR_SPEC_INDIRECT_BRANCH, the_value}},
      0,
      PR_SPEC_PRCTL},
     {"cache flush control",
      {SYS_prctl, {PR_GET_SPECULATION_CTRL, PR_SPEC_L1D_FLUSH}},
      {SYS_prctl, {PR_SET_SPECULATION_CTRL, PR_SPEC_L1D_FLUSH, the_value}},
      0,
      PR_SPEC_PRCTL},
     {"access to the time stamp counter",
      {SYS_prctl, {PR_GET_TSC, to_value}},
      {SYS_prctl, {PR_SET_TSC, the_value}}},
     {"policy for memory errors",
      {SYS_prctl, {PR_MCE_KILL_GET}},
      {SYS_prctl, {PR_MCE_KILL, PR_MCE_KILL_SET, the_value}}},
     {"mark as an I/O flusher",
      {SYS_prctl, {PR_GET_IO_FLUSHER}},
      {SYS_prctl, {PR_SET_IO_FLUSHER, the_value}}},
     {"merging of pages",
      {SYS_prctl, {get_memory_merge}},
      {SYS_prctl, {set_memory_merge, the_value}}},
     {"access to CPUID",
      {SYS_arch_prctl, {ARCH_GET_CPUID}},
      {SYS_arch_prctl, {ARCH_SET_CPUID, the_value}}}}};

struct SettingValue {
    std::uint32_t which = 0;
    std::int64_t value = 0;
    std::string bytes = {};

    auto fields() { return std::tie(which, value, bytes); }
};

struct ThreadSettings {
    static constexpr std::string_view tag = "settings";
    std::vector<SettingValue> values;

    auto fields() { return std::tie(values); }
};

/// Whether it is that very call, whatever the value.
bool sets(const Call& call, const Setting& setting) {
    const bool has_commands = call.number == SYS_prctl || call.number == SYS_arch_prctl;
    const auto is_same = [&](int argument) {
        return static_cast<std::uint32_t>(call.args[argument]) == setting.set.args[argument];
    };
    return call.number == setting.set.number &&
           (!has_commands || (is_same(0) && (setting.descriptive == 0 || is_same(1))));
}

Call filled_in(Call call, std::uint64_t value, std::uint64_t bytes) {
    for (std::uint64_t& argument : call.args)
        argument = argument == the_value || argument == to_value ? value
                   : argument == the_bytes                       ? bytes
                                                                 : argument;
    return call;
}

class ThreadSettingsKind final : public StateKind {
    void before_call(PendingCall& pending) override {
        for (std::uint32_t which = 0; which < all_settings.size(); ++which) {
            if (sets(pending.call, all_settings[which]))
                pending.then([this, which](std::int64_t result) {
                    if (result >= 0)
                        in_use_.insert(which);
                });
        }
    }

    Reply ask(Census&, const HeldProcess&, const Task&, Batch& batch) override {
        if (in_use_.empty())
            return {};
        std::vector<std::tuple<std::uint32_t, std::size_t, std::uint64_t>> asked;
        for (const std::uint32_t which : in_use_) {
            const std::uint64_t room = batch.room(sizeof(std::int64_t) + all_settings[which].size);
            asked.emplace_back(
                which,
                batch.add(filled_in(all_settings[which].get, room, room + sizeof(std::int64_t))),
                room);
        }
        return [asked](const Batch& answered, ProcessState&, ThreadState& thread) {
            ThreadSettings settings;
            for (const auto& [which, call, room] : asked) {
                const Setting& setting = all_settings[which];
                const std::int64_t value = std::ranges::count(setting.get.args, to_value) != 0
                                               ? answered.get<int>(room)
                                               : answered.result(call);
                if (answered.result(call) >= 0)
                    settings.values.push_back({which, value & ~setting.descriptive,
                                               answered.bytes(room + sizeof value, setting.size)});
            }
            thread.records.put(settings);
        };
    }

    /// Another machine or user may not allow one, which is no reason to lose the job.
    void restore_process(Resume& resume, const ProcessState& process) override {
        for (const ThreadState& thread : process.threads) {
            Puppet& puppet = resume.puppets.at(thread.id);
            for (const auto& [which, value, bytes] : thread.records.get<ThreadSettings>().values) {
                const Setting& setting = all_settings.at(which);
                in_use_.insert(which);
                if (const std::int64_t result =
                        puppet.try_call(filled_in(setting.set, value, puppet.put(bytes)));
                    result < 0 && reported_.insert(which).second)
                    resume.say(system_error(-result, fmt::format("{} goes on without its {}",
                                                                 quote(process.name), setting.name))
                                   .what());
            }
        }
    }

    std::set<std::uint32_t> in_use_, reported_;
};

}  // namespace

KindPointer make_thread_settings_kind(Surroundings& /*surroundings*/) {
    return std::make_unique<ThreadSettingsKind>();
}

}  // namespace pecos::job
