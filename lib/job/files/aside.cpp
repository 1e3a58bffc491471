// SPDX-License-Identifier: MIT
#include "job/files/aside.hpp"

#include <fmt/chrono.h>
#include <regex>

#include "job/files/digest.hpp"
#include "job/trace/careful_open.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

namespace fs = std::filesystem;

/// Folders that the job has closed to itself are opened, since we move or empty them.
void open_up(const FileDescriptor& place) {
    if (const mode_t mode = place.status().st_mode; S_ISDIR(mode) && (mode & S_IRWXU) != S_IRWXU)
        ::chmod(place.own_path().c_str(), (mode & ALLPERMS) | S_IRWXU);
}

void copy_ranges(const FileDescriptor& from, const std::vector<Range>& ranges, std::uint64_t shift,
                 const FileDescriptor& to) {
    std::vector<std::byte> bytes;
    for (const Range range : ranges) {
        for (const Range data : data_in(from, range)) {
            for_each_part(data, [&](Range part) {
                bytes.resize(part.size());
                read_or_zeros(from, part.start, bytes);
                to.write_at(part.start - shift, bytes);
            });
        }
    }
    if (!ranges.empty() &&
        ::ftruncate(to.get(), static_cast<off_t>(ranges.back().end - shift)) != 0)
        fail_errno("cannot write {}", to.name());
}

/// By descriptors, so that no link can lead it astray. Pipes and sockets have no bytes to keep.
void copy_tree(const FileDescriptor& from, const std::string& to, SyncList& to_sync) {
    const struct stat status = from.status();
    if (S_ISDIR(status.st_mode)) {
        open_up(from);
        fs::create_directory(to);
        to_sync.add_filesystem(to);
        for (const std::string& name : names_in(from)) {
            if (const FileDescriptor inner = open_place(from.get(), name))
                copy_tree(inner, path_in(to, name), to_sync);
        }
    } else if (S_ISREG(status.st_mode)) {
        const auto copy =
            std::make_shared<FileDescriptor>(FileDescriptor::open(to, O_WRONLY | O_CREAT | O_EXCL));
        copy_ranges(reopen_regardless(from, O_RDONLY), {{0, facts_of(status).size}}, 0, *copy);
        to_sync.add(copy);
    } else if (S_ISLNK(status.st_mode)) {
        fs::create_symlink(link_target_of(from), to);
    }
}

void remove_tree(int folder, const std::string& name) {
    const FileDescriptor place = open_place(folder, name);
    if (!place)
        return;
    const bool is_folder = S_ISDIR(place.status().st_mode);
    if (is_folder) {
        open_up(place);
        for (const std::string& inner : names_in(place))
            remove_tree(place.get(), inner);
    }
    if (::unlinkat(folder, name.c_str(), is_folder ? AT_REMOVEDIR : 0) != 0)
        fail_errno("cannot remove {}", quote(path_of(place)));
}

std::uint64_t space_of_tree(const FileDescriptor& place) {
    const struct stat status = place.status();
    std::uint64_t bytes = status.st_blocks * 512;
    if (S_ISDIR(status.st_mode) && ::faccessat(place.get(), ".", R_OK, AT_EACCESS) == 0) {
        for (const std::string& name : names_in(place)) {
            if (const FileDescriptor inner = open_place(place.get(), name))
                bytes += space_of_tree(inner);
        }
    }
    return bytes;
}

}  // namespace

Aside::Aside(const std::string& parent, const std::string& job)
    : folder_(fmt::format("{}/{}-{:%Y%m%d-%H%M%S}-{}", parent, job,
                          fmt::localtime(std::time(nullptr)), ::getpid())) {}

std::string Aside::new_place(const std::string& path, const std::string& what) {
    if (count_ == 0) {
        make_private_folder(folder_);
        index_ = FileDescriptor::open(folder_ + "/INDEX", O_WRONLY | O_CREAT | O_APPEND);
        first_ = what;
    }
    const std::string name = fmt::format("{}-{}", ++count_, name_of(path).substr(0, 200));
    index_.write_all(fmt::format("{}: {}\n", quote(name), what));
    to_sync_.add_place(index_);
    to_sync_.add_place(open_place(AT_FDCWD, folder_));
    return path_in(folder_, name);
}

void Aside::copy(const FileDescriptor& file, const std::vector<Range>& ranges, std::uint64_t shift,
                 const std::string& what) {
    const auto to = std::make_shared<FileDescriptor>(
        FileDescriptor::open(new_place(file.name(), what), O_WRONLY | O_CREAT | O_EXCL));
    copy_ranges(file, ranges, shift, *to);
    to_sync_.add(to);
}

void Aside::keep_tail(const FileDescriptor& file, std::uint64_t offset) {
    const Range tail{offset, facts_of(file.status()).size};
    if (tail.start < tail.end)
        copy(file, {tail}, offset,
             fmt::format("{} of {} from byte {} on", format_size(tail.size()), quote(file.name()),
                         offset));
}

void Aside::keep_parts(const FileDescriptor& file, const RangeSet& parts) {
    const std::vector<Range> ranges = parts.within({0, facts_of(file.status()).size});
    std::uint64_t bytes = 0;
    for (const Range range : ranges)
        bytes += range.size();
    if (bytes != 0)
        copy(file, ranges, 0,
             fmt::format("{} of {}, each at its own offset", format_size(bytes),
                         quote(file.name())));
}

void Aside::take(const FileDescriptor& folder, const std::string& name, const std::string& path) {
    const FileDescriptor source = open_place(folder.get(), name);
    if (!source)
        return;
    const std::string place = new_place(path, quote(path));
    open_up(source);
    if (::renameat(folder.get(), name.c_str(), AT_FDCWD, place.c_str()) == 0)
        return;
    if (errno != EXDEV)
        fail_errno("cannot set aside {}", quote(path));
    copy_tree(source, place, to_sync_);
    const bool is_same_folder =
        !copied_.empty() && leads_to(copied_.back().first->get(), folder.status());
    copied_.emplace_back(is_same_folder ? copied_.back().first
                                        : std::make_shared<FileDescriptor>(folder.duplicate()),
                         name);
}

void Aside::take(const std::string& path) {
    if (const FileDescriptor folder = open_exactly(folder_of(path), O_PATH | O_DIRECTORY))
        take(folder, name_of(path), path);
    sync();
}

void Aside::sync() {
    to_sync_.sync();
    for (const auto& [folder, name] : std::exchange(copied_, {}))
        remove_tree(folder->get(), name);
}

std::string Aside::report() const {
    if (count_ == 0)
        return {};
    return fmt::format("set aside in {} what came after the cut: {}{}", folder_, first_,
                       count_ == 1 ? "" : fmt::format(" and {} more", count_ - 1));
}

std::vector<AsideBatch> list_aside(const std::string& parent, const std::string& job) {
    const FileDescriptor folder = open_place(AT_FDCWD, parent, O_DIRECTORY);
    std::vector<AsideBatch> batches;
    const std::regex of_a_resume("(.+)-[0-9]{8}-[0-9]{6}-[0-9]+");
    for (const std::string& name : folder ? names_in(folder) : std::vector<std::string>()) {
        const FileDescriptor place = open_place(folder.get(), name, O_DIRECTORY | O_NOFOLLOW);
        std::smatch parts;
        if (!place || !std::regex_match(name, parts, of_a_resume) ||
            (!job.empty() && parts[1] != job))
            continue;
        AsideBatch batch{parts[1], path_in(parent, name), facts_of(place.status()).modified_ns,
                         space_of_tree(place)};
        const std::string index = try_read_whole(batch.folder + "/INDEX").value_or("");
        for (const std::string_view line : split_lines(index))
            batch.items.emplace_back(line);
        batches.push_back(std::move(batch));
    }
    std::ranges::sort(batches, {}, &AsideBatch::time_ns);
    return batches;
}

void remove_aside(const AsideBatch& batch) {
    remove_tree(AT_FDCWD, batch.folder);
    ::rmdir(folder_of(batch.folder).c_str());
}

}  // namespace pecos::job
