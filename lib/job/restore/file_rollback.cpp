// SPDX-License-Identifier: MIT
#include "job/restore/file_rollback.hpp"

#include <fcntl.h>
#include <unistd.h>

#include "job/capture/fingerprint.hpp"
#include "job/trace/careful_open.hpp"
#include "job/trace/tracee.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

bool is_own_output(const struct stat& file) {
    return leads_to(STDOUT_FILENO, file) || leads_to(STDERR_FILENO, file);
}

bool holds_the_same(const Fingerprint& print, const FileDescriptor& place) {
    if (print.checksums.empty())
        return true;
    const FileDescriptor file = reopen_regardless(place, O_RDONLY);
    for (std::size_t block = 0; block < print.checksums.size(); ++block) {
        if (!block_is_same(print, file, block))
            return false;
    }
    return true;
}

}  // namespace

FileRollback::FileRollback(const JobState& job, const Image& image,
                           const std::set<std::string>& accepted)
    : image_(image), accepted_(accepted) {
    std::vector<FileState> files = job.files;
    for (FileState& entry : decode_journal(image.journal())) {
        const auto is_it = [&](const MemoryFile& file) {
            return file.linked && file.name == entry.path;
        };
        if (std::ranges::any_of(job.memory_files, is_it))
            continue;
        if (entry.use == FileState::Use::created)
            created_.push_back(entry.path);
        else
            files.push_back(std::move(entry));
    }

    constexpr std::size_t most_named = 10;
    std::string problems;
    std::set<std::string> named;
    for (const FileState& file : files) {
        Checked& checked = checked_.emplace_back(
            Checked{file, open_exactly(file.path, O_PATH | O_NOFOLLOW), Action::none});
        const auto problem = check(checked);
        if (problem && accepts(file.path)) {
            checked.action = Action::accept;
            if (!checked.file && checked_.size() <= job.files.size() &&
                file.use != FileState::Use::written)
                fail(ErrorKind::not_found, "{} is gone, and the job needs it", quote(file.path));
        } else if (problem && named.insert(file.path).second && named.size() <= most_named) {
            problems += fmt::format("{} {} since epoch {}\n       ", quote(file.path), *problem,
                                    image.summary().epoch);
        }
        if (checked_.size() > job.files.size() && checked.action != Action::trim)
            checked_.pop_back();
    }
    if (named.size() > most_named)
        problems += fmt::format("and so have {} more files\n       ", named.size() - most_named);
    if (!problems.empty())
        fail(ErrorKind::failed,
             "{}restore that file, go on regardless with --accept FILE, or start over with: pecos "
             "run --fresh",
             problems);

    for (std::size_t i = 0; i < job.files.size(); ++i) {
        if (!checked_[i].file)
            checked_[i].file = open_exactly(job.files[i].path, O_RDONLY | O_CREAT | O_EXCL, 0666);
    }
}

std::optional<std::string> FileRollback::check(Checked& checked) {
    using enum FileState::Use;
    if (!checked.file)
        return "has been removed";
    const Fingerprint& print = checked.state.print;
    const struct stat status = checked.file.status();
    const Fingerprint now = fingerprint_of(status);
    const bool same_inode = now.inode == print.inode;
    const bool same_time = now.modified_ns == print.modified_ns;
    const FileState::Use use = checked.state.use;
    if (use == removed) {
        if (same_inode && (S_ISDIR(status.st_mode) || (same_time && now.size == print.size)))
            return std::nullopt;
        return "has been replaced";
    }
    if (!S_ISREG(status.st_mode) || (use == written && now.owner != print.owner))
        return "has been replaced";
    // The job's own writes may have come too soon, or through a mapping, to show in its times.
    if (use != written && looks_same(print, status))
        return std::nullopt;

    if (now.size < print.size) {
        if (now.size == 0 && same_inode && checked.state.copy != 0 && !is_own_output(status))
            return "has been shortened (a resume with > to it fills it again)";
        if (now.size != 0 || !is_own_output(status))
            return same_inode ? "has been shortened" : "has been replaced";
        if (checked.state.copy == 0)
            return "has been shortened (> does so, and >> does not)";
        checked.action = Action::refill;
        return std::nullopt;
    }
    const bool has_grown = now.size > print.size;
    if (!holds_the_same(print, checked.file) ||
        (has_grown ? use == mapped || !same_inode : print.first_block != 0 && !same_time))
        return same_inode || use == mapped ? "has changed" : "has been replaced";
    if (!has_grown || use != written)
        return std::nullopt;
    if (now.owner != ::geteuid() &&
        ::faccessat(AT_FDCWD, checked.file.own_path().c_str(), R_OK, AT_EACCESS) != 0)
        return "cannot be read, and so not trimmed, and has grown";
    checked.action = Action::trim;
    return std::nullopt;
}

bool FileRollback::accepts(std::filesystem::path path) const {
    while (!accepted_.contains(path) && path.has_relative_path())
        path = path.parent_path();
    return accepted_.contains(path);
}

bool FileRollback::is_of_job(int number) const {
    return std::ranges::any_of(
        checked_, [&](const Checked& checked) { return leads_to(number, checked.file.status()); });
}

void FileRollback::undo(const Checked& checked, Aside& aside) const {
    const Fingerprint& print = checked.state.print;
    const FileDescriptor file = reopen_regardless(checked.file, O_WRONLY);
    if (checked.action == Action::refill) {
        image_.read_pages(checked.state.copy,
                          [&](std::uint64_t offset, std::span<const std::byte> bytes) {
                              file.write_at(offset, bytes);
                          });
    } else if (static_cast<std::uint64_t>(file.status().st_size) > print.size) {
        aside.keep_tail(reopen_regardless(checked.file, O_RDONLY), print.size);
    } else {
        return;
    }
    // With its old time, a second resume knows it too. Only its owner may set that.
    const std::array<timespec, 2> times{
        {{0, UTIME_OMIT}, to_timespec(Nanoseconds(print.modified_ns))}};
    if (::ftruncate(file.get(), static_cast<off_t>(print.size)) != 0)
        fail_errno("cannot trim {}", file.name());
    ::futimens(file.get(), times.data());
    if (::fsync(file.get()) != 0)
        fail_errno("cannot sync {}", file.name());
}

void FileRollback::apply(JobState& job, Aside& aside) const {
    for (const Checked& checked : checked_) {
        if (checked.action == Action::trim || checked.action == Action::refill)
            undo(checked, aside);
    }
    for (const std::string& path : created_)
        aside.take(path);
    for (std::size_t i = 0; i < job.files.size(); ++i) {
        Fingerprint& print = job.files[i].print;
        const Fingerprint now = fingerprint_of(checked_[i].file.status());
        if (checked_[i].action != Action::accept)
            std::tie(print.inode, print.modified_ns, print.changed_ns) =
                std::tie(now.inode, now.modified_ns, now.changed_ns);
    }
}

}  // namespace pecos::job
