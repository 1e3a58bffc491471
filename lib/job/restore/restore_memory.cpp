// SPDX-License-Identifier: MIT
#include <asm/prctl.h>
#include <linux/rseq.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <bit>

#include "job/capture/extended_registers.hpp"
#include "job/restore/process_steps.hpp"
#include "job/trace/filter.hpp"

namespace pecos::job {
namespace {

/// Leaves only the stub, and the vDSO where the job had it.
void empty_address_space(Puppet& main, const ProcessState& process) {
    // The kernel would go on writing to the area that pecos itself had.
    __ptrace_rseq_configuration sequences{};
    main.thread().request(PTRACE_GET_RSEQ_CONFIGURATION, sizeof sequences, &sequences);
    if (sequences.rseq_abi_pointer != 0)
        main.call("leave restartable sequences", SYS_rseq, sequences.rseq_abi_pointer,
                  sequences.rseq_abi_size, RSEQ_FLAG_UNREGISTER, sequences.signature);

    const auto move = [&](std::uint64_t from, std::uint64_t size, std::uint64_t to) {
        main.call("move the vDSO", SYS_mremap, from, size, size, MREMAP_MAYMOVE | MREMAP_FIXED, to);
    };
    // By way of a place beside the stub, since the old and the new may overlap.
    const Range stub = main.stub().range();
    std::map<std::string, Range> parked;
    std::uint64_t parked_end = stub.end;
    const std::vector<MapsLine> inherited = maps_of(main.thread().tid());
    for (const MapsLine& mapping : inherited) {
        if (!mapping.is_vdso_part())
            continue;
        move(mapping.range.start, mapping.range.size(), parked_end);
        parked[mapping.name] = {parked_end, parked_end + mapping.range.size()};
        parked_end += mapping.range.size();
    }
    main.call("unmap pecos", SYS_munmap, 0, stub.start);
    main.call("unmap pecos", SYS_munmap, parked_end,
              std::max(inherited.back().range.end, parked_end + page_size) - parked_end);

    for (const MappingState& mapping : process.mappings) {
        if (mapping.special.empty())
            continue;
        const auto part = parked.extract(mapping.special);
        if (!part || part.mapped().size() != mapping.end - mapping.start)
            refuse("the vDSO is different here");
        move(part.mapped().start, part.mapped().size(), mapping.start);
    }
    for (const auto& [name, range] : parked)
        main.call("unmap the vDSO", SYS_munmap, range.start, range.size());
}

/// Keys are given out lowest first.
void restore_protection_keys(Puppet& main, std::uint32_t keys) {
    const int count = std::bit_width(keys);
    for (int key = 1; key < count; ++key)
        main.call("take a protection key", SYS_pkey_alloc, 0, 0);
    for (int key = 1; key < count; ++key) {
        if ((keys >> key & 1) == 0)
            main.call("free a protection key", SYS_pkey_free, key);
    }
}

void map_again(Puppet& main, const MappingState& mapping, int protection,
               const OpenedFiles& files) {
    const auto has = [&](MappingState::Mark mark) { return (mapping.marks & mark) != 0; };
    const std::uint64_t size = mapping.end - mapping.start;
    const int flags = MAP_FIXED_NOREPLACE | (mapping.file ? 0 : MAP_ANONYMOUS) |
                      (has(MappingState::shared)      ? MAP_SHARED
                       : has(MappingState::droppable) ? map_droppable
                                                      : MAP_PRIVATE) |
                      (has(MappingState::grows_down) ? MAP_GROWSDOWN : 0);
    const bool is_attached = mapping.file && files.is_segment(*mapping.file);
    const int file =
        mapping.file && !is_attached ? files.to_map(*mapping.file, has(MappingState::shared)) : -1;
    // One that has grown bit by bit may be more than the kernel grants at once.
    if (is_attached)
        main.call("protect memory", SYS_mprotect, mapping.start, size, protection);
    else if (!has(MappingState::reserved) ||
             main.try_call(SYS_mmap, mapping.start, size, protection, flags, file, mapping.offset) <
                 0)
        main.call(fmt::format("map memory at {:#x}", mapping.start), SYS_mmap, mapping.start, size,
                  protection, flags | MAP_NORESERVE, file, mapping.offset);
    for (const auto& [mark, advice] : {std::pair(MappingState::not_forked, MADV_DONTFORK),
                                       {MappingState::wiped_on_fork, MADV_WIPEONFORK},
                                       {MappingState::huge_pages, MADV_HUGEPAGE},
                                       {MappingState::no_huge_pages, MADV_NOHUGEPAGE},
                                       {MappingState::not_dumped, MADV_DONTDUMP},
                                       {MappingState::read_at_random, MADV_RANDOM},
                                       {MappingState::read_in_order, MADV_SEQUENTIAL},
                                       {MappingState::mergeable, MADV_MERGEABLE}}) {
        if (has(mark))
            main.post(SYS_madvise, mapping.start, size, advice);
    }
}

/// What /proc shows of it, where brk() goes on from, and which program it is.
void restore_layout(Puppet& main, const ProcessState& process, const OpenedFiles& files) {
    auto layout = from_bytes<prctl_mm_map>(bytes_of(process.layout));
    layout.auxv = reinterpret_cast<__u64*>(main.put(process.auxiliary_vector));
    layout.auxv_size = process.auxiliary_vector.size();
    layout.exe_fd = files.to_map(process.program, false);
    main.call("set the layout of a process", SYS_prctl, PR_SET_MM, PR_SET_MM_MAP,
              main.put_value(layout), sizeof layout);
}

}  // namespace

void restore_memory(const Kinds& kinds, Resume& resume, const ProcessState& process) {
    Puppet& main = resume.puppets.at(process.id);
    const Image& image = resume.image;
    const OpenedFiles& files = resume.files;
    empty_address_space(main, process);
    for (const KindPointer& kind : kinds)
        kind->begin_process(resume, process);
    restore_protection_keys(main, process.protection_keys);
    main.post(SYS_prctl, PR_SET_THP_DISABLE, process.huge_pages_off & 1,
              process.huge_pages_off & ~1U);
    if ((process.permitted_registers >> tile_data_component & 1) != 0)
        main.call("get leave to use AMX", SYS_arch_prctl, ARCH_REQ_XCOMP_PERM, tile_data_component);

    std::vector<std::pair<const MappingState*, int>> mapped;
    for (const MappingState& mapping : process.mappings) {
        if (!mapping.special.empty())
            continue;
        const bool must_open = (mapping.protection & PROT_WRITE) == 0 &&
                               image.has_pages(process.memory, {mapping.start, mapping.end});
        mapped.emplace_back(&mapping, must_open ? PROT_READ | PROT_WRITE : mapping.protection);
        map_again(main, mapping, mapped.back().second, files);
    }
    restore_layout(main, process, files);
    image.read_pages(process.memory, [&](std::uint64_t address, std::span<const std::byte> bytes) {
        main.thread().write(address, bytes);
    });

    // Before anything is locked or sealed.
    for (const Range guard : process.guards)
        main.call("install guard pages", SYS_madvise, guard.start, guard.size(),
                  madv_guard_install);
    for (const auto& [mapping, protection] : mapped) {
        const std::uint64_t size = mapping->end - mapping->start;
        const std::uint32_t key = mapping->marks >> MappingState::key_shift & 15;
        if ((process.protection_keys >> key & 1) != 0)
            main.call("protect memory", SYS_pkey_mprotect, mapping->start, size,
                      mapping->protection, key);
        else if (protection != mapping->protection)
            main.call("protect memory", SYS_mprotect, mapping->start, size, mapping->protection);
        const bool is_locked = (mapping->marks & MappingState::locked_at_once) != 0 &&
                               main.try_call(SYS_mlock, mapping->start, size) == 0;
        if ((mapping->marks & MappingState::locked) != 0 && !is_locked)
            main.call("lock memory (see: ulimit -l)", SYS_mlock2, mapping->start, size,
                      MLOCK_ONFAULT);
        if ((mapping->marks & MappingState::sealed) != 0)
            main.call("seal memory", sys_mseal, mapping->start, size, 0);
    }
    for (std::uint32_t rest = process.memory_barriers; rest != 0; rest &= rest - 1)
        main.call("register for memory barriers", SYS_membarrier, rest & -rest);
}

}  // namespace pecos::job
