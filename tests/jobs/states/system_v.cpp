// SPDX-License-Identifier: MIT
// System V IPC.
#include <sys/msg.h>
#include <sys/sem.h>
#include <sys/shm.h>
#include <array>

#include "tests/jobs/states/state.hpp"

namespace pecos::test::state {
namespace {

key_t key_of_this_folder() {
    return MUST(ftok(".", 'p'));
}

PROGRAM(restored, system_v_segments) {
    const int id = MUST(shmget(key_of_this_folder(), 3 * page + 5, IPC_CREAT | IPC_EXCL | 0640));
    const int detached = MUST(shmget(IPC_PRIVATE, page, 0600));
    auto* bytes = static_cast<char*>(shmat(id, nullptr, 0));
    void* briefly = shmat(detached, nullptr, 0);
    fill(briefly, page, 3);
    MUST(shmdt(briefly));
    fill(bytes, 3 * page, 1);
    MUST(mprotect(bytes + page, page, PROT_READ));
    const Meeting meeting;
    const pid_t child = spawn([&] {
        meeting.attend();
        fill(bytes, page, 2);
    });
    meeting.gather();
    await_crash([&] { bytes[9] ^= 1; });
    CHECK(holds(bytes, 3 * page, 1) && write_faults(bytes + page));
    meeting.dismiss();
    reap(child);
    shmid_ds status{};
    CHECK(holds(bytes, page, 2) && shmget(key_of_this_folder(), 0, 0) == id);
    CHECK(shmctl(id, IPC_STAT, &status) == 0 && status.shm_segsz == 3 * page + 5 &&
          (status.shm_perm.mode & 0777) == 0640);
    CHECK(holds(shmat(detached, nullptr, SHM_RDONLY), page, 3) && shmdt(bytes) == 0 &&
          read_faults(bytes + 2 * page));
    CHECK(shmctl(id, IPC_RMID, nullptr) == 0 && shmctl(detached, IPC_RMID, nullptr) == 0);
}

PROGRAM(restored, system_v_semaphores) {
    const int id = MUST(semget(IPC_PRIVATE, 2, 0600));
    MUST(semctl(id, 0, SETVAL, 5));
    const Meeting meeting;
    const pid_t borrower = spawn([&] {
        sembuf take{0, -2, SEM_UNDO};
        MUST(semop(id, &take, 1));
        meeting.attend();
    });
    const pid_t waiter = spawn([&] {
        sembuf take{1, -1, 0};
        MUST(semop(id, &take, 1));
    });
    meeting.gather();
    await_crash([&] { semctl(id, 0, SETVAL, 3); });
    CHECK(semctl(id, 0, GETVAL) == 3);
    meeting.dismiss();
    reap(borrower);
    const int returned = semctl(id, 0, GETVAL);
    MUST(semctl(id, 1, SETVAL, 1));
    reap(waiter);
    CHECK(semctl(id, 1, GETVAL) == 0 && semctl(id, 0, IPC_RMID) == 0 && returned == 5);
}

PROGRAM(restored, system_v_messages) {
    const int id = MUST(msgget(IPC_PRIVATE, 0600));
    for (const std::array<long, 2> message : {std::array{2L, 20L}, {1L, 10L}, {2L, 21L}})
        MUST(msgsnd(id, message.data(), sizeof(long), 0));
    std::array<long, 2> got{};
    await_crash([&] { msgrcv(id, got.data(), sizeof(long), 2, 0); });
    long sum = 0;
    while (msgrcv(id, got.data(), sizeof(long), 0, IPC_NOWAIT) > 0)
        sum = sum * 100 + got[1];
    CHECK(msgctl(id, IPC_RMID, nullptr) == 0 && sum == 201021);
}

/// Makes a key between its two steps, and must be able to again after a crash there.
PROGRAM(tool, exclusive_key) {
    await_cut();
    const int id = MUST(semget(key_of_this_folder(), 1, IPC_CREAT | IPC_EXCL | 0600));
    await_cut();
    MUST(semctl(id, 0, IPC_RMID));
}

/// Reads the segment with the id that it is given.
PROGRAM(tool, outsiders_segment) {
    const auto* text = static_cast<const char*>(shmat(std::atoi(arguments[0]), nullptr, 0));
    await_cut();
    CHECK(std::strcmp(text, "theirs") == 0);
}

}  // namespace
}  // namespace pecos::test::state
