// SPDX-License-Identifier: MIT
// Each kind of change that a job makes to files after its last cut is taken back.
#include "tests/jobs/crashed_files.hpp"
#include "tests/jobs/small_filesystem.hpp"

namespace pecos::test {
namespace {

/// Both parts are Python, and run in a folder with a few files.
struct Deed {
    const char* name;
    const char* before_the_cut;
    const char* after_it;
};

void PrintTo(const Deed& deed, std::ostream* out) {
    *out << deed.name;
}

/// It looks at the tree just before the deed, so a resumed job sees what the rollback has left.
constexpr const char* doer = R"(
import ctypes, fcntl, hashlib, mmap, socket, sqlite3, subprocess, sys, time
from os import *
libc = ctypes.CDLL(None)
def at(step):
    print('at', step, file=sys.stderr, flush=True)
    while not path.exists(f'{environ["HOME"]}/go-{step}'): time.sleep(0.005)
def put(name, text, flags=O_TRUNC):
    f = open(name, O_WRONLY | O_CREAT | flags, 0o644); write(f, text); close(f)
def look(name='.'):
    s = lstat(name); seen = [name, s.st_mode, s.st_uid, s.st_nlink, s.st_mtime_ns]
    if stat.S_ISLNK(s.st_mode): return seen + [readlink(name)]
    if not s.st_mode & 0o400: return seen
    seen += [(x, getxattr(name, x)) for x in listxattr(name)]
    if stat.S_ISDIR(s.st_mode): return seen + [look(f'{name}/{x}') for x in sorted(listdir(name))]
    if not stat.S_ISREG(s.st_mode): return seen
    f = open(name, O_RDONLY); digest = hashlib.md5(read(f, 1 << 24)).hexdigest(); close(f)
    return seen + [s.st_ino, digest]
import stat
makedirs('tree/d/e'); chdir('tree')
put('a', bytes(range(251)) * 9000); put('b', b'second'); put('d/e/c', b'third')
symlink('a', 's'); mkfifo('p'); link('b', 'd/twin'); setxattr('b', 'user.x', b'old')
exec(sys.argv[1])
at_the_cut = look(); at(1)
now = look()
assert now == at_the_cut, f'{now}\nis not\n{at_the_cut}'
exec(sys.argv[2]); assert look() != at_the_cut; at(2)
)";

constexpr const char* open_a = "f = open('a', O_RDWR)";
constexpr const char* at_end_of_a = "f = open('a', O_WRONLY); lseek(f, 0, SEEK_END)";

constexpr Deed deeds[] = {
    {"overwrite", "", "put('a', b'new', 0)"},
    {"overwrite_an_open_file", open_a, "write(f, b'new')"},
    {"overwrite_many_times", open_a, "for i in range(3000): write(f, b'n' * 700)"},
    {"overwrite_from_threads", open_a,
     "import threading\n"
     "ts = [threading.Thread(target=lambda: [write(f, b'n' * 900) for i in range(500)]) for t in "
     "'ab']\n"
     "[t.start() for t in ts]; [t.join() for t in ts]"},
    {"pwrite", open_a, "pwrite(f, b'new', 2000000); pwritev(f, [b'x', b'y'], 4095)"},
    {"seek_back", at_end_of_a, "lseek(f, -9000, SEEK_CUR); writev(f, [b'x', b'y'])"},
    {"seek_back_in_a_child", at_end_of_a,
     "p = fork() or _exit(lseek(f, 0, 0)); waitpid(p, 0); write(f, b'x')"},
    {"seek_back_as_standard_input", at_end_of_a, "dup2(f, 0); lseek(0, 5, 0); write(f, b'x')"},
    {"write_through_a_copy", open_a, "write(dup(f), b'x'); dup2(f, 40); write(40, b'y' * 9000)"},
    {"write_in_another_program", open_a, "subprocess.run(['echo', 'new'], stdout=f)"},
    {"write_through_a_sent_descriptor", open_a,
     "x, y = socket.socketpair(); socket.send_fds(x, [b'.'], [f])\n"
     "write(socket.recv_fds(y, 1, 1)[1][0], b'new')"},
    {"stop_appending", "f = open('a', O_WRONLY | O_APPEND)",
     "fcntl.fcntl(f, fcntl.F_SETFL, 0); write(f, b'new')"},
    {"rewrite_a_large_file", "", "put('a', b'n' * 3000000)"},
    {"truncate", open_a, "truncate('b', 9000); ftruncate(f, 5000); ftruncate(f, 3000000)"},
    {"punch_a_hole", open_a, "assert libc.fallocate(f, 3, 4096, 50000) == 0"},
    {"fill_a_hole", "f = open('b', O_RDWR); ftruncate(f, 1 << 22)", "pwrite(f, b'x', 1 << 21)"},
    {"copy_file_range", open_a,
     "g = open('b', O_RDONLY); copy_file_range(g, f, 3); copy_file_range(g, f, 3, 0, 70000)"},
    {"splice_and_sendfile", open_a,
     "r, w = pipe(); write(w, b'new'); splice(r, f, 3, None, 70000)\n"
     "sendfile(f, open('b', O_RDONLY), 0, 6)"},
    {"direct_io", "f = open('a', O_RDWR | O_DIRECT)", "write(f, mmap.mmap(-1, 8192))"},
    {"store_to_a_mapping", "m = mmap.mmap(open('a', O_RDWR), 0); m[0] = 7", "m[0] = m[70000] = 9"},
    {"store_to_a_new_mapping", "", "mmap.mmap(open('a', O_RDWR), 0)[70000] = 9"},
    {"store_to_a_mapping_that_grew", "m = mmap.mmap(open('a', O_RDWR), 4096)",
     "m.resize(900000); m[70000] = 9"},
    {"store_to_a_mapping_made_writable",
     "libc.mmap.restype = ctypes.c_void_p; m = libc.mmap(0, 8192, 1, 1, open('a', O_RDWR), 0)",
     "libc.mprotect(ctypes.c_void_p(m), 8192, 3); ctypes.memset(m, 9, 5000)"},
    {"records_with_their_own_crc",
     "record = lambda n: n + ctypes.c_uint32(__import__('zlib').crc32(n)).value.to_bytes(4, "
     "'little')\n"
     "put('b', record(b'100'))",
     "put('b', record(b'110'), 0)"},
    {"remove", "", "unlink('a'); unlink('s'); unlink('p'); put('a', b'another')"},
    {"remove_and_go_on_writing", open_a,
     "unlink('a'); write(f, b'new'); assert fstat(f).st_nlink == 0"},
    {"remove_one_of_two_names", "", "unlink('b'); assert lstat('d/twin').st_nlink == 1"},
    {"remove_the_name_that_is_open", "f = open('b', O_WRONLY | O_APPEND); unlink('b')",
     "write(f, b'more')"},
    {"hold_a_fifo_by_a_name_that_is_gone",
     "f = open('p', O_RDWR); link('p', 'd/q'); unlink('p'); chmod('d/q', 0o200)",
     "assert fstat(f).st_ino == lstat('d/q').st_ino; unlink('d/q')"},
    {"hold_a_file_in_a_closed_folder", "f = open('d/e/c', O_RDWR); chmod('d/e', 0)",
     "assert read(f, 9) == b'third'; chmod('d/e', 0o700); pwrite(f, b'x', 0)"},
    {"widen_the_mapping_of_a_removed_file",
     "libc.mmap.restype = libc.mremap.restype = ctypes.c_void_p; f = open('a', O_RDWR)\n"
     "m = libc.mmap(0, 4096, 3, 1, f, 0); close(f); unlink('a')",
     "m = libc.mremap(ctypes.c_void_p(m), 4096, 8192, 1)\n"
     "assert ctypes.string_at(m + 5000, 1)[0] == 5000 % 251; unlink('b')"},
    {"widen_the_mapping_of_a_removed_file_that_none_may_read",
     "libc.mmap.restype = libc.mremap.restype = ctypes.c_void_p; f = open('a', O_RDWR)\n"
     "m = libc.mmap(0, 4096, 3, 1, f, 0); close(f); chmod('a', 0); unlink('a')",
     "m = libc.mremap(ctypes.c_void_p(m), 4096, 8192, 1)\n"
     "assert ctypes.string_at(m + 5000, 1)[0] == 5000 % 251; unlink('b')"},
    {"remove_a_tree", "chmod('d/e', 0o750)", "__import__('shutil').rmtree('d'); mkdir('d')"},
    {"work_in_a_removed_folder",
     "makedirs('../n/m')\n"
     "p = fork() or chdir('../n/m') or rmdir('../m') or rmdir('../../n') or at(1) or "
     "chdir('../..') or "
     "_exit(not path.exists('tree'))\n"
     "while path.exists('../n'): pass",
     "assert waitpid(p, 0)[1] == 0; unlink('b')"},
    {"hold_a_removed_folder",
     "mkdir('d/n'); f = open('d/n', O_RDONLY); rmdir('d/n'); chmod('d', 0o500)",
     "assert listdir(f) == [] and fstat(f).st_nlink == 0\n"
     "assert lstat('..', dir_fd=f).st_ino == lstat('d').st_ino; unlink('b')"},
    {"rename_over", "", "put('new', b'x'); rename('new', 'a'); rename('b', 'a')"},
    {"exchange", "", "assert libc.renameat2(-100, b'a', -100, b'd', 2) == 0"},
    {"rename_a_folder_and_back", "", "rename('d', 'x'); put('x/e/c', b'new'); rename('x', 'd')"},
    {"turn_folders_inside_out", "", "rename('d/e', 'e'); rename('d', 'e/d'); rename('e', 'd')"},
    {"move_old_files_into_new_folders", "",
     "mkdir('n'); mkdir('m'); rename('a', 'n/a'); link('b', 'n/b'); rename('n', 'm/n')"},
    {"write_through_a_new_link", "", "link('a', 'l'); put('l', b'more', O_APPEND)"},
    {"make_special_files", "",
     "symlink('b', 't'); mkfifo('q'); socket.socket(socket.AF_UNIX).bind('u')"},
    {"move_a_listening_socket",
     "u = socket.socket(socket.AF_UNIX); u.bind('u'); u.listen(); rename('u', 'd/v')",
     "rename('d/v', 'w'); socket.socket(socket.AF_UNIX).connect('w')"},
    {"chmod", open_a, "fchmod(f, 0o400); chmod('b', 0); chmod('d/e', 0); chmod('d', 0o500)"},
    {"open_up", "chmod('b', 0); chmod('d', 0o500)",
     "chmod('b', 0o600); setxattr('b', 'user.x', b'new'); chmod('d', 0o700); unlink('d/twin')"},
    {"set_times", "", "utime('a', (1, 1)); utime('d'); utime('s', (2, 2), follow_symlinks=False)"},
    {"set_attributes", "", "removexattr('b', 'user.x'); setxattr('a', 'user.y', b'new')"},
    {"sqlite", "c = sqlite3.connect('db', isolation_level=None); c.execute('create table t(x)')",
     "c.execute('insert into t values (zeroblob(90000))')"},
    {"sqlite_with_a_write_ahead_log",
     "c = sqlite3.connect('db', isolation_level=None); c.execute('pragma journal_mode = wal')\n"
     "c.execute('create table t(x)')",
     "c.execute('insert into t values (zeroblob(90000))'); c.close()"},
};

/// Leaves a job that has crashed after the deed, and was last cut before it.
void crash_after_deed(const JobRig& rig, const Deed& deed) {
    rig.write("doer.py", doer);
    const auto first =
        rig.start(fmt::format("{}-- python3 doer.py {} {}", run_job,
                              shell_word(deed.before_the_cut), shell_word(deed.after_it)));
    first->await_text("at 1");
    rig.await_cut(*first);
    first->crash();
    rig.write("go-1");
    const auto second = rig.start(resume_job + "--epoch 1h");
    second->await_text("at 2");
    second->crash();
    rig.write("go-2");
}

TEST(DeedsControl, WithoutTheUndoLogTheyStay) {
    for (const char* deed : {"put('a', b'new', 0)", "unlink('p')", "chmod('d/e', 0o700)"}) {
        const JobRig rig(User::ordinary);
        crash_after_deed(rig, {"", "", deed});
        const auto last = rig.start("sh -c 'rm -r $PECOS_POOL.undo; " + resume_job + "--accept /'");
        EXPECT_EQ(last->finish(), "exit 1") << deed;
        EXPECT_THAT(last->err(), HasSubstr("\nis not\n")) << deed;
    }
}

class Deeds : public ::testing::TestWithParam<Deed> {};

TEST_P(Deeds, AreTakenBack) {
    const JobRig rig(User::ordinary);
    crash_after_deed(rig, GetParam());
    const auto last = rig.start(resume_job);
    EXPECT_EQ(last->finish(), "exit 0") << last->err();
    EXPECT_THAT(last->err(), HasSubstr("at 2")) << "the deed was not done again";
    EXPECT_EQ(rig.check("find . -name '.pecos-*' 2>/dev/null; ls " + rig.pool_folder() +
                        " | grep -v aside"),
              "pool\n");
}

INSTANTIATE_TEST_SUITE_P(Rollback, Deeds, ::testing::ValuesIn(deeds),
                         ::testing::PrintToStringParamName());

class Undo : public Files {
protected:
    void expect_to_be_told_of_a_gap(const std::string& change, const std::string& cause) {
        rig.write("data", "old\n");
        const auto job = rig.start(run_job + "-- " + script("at 1; " + change));
        job->await_text("at 1");
        rig.await_cut(*job);
        go(1);
        job->await_text("cannot take back");
        EXPECT_THAT(job->err(), HasSubstr(cause));
        job->await_text("at 2");
        EXPECT_THAT(rig.check("pecos job list"),
                    AllOf(HasSubstr("cannot resume"), HasSubstr(cause)));
        job->crash();
        expect_refusal(resume_job, cause);
    }
};

TEST_F(Undo, AnOwnerIsPutBack) {
    SKIP_UNLESS_ROOT();
    rig.check("install -m 4755 /dev/null data");
    crash_after("true", "stat -c '%u %a' data; chown 7 data");
    EXPECT_EQ(complete(), "0 4755\n");
}

TEST_F(Undo, MakeRunsAStepAgainWhoseStampCameAfterTheCut) {
    rig.write("Makefile", "stamp: source\n\t@cp source product; touch stamp; echo made\n");
    rig.check("touch -d '1 hour ago' stamp; echo text >source");
    crash_after("true", "make -s");
    EXPECT_EQ(complete() + rig.read("product"), "made\ntext\n");
}

TEST_F(Undo, AnOutputPatchedBeforeTheCutIsRefilledAsItWas) {
    crash_after(
        "head -c 3000000 /dev/zero; sleep 0.1; printf x | dd seek=9 conv=notrunc status=none\n"
        "sleep 0.1",
        "true", ">out");
    const std::string at_the_cut = rig.read("out");
    complete(line);
    EXPECT_TRUE(rig.read("out") == at_the_cut && at_the_cut.find('x') != std::string::npos);
}

TEST_F(Undo, AJobThatEmptiesAFolderAsItReadsItMissesNoName) {
    // On a tmpfs, a name that is put back comes first.
    const std::string queue = rig.pool_folder() + "/queue";
    rig.check(fmt::format("mkdir {0}; cd {0}; seq 3000 | xargs touch", queue));
    rig.write("consume.py",
              "import os, sys, time\n"
              "for count, entry in enumerate(os.scandir(sys.argv[1])):\n"
              "    os.unlink(entry)\n"
              "    if step := {10: 1, 2500: 2}.get(count):\n"
              "        print('at', step, file=sys.stderr, flush=True)\n"
              "        while not os.path.exists(f'go-{step}'): time.sleep(0.01)\n"
              "print(count + 1, len(os.listdir(sys.argv[1])))\n");
    interrupt(run_job + "-- python3 consume.py " + queue);
    lose_the_way_to_step_two();
    EXPECT_EQ(complete(), "3000 0\n");
}

TEST_F(Undo, ARemovedFolderComesBackAsItself) {
    const JobRig on_disk(User::ordinary, Storage::disk);
    const std::string tree = on_disk.pool_folder() + "/tree";
    const std::string inodes =
        on_disk.check("mkdir -p " + tree + "/a/b; find " + tree + " -printf '%i\\n'");
    const auto job = on_disk.start(fmt::format(
        "pecos run --name job --epoch 1h -- sh -c 'find {0} -printf \"%i\\n\"; rm -r {0}; mkdir -p "
        "{0}-new/c/d; echo done >&2; until [ -e go ]; do :; done'",
        tree));
    job->await_text("done");
    job->crash();
    on_disk.write("go");
    EXPECT_EQ(on_disk.check(resume_job), inodes);
}

TEST_F(Undo, IoUringIsKnownAtOnce) {
    const std::string ring =
        "python3 -c 'import ctypes, sys, time\n"
        "if ctypes.CDLL(None).syscall(425, 4, ctypes.create_string_buffer(120)) < 0: exit(1)\n"
        "print(\"at 2\", file=sys.stderr); time.sleep(int(sys.argv[1]))' ";
    if (rig.start(ring + "0")->finish() != "exit 0")
        GTEST_SKIP() << "this kernel has no io_uring";
    expect_to_be_told_of_a_gap(ring + "100", "io_uring");
}

TEST_F(Undo, AChangeAfterAChrootIsKnownAtOnce) {
    SKIP_UNLESS_ROOT();
    expect_to_be_told_of_a_gap(
        "python3 -c 'import os, sys, time; os.chroot(\".\"); os.unlink(\"/data\")\n"
        "print(\"at 2\", file=sys.stderr); time.sleep(100)'",
        "chroot");
}

TEST_F(Undo, NoRoomForOldBytesIsKnownAtOnceAndLastsUntilTheNextCut) {
    const SmallFilesystem small(rig.pool_folder());
    if (!small)
        GTEST_SKIP() << "this needs the right to mount";
    rig.check("yes | head -c 100000000 >large");
    const auto job = rig.start(run_job + "-- " + script("at 1; echo new >large; at 2; cat large"));
    job->await_text("at 1");
    go(1);
    job->await_text("no room");
    job->await_text("protected again");
    job->await_text("at 2");
    rig.await_cut(*job);
    job->crash();
    EXPECT_EQ(complete(), "new\n");
}

TEST_F(Undo, TheRoomOfARemovedFileIsFreeWhenTheJobNeedsIt) {
    const SmallFilesystem small(rig.pool_folder());
    if (!small)
        GTEST_SKIP() << "this needs the right to mount";
    rig.check(
        fmt::format("cd {}; head -c 60M /dev/zero >old; pecos run --name job --epoch 1h -- "
                    "sh -ec 'rm old; head -c 60M /dev/zero >new'",
                    rig.pool_folder()));
    EXPECT_EQ(rig.check("ls " + rig.pool_folder()), "new\npool\n");
}

TEST_F(Undo, APoolInAFolderThatItsUserCannotWriteKeepsItsLogElsewhere) {
    const JobRig user(User::ordinary);
    user.check(run_job + "-- true; echo 1 >count; chmod 500 " + user.pool_folder());
    const auto job = user.start(
        "pecos run --name job --epoch 1h -- sh -c "
        "'echo $(($(cat count) + 1)) >count; echo done >&2; until [ -e go ]; do :; done'");
    job->await_text("done");
    job->crash();
    user.write("go");
    EXPECT_EQ(user.check(resume_job + "; cat count; chmod 700 " + user.pool_folder()), "2\n");
}

TEST_F(Undo, ALogThatIsGoneOrDamagedIsRefused) {
    rig.write("count", "one\n");
    crash_after("true", "cat count; echo two >count");
    rig.check("mv \"$PECOS_POOL.undo\" away");
    expect_refusal(resume_job, "is gone");
    rig.check(
        "cp -a away \"$PECOS_POOL.undo\"; for log in \"$PECOS_POOL\".undo/*/log-?; do "
        "printf '\\377' | dd of=$log bs=1 seek=100 conv=notrunc; done");
    // Records of files on a disk are synced, and so known to have been there.
    expect_refusal(resume_job, "damaged");
    rig.check("rm -r \"$PECOS_POOL.undo\"; mv away \"$PECOS_POOL.undo\"");
    EXPECT_EQ(complete(), "one\n");
}

TEST_F(Undo, APoolThatHasBeenMovedFindsItsLog) {
    rig.write("count", "one\n");
    crash_after("true", "cat count; echo two >count");
    rig.check("cp \"$PECOS_POOL\" stale; mv \"$PECOS_POOL\" moved");
    EXPECT_EQ(complete(resume_job + "--pool moved"), "one\n");
    EXPECT_EQ(rig.check("ls " + rig.pool_folder()), "");
    rig.check("mv stale \"$PECOS_POOL\"");
    expect_refusal(resume_job, "undo log");
}

TEST_F(Undo, TheSpaceOfOldBytesIsGivenBack) {
    const JobRig on_disk(User::current, Storage::disk);
    on_disk.check("yes | head -c 30000000 | tee first >second");
    const auto job = on_disk.start(
        run_job + "-- sh -c ': >first; rm second; echo done >&2; while sleep 0.01; do :; done'");
    job->await_text("done");
    job->await("the space",
               [&] { return std::stoi(on_disk.check("du -sk \"$PECOS_POOL.undo\"")) < 1000; });
    job->crash();
    on_disk.check("pecos job remove job");
    EXPECT_EQ(on_disk.check("ls " + on_disk.pool_folder()), "pool\n");
}

}  // namespace
}  // namespace pecos::test
