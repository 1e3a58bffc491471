// SPDX-License-Identifier: MIT
// Memory that has more than one way in, and files that have no name.
#include <sys/stat.h>

#include "tests/jobs/states/state.hpp"

namespace pecos::test::state {
namespace {

constexpr int shared_anonymous = MAP_SHARED | MAP_ANONYMOUS;

PROGRAM(restored, shared_with_a_child) {
    char* bytes = map(3 * page, shared_anonymous);
    fill(bytes, page, 1);
    const Meeting meeting;
    const pid_t child = spawn([&] {
        fill(bytes + page, page, 2);
        meeting.attend();
        CHECK(holds(bytes + 2 * page, page, 3));
        fill(bytes, page, 4);
    });
    meeting.gather();
    await_crash([&] { map(page, shared_anonymous, -1, bytes + 2 * page); });
    CHECK(holds(bytes, page, 1) && holds(bytes + page, page, 2));
    fill(bytes + 2 * page, page, 3);
    meeting.dismiss();
    reap(child);
    CHECK(holds(bytes, page, 4));
}

PROGRAM(restored, written_by_a_child_that_no_cut_saw) {
    char* bytes = map(4 * page, shared_anonymous);
    fill(bytes, 2 * page, 1);
    await_cut();
    reap(spawn([&] { fill(bytes, 4 * page, 2); }));
    await_crash([&] { fill(bytes, page, 1); });
    CHECK(holds(bytes, 4 * page, 2));
}

PROGRAM(restored, shared_pages_dropped_and_removed) {
    char* bytes = map(2 * page, shared_anonymous);
    fill(bytes, 2 * page, 1);
    await_cut();
    fill(bytes, page, 2);
    MUST(madvise(bytes, page, MADV_DONTNEED));
    MUST(madvise(bytes + page, page, MADV_REMOVE));
    await_crash([&] { madvise(bytes, page, MADV_REMOVE); });
    CHECK(holds(bytes, page, 2) && is_zero(bytes + page, page));
}

/// Reading first keeps the store from moving the file's times.
int add_through_a_mapping(int fd, int more) {
    volatile char* bytes = map(page, MAP_SHARED, fd);
    const int sum = bytes[0] + more;
    bytes[0] = static_cast<char>(sum);
    MUST(munmap(const_cast<char*>(bytes), page));
    return sum;
}

int memfd_at_rest(const char* name) {
    const int fd = MUST(memfd_create(name, 0));
    put(fd, "\1");
    MUST(ftruncate(fd, page));
    // Times that are fresh are not trusted anyway.
    usleep(50'000);
    return fd;
}

PROGRAM(restored, mapped_only_between_cuts) {
    const int fd = memfd_at_rest("window");
    for (int i = 0; i < 3; ++i) {
        await_cut();
        add_through_a_mapping(fd, 1);
    }
    await_crash([&] { add_through_a_mapping(fd, -1); });
    CHECK(add_through_a_mapping(fd, 0) == 4);
}

PROGRAM(tool, lend_a_memfd) {
    MUST(dup2(memfd_at_rest("lent"), 77));
    await_cut();
}

PROGRAM(restored, private_copies_of_a_file_without_a_name) {
    const int fd = MUST(memfd_create("private", 0));
    put(fd, "of the file");
    MUST(ftruncate(fd, 2 * page));
    CHECK(pwrite(fd, "further", 8, page) == 8);
    char* bytes = map(page, MAP_PRIVATE, fd);
    close(fd);
    const Meeting meeting;
    const pid_t child = spawn([&] {
        meeting.attend();
        CHECK(std::strcmp(bytes, "of the file") == 0);
    });
    bytes[0] = '!';
    meeting.gather();
    await_cut();
    bytes = static_cast<char*>(mremap(bytes, page, 2 * page, MREMAP_MAYMOVE));
    await_crash([&] { bytes[page] = 0; });
    CHECK(bytes[0] == '!' && std::strcmp(bytes + page, "further") == 0);
    meeting.dismiss();
    reap(child);
}

PROGRAM(restored, ring_mapped_twice) {
    const int fd = MUST(memfd_create("ring", 0));
    MUST(ftruncate(fd, page));
    char* ring = map(2 * page);
    map(page, MAP_SHARED, fd, ring);
    map(page, MAP_SHARED, fd, ring + page);
    close(fd);
    fill(ring, page, 1);
    await_crash([&] { fill(map(page, shared_anonymous, -1, ring), page, 1); });
    CHECK(holds(ring + page, page, 1));
    fill(ring + page, page, 2);
    CHECK(holds(ring, page, 2));
}

PROGRAM(restored, memory_file) {
    const int fd = MUST(memfd_create("notes", MFD_ALLOW_SEALING));
    MUST(ftruncate(fd, 3 * page + 7));
    char* bytes = map(page, MAP_SHARED, fd);
    put(fd, "old");
    await_cut();
    MUST(pwrite(fd, "new", 3, 0));
    MUST(pwrite(fd, "beyond", 6, 3 * page + 1));
    MUST(fcntl(fd, F_ADD_SEALS, F_SEAL_GROW | F_SEAL_SHRINK));
    await_crash([&] { bytes[0] = 'o'; });
    CHECK(std::strcmp(bytes, "new") == 0 && lseek(fd, 0, SEEK_CUR) == 3);
    CHECK(fcntl(fd, F_GET_SEALS) == (F_SEAL_GROW | F_SEAL_SHRINK));
    put(fd, "er");
    CHECK(std::strcmp(bytes, "newer") == 0);
    MUST(lseek(fd, 3 * page + 1, SEEK_SET));
    CHECK(gives(fd, "beyond"));
}

PROGRAM(restored, unlinked_file) {
    const int fd = file_with("scratch", "first draft");
    const int other = MUST(open("scratch", O_RDONLY));
    MUST(unlink("scratch"));
    await_cut();
    put(fd, "final");
    await_crash([&] { MUST(pwrite(fd, "first", 5, 0)); });
    put(fd, "!");
    CHECK(gives(other, "final!draft"));
    CHECK_FAILS(access("scratch", F_OK), ENOENT);
}

PROGRAM(restored, temporary_file_shrinks) {
    FILE* file = std::tmpfile();
    CHECK(file != nullptr);
    const int fd = fileno(file);
    put(fd, "a long line");
    await_cut();
    MUST(ftruncate(fd, 6));
    await_crash([&] { put(fd, "more"); });
    MUST(lseek(fd, 0, SEEK_SET));
    CHECK(gives(fd, "a long"));
}

PROGRAM(restored, shared_file_mapping) {
    const int fd = file_with("table", "");
    MUST(ftruncate(fd, page));
    char* bytes = map(page, MAP_SHARED, fd);
    std::memcpy(bytes, "before", 7);
    await_crash([&] { map(page, MAP_PRIVATE, fd, bytes); });
    std::memcpy(bytes + 6, " after", 7);
    char text[13];
    MUST(pread(fd, text, sizeof text, 0));
    CHECK(std::strcmp(text, "before after") == 0);
}

PROGRAM(restored, shared_mapping_made_writable_later) {
    const int fd = file_with("table", "old");
    char* bytes = static_cast<char*>(mmap(nullptr, page, PROT_READ, MAP_SHARED, fd, 0));
    close(fd);
    await_crash([&] { map(page, shared_anonymous, -1, bytes); });
    MUST(mprotect(bytes, page, PROT_READ | PROT_WRITE));
    bytes[0] = 'O';
    CHECK(file_holds("table", "Old"));
}

PROGRAM(restored, unlinked_posix_shared_memory) {
    char name[64];
    std::snprintf(name, sizeof name, "/job-state-%ld", now(CLOCK_REALTIME));
    const int fd = MUST(shm_open(name, O_RDWR | O_CREAT | O_EXCL, 0600));
    MUST(shm_unlink(name));
    MUST(ftruncate(fd, 2 * page));
    char* bytes = map(2 * page, MAP_SHARED, fd);
    close(fd);
    fill(bytes, 2 * page, 1);
    await_cut();
    fill(bytes, 2 * page, 2);
    await_crash([&] { fill(bytes, page, 1); });
    CHECK(holds(bytes, 2 * page, 2));
}

PROGRAM(restored, memfd_that_is_run) {
    const int program = MUST(open("/bin/true", O_RDONLY));
    const int fd = MUST(memfd_create("program", MFD_ALLOW_SEALING));
    char bytes[4096];
    for (ssize_t size = 0; (size = read(program, bytes, sizeof bytes)) > 0;)
        CHECK(write(fd, bytes, size) == size);
    CHECK(fchmod(fd, 0510) == 0 && fcntl(fd, F_ADD_SEALS, F_SEAL_GROW) == 0);
    await_crash([&] { fchmod(fd, 0400); });
    struct stat status {};
    CHECK(fstat(fd, &status) == 0 && (status.st_mode & 0777) == 0510 &&
          fcntl(fd, F_GET_SEALS) == F_SEAL_GROW);
    reap(spawn([&] {
        char name[] = "true";
        char* const words[]{name, nullptr};
        MUST(fexecve(fd, words, environ));
    }));
}

/// Each is a way for a write to leave no trace in the page tables of the processes at a cut.
PROGRAM(restored, large_shared_memory) {
    constexpr std::size_t size = 4 * mebibyte;
    const int fd = MUST(memfd_create("large", 0));
    MUST(ftruncate(fd, size));
    char* const both[]{map(size, MAP_SHARED, fd), map(size, MAP_SHARED | MAP_ANONYMOUS)};
    const auto mark = [&](int step) {
        // Until it is tracked again.
        for (int cuts = 0; cuts < (step == 0 ? 7 : 2); ++cuts)
            await_cut();
        return static_cast<std::size_t>(step) * 9 * page;
    };
    const auto store = [&](std::size_t at) {
        for (char* bytes : both)
            fill(bytes + at, page, at);
    };
    store(mark(0));
    const std::size_t by_child = mark(1);
    reap(spawn([&] { store(by_child); }));
    const std::size_t dropped = mark(2);
    store(dropped);
    for (char* bytes : both)
        MUST(madvise(bytes + dropped, page, MADV_DONTNEED));
    const std::size_t at_offset = mark(3);
    CHECK(pwrite(fd, "p", 1, static_cast<off_t>(at_offset)) == 1 &&
          lseek(fd, static_cast<off_t>(size - 1), SEEK_SET) > 0);
    mark(4);
    put(fd, "w");
    await_crash([&] { both[1][by_child] ^= 1; });
    for (char* bytes : both)
        CHECK(holds(bytes, page, 0) && holds(bytes + by_child, page, by_child) &&
              holds(bytes + dropped, page, dropped));
    CHECK(both[0][at_offset] == 'p' && both[0][size - 1] == 'w');
}

}  // namespace
}  // namespace pecos::test::state
