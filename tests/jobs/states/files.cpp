// SPDX-License-Identifier: MIT
// Open files, and the settings of a process that go with them.
#include <dirent.h>
#include <sys/file.h>
#include <sys/inotify.h>
#include <sys/personality.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include "tests/jobs/states/state.hpp"

namespace pecos::test::state {
namespace {

PROGRAM(restored, file_offsets) {
    const int first = file_with("a name\nwith (deleted)", "0123456789");
    const int duplicate = MUST(fcntl(first, F_DUPFD, 900));
    const int separate = MUST(open("a name\nwith (deleted)", O_RDONLY));
    await_cut();
    MUST(lseek(first, 4, SEEK_SET));
    MUST(lseek(separate, 4, SEEK_SET));
    await_crash([&] { dup2(separate, duplicate); });
    CHECK(gives(first, "456789") && gives(duplicate, "") && gives(separate, "456789"));
}

PROGRAM(restored, offset_shared_with_a_child) {
    const int fd = file_with("log", "");
    put(fd, "1");
    const Meeting meeting;
    const pid_t child = spawn([&] {
        meeting.attend();
        put(spoiling() ? open("log", O_WRONLY) : fd, "2");
    });
    meeting.hold_over_crash();
    reap(child);
    put(fd, "3");
    CHECK(file_holds("log", "123"));
}

PROGRAM(restored, descriptor_flags) {
    close(file_with("file", "text"));
    MUST(mkfifo("fifo", 0600));
    const int fds[] = {
        MUST(open("file", O_WRONLY | O_APPEND | O_CLOEXEC)),
        MUST(open("file", O_RDWR | O_NONBLOCK | O_DSYNC)),
        MUST(open("file", O_PATH)),
        MUST(open(".", O_RDONLY | O_DIRECTORY)),
        MUST(open("/dev/null", O_WRONLY)),
        MUST(open("/dev/zero", O_RDONLY)),
        MUST(open("/dev/urandom", O_RDONLY | O_CLOEXEC)),
        MUST(open("fifo", O_RDWR)),
    };
    struct Look {
        int status;
        int descriptor;
        ino_t inode;

        explicit Look(int fd = 0) : status(fcntl(fd, F_GETFL)), descriptor(fcntl(fd, F_GETFD)) {
            struct stat found {};
            MUST(fstat(fd, &found));
            inode = found.st_ino;
        }
        bool operator==(const Look&) const = default;
    } before[8];
    await_cut();
    MUST(fcntl(fds[5], F_SETFL, O_NONBLOCK));
    for (int i = 0; i < 8; ++i)
        before[i] = Look(fds[i]);
    await_crash([&] { fcntl(fds[0], F_SETFD, 0); });
    for (int i = 0; i < 8; ++i)
        CHECK(Look(fds[i]) == before[i]);
}

PROGRAM(restored, no_stray_descriptors) {
    close(STDIN_FILENO);
    await_crash([] { MUST(dup2(STDERR_FILENO, 700)); });
    for (int fd = 0; fd < 2048; ++fd)
        CHECK((fcntl(fd, F_GETFD) != -1) == (fd == STDOUT_FILENO || fd == STDERR_FILENO));
}

PROGRAM(restored, number_given_to_another_file) {
    const int fd = file_with("first", "one");
    close(file_with("second", "two"));
    await_cut();
    close(fd);
    CHECK(open("second", O_RDWR) == fd);
    await_crash([&] { dup2(open("first", O_RDWR), fd); });
    CHECK(gives(fd, "two"));
}

PROGRAM(restored, renamed_while_open) {
    const int fd = file_with("draft", "text");
    await_cut();
    MUST(rename("draft", "final"));
    close(file_with("draft", "other"));
    await_crash([&] { dup2(open("draft", O_RDWR), fd); });
    CHECK(gives(fd, "text") && file_holds("draft", "other"));
}

PROGRAM(restored, read_only_file_being_written) {
    // As git and cp make them.
    const int fd = MUST(open("object", O_WRONLY | O_CREAT | O_EXCL, 0444));
    put(fd, "head");
    await_crash([&] { lseek(fd, 0, SEEK_SET); });
    put(fd, " tail");
    struct stat status {};
    CHECK(file_holds("object", "head tail") && fstat(fd, &status) == 0 &&
          (status.st_mode & 0222) == 0);
}

PROGRAM(restored, named_once_complete) {
    const int fd = open(".", O_TMPFILE | O_WRONLY, 0640);
    if (fd < 0)
        skip("this filesystem has no O_TMPFILE");
    put(fd, "whole");
    await_crash([&] { put(fd, "whole"); });
    char link[32];
    std::snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    MUST(linkat(AT_FDCWD, link, AT_FDCWD, "result", AT_SYMLINK_FOLLOW));
    CHECK(file_holds("result", "whole"));
}

PROGRAM(restored, hundreds_of_descriptors) {
    constexpr int count = 600;
    close(file_with("file", ""));
    int fds[count];
    for (int i = 0; i < count; ++i)
        MUST(lseek(fds[i] = MUST(open("file", O_RDONLY)), i, SEEK_SET));
    await_crash([&] { close(fds[count - 1]); });
    for (int i = 0; i < count; ++i)
        CHECK(lseek(fds[i], 0, SEEK_CUR) == i);
}

PROGRAM(restored, folder_half_read) {
    constexpr int count = 50;
    MUST(mkdir("many", 0700));
    for (int i = 0; i < count; ++i) {
        char name[32];
        std::snprintf(name, sizeof name, "many/%d", i);
        close(file_with(name, ""));
    }
    const int fd = MUST(open("many", O_RDONLY));
    // The buffer has room for one entry.
    const auto next = [&] {
        char entry[32];
        return MUST(getdents64(fd, entry, sizeof entry)) > 0;
    };
    int seen = 0;
    while (seen < count / 2 && next())
        ++seen;
    await_crash([&] { lseek(fd, 0, SEEK_SET); });
    while (next())
        ++seen;
    CHECK(seen == count + 2);
}

PROGRAM(restored, folder_descriptor) {
    MUST(mkdir("folder", 0700));
    close(file_with("folder/old", "text"));
    const int folder = MUST(open("folder", O_RDONLY | O_DIRECTORY));
    await_crash([&] { dup2(open(".", O_RDONLY), folder); });
    // Both fail if it came back on a mount other than the job's.
    MUST(renameat(folder, "old", AT_FDCWD, "new"));
    char path[4096];
    CHECK(fchdir(folder) == 0 && getcwd(path, sizeof path) != nullptr);
}

PROGRAM(restored, file_locks) {
    const int record = file_with("record", "0123456789");
    const int whole = file_with("whole", "");
    const int description = file_with("description", "");
    struct flock range {
        F_WRLCK, SEEK_SET, 2, 3, 0
    };
    await_cut();
    MUST(fcntl(record, F_SETLK, &range));
    // Closing any descriptor of this file would drop the lock, as a careless resume might.
    MUST(dup(record));
    MUST(fcntl(description, F_OFD_SETLK, &range));
    MUST(flock(whole, LOCK_SH));
    await_crash([&] { close(open("record", O_RDONLY)); });
    reap(spawn([] {
        for (const char* name : {"record", "description"}) {
            struct flock found {
                F_RDLCK, SEEK_SET, 0, 0, 0
            };
            MUST(fcntl(MUST(open(name, O_RDWR)), F_GETLK, &found));
            CHECK(found.l_type == F_WRLCK && found.l_start == 2 && found.l_len == 3);
            CHECK(found.l_pid == (name[0] == 'r' ? getppid() : -1));
        }
        const int again = MUST(open("whole", O_RDONLY));
        CHECK_FAILS(flock(again, LOCK_EX | LOCK_NB), EWOULDBLOCK);
        MUST(flock(again, LOCK_SH | LOCK_NB));
    }));
}

PROGRAM(restored, working_directory_and_umask) {
    MUST(mkdir("inner folder", 0700));
    close(file_with("inner folder/here", "yes"));
    await_cut();
    MUST(chdir("inner folder"));
    umask(0136);
    await_crash([] { umask(022); });
    CHECK(file_holds("here", "yes") && umask(0) == 0136);
}

PROGRAM(restored, limits) {
    const int above_the_limit = MUST(fcntl(STDERR_FILENO, F_DUPFD, 500));
    const rlimit files{50, 100};
    const rlimit size{mebibyte, 2 * mebibyte};
    await_cut();
    MUST(setrlimit(RLIMIT_NOFILE, &files));
    MUST(setrlimit(RLIMIT_FSIZE, &size));
    await_crash([&] { setrlimit(RLIMIT_FSIZE, &files); });
    rlimit found{};
    CHECK(getrlimit(RLIMIT_NOFILE, &found) == 0 && found.rlim_cur == 50 && found.rlim_max == 100);
    CHECK(getrlimit(RLIMIT_FSIZE, &found) == 0 && found.rlim_cur == mebibyte);
    MUST(fcntl(above_the_limit, F_GETFD));
}

PROGRAM(restored, personality_flags) {
    MUST(personality(ADDR_NO_RANDOMIZE));
    await_crash([] { personality(0); });
    CHECK(personality(0xffffffff) == ADDR_NO_RANDOMIZE);
}

PROGRAM(restored, open_file_in_proc) {
    const int fd = MUST(open("/proc/self/comm", O_RDONLY));
    await_crash([&] { dup2(open("/proc/1/comm", O_RDONLY), fd); });
    CHECK(gives(fd, "job-state\n"));
}

PROGRAM(restored, file_watch) {
    MUST(mkdir("watched", 0700));
    const int fd = MUST(inotify_init1(IN_NONBLOCK));
    MUST(inotify_rm_watch(fd, MUST(inotify_add_watch(fd, "watched", IN_DELETE))));
    const int watch = MUST(inotify_add_watch(fd, "watched", IN_CREATE));
    alignas(inotify_event) char event[256];
    MUST(read(fd, event, sizeof event));
    await_crash([&] { inotify_rm_watch(fd, watch); });
    close(file_with("watched/new", ""));
    MUST(read(fd, event, sizeof event));
    const auto* found = reinterpret_cast<inotify_event*>(event);
    CHECK(found->wd == watch && found->mask == IN_CREATE);
}

PROGRAM(restored, removed_working_directory) {
    MUST(mkdir("doomed", 0700));
    MUST(chdir("doomed"));
    MUST(rmdir("../doomed"));
    await_crash([] { MUST(chdir("..")); });
    CHECK_FAILS(open("new", O_WRONLY | O_CREAT, 0600), ENOENT);
}

}  // namespace
}  // namespace pecos::test::state
