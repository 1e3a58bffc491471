// SPDX-License-Identifier: MIT
// Settings of a process that are files in /proc, or that it cannot be asked for at all.
#include <linux/membarrier.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "job/kinds/kind.hpp"
#include "job/trace/careful_open.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

constexpr std::array<std::string_view, 3> setting_files{"oom_score_adj", "coredump_filter",
                                                        "loginuid"};

/// The texts of setting_files, where they differ from those that the job began with.
struct ProcFiles {
    static constexpr std::string_view tag = "proc";
    std::array<std::string, setting_files.size()> texts;

    auto fields() { return std::tie(texts); }
};

struct HeardSettings {
    static constexpr std::string_view tag = "heard";
    /// By PR_SET_PTRACER and by mlockall(). A child has neither.
    std::int64_t tracer = 0;
    int future_locks = 0;
    bool has_global_barrier = false;
    /// Lineage::space of the process that has set the first two. It means nothing in an image.
    std::uint64_t space = 0;

    auto fields() { return std::tie(tracer, future_locks, has_global_barrier, space); }
};

HeardSettings heard_of(const Lineage& lineage) {
    const auto heard = lineage.notes.get<HeardSettings>();
    return heard.space == lineage.space
               ? heard
               : HeardSettings{0, 0, heard.has_global_barrier, lineage.space};
}

ProcFiles read_setting_files(pid_t pid) {
    ProcFiles files;
    for (std::size_t i = 0; i < setting_files.size(); ++i)
        files.texts[i] = try_read_whole(proc_path(pid, setting_files[i])).value_or("");
    return files;
}

void note_setting(Lineage& lineage, const Call& call, std::int64_t result) {
    HeardSettings heard = heard_of(lineage);
    if (call.number == SYS_pkey_alloc)
        lineage.protection_keys |= 1U << (result % 32);
    else if (call.number == SYS_pkey_free)
        lineage.protection_keys &= ~(1U << (call.args[0] % 32));
    else if (call.number == SYS_prctl)
        heard.tracer = static_cast<int>(call.args[1]);
    else if (call.number == SYS_membarrier)
        heard.has_global_barrier = true;
    else
        heard.future_locks = call.number == SYS_mlockall && (call.args[0] & MCL_FUTURE) != 0
                                 ? static_cast<int>(call.args[0] & ~MCL_CURRENT)
                                 : 0;
    lineage.notes.put(heard);
}

class ProcessSettingsKind final : public StateKind {
public:
    explicit ProcessSettingsKind(const Surroundings& surroundings) : around_(surroundings) {}

private:
    void before_call(PendingCall& pending) override {
        const Call call = pending.call;
        constexpr std::array heard{SYS_pkey_alloc, SYS_pkey_free, SYS_membarrier, SYS_mlockall,
                                   SYS_munlockall};
        if (std::ranges::count(heard, call.number) == 0 &&
            (call.number != SYS_prctl || static_cast<int>(call.args[0]) != PR_SET_PTRACER))
            return;
        pending.then([this, call, pid = pending.thread.pid()](std::int64_t result) {
            if (result >= 0)
                note_setting(around_.lineage_of(pid), call, result);
        });
    }

    void finish_cut(Census& census) override {
        if (!usual_)
            usual_ = read_setting_files(around_.init);
        for (ProcessState& process : census.job.processes) {
            const HeldProcess& held = census.processes.at(process.id);
            ProcFiles files = read_setting_files(held.thread().tid());
            if (files.texts != usual_->texts) {
                for (std::size_t i = 0; i < setting_files.size(); ++i)
                    files.texts[i] = files.texts[i] == usual_->texts[i] ? "" : files.texts[i];
                process.records.put(files);
            }
            if (!held.lineage.notes.find<HeardSettings>())
                continue;
            HeardSettings heard = heard_of(held.lineage);
            heard.space = 0;
            process.records.put(heard);
            // Its new mappings are locked with no word.
            held.lineage.markings += heard.future_locks != 0;
        }
    }

    /// Only a process itself may write the last of the files.
    static void write_setting_files(Resume& resume, const ProcessState& process) {
        Puppet& main = resume.puppets.at(process.id);
        const auto files = process.records.get<ProcFiles>();
        for (std::size_t i = 0; i < setting_files.size(); ++i) {
            if (files.texts[i].empty())
                continue;
            const std::string text =
                (setting_files[i] == "coredump_filter" ? "0x" : "") + files.texts[i];
            const std::int64_t file = main.try_call(
                SYS_open, main.put(fmt::format("/proc/self/{}", setting_files[i])), O_WRONLY);
            if (const std::int64_t result =
                    file < 0 ? file : main.try_call(SYS_write, file, main.put(text), text.size());
                result < 0)
                resume.say(system_error(-result, fmt::format("{} goes on without its {}",
                                                             quote(process.name), setting_files[i]))
                               .what());
            main.post(SYS_close, file);
        }
    }

    void restore_process(Resume& resume, const ProcessState& process) override {
        write_setting_files(resume, process);
        Puppet& main = resume.puppets.at(process.id);
        const auto heard = process.records.get<HeardSettings>();
        if (heard.tracer != 0)
            main.post(SYS_prctl, PR_SET_PTRACER, heard.tracer);
        if (heard.has_global_barrier)
            main.call("register for memory barriers", SYS_membarrier,
                      MEMBARRIER_CMD_REGISTER_GLOBAL_EXPEDITED);
        if (heard.future_locks != 0)
            main.call("lock memory (see: ulimit -l)", SYS_mlockall, heard.future_locks);
    }

    void take_over(Resume& resume) override {
        for (const ProcessState& process : resume.job.processes) {
            if (auto heard = process.records.find<HeardSettings>()) {
                Lineage& lineage = around_.lineage_of(resume.machine_ids.at(process.id));
                heard->space = lineage.space;
                lineage.notes.put(*heard);
            }
        }
    }

    const Surroundings& around_;
    std::optional<ProcFiles> usual_;
};

}  // namespace

KindPointer make_process_settings_kind(Surroundings& surroundings) {
    return std::make_unique<ProcessSettingsKind>(surroundings);
}

}  // namespace pecos::job
