// SPDX-License-Identifier: MIT
// A process and its threads as they are stored. Ids are those that the job itself sees.
#pragma once

#include "job/image/records.hpp"

namespace pecos::job {

/// Names a set of pages in the image.
using ObjectId = std::uint32_t;

/// Addresses, or offsets in a file.
struct Range {
    std::uint64_t start = 0, end = 0;

    [[nodiscard]] std::uint64_t size() const { return end - start; }
    auto fields() { return std::tie(start, end); }
};

/// The job's init, which is ours. As a group or session, 0 is the one that pecos runs in.
inline constexpr int init_pid = 1;
inline constexpr int first_pid = 2;

struct Credentials {
    /// Real, effective, saved and filesystem.
    std::array<std::uint32_t, 4> users{};
    std::array<std::uint32_t, 4> groups{};
    std::vector<std::uint32_t> other_groups;
    std::uint64_t inheritable = 0, permitted = 0, effective = 0, bounding = 0, ambient = 0;
    std::uint32_t secure_bits = 0;
    bool no_new_privileges = false;

    auto fields() {
        return std::tie(users, groups, other_groups, inheritable, permitted, effective, bounding,
                        ambient, secure_bits, no_new_privileges);
    }
};

/// One part of the XSAVE area, whose offsets differ between processors. Part 0 is its first 464
/// bytes, which hold both x87 and SSE.
struct RegisterSet {
    std::uint32_t component = 0;
    std::string bytes;

    auto fields() { return std::tie(component, bytes); }
};

struct ThreadState {
    int id = 0;
    std::string name;
    /// In the order of user_regs_struct.
    std::array<std::uint64_t, 27> registers{};
    std::vector<RegisterSet> extended;
    /// Of the system call that it is waiting in.
    Countdown timeout;
    std::uint64_t blocked_signals = 0;
    /// Each is a siginfo_t.
    std::vector<std::string> pending_signals;
    /// A stack_t.
    std::array<std::uint64_t, 3> signal_stack{};
    std::uint64_t rseq_address = 0;
    std::uint32_t rseq_length = 0, rseq_signature = 0;
    std::uint64_t robust_list = 0, clear_on_exit = 0;
    Credentials credentials;
    int parent_death_signal = 0;
    std::uint32_t personality = 0;
    std::uint64_t timer_slack_ns = 0;
    int nice = 0, policy = 0, priority = 0;
    /// Empty unless the job has chosen its own processors.
    std::string affinity;
    Records records;

    auto fields() {
        return std::tie(id, name, registers, extended, timeout, blocked_signals, pending_signals,
                        signal_stack, rseq_address, rseq_length, rseq_signature, robust_list,
                        clear_on_exit, credentials, parent_death_signal, personality,
                        timer_slack_ns, nice, policy, priority, affinity, records);
    }
};

struct SignalAction {
    int signal = 0;
    /// As rt_sigaction takes it: handler, flags, restorer, mask.
    std::array<std::uint64_t, 4> action{};

    auto fields() { return std::tie(signal, action); }
};

/// An index into JobState::files or JobState::memory_files.
struct FileRef {
    bool in_memory = false;
    std::uint32_t index = 0;

    auto fields() { return std::tie(in_memory, index); }
};

struct MappingState {
    enum Mark : std::uint32_t {
        shared = 1,
        grows_down = 2,
        not_forked = 4,
        wiped_on_fork = 8,
        huge_pages = 16,
        no_huge_pages = 32,
        locked = 64,
        /// Shared and read-only, but of a file that was open for writing.
        may_be_written = 128,
        /// The kernel may empty it at any time, and a resume does.
        droppable = 1 << 12,
        not_dumped = 1 << 13,
        mergeable = 1 << 14,
        sealed = 1 << 15,
        read_at_random = 1 << 16,
        read_in_order = 1 << 17,
        /// Locked, and not only those pages that it touches. Before version 4 none says so.
        locked_at_once = 1 << 18,
        /// Made without MAP_NORESERVE. The same holds.
        reserved = 1 << 19,
    };
    /// The four bits of `marks` from here up are its protection key.
    static constexpr int key_shift = 8;

    std::uint64_t start = 0, end = 0;
    int protection = 0;
    std::uint32_t marks = 0;
    std::optional<FileRef> file;
    std::uint64_t offset = 0;
    /// "[vdso]" and the like, for a mapping that only the kernel can make.
    std::string special;

    auto fields() { return std::tie(start, end, protection, marks, file, offset, special); }
};

struct FileLock {
    enum class Kind : std::uint8_t { posix, open_file, flock };

    Kind kind{};
    bool exclusive = false;
    /// A length of 0 reaches to the end.
    std::int64_t start = 0, length = 0;

    auto fields() { return std::tie(kind, exclusive, start, length); }
};

struct DescriptorState {
    int number = 0;
    /// An index into JobState::open_files.
    std::uint32_t open_file = 0;
    bool close_on_exec = false;
    std::vector<FileLock> locks;

    auto fields() { return std::tie(number, open_file, close_on_exec, locks); }
};

struct ProcessState {
    int id = 0, parent = 0, group = 0, session = 0;
    int exit_signal = 0;
    /// A zombie's wait status. It has nothing below but its name.
    std::optional<int> exit_status;
    std::string name;
    /// The first has the process's id, unless that one has exited.
    std::vector<ThreadState> threads;
    /// By a signal; and whether its parent has yet to learn of that from wait().
    bool stopped = false, stop_is_news = false;

    /// The private pages, by their addresses.
    ObjectId memory = 0;
    std::vector<MappingState> mappings;
    /// The addresses in a prctl_mm_map.
    std::array<std::uint64_t, 11> layout{};
    std::string auxiliary_vector;
    FileRef program;

    std::vector<DescriptorState> descriptors;
    std::string directory;
    std::uint32_t umask = 0;
    /// Soft and hard, by resource.
    std::vector<std::array<std::uint64_t, 2>> limits;

    std::vector<SignalAction> actions;
    std::vector<std::string> pending_signals;
    /// Only before version 4; decode_state() makes a record of them.
    std::vector<Opaque> interval_timers, posix_timers;

    bool dumpable = true, subreaper = false;
    /// As PR_GET_THP_DISABLE gives it.
    std::uint32_t huge_pages_off = 0;
    std::uint64_t permitted_registers = 0;
    std::uint32_t memory_barriers = 0;
    /// A bit for each that is allocated.
    std::uint32_t protection_keys = 0;
    /// The pages that MADV_GUARD_INSTALL has closed.
    std::vector<Range> guards;
    /// Which has stopped it, or 0 for SIGSTOP.
    int stop_signal = 0;
    Records records;

    auto fields() {
        return std::tie(id, parent, group, session, exit_signal, exit_status, name, threads,
                        stopped, stop_is_news, memory, mappings, layout, auxiliary_vector, program,
                        descriptors, directory, umask, limits, actions, pending_signals,
                        interval_timers, posix_timers, dumpable, subreaper, huge_pages_off,
                        permitted_registers, memory_barriers, protection_keys, guards, stop_signal,
                        records);
    }
};

}  // namespace pecos::job
