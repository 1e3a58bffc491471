// SPDX-License-Identifier: MIT
#include "job/capture/shared_pages.hpp"

#include <sys/syscall.h>

#include "job/capture/write_tracker.hpp"
#include "support/units.hpp"

namespace pecos::job {
namespace {

constexpr std::uint64_t small_enough_to_read = 1 * MiB;
constexpr std::uint64_t largest_to_read = 4 * GiB;
/// mincore() gives a byte for each page, which must fit in the stub's data.
constexpr std::uint64_t asked_at_once = 2 * GiB;

/// In a file on disk, a page that is not in memory may still hold something.
bool is_in_memory_or_swap(const MapsLine& mapping) {
    return mapping.name.starts_with("/dev/zero") || mapping.name.starts_with("/memfd:") ||
           mapping.name.starts_with("[anon_shmem:") ||
           mapping.name.starts_with(MemoryFile::segment_prefix);
}

bool has_swapped_pages(const Tracee& thread, const MapsLine& mapping) {
    if (split_lines(try_read_whole("/proc/swaps").value_or("")).size() <= 1)
        return false;
    const std::string all = read_whole(proc_path(thread.tid(), "smaps"));
    const std::size_t start =
        all.find(fmt::format("{:08x}-{:08x} ", mapping.range.start, mapping.range.end));
    return KeyedText(all.substr(start)).number("Swap") != 0;
}

std::vector<Range> resident_parts(Waiter& waiter, Task& task, const Stub& stub, Range whole) {
    std::vector<Range> parts;
    for (std::uint64_t start = whole.start; start < whole.end; start += asked_at_once) {
        std::string pages(std::min(whole.end - start, asked_at_once) / page_size, '\0');
        Batch batch(stub.data());
        const std::uint64_t answer = stub.range().end - asked_at_once / page_size;
        batch.add(SYS_mincore, start, pages.size() * page_size, answer);
        if (Errand(waiter, task.thread, stub, batch, task.met_job_control).finish().result(0) != 0)
            return {whole};
        task.thread.read(answer, std::as_writable_bytes(std::span(pages)));
        for (std::size_t first = 0, end = 0; (first = pages.find('\1', end)) != pages.npos;) {
            end = std::min(pages.find('\0', first), pages.size());
            parts.push_back({start + first * page_size, start + end * page_size});
        }
    }
    return parts;
}

}  // namespace

std::vector<Range> parts_in_use(Waiter& waiter, Task& task, const Stub& stub,
                                const MapsLine& mapping) {
    if (mapping.shared && mapping.range.size() > small_enough_to_read &&
        is_in_memory_or_swap(mapping)) {
        std::vector<Range> parts = resident_parts(waiter, task, stub, mapping.range);
        // In this order: while the job is held, pages go out to swap but do not come back.
        if (!has_swapped_pages(task.thread, mapping))
            return parts;
    }
    if (mapping.range.size() > largest_to_read)
        postpone(
            "it has a shared mapping of over {} that is partly on disk, which only root can save",
            format_size(largest_to_read));
    if (mapping.shared)
        return {mapping.range};
    return own_pages_of(task.thread, mapping.range).gaps_in(mapping.range);
}

}  // namespace pecos::job
