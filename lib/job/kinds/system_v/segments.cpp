// SPDX-License-Identifier: MIT
#include "job/kinds/system_v/segments.hpp"

#include <sys/mman.h>
#include <sys/shm.h>
#include <sys/syscall.h>

#include "support/text.hpp"

namespace pecos::job {

std::vector<Attached> attachments_of(const ProcessState& process,
                                     const std::map<std::uint32_t, std::uint64_t>& sizes) {
    std::vector<Attached> all;
    RangeSet taken;
    for (const MappingState& mapping : process.mappings) {
        if (!mapping.special.empty())
            taken.add({mapping.start, mapping.end});
        if (!mapping.file || !mapping.file->in_memory || !sizes.contains(mapping.file->index))
            continue;
        const std::uint64_t base = mapping.start - mapping.offset;
        if (all.empty() || all.back().memory_file != mapping.file->index || all.back().base != base)
            all.push_back({mapping.file->index, base});
        all.back().kept.add({mapping.start, mapping.end});
        all.back().is_writable |= (mapping.protection & PROT_WRITE) != 0 ||
                                  (mapping.marks & MappingState::may_be_written) != 0;
    }
    for (const Attached& attached : all) {
        const Range whole = pages_around(span_from(attached.base, sizes.at(attached.memory_file)));
        if (!taken.within(whole).empty() || attached.kept.within().back().end > whole.end)
            refuse("{} has moved parts of a System V segment about", quote(process.name));
        for (const Range range : attached.kept.within())
            taken.add(range);
    }
    return all;
}

void attach_segments(Puppet& main, const ProcessState& process, std::span<const IpcObject> objects,
                     const IpcLedger& ledger) {
    std::map<std::uint32_t, std::uint64_t> sizes;
    std::map<std::uint32_t, int> ids;
    for (const IpcObject& object : objects) {
        if (object.type == IpcType::segment)
            std::tie(sizes[object.memory_file], ids[object.memory_file]) =
                std::pair(object.size, ledger.kernels_id(object.type, object.id));
    }
    for (const Attached& attached : attachments_of(process, sizes)) {
        main.call("attach a System V segment", SYS_shmat, ids.at(attached.memory_file),
                  attached.base, attached.is_writable ? 0 : SHM_RDONLY);
        for (const Range gap : attached.kept.gaps_in(
                 pages_around(span_from(attached.base, sizes.at(attached.memory_file)))))
            main.call("unmap a part of a System V segment", SYS_munmap, gap.start, gap.size());
    }
}

MappedView view_of(const Attachment& attachment, int id, std::uint64_t size) {
    const Range range =
        pages_around(span_from(reinterpret_cast<std::uintptr_t>(attachment.base()), size));
    const auto parts = [range] {
        std::vector<unsigned char> resident(range.size() / page_size);
        // A page in swap looks like a hole.
        if (split_lines(try_read_whole("/proc/swaps").value_or("")).size() > 1 ||
            ::mincore(reinterpret_cast<void*>(range.start), range.size(), resident.data()) != 0)
            return std::vector{range};
        RangeSet pages;
        for (std::size_t i = 0; i < resident.size(); ++i)
            pages.add(span_from(range.start + i * page_size, (resident[i] & 1) * page_size));
        return pages.within();
    };
    return {{::getpid(), ::getpid()},
            {range, PROT_READ, true, 0, 0, static_cast<ino_t>(id), {}},
            parts};
}

}  // namespace pecos::job
