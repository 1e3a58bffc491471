// SPDX-License-Identifier: MIT
#include <sys/shm.h>

#include "tests/jobs/states/generated/play.hpp"

namespace pecos::test::state::generated {
namespace {

struct Area {
    char* base = nullptr;
    std::size_t pages = 0;
    bool is_shared = false, is_anonymous = false, is_writable = true;
};
std::array<Area, 5> areas;

Area& any_area() {
    return areas[below(areas.size())];
}

/// Those of shared memory are tracked only if it is large.
std::size_t any_number_of_pages() {
    return below(3) == 0 ? 300 + below(100) : 1 + below(12);
}

void map_area() {
    Area& area = any_area();
    if (area.base != nullptr)
        MUST(munmap(area.base, area.pages * page));
    area = {nullptr, any_number_of_pages(), below(2) == 0};
    const Handle& file = any_handle();
    const int sharing = area.is_shared ? MAP_SHARED : MAP_PRIVATE;
    if (file.type == Type::memfd) {
        area.pages = MUST(lseek(file.fd, 0, SEEK_END)) / page;
        area.base = map(area.pages * page, sharing, file.fd);
    } else if (area.is_shared && below(2) == 0) {
        const int id = MUST(shmget(IPC_PRIVATE, area.pages * page, 0600));
        area.base = static_cast<char*>(shmat(id, nullptr, 0));
        MUST(shmctl(id, IPC_RMID, nullptr));
    } else {
        area.is_anonymous = true;
        area.base = map(area.pages * page, sharing | MAP_ANONYMOUS);
    }
}

void store() {
    const Area& area = any_area();
    if (area.base != nullptr && area.is_writable)
        fill(area.base + below(area.pages) * page + below(page / 64) * 64, 64, below(1000));
}

void look_at_area() {
    const Area& area = any_area();
    std::uint64_t sum = 0;
    // Not all each time, or there would be no holes.
    for (std::size_t at = area.pages == 0 ? 0 : below(area.pages) * page; at < area.pages * page;
         at += 64)
        sum = sum * 31 + *reinterpret_cast<const std::uint64_t*>(area.base + at);
    observe("memory", static_cast<long>(sum >> 16));
}

void discard() {
    const Area& area = any_area();
    if (area.base != nullptr)
        observe("madvise",
                outcome(madvise(area.base + below(area.pages) * page, page,
                                area.is_shared && below(2) == 0 ? MADV_REMOVE : MADV_DONTNEED)));
}

void protect() {
    if (Area& area = any_area(); area.base != nullptr) {
        area.is_writable = !area.is_writable || below(2) == 0;
        MUST(mprotect(area.base, area.pages * page,
                      PROT_READ | (area.is_writable ? PROT_WRITE : 0)));
    }
}

void move_area() {
    Area& area = any_area();
    if (area.base == nullptr || (area.is_shared && !area.is_anonymous))
        return;
    const std::size_t pages =
        area.is_anonymous && !area.is_shared ? any_number_of_pages() : area.pages;
    void* moved = mremap(area.base, area.pages * page, pages * page, MREMAP_MAYMOVE | MREMAP_FIXED,
                         map(pages * page));
    CHECK(moved != MAP_FAILED);
    std::tie(area.base, area.pages) = std::pair(static_cast<char*>(moved), pages);
}

void write_to_memfd() {
    const Handle& file = any_handle();
    if (file.type != Type::memfd)
        return;
    const off_t at = static_cast<off_t>(below(MUST(lseek(file.fd, 0, SEEK_END)) / 64) * 64);
    const std::uint64_t word = below(1000);
    if (below(2) == 0)
        MUST(pwrite(file.fd, &word, sizeof word, at));
    else if (MUST(lseek(file.fd, at, SEEK_SET)) == at)
        MUST(write(file.fd, &word, sizeof word));
}

}  // namespace

std::span<const Move> moves_on_memory() {
    static constexpr Move moves[]{{2, map_area}, {20, store},    {6, look_at_area},  {2, discard},
                                  {1, protect},  {1, move_area}, {6, write_to_memfd}};
    return moves;
}

}  // namespace pecos::test::state::generated
