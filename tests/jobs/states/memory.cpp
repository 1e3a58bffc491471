// SPDX-License-Identifier: MIT
// Private memory. A change that follows await_cut() must reach an image that has the old bytes.

#include "tests/jobs/states/state.hpp"

namespace pecos::test::state {
namespace {

PROGRAM(restored, heap_stack_and_data) {
    static std::uint64_t initialised[1024] = {1};
    static std::uint64_t blank[100'000];
    std::uint64_t local[2048];
    void* small = std::malloc(1000);
    void* large = std::malloc(4 * mebibyte);
    const auto each = [&](auto action) {
        action(initialised, sizeof initialised);
        action(blank, sizeof blank);
        action(local, sizeof local);
        action(small, 1000);
        action(large, 4 * mebibyte);
    };
    each([](void* bytes, std::size_t size) { fill(bytes, size, 1); });
    await_cut();
    each([](void* bytes, std::size_t size) { fill(bytes, size, size); });
    await_crash([&] { blank[77'777] = 0; });
    each([](void* bytes, std::size_t size) { CHECK(holds(bytes, size, size)); });
    std::free(small);
    std::free(large);
}

[[gnu::noinline]] void descend(int levels, void (*at_bottom)()) {
    std::uint64_t frame[page];
    fill(frame, sizeof frame, levels);
    levels == 0 ? at_bottom() : descend(levels - 1, at_bottom);
    CHECK(holds(frame, sizeof frame, levels));
}

PROGRAM(restored, stack_grows) {
    await_cut();
    descend(32, [] {
        await_crash([] {
            char* below = static_cast<char*>(__builtin_frame_address(0)) - mebibyte;
            (void)mmap(below - reinterpret_cast<std::uintptr_t>(below) % page, page, PROT_NONE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0);
        });
        descend(64, await_crash);
    });
}

PROGRAM(restored, inaccessible_pages_keep_contents) {
    char* bytes = map(4 * page);
    fill(bytes, 4 * page, 1);
    await_cut();
    fill(bytes, 4 * page, 2);
    MUST(mprotect(bytes + page, page, PROT_NONE));
    MUST(mprotect(bytes + 2 * page, page, PROT_READ));
    await_crash([&] { madvise(bytes + page, page, MADV_DONTNEED); });
    CHECK(read_faults(bytes + page));
    CHECK(!read_faults(bytes + 2 * page) && write_faults(bytes + 2 * page));
    MUST(mprotect(bytes, 4 * page, PROT_READ | PROT_WRITE));
    CHECK(holds(bytes, 4 * page, 2));
}

PROGRAM(restored, written_between_protections) {
    char* bytes = map(8 * page);
    for (int round = 1; round <= 3; ++round) {
        MUST(mprotect(bytes, 8 * page, PROT_READ | PROT_WRITE));
        fill(bytes, 8 * page, round);
        MUST(mprotect(bytes, 8 * page, PROT_READ));
        round < 3 ? await_cut()
                  : await_crash([&] { map(page, MAP_PRIVATE | MAP_ANONYMOUS, -1, bytes); });
    }
    CHECK(holds(bytes, 8 * page, 3));
}

PROGRAM(restored, discarded_pages) {
    // The large part takes whole page tables with it.
    constexpr std::size_t size = 8 * mebibyte;
    char* bytes = map(size);
    fill(bytes, size, 1);
    await_cut();
    MUST(madvise(bytes + page, 2 * page, MADV_DONTNEED));
    CHECK(is_zero(bytes + 2 * page, page));
    MUST(madvise(bytes + mebibyte, size - mebibyte, MADV_DONTNEED));
    fill(bytes + 5 * mebibyte, page, 2);
    await_crash([&] { fill(bytes, 2 * page, 1); });
    CHECK(holds(bytes, page, 1) && is_zero(bytes + page, 2 * page));
    CHECK(is_zero(bytes + mebibyte, 4 * mebibyte) && holds(bytes + 5 * mebibyte, page, 2));
    CHECK(is_zero(bytes + 5 * mebibyte + page, 3 * mebibyte - page));
}

PROGRAM(restored, discarded_after_a_resume) {
    char* bytes = map(4 * page);
    fill(bytes, 4 * page, 1);
    await_crash();
    MUST(madvise(bytes, 2 * page, MADV_DONTNEED));
    CHECK(is_zero(bytes, page));
    await_crash([&] { bytes[page] = 1; });
    CHECK(is_zero(bytes, 2 * page));
}

PROGRAM(restored, lazily_freed_and_reused) {
    char* bytes = map(16 * page);
    fill(bytes, 16 * page, 1);
    await_cut();
    MUST(madvise(bytes, 16 * page, MADV_FREE));
    await_cut();
    fill(bytes, 8 * page, 2);
    await_crash([&] { fill(bytes, page, 1); });
    CHECK(holds(bytes, 8 * page, 2));
}

PROGRAM(restored, overwritten_with_zeros) {
    char* bytes = map(2 * page);
    fill(bytes, 2 * page, 1);
    await_cut();
    std::memset(bytes, 0, 2 * page);
    await_crash([&] { fill(bytes, page, 1); });
    CHECK(is_zero(bytes, 2 * page));
}

PROGRAM(restored, mappings_trade_places) {
    constexpr std::size_t size = 4 * mebibyte;
    const auto move = [](char* from, char* to) {
        CHECK(mremap(from, size, size, MREMAP_MAYMOVE | MREMAP_FIXED, to) == to);
    };
    char* first = map(size);
    char* second = map(size);
    char* spare = map(size);
    fill(first, size, 1);
    fill(second, size, 2);
    await_cut();
    move(first, spare);
    move(second, first);
    move(spare, second);
    await_crash([&] { fill(first, page, 1); });
    CHECK(holds(first, size, 2) && holds(second, size, 1));
}

PROGRAM(restored, mapping_grows_and_shrinks) {
    char* bytes = map(16 * page);
    const auto resize = [&](std::size_t from, std::size_t to) {
        bytes = static_cast<char*>(mremap(bytes, from * page, to * page, MREMAP_MAYMOVE));
        CHECK(bytes != MAP_FAILED);
    };
    fill(bytes, 16 * page, 1);
    await_cut();
    resize(16, 4);
    resize(4, 1000);
    await_crash([&] { fill(bytes, 16 * page, 1); });
    // This fails if the mapping came back in pieces.
    resize(1000, 2000);
    CHECK(holds(bytes, 4 * page, 1) && is_zero(bytes + 4 * page, 1996 * page));
}

PROGRAM(restored, mapping_made_piece_by_piece) {
    constexpr std::size_t piece = 8 * page;
    constexpr int fixed = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED;
    char* bytes = map(5 * piece) + piece;
    MUST(munmap(bytes - piece, 5 * piece));
    // Each in an epoch of its own: the middle, then above it, then below.
    for (const std::size_t which : {1, 2, 0}) {
        fill(map(piece, fixed, -1, bytes + which * piece), piece, which);
        await_cut();
    }
    bytes = static_cast<char*>(mremap(bytes, 3 * piece, 300 * piece, MREMAP_MAYMOVE));
    CHECK(bytes != MAP_FAILED);
    await_crash([&] { fill(bytes, page, 9); });
    for (const std::size_t which : {0, 1, 2})
        CHECK(holds(bytes + which * piece, piece, which));
}

PROGRAM(restored, address_used_again) {
    char* bytes = map(8 * page);
    fill(bytes, 8 * page, 1);
    await_cut();
    map(4 * page, MAP_PRIVATE | MAP_ANONYMOUS, -1, bytes + 2 * page);
    fill(bytes + 3 * page, page, 2);
    MUST(munmap(bytes + 7 * page, page));
    await_crash([&] { fill(bytes, 3 * page, 1); });
    CHECK(holds(bytes, 2 * page, 1) && is_zero(bytes + 2 * page, page));
    CHECK(holds(bytes + 3 * page, page, 2) && is_zero(bytes + 4 * page, 2 * page));
    CHECK(read_faults(bytes + 7 * page));
}

PROGRAM(restored, program_break) {
    // The C library remembers the break, so the kernel is asked directly.
    const auto set_break = [](char* to) { return reinterpret_cast<char*>(syscall(SYS_brk, to)); };
    await_cut();
    char* start = set_break(nullptr);
    char* base = start + (-reinterpret_cast<std::uintptr_t>(start)) % page + 256 * page;
    CHECK(set_break(base + 64 * page) == base + 64 * page);
    fill(base, 64 * page, 1);
    await_cut();
    set_break(base + 8 * page);
    set_break(base + 32 * page + 5);
    await_crash([&] { set_break(base + 40 * page); });
    CHECK(set_break(nullptr) == base + 32 * page + 5);
    CHECK(set_break(base + 128 * page) == base + 128 * page);
    CHECK(holds(base, 8 * page, 1) && is_zero(base + 8 * page, 120 * page));
    CHECK(set_break(base) == base && read_faults(base + page));
}

PROGRAM(restored, sparse_reservations) {
    // Older ways to track writes must read the page map up to the last page in use.
    const bool skips_holes = std::getenv("PECOS_TRACKING") == nullptr && kernel_is_at_least(6, 7);
    const std::size_t size = std::size_t{1} << (skips_holes ? 40 : 33);
    constexpr int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
    char* usable = map(size, flags);
    char* reserved = static_cast<char*>(mmap(nullptr, 16 * size, PROT_NONE, flags, -1, 0));
    CHECK(reserved != MAP_FAILED);
    await_cut();
    MUST(mprotect(reserved + size, page, PROT_READ | PROT_WRITE));
    fill(reserved + size, page, 99);
    for (std::size_t i = 0; i < 16; ++i)
        fill(usable + i * (size / 16), page, i);
    await_crash([&] { munmap(usable + size / 2, page); });
    CHECK(holds(reserved + size, page, 99) && read_faults(reserved));
    for (std::size_t i = 0; i < 16; ++i)
        CHECK(holds(usable + i * (size / 16), page, i));
    CHECK(is_zero(usable + size - page, page));
}

PROGRAM(restored, reservations_around_the_mapping_of_pecos) {
    // One touches it from below, and one takes all the other places that it could have.
    constexpr std::uintptr_t own = 0x7e90'0000'0000, vast = std::uintptr_t{1} << 39;
    for (const std::uintptr_t start : {own - vast, own + 2 * mebibyte})
        static_cast<void>(mmap(reinterpret_cast<void*>(start), vast, PROT_NONE,
                               MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0));
    char* bytes = map(page);
    fill(bytes, page, 1);
    await_crash([&] { fill(bytes, page, 2); });
    CHECK(holds(bytes, page, 1));
}

PROGRAM(restored, generated_code) {
    char* code = map(page);
    const auto generate = [&](char result) {
        const char move_and_return[] = {'\xb8', result, 0, 0, 0, '\xc3'};
        MUST(mprotect(code, page, PROT_READ | PROT_WRITE));
        std::memcpy(code, move_and_return, sizeof move_and_return);
        MUST(mprotect(code, page, PROT_READ | PROT_EXEC));
    };
    generate(1);
    await_cut();
    generate(2);
    await_crash([&] { generate(1); });
    CHECK(reinterpret_cast<int (*)()>(code)() == 2);
}

PROGRAM(restored, private_file_mapping) {
    const int fd = file_with("data", "");
    char* contents = map(4 * page);
    fill(contents, 4 * page, 1);
    MUST(write(fd, contents, 4 * page));
    char* bytes = map(5 * page, MAP_PRIVATE, fd);
    close(fd);
    fill(bytes, 2 * page, 2);
    std::memset(bytes + 2 * page, 0, page);
    await_cut();
    MUST(madvise(bytes + page, page, MADV_DONTNEED));
    await_crash([&] { fill(bytes, 2 * page, 2); });
    CHECK(holds(bytes, page, 2) && is_zero(bytes + 2 * page, page));
    CHECK(std::memcmp(bytes + page, contents + page, page) == 0);
    CHECK(read_faults(bytes + 4 * page));
    MUST(madvise(bytes, 4 * page, MADV_DONTNEED));
    CHECK(holds(bytes, 4 * page, 1));
}

PROGRAM(restored, written_by_the_kernel) {
    char* source = map(8 * page);
    char* target = map(8 * page);
    fill(source, 8 * page, 1);
    fill(target, 8 * page, 2);
    const Pipe pipe;
    await_cut();
    MUST(write(pipe.out, source, 8 * page));
    MUST(read(pipe.in, target, 8 * page));
    await_crash([&] { fill(target, page, 2); });
    CHECK(holds(target, 8 * page, 1));
}

PROGRAM(restored, copies_after_fork) {
    char* bytes = map(4 * page);
    fill(bytes, 4 * page, 1);
    await_cut();
    fill(bytes + page, page, 2);
    const Meeting meeting;
    const pid_t child = spawn([&] {
        fill(bytes + 2 * page, page, 3);
        meeting.attend();
        CHECK(holds(bytes, page, 1) && holds(bytes + page, page, 2));
        CHECK(holds(bytes + 2 * page, page, 3));
    });
    fill(bytes, page, 4);
    meeting.hold_over_crash();
    reap(child);
    await_crash([&] { fill(bytes, page, 1); });
    CHECK(holds(bytes, page, 4) && holds(bytes + page, page, 2));
}

PROGRAM(restored, advice_about_fork) {
    char* wiped = map(page);
    char* withheld = map(page);
    fill(wiped, page, 1);
    await_cut();
    MUST(madvise(wiped, page, MADV_WIPEONFORK));
    MUST(madvise(withheld, page, MADV_DONTFORK));
    await_crash([&] { madvise(wiped, page, MADV_KEEPONFORK); });
    CHECK(holds(wiped, page, 1) && read_faults(withheld));
    reap(spawn([&] { CHECK(is_zero(wiped, page)); }));
}

PROGRAM(restored, huge_pages) {
    constexpr std::size_t huge = 2 * mebibyte;
    char* bytes = map(4 * huge);
    bytes += -reinterpret_cast<std::uintptr_t>(bytes) % huge;
    if (madvise(bytes, 3 * huge, MADV_HUGEPAGE) != 0)
        skip("this kernel has no transparent huge pages");
    fill(bytes, 2 * huge, 1);
    await_cut();
    fill(bytes + 2 * huge - page, page, 2);
    fill(bytes + 2 * huge + page, page, 3);
    await_crash([&] { fill(bytes, 2 * huge, 1); });
    CHECK(holds(bytes, 2 * huge - page, 1) && holds(bytes + 2 * huge - page, page, 2));
    CHECK(is_zero(bytes + 2 * huge, page) && holds(bytes + 2 * huge + page, page, 3));
}

PROGRAM(restored, rejoined_to_a_neighbour) {
    constexpr std::size_t size = 64 * page;
    constexpr int moving = MREMAP_MAYMOVE | MREMAP_FIXED;
    char* room = map(8 * size);
    MUST(mprotect(room, 8 * size, PROT_NONE));
    char *bytes = room + size, *away = room + 5 * size;
    MUST(mprotect(bytes, 2 * size, PROT_READ | PROT_WRITE));
    fill(bytes, 2 * size, 1);
    await_cut();
    CHECK(mremap(bytes + size, size, size, moving, away) == away);
    await_cut();
    CHECK(mremap(away, size, size, moving, bytes + size) == bytes + size);
    fill(bytes, size, 2);
    await_cut();
    fill(bytes, size, 3);
    await_crash([&] { fill(bytes, size, 2); });
    CHECK(holds(bytes, size, 3));
}

PROGRAM(restored, guard_pages) {
    constexpr int install = 102, remove = 103;
    char *bytes = map(8 * page), *moved = map(2 * page), *to = map(2 * page);
    fill(bytes, 8 * page, 1);
    if (madvise(bytes, page, install) != 0)
        skip("this kernel has no guard pages");
    MUST(madvise(moved, page, install));
    await_cut();
    MUST(madvise(bytes, page, remove));
    MUST(madvise(bytes + 2 * page, 2 * page, install));
    fill(bytes + 4 * page, page, 2);
    CHECK(mremap(moved, 2 * page, 2 * page, MREMAP_MAYMOVE | MREMAP_FIXED, to) == to);
    await_crash([&] { madvise(to, page, remove); });
    CHECK(is_zero(bytes, page) && holds(bytes + 4 * page, page, 2));
    CHECK(read_faults(bytes + 3 * page) && read_faults(to) && !read_faults(to + page));
    MUST(madvise(bytes, 8 * page, remove));
    CHECK(is_zero(bytes + 2 * page, 2 * page));
}

/// As smaps has it, of the mapping that starts there.
bool has_flag(const void* start, const char* flag) {
    FILE* smaps = std::fopen("/proc/self/smaps", "r");
    char line[512];
    bool is_it = false, has = false;
    while (std::fgets(line, sizeof line, smaps) != nullptr) {
        if (std::strncmp(line, "VmFlags:", 8) == 0)
            has |= is_it && std::strstr(line, flag) != nullptr;
        else if (line[0] < 'A' || line[0] > 'Z')
            is_it = std::strtoull(line, nullptr, 16) == reinterpret_cast<std::uintptr_t>(start);
    }
    std::fclose(smaps);
    return has;
}

PROGRAM(restored, droppable_memory) {
    constexpr int droppable = 0x08;
    void* bytes = mmap(nullptr, page, PROT_READ | PROT_WRITE, droppable | MAP_ANONYMOUS, -1, 0);
    if (bytes == MAP_FAILED)
        skip("this kernel has no droppable memory");
    fill(bytes, page, 1);
    const pid_t supervised = getppid();
    await_crash([&] { map(page, MAP_PRIVATE | MAP_ANONYMOUS, -1, bytes); });
    CHECK(has_flag(bytes, " dp"));
    // A random generator's state must not be used twice. Only a job has init for its parent.
    CHECK(supervised != 1 || is_zero(bytes, page));
}

PROGRAM(restored, left_out_of_dumps) {
    char* bytes = map(3 * page) + page;
    MUST(madvise(bytes, page, MADV_DONTDUMP));
    await_crash([&] { madvise(bytes, page, MADV_DODUMP); });
    CHECK(has_flag(bytes, " dd") && !has_flag(bytes + page, " dd"));
}

PROGRAM(restored, sealed_memory) {
    constexpr long sys_mseal = 462;
    char* bytes = map(2 * page);
    fill(bytes, page, 1);
    if (syscall(sys_mseal, bytes + (spoiling() ? page : 0), page, 0) != 0)
        skip("this kernel cannot seal memory");
    await_cut();
    fill(bytes, page, 2);
    await_crash();
    CHECK(holds(bytes, page, 2));
    CHECK_FAILS(mprotect(bytes, page, PROT_READ), EPERM);
    MUST(munmap(bytes + page, page));
}

PROGRAM(restored, thousands_of_mappings) {
    constexpr std::size_t count = 1500;
    char* bytes = map(2 * count * page);
    for (std::size_t i = 0; i < count; ++i) {
        fill(bytes + 2 * i * page, 64, i);
        MUST(mprotect(bytes + (2 * i + 1) * page, page, PROT_NONE));
    }
    await_crash([&] { munmap(bytes + 2 * (count - 1) * page, page); });
    for (std::size_t i = 0; i < count; ++i)
        CHECK(holds(bytes + 2 * i * page, 64, i));
}

}  // namespace
}  // namespace pecos::test::state
