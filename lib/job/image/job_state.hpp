// SPDX-License-Identifier: MIT
// All that is stored of a job at a cut, apart from its pages.
#pragma once

#include "job/image/file_state.hpp"
#include "job/image/input_state.hpp"

namespace pecos::job {

/// What the job may have come to rely on, and what confined it.
struct MachineState {
    std::vector<std::string> cpu_features;
    std::uint32_t vdso_checksum = 0;
    bool user_namespace = false;
    std::uint32_t seccomp_filters = 0;
    std::string security_label;

    auto fields() {
        return std::tie(cpu_features, vdso_checksum, user_namespace, seccomp_filters,
                        security_label);
    }
};

struct TerminalState {
    /// A struct termios, if the job has changed it.
    std::string modes;
    int foreground_group = 0;

    auto fields() { return std::tie(modes, foreground_group); }
};

/// Output that had not been passed on at the cut.
struct HeldState {
    /// How many bytes came before it.
    std::uint64_t position = 0;
    std::string bytes;

    auto fields() { return std::tie(position, bytes); }
};

/// How epochs stretch, if their length is not fixed. It is among the job's records.
struct Pace {
    static constexpr std::string_view tag = "pace";
    /// The share of the job's time that cuts may take.
    std::int64_t overhead_ppm = 50'000;
    /// If not 0, how much work a crash may lose, whatever that costs.
    std::int64_t max_loss_ns = 0;

    auto fields() { return std::tie(overhead_ppm, max_loss_ns); }
};

struct JobState {
    std::vector<std::string> command;
    /// 0 if epochs stretch as needed.
    std::int64_t fixed_epoch_ns = 0;
    bool hold_output = false;
    MachineState machine;

    std::vector<ProcessState> processes;
    /// The last id that was given to a process or thread.
    int last_id = first_pid;
    /// The wait status of the first process, once it has ended.
    std::optional<int> exit_status;
    std::vector<OpenFile> open_files;
    std::vector<FileState> files;
    std::vector<MemoryFile> memory_files;
    std::vector<PipeState> pipes;

    TerminalState terminal;
    std::vector<InputState> inputs;
    /// Standard output and standard error.
    std::array<HeldState, 2> held;
    /// The latest of those that it has written and no longer has open.
    std::vector<FileState> closed_files;
    bool hides_io_uring = false;
    Records records;

    auto fields() {
        return std::tie(command, fixed_epoch_ns, hold_output, machine, processes, last_id,
                        exit_status, open_files, files, memory_files, pipes, terminal, inputs, held,
                        closed_files, hides_io_uring, records);
    }
};

struct Clocks {
    /// The first two as the job sees them.
    std::int64_t monotonic_ns = 0, boot_ns = 0, wall_ns = 0;
    /// The clock that stamps files, which lags by a tick or more. 0 before format 4.
    std::int64_t file_ns = 0;

    auto fields() { return std::tie(monotonic_ns, boot_ns, wall_ns, file_ns); }
};

/// Where the record is of what the job did to files after the cut.
struct UndoState {
    /// Both are empty until there has been something to record.
    std::string folder;
    std::uint64_t token = 0;
    /// The first that belongs to this cut.
    std::uint64_t segment = 0;

    auto fields() { return std::tie(folder, token, segment); }
};

/// What can be told of a job from its first page alone. It also changes between cuts.
struct Summary {
    /// How many cuts have been persisted that changed something.
    std::uint64_t epoch = 0;
    Clocks cut;
    /// How far past the cut the job may see its clocks go before this page is written again.
    std::int64_t clock_lease_ns = 0;
    /// The cut found nothing changed.
    bool idle = false;
    /// How much of standard output and standard error has been passed on.
    std::array<std::uint64_t, 2> released{};
    /// Why something that the job did to files after the cut cannot be undone, if that is so.
    std::string file_gap;

    /// For telling when the last run is gone. Ids are those of the machine.
    std::string boot_id;
    int pid = 0, supervisor = 0, init = 0;
    std::uint64_t init_start_ticks = 0;

    /// These are only for people.
    std::string command, refusal;
    std::uint64_t bytes = 0;
    std::int64_t epoch_ns = 0, pause_ns = 0, pause_mean_ns = 0, overhead_ppm = 0;
    std::uint64_t forgotten_files = 0;

    /// For a resume again: what has become of files and inputs since the cut.
    UndoState undo;
    std::vector<InputMark> input_marks;
    /// What the kinds of state have noted since the cut.
    Records notes;

    auto fields() {
        return std::tie(epoch, cut, clock_lease_ns, idle, released, file_gap, boot_id, pid,
                        supervisor, init, init_start_ticks, command, refusal, bytes, epoch_ns,
                        pause_ns, pause_mean_ns, overhead_ppm, forgotten_files, undo, input_marks,
                        notes);
    }
};

/// On one line, for people.
std::string describe_command(const std::vector<std::string>& command);

std::string encode_state(const JobState& state, bool with_countdowns = true);
/// Throws unless every index and range in it is sound.
JobState decode_state(std::string_view bytes);

/// Of format 1, which noted there the files that the job touched after the cut.
std::vector<FileState> decode_journal(std::string_view bytes);

}  // namespace pecos::job
