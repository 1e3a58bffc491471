// SPDX-License-Identifier: MIT
#include "tests/bench/jobs/file_workloads.hpp"

#include <fmt/format.h>

#include "tests/jobs/rig.hpp"

namespace pecos::bench {
namespace {

std::string python(const std::string& program) {
    return "python3 -c " + test::shell_word(program);
}

FileWorkload appending(const char* name, const char* redirection) {
    return {.name = name,
            .description = fmt::format("dd makes 1,000,000 writes of 64 bytes to {}", redirection),
            .command =
                fmt::format("dd if=/dev/zero bs=64 count=1000000 status=none {}out", redirection),
            .before_each = "rm -f out"};
}

/// Four rows fill a page of 4 KiB.
FileWorkload updating(const char* name, const char* journal, int mebibytes) {
    const int rows = mebibytes * 1024;
    const std::string fill = fmt::format(
        "pragma journal_mode = off; pragma synchronous = off;"
        "create table t(id integer primary key, n integer, v blob);"
        "insert into t select value, 0, randomblob(1000) from generate_series(1, {});",
        rows);
    const std::string updates = python(
        fmt::format("import random\n"
                    "random.seed(1)\n"
                    "for _ in range(1000):\n"
                    "    print('begin;')\n"
                    "    for _ in range(10):\n"
                    "        print('update t set n = n + 1, v = randomblob(1000) where id =',\n"
                    "              random.randint(1, {}), ';')\n"
                    "    print('commit;')\n",
                    rows));
    return {
        .name = name,
        .description = fmt::format("1,000 transactions each update 10 random rows of 1 kB in {} "
                                   "MiB; journal_mode {}, default synchronous",
                                   mebibytes, journal),
        .command = fmt::format("sqlite3 -bail {0}.db <{0}.sql", mebibytes),
        .once = fmt::format("{{ test -e {0}.db || sqlite3 {0}.db {1}; }} && {2} >{0}.sql",
                            mebibytes, test::shell_word(fill), updates),
        .before_each = fmt::format("sqlite3 {}.db 'pragma journal_mode = {}'", mebibytes, journal),
        .is_timed = mebibytes > 1024};
}

FileWorkload unpacking() {
    return {
        .name = "tar",
        .description = "tar unpacks 30,000 files of up to 8 KiB into 300 new folders",
        .command = "tar -xf files.tar -C tree",
        .once = python("import io, random, tarfile\n"
                       "random.seed(1)\n"
                       "with tarfile.open('files.tar', 'w', format=tarfile.GNU_FORMAT) as tar:\n"
                       "    for i in range(30000):\n"
                       "        if i % 100 == 0:\n"
                       "            folder = tarfile.TarInfo(f'folder{i // 100}')\n"
                       "            folder.type, folder.mode = tarfile.DIRTYPE, 0o755\n"
                       "            tar.addfile(folder)\n"
                       "        file = tarfile.TarInfo(f'{folder.name}/file{i}')\n"
                       "        file.size = random.randint(1, 8192)\n"
                       "        tar.addfile(file, io.BytesIO(random.randbytes(file.size)))\n"),
        // Removing the last tree would slow the next run: ext4 passes over inodes just freed.
        .before_each = "{ test ! -e tree || mv tree \"$(mktemp -d -p .)\"; } && mkdir tree"};
}

FileWorkload removing() {
    return {.name = "rm",
            .description = "rm -r removes what tar unpacks",
            .command = "rm -r doomed",
            .once = unpacking().once,
            .before_each = "mkdir -p doomed && tar -xf files.tar -C doomed"};
}

FileWorkload renaming() {
    return {.name = "rename",
            .description =
                "5,000 times, Python opens state.tmp, writes 4 KiB, closes it and renames "
                "it over state; no fsync",
            .command = python("import os\n"
                              "for i in range(5000):\n"
                              "    with open('state.tmp', 'wb') as file:\n"
                              "        file.write(b'%8d' % i * 512)\n"
                              "    os.replace('state.tmp', 'state')\n"),
            .before_each = "rm -f state"};
}

}  // namespace

std::vector<FileWorkload> file_workloads() {
    return {appending("write", ">"),
            appending("append", ">>"),
            updating("sqlite-journal", "delete", 2048),
            updating("sqlite-wal", "wal", 2048),
            updating("sqlite-small-j", "delete", 64),
            updating("sqlite-small-w", "wal", 64),
            unpacking(),
            renaming(),
            removing()};
}

}  // namespace pecos::bench
