// SPDX-License-Identifier: MIT
#include "job/restore/aside.hpp"

#include <fcntl.h>
#include <sys/sendfile.h>
#include <unistd.h>

#include "job/trace/careful_open.hpp"
#include "pool/pool_file.hpp"
#include "support/text.hpp"
#include "support/units.hpp"

namespace pecos::job {
namespace {

namespace fs = std::filesystem;

/// Pipes and sockets have no bytes to keep.
void copy_tree(const fs::path& from, const fs::path& to) {
    const fs::file_status status = fs::symlink_status(from);
    if (fs::is_directory(status)) {
        fs::create_directory(to);
        for (const fs::directory_entry& entry : fs::directory_iterator(from))
            copy_tree(entry.path(), to / entry.path().filename());
    } else if (fs::is_regular_file(status) || fs::is_symlink(status)) {
        fs::copy(from, to, fs::copy_options::copy_symlinks);
    }
}

}  // namespace

fs::path Aside::new_place(const std::string& path, const std::string& what) {
    if (count_ == 0) {
        const mode_t usual = ::umask(077);
        std::error_code problem;
        fs::create_directories(folder_, problem);
        ::umask(usual);
        if (problem)
            throw system_error(problem.value(), "cannot make " + folder_.string());
        pool::sync_folder(folder_.parent_path());
        first_ = what;
    }
    const std::string name =
        fmt::format("{}-{}", ++count_, fs::path(path).filename().string().substr(0, 200));
    FileDescriptor::open(folder_ / "INDEX", O_WRONLY | O_CREAT | O_APPEND)
        .write_all(fmt::format("{}: {}\n", quote(name), what));
    return folder_ / name;
}

void Aside::keep_tail(const FileDescriptor& file, std::uint64_t offset) {
    const std::string what =
        fmt::format("{} of {} from byte {} on", format_size(file.status().st_size - offset),
                    quote(file.name()), offset);
    const auto copy =
        FileDescriptor::open(new_place(file.name(), what), O_WRONLY | O_CREAT | O_EXCL);
    auto at = static_cast<off_t>(offset);
    ssize_t moved = 0;
    while ((moved = ::sendfile(copy.get(), file.get(), &at, 1 * GiB)) > 0) {
    }
    if (moved < 0 || ::fsync(copy.get()) != 0)
        fail_errno("cannot write {}", copy.name());
    pool::sync_folder(folder_);
}

void Aside::take(const std::string& path) {
    const FileDescriptor parent = open_exactly(fs::path(path).parent_path(), O_PATH | O_DIRECTORY);
    const fs::path source = fs::path(parent.own_path()) / fs::path(path).filename();
    if (!parent || !fs::exists(fs::symlink_status(source)))
        return;
    const fs::path place = new_place(path, quote(path));
    if (::rename(source.c_str(), place.c_str()) != 0) {
        if (errno != EXDEV)
            fail_errno("cannot set aside {}", path);
        copy_tree(source, place);
        checked(::syncfs(FileDescriptor::open(folder_, O_RDONLY).get()), "sync what is set aside");
        fs::remove_all(source);
    }
    pool::sync_folder(folder_);
    pool::sync_folder(parent.own_path());
}

std::string Aside::report() const {
    if (count_ == 0)
        return {};
    return fmt::format("set aside in {} what came after the cut: {}{}", folder_.string(), first_,
                       count_ == 1 ? "" : fmt::format(" and {} more", count_ - 1));
}

}  // namespace pecos::job
