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
    used_ = 0;
    for (auto& [key, entry] : entries_) {
        entry.index.reset();
        entry.windows.clear();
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
    if (!entry.index)
        entry.index = used_++;
    return *entry.index;
}

void MemoryFiles::add_mapping(const FileKey& key, const Tracee& thread, const MapsLine& mapping,
                              const std::function<std::vector<Range>()>& parts) {
    Entry& entry = entries_.at(key);
    entry.shared |= mapping.shared;
    if (entry.file)
        return;
    const std::uint64_t size = readable_size(thread, mapping.range);
    if (size != 0)
        entry.mapped_size = std::max(entry.mapped_size, mapping.offset + size);
    for (const Range part : parts()) {
        const std::uint64_t start = part.start - mapping.range.start;
        if (start < size)
            entry.windows.push_back(
                {thread,
                 {part.start,
                  {mapping.offset + start, mapping.offset + std::min(size, start + part.size())}}});
    }
}

std::vector<MemoryFile> MemoryFiles::finish_cut(Staging& staging) {
    std::erase_if(entries_, [](const auto& known) { return !known.second.index; });
    std::vector<MemoryFile> files(used_);
    for (auto& [key, entry] : entries_) {
        MemoryFile& state = entry.state;
        if (state.object == 0)
            state.object = staging.new_object();
        if (entry.file) {
            const struct stat status = entry.file->status();
            state.size = status.st_size;
            state.mode = status.st_mode & 0777;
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
    for (const auto& [thread, run] : entry.windows) {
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

void MemoryFiles::stage(Staging& staging) {
    for (auto& [key, entry] : entries_) {
        (entry.file ? stage_from_file : stage_from_windows)(entry, staging);
        entry.was_shared = entry.shared;
    }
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
        for (const Window& window : entry.windows) {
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
        entry.staged.reset();
}

}  // namespace pecos::job
