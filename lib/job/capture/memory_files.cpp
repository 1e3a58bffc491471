// SPDX-License-Identifier: MIT
#include "job/capture/memory_files.hpp"

#include <fcntl.h>
#include <unistd.h>

#include "job/capture/comparison.hpp"
#include "support/text.hpp"
#include "support/units.hpp"

namespace pecos::job {
namespace {

/// A mapping may reach past the end of its file.
std::uint64_t readable_size(const Tracee& thread, Range mapping) {
    const auto is_readable = [&](std::uint64_t page) {
        try {
            static_cast<void>(thread.read<char>(mapping.start + page * page_size));
            return true;
        } catch (const Error&) {
            return false;
        }
    };
    std::uint64_t good = 0;
    for (std::uint64_t bad = mapping.size() / page_size + 1, next = bad - 1; good + 1 < bad;
         next = (good + bad) / 2)
        (is_readable(next - 1) ? good : bad) = next;
    return good * page_size;
}

}  // namespace

void MemoryFiles::begin_cut() {
    used_.clear();
    for (auto& [key, entry] : entries_) {
        entry.index.reset();
        entry.views.clear();
        entry.writes.begin_cut();
        entry.mapped_size = 0;
        entry.shared = false;
    }
}

std::uint32_t MemoryFiles::use(FileKey& key, dev_t device, bool linked,
                               const std::function<SharedFile()>& open) {
    for (auto other = entries_.lower_bound({key.inode, ""});
         other != entries_.end() && other->first.inode == key.inode && !entries_.contains(key);
         ++other) {
        const Entry& known = other->second;
        if (!linked && !known.state.linked && (known.index || known.file) &&
            !known.state.is_segment() &&
            (known.device == device ||
             (known.file && device_in_maps(known.file->own_path()) == device)))
            key = other->first;
    }
    Entry& entry = entries_[key];
    entry.device = device;
    if (!entry.file)
        entry.file = open();
    entry.state.name = key.path;
    entry.state.linked = linked;
    if (!entry.index) {
        entry.index = used_.size();
        used_.push_back(&entry);
    }
    return *entry.index;
}

std::uint32_t MemoryFiles::use_segment(int id) {
    FileKey key{static_cast<ino_t>(id), std::string(MemoryFile::segment_prefix)};
    // No other file has that device.
    return use(key, ~dev_t{0}, false, [] { return nullptr; });
}

void MemoryFiles::add_view(std::uint32_t index, View view) {
    Entry& entry = *used_.at(index);
    const MapsLine& line = view.line;
    entry.shared |= line.shared;
    if (!entry.file && line.offset + line.range.size() > entry.mapped_size) {
        if (const std::uint64_t size = readable_size(view.thread, line.range); size != 0)
            entry.mapped_size = std::max(entry.mapped_size, line.offset + size);
    }
    entry.views.push_back(std::move(view));
}

std::vector<MemoryFiles::Window> MemoryFiles::Entry::windows(bool whole, bool with_ours) const {
    std::vector<Window> all;
    RangeSet covered;
    for (const auto& [thread, line, parts, written] : views) {
        const Range shown = span_from(line.offset, line.range.size());
        if (file || (!written && !with_ours) || (whole && !line.shared) ||
            covered.gaps_in(shown).empty())
            continue;
        if (line.shared)
            covered.add(shown);
        for (const Range part : whole ? std::vector{line.range} : parts()) {
            const std::uint64_t start = line.offset + (part.start - line.range.start);
            if (start < mapped_size)
                all.push_back(
                    {thread, {part.start, {start, std::min(mapped_size, start + part.size())}}});
        }
    }
    return all;
}

void MemoryFiles::before_writing(ino_t inode) {
    for (auto known = entries_.lower_bound({inode, ""});
         known != entries_.end() && known->first.inode == inode; ++known)
        known->second.writes.doubt();
}

std::vector<MemoryFile> MemoryFiles::finish_cut(Staging& staging) {
    std::erase_if(entries_, [](const auto& known) { return !known.second.index; });
    std::vector<MemoryFile> files(used_.size());
    for (auto& [key, entry] : entries_) {
        MemoryFile& state = entry.state;
        if (state.object == 0)
            state.object = staging.new_object();
        if (entry.file) {
            const struct stat status = entry.file->status();
            state.size = status.st_size;
            state.mode = status.st_mode & ALLPERMS;
            state.modified_ns = facts_of(status).modified_ns;
            state.owner = status.st_uid;
            state.group = status.st_gid;
            state.seals = std::max(::fcntl(entry.file->get(), F_GET_SEALS), 0);
        } else {
            state.size = entry.mapped_size;
            state.mode = 0700;
            state.owner = ::geteuid();
            state.group = ::getegid();
        }
        files[*entry.index] = state;
    }
    return files;
}

void MemoryFiles::stage_from_file(Entry& entry, Staging& staging) {
    const struct stat status = entry.file->status();
    if (!entry.shared && !entry.was_shared && entry.staged && looks_same(*entry.staged, status))
        return;
    const int file = entry.file->get();
    std::uint64_t done = 0;
    for (off_t start = 0; (start = ::lseek(file, done, SEEK_DATA)) >= 0;) {
        const std::uint64_t end = std::min<std::uint64_t>(
            whole_pages(checked(::lseek(file, start, SEEK_HOLE), "find a file's holes")),
            status.st_size);
        staging.drop(entry.state.object, {done, start - start % page_size});
        staging.copy(entry.state.object, *entry.file, {static_cast<std::uint64_t>(start), end});
        done = whole_pages(end);
    }
    if (errno != ENXIO)
        fail_errno("cannot read {}", entry.state.name);
    staging.drop(entry.state.object, {done, everything.end});
    entry.staged = is_too_fresh_to_trust(status) ? std::nullopt : std::optional(facts_of(status));
}

void MemoryFiles::stage_from_windows(Entry& entry, Staging& staging) {
    RangeSet done;
    // What no one could change stays, though it may have gone out of sight.
    if (!entry.shared && !entry.was_shared && entry.staged)
        done = entry.seen;
    for (const auto& [thread, run] : entry.windows(false, true)) {
        for (const Range part : done.gaps_in(run.range)) {
            const PageRun rest{run.address + (part.start - run.range.start), part};
            staging.copy(entry.state.object, thread, {&rest, 1});
        }
        done.add(run.range);
    }
    for (const Range unseen : done.gaps_in(everything))
        staging.drop(entry.state.object, unseen);
    entry.seen = std::move(done);
    entry.staged.emplace();
}

void MemoryFiles::stage_written(Entry& entry, const RangeSet& written, Staging& staging) {
    if (entry.file) {
        for (const Range range : written.within({0, entry.state.size}))
            staging.copy(entry.state.object, *entry.file, range);
        entry.staged.reset();
    }
    RangeSet done;
    for (const auto& [thread, run] : entry.windows(true, false)) {
        std::vector<PageRun> runs;
        for (const Range fresh : done.gaps_in(run.range)) {
            for (const Range part : written.within(fresh)) {
                runs.push_back({run.address + (part.start - run.range.start), part});
                entry.seen.add(part);
            }
        }
        staging.copy(entry.state.object, thread, runs);
        done.add(run.range);
    }
}

std::uint64_t MemoryFiles::stage(Staging& staging, Tracer& tracer) {
    std::uint64_t faults = 0;
    tracks_open_files_ = false;
    for (auto& [key, entry] : entries_) {
        tracks_open_files_ |= entry.file && entry.shared;
        if (!entry.shared)
            entry.writes.doubt();
        if (const auto written =
                entry.shared ? entry.writes.collect(entry.state, entry.file, entry.views, tracer)
                             : std::nullopt) {
            stage_written(entry, *written, staging);
            for (const Range range : written->within())
                faults += range.size() / page_size;
        } else {
            (entry.file ? stage_from_file : stage_from_windows)(entry, staging);
        }
        entry.was_shared = entry.shared;
    }
    return faults;
}

std::optional<std::string> MemoryFiles::first_difference(const Image& image) const {
    for (const auto& [key, entry] : entries_) {
        const MemoryFile& state = entry.state;
        std::optional<std::uint64_t> offset;
        if (const SharedFile& file = entry.file)
            offset =
                first_difference_in(image, state.object, RangeSet(data_in(*file, {0, state.size})),
                                    [&](std::uint64_t at, std::span<std::byte> bytes) {
                                        read_or_zeros(*file, at, bytes);
                                    });
        for (const Window& window : entry.windows(false, false)) {
            const PageRun& run = window.run;
            if (!offset)
                offset = first_difference_within(
                    image, state.object, run.range,
                    [&](std::uint64_t at, std::span<std::byte> bytes) {
                        window.thread.read(run.address + (at - run.range.start), bytes);
                    });
        }
        if (offset)
            return fmt::format("{} at byte {}", quote(state.name), *offset);
    }
    return std::nullopt;
}

void MemoryFiles::forget() {
    for (auto& [key, entry] : entries_)
        entry.distrust();
}

}  // namespace pecos::job
