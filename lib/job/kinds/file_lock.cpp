// SPDX-License-Identifier: MIT
// Locks of flock() and fcntl().
#include "job/kinds/file_lock.hpp"

#include <sys/file.h>
#include <sys/syscall.h>

#include "job/kinds/kind.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

void take_lock(Puppet& main, int number, const FileLock& lock, const std::string& name) {
    const std::string action = fmt::format("lock {} again", quote(name));
    if (lock.kind == FileLock::Kind::flock) {
        main.call(action, SYS_flock, number, (lock.exclusive ? LOCK_EX : LOCK_SH) | LOCK_NB);
        return;
    }
    struct flock range {};
    range.l_type = lock.exclusive ? F_WRLCK : F_RDLCK;
    range.l_start = lock.start;
    range.l_len = lock.length;
    main.call(action, SYS_fcntl, number, lock.kind == FileLock::Kind::posix ? F_SETLK : F_OFD_SETLK,
              main.put_value(range));
}

class FileLockKind final : public StateKind {
    void restore_descriptor(Resume& resume, const ProcessState& process,
                            const DescriptorState& descriptor) override {
        const OpenFile& file = resume.job.open_files[descriptor.open_file];
        for (const FileLock& lock : descriptor.locks)
            take_lock(
                resume.puppets.at(process.id), descriptor.number, lock,
                file.kind == OpenFile::Kind::file ? resume.job.files[file.index].path : file.path);
    }
};

}  // namespace

/// Each is a line such as "lock: 1: POSIX ADVISORY WRITE 359 00:13:11691 0 EOF".
std::vector<FileLock> locks_in(const KeyedText& info) {
    std::vector<FileLock> locks;
    if (info.value("lock").empty())
        return locks;
    for (const std::string_view line : split_lines(info.text())) {
        const std::vector<std::string_view> words = split_words(line);
        if (words.size() < 9 || words[0] != "lock:")
            continue;
        if (words[2] != "POSIX" && words[2] != "OFDLCK" && words[2] != "FLOCK")
            refuse("it holds a lease on a file");
        const auto kind = words[2] == "POSIX"   ? FileLock::Kind::posix
                          : words[2] == "FLOCK" ? FileLock::Kind::flock
                                                : FileLock::Kind::open_file;
        const auto start = static_cast<std::int64_t>(to_number(words[7]));
        const auto last = static_cast<std::int64_t>(to_number(words[8]));
        locks.push_back(
            {kind, words[4] == "WRITE", start, words[8] == "EOF" ? 0 : last - start + 1});
    }
    return locks;
}

KindPointer make_file_lock_kind(Surroundings& /*surroundings*/) {
    return std::make_unique<FileLockKind>();
}

}  // namespace pecos::job
