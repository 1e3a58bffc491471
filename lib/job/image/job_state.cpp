// SPDX-License-Identifier: MIT
#include "job/image/job_state.hpp"

#include <climits>
#include <set>

#include "job/image/page_index.hpp"
#include "support/text.hpp"
#include "support/units.hpp"

namespace pecos::job {
namespace {

constexpr auto require = Decoder::require;

void check_file_ref(const JobState& job, const FileRef& file) {
    require(file.index < (file.in_memory ? job.memory_files.size() : job.files.size()));
}

void check_file_state(const FileState& file) {
    require(file.path.starts_with('/') && file.use <= FileState::Use::removed);
    const FileFacts& facts = file.facts;
    require(facts.size <= INT64_MAX);
    if (file.digest) {
        require(file.digest->from <= whole_pages(facts.size) && file.digest->from % page_size == 0);
    } else {
        const std::uint64_t blocks = (facts.size + MiB - 1) / MiB;
        require(facts.first_checksum <= blocks &&
                facts.checksums.size() == blocks - facts.first_checksum);
    }
    for (const Range range : file.stored_to)
        require(range.start < range.end && range.end <= whole_pages(facts.size) &&
                (range.start | range.end) % page_size == 0);
}

void check_process(const JobState& job, const ProcessState& process, std::set<int>& ids) {
    require(process.id > init_pid && ids.insert(process.id).second);
    require(process.parent >= init_pid && process.group >= 0 && process.session >= 0);
    require(process.exit_status.has_value() == process.threads.empty());
    if (process.exit_status)
        return;
    for (const ThreadState& thread : process.threads)
        require((thread.id == process.id && &thread == process.threads.data()) ||
                (thread.id > init_pid && ids.insert(thread.id).second));

    check_file_ref(job, process.program);
    std::uint64_t reached = 0;
    for (const MappingState& mapping : process.mappings) {
        require(mapping.start >= reached && mapping.end > mapping.start &&
                (mapping.start | mapping.end) % page_size == 0);
        reached = mapping.end;
        if (mapping.file)
            check_file_ref(job, *mapping.file);
    }
    for (const Range guard : process.guards)
        require(guard.start < guard.end && (guard.start | guard.end) % page_size == 0);
    int last = -1;
    for (const DescriptorState& descriptor : process.descriptors) {
        require(descriptor.number > last && descriptor.number < INT_MAX &&
                descriptor.open_file < job.open_files.size());
        last = descriptor.number;
    }
}

void check_open_file(const JobState& job, const OpenFile& file) {
    using Kind = OpenFile::Kind;
    if (file.kind > Kind::recorded)
        fail(ErrorKind::unsupported, "its image was made by a later version of pecos");
    if (file.kind == Kind::file || file.kind == Kind::memory_file)
        check_file_ref(job, {file.kind == Kind::memory_file, file.index});
    require(file.kind != Kind::pipe || file.index < job.pipes.size());
}

/// Members of a struct as the fields of a record.
template <typename... Members>
struct Gathered {
    std::tuple<Members...> members;

    auto fields() {
        return std::apply([](auto&... each) { return std::tie(each...); }, members);
    }
};

template <typename... Members>
void make_record(Records& records, std::string_view tag, Members&... members) {
    records.put(tag, Gathered<Members...>{{std::exchange(members, {})...}});
}

void make_records_of_older_members(JobState& job) {
    for (ProcessState& process : job.processes) {
        if (!process.interval_timers.empty() || !process.posix_timers.empty())
            make_record(process.records, "timers", process.interval_timers, process.posix_timers);
    }
    for (OpenFile& file : job.open_files) {
        if (file.socket)
            file.records.put("socket", *std::exchange(file.socket, {}));
        if (file.timer)
            file.records.put("timer", *std::exchange(file.timer, {}));
        if (!file.watches.empty())
            make_record(file.records, "epoll", file.watches);
        if (file.owner != 0)
            make_record(file.records, "owner", file.owner, file.signal);
    }
}

}  // namespace

std::string describe_command(const std::vector<std::string>& command) {
    std::string line;
    for (const std::string& word : command) {
        const bool is_plain = !word.empty() && std::ranges::all_of(word, [](unsigned char c) {
            return std::isalnum(c) != 0 ||
                   std::string_view("+,-./:=@_").find(c) != std::string::npos;
        });
        const bool needs_escapes = std::ranges::any_of(
            word, [](unsigned char c) { return c == '\'' || std::iscntrl(c) != 0; });
        line += line.empty() ? "" : " ";
        line += is_plain ? word : needs_escapes ? quote(word) : "'" + word + "'";
    }
    return line;
}

std::string encode_state(const JobState& state, bool with_countdowns) {
    Encoder encoder(with_countdowns);
    encoder.put(state);
    return encoder.take();
}

JobState decode_state(std::string_view bytes) {
    JobState job;
    Decoder decoder(bytes);
    decoder.get(job);
    require(decoder.at_end() && job.fixed_epoch_ns >= 0);
    const auto pace = job.records.get<Pace>();
    require(pace.overhead_ppm >= 100 && pace.overhead_ppm <= 1'000'000 && pace.max_loss_ns >= 0);
    std::set<int> ids;
    for (const ProcessState& process : job.processes)
        check_process(job, process, ids);
    for (const OpenFile& file : job.open_files)
        check_open_file(job, file);
    make_records_of_older_members(job);
    for (const FileState& file : job.files)
        check_file_state(file);
    for (const FileState& file : job.closed_files)
        check_file_state(file);
    return job;
}

std::vector<FileState> decode_journal(std::string_view bytes) {
    std::vector<FileState> entries;
    for (Decoder decoder(bytes); !decoder.at_end();) {
        decoder.get(entries.emplace_back());
        check_file_state(entries.back());
    }
    return entries;
}

}  // namespace pecos::job
