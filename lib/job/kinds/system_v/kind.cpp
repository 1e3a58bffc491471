// SPDX-License-Identifier: MIT
// System V IPC among the job's own processes. Every call of it is heard.
#include <sys/msg.h>
#include <sys/sem.h>
#include <sys/shm.h>
#include <sys/syscall.h>
#include <list>

#include "job/kinds/kind.hpp"
#include "job/kinds/system_v/segments.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

struct IpcObjects {
    static constexpr std::string_view tag = "ipc";
    std::string boot;
    std::vector<IpcObject> objects;

    auto fields() { return std::tie(boot, objects); }
};

/// What the kernel will add to a semaphore when the process ends, which it does not tell.
struct Adjustment {
    int set = 0, number = 0, amount = 0;

    auto fields() { return std::tie(set, number, amount); }
};

struct Adjustments {
    static constexpr std::string_view tag = "undo";
    std::vector<Adjustment> all;

    auto fields() { return std::tie(all); }
};

std::optional<IpcType> type_of_call(long number) {
    switch (number) {
        case SYS_shmget:
        case SYS_shmat:
        case SYS_shmctl:
            return IpcType::segment;
        case SYS_semget:
        case SYS_semop:
        case SYS_semtimedop:
        case SYS_semctl:
            return IpcType::semaphores;
        case SYS_msgget:
        case SYS_msgsnd:
        case SYS_msgrcv:
        case SYS_msgctl:
            return IpcType::queue;
        default:
            return std::nullopt;
    }
}

class SystemVKind final : public StateKind {
public:
    explicit SystemVKind(const Surroundings& surroundings)
        : around_(surroundings), ledger_(surroundings) {}

private:
    void before_call(PendingCall& pending) override {
        const long number = pending.call.number;
        const auto type = type_of_call(number);
        if (type && (number == SYS_shmget || number == SYS_semget || number == SYS_msgget))
            before_getting(pending, *type);
        else if (type)
            before_using(pending, *type);
    }

    void give_jobs_id(const Tracee& thread, IpcType type, std::int64_t id) const {
        Registers registers = thread.registers();
        registers.rax = id < 0 ? id : ledger_.jobs_id(type, static_cast<int>(id));
        thread.set_registers(registers);
    }

    /// It is run at once, so that no other thread of the job makes that key meanwhile.
    void before_getting(PendingCall& pending, IpcType type) {
        const auto key = static_cast<key_t>(pending.call.args[0]);
        const std::uint64_t flags = pending.call.args[type == IpcType::queue ? 1 : 2];
        const bool makes = key == IPC_PRIVATE || ((flags & IPC_CREAT) != 0 &&
                                                  find_object(type, key) < 0 && errno == ENOENT);
        if (makes)
            try_to_note([&] { ledger_.before_making(type, key); });
        const std::int64_t id = pending.run();
        give_jobs_id(pending.thread, type, id);
        if (makes)
            try_to_note([&] { ledger_.after_making(type, key, static_cast<int>(id)); });
        if (makes && id >= 0 && type == IpcType::segment && (flags & SHM_HUGETLB) != 0)
            huge_.insert(static_cast<int>(id));
    }

    void try_to_note(const std::function<void()>& note) const {
        try {
            note();
        } catch (const Error& error) {
            around_.note_gap(error.what());
        }
    }

    void before_using(PendingCall& pending, IpcType type) {
        Call call = pending.call;
        const bool controls =
            call.number == SYS_shmctl || call.number == SYS_semctl || call.number == SYS_msgctl;
        const int command =
            controls ? static_cast<int>(call.args[call.number == SYS_semctl ? 2 : 1]) & 0xff : -1;
        // SHM_STAT, SHM_INFO and SHM_STAT_ANY, and their like, take an index and no id.
        const int first_by_index = type == IpcType::segment      ? SHM_STAT
                                   : type == IpcType::semaphores ? SEM_STAT
                                                                 : MSG_STAT;
        if (command == IPC_INFO || (command >= first_by_index && command <= first_by_index + 2)) {
            if (command == first_by_index || command == first_by_index + 2)
                pending.then([this, type, thread = pending.thread](std::int64_t id) {
                    give_jobs_id(thread, type, id);
                });
            return;
        }
        const int id = ledger_.kernels_id(type, static_cast<int>(call.args[0]));
        if (std::exchange(call.args[0], id) != static_cast<std::uint64_t>(id))
            pending.change_to(call);
        const bool changes = !controls || command == SETVAL || command == SETALL;
        if (type == IpcType::segment || !changes)
            return;
        if (!ledger_.own.contains({type, id}))
            pending.then([this, type, call, thread = pending.thread](std::int64_t result) {
                if (result >= 0)
                    around_.tracer.stop_cuts(
                        thread, call, Leaves::stop_for_the_process,
                        fmt::format("used another program's {}", describe(type)));
            });
        else if (type == IpcType::semaphores)
            follow_adjustments(pending, id, command);
    }

    void follow_adjustments(PendingCall& pending, int set, int command) {
        constexpr std::size_t most_operations = 1 << 16;
        const Call& call = pending.call;
        std::vector<sembuf> operations(
            command < 0 ? std::min<std::size_t>(call.args[2] & UINT32_MAX, most_operations) : 0);
        pending.thread.read(call.args[1], std::as_writable_bytes(std::span(operations)));
        std::erase_if(operations,
                      [](const sembuf& operation) { return (operation.sem_flg & SEM_UNDO) == 0; });
        if (command < 0 && operations.empty())
            return;
        pending.then([=, this, pid = pending.thread.pid(),
                      only = static_cast<int>(call.args[1])](std::int64_t result) {
            if (result < 0)
                return;
            for (const sembuf& operation : operations)
                adjustments_[{pid, set, operation.sem_num}] -= operation.sem_op;
            std::erase_if(adjustments_, [&](const auto& entry) {
                const auto& [process, its_set, number] = entry.first;
                return entry.second == 0 ||
                       (its_set == set &&
                        (command == SETALL || (command == SETVAL && number == only)));
            });
        });
    }

    void on_exit(pid_t pid, const Lineage&) override {
        adjustments_.erase(adjustments_.lower_bound({pid, 0, 0}),
                           adjustments_.lower_bound({pid + 1, 0, 0}));
    }

    void describe_segment(MemoryFiles& memory, const IpcStatus& status, IpcObject& object) {
        const int id = object.kernels_id;
        if (huge_.contains(id))
            refuse("it uses hugetlbfs pages");
        object.memory_file = memory.use_segment(id);
        RangeSet mapped;
        for (const MappedView& view : memory.views_of(object.memory_file))
            mapped.add(span_from(view.line.offset, view.line.range.size()));
        if (status.attachments > memory.views_of(object.memory_file).size())
            postpone("it shares a System V segment with another program");
        if (std::exchange(last_attachers_[id], status.last_attacher) != status.last_attacher)
            memory.distrust(object.memory_file);
        if (!mapped.gaps_in({0, object.size}).empty())
            memory.add_view(object.memory_file,
                            view_of(attachments_.emplace_back(id, SHM_RDONLY), id, object.size));
    }

    void finish_cut(Census& census) override {
        IpcObjects record;
        std::map<std::uint32_t, std::uint64_t> sizes;
        for (const auto& [type, id] : std::set(ledger_.own)) {
            const std::optional<IpcStatus> status = status_of_object(type, id);
            if (!status) {
                ledger_.own.erase({type, id});
                std::erase_if(adjustments_, [type = type, id = id](const auto& entry) {
                    return type == IpcType::semaphores && std::get<1>(entry.first) == id;
                });
                continue;
            }
            IpcObject& object = record.objects.emplace_back(read_object(type, id, *status));
            object.id = ledger_.jobs_id(type, id);
            if (type == IpcType::segment) {
                describe_segment(census.files.in_memory, *status, object);
                sizes[object.memory_file] = object.size;
            }
        }
        for (ProcessState& process : census.job.processes) {
            const HeldProcess& held = census.processes.at(process.id);
            for (const MapsLine& mapping : held.mappings) {
                if (mapping.name.starts_with(MemoryFile::segment_prefix) &&
                    !ledger_.own.contains({IpcType::segment, static_cast<int>(mapping.inode)}))
                    refuse("it has attached another program's System V shared memory");
            }
            if (!sizes.empty())
                attachments_of(process, sizes);
            Adjustments adjustments;
            for (auto next = adjustments_.lower_bound({held.pid, 0, 0});
                 next != adjustments_.end() && std::get<0>(next->first) == held.pid; ++next)
                adjustments.all.push_back(
                    {ledger_.jobs_id(IpcType::semaphores, std::get<1>(next->first)),
                     std::get<2>(next->first), next->second});
            if (!adjustments.all.empty())
                process.records.put(adjustments);
        }
        if (!record.objects.empty()) {
            record.boot = this_boot();
            census.job.records.put(record);
        }
    }

    void end_cut() override { attachments_.clear(); }

    void prepare(JobState& job, const Summary& summary, Needs&) override {
        restored_ = job.records.get<IpcObjects>();
        notes_ = summary.notes;
    }

    void make_files(Resume& resume) override {
        IpcLedger::remove_leftovers(restored_.boot, restored_.objects, notes_);
        for (const IpcObject& object : restored_.objects) {
            ledger_.before_making(object.type, object.key);
            const int id = make_object(object);
            ledger_.after_making(object.type, object.key, id);
            ledger_.pair_up(object.type, object.id, id);
            fill_object(object, id, resume.job, resume.image);
        }
    }

    void begin_process(Resume& resume, const ProcessState& process) override {
        Puppet& main = resume.puppets.at(process.id);
        attach_segments(main, process, restored_.objects, ledger_);
        for (const auto& [set, number, amount] : process.records.get<Adjustments>().all) {
            // Together they leave the value as it is. The one that raises it comes first.
            const auto operation = [number = number](int by, short flags) {
                return sembuf{static_cast<unsigned short>(number), static_cast<short>(by), flags};
            };
            const std::array both{operation(std::abs(amount), amount < 0 ? SEM_UNDO : 0),
                                  operation(-std::abs(amount), amount > 0 ? SEM_UNDO : 0)};
            const int id = ledger_.kernels_id(IpcType::semaphores, set);
            main.call("adjust a System V semaphore", SYS_semop, id, main.put_value(both),
                      both.size());
            adjustments_[{main.thread().pid(), id, number}] = amount;
        }
    }

    void take_over(Resume&) override {
        for (const IpcObject& object : std::exchange(restored_, {}).objects) {
            const int id = ledger_.kernels_id(object.type, object.id);
            give_object_away(object, id);
            if (object.is_removed)
                remove_object(object.type, id);
        }
    }

    const Surroundings& around_;
    IpcLedger ledger_;
    /// These have the machine's ids. The first is by process, set and number.
    std::map<std::tuple<pid_t, int, int>, int> adjustments_;
    std::set<int> huge_;
    std::map<int, std::uint64_t> last_attachers_;
    /// Ours, during a cut.
    std::list<Attachment> attachments_;
    /// Of this resume.
    IpcObjects restored_;
    Records notes_;
};

}  // namespace

KindPointer make_system_v_kind(Surroundings& surroundings) {
    return std::make_unique<SystemVKind>(surroundings);
}

}  // namespace pecos::job
