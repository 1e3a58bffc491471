// SPDX-License-Identifier: MIT
#include "job/files/removed_folders.hpp"

#include "support/text.hpp"

namespace pecos::job {
namespace {

constexpr std::string_view stand_in_prefix = ".pecos-removed-";

/// Puts a name before `stand_ins` for each removed folder on the way.
FileDescriptor climb(const FileDescriptor& start, std::string& stand_ins) {
    FileDescriptor folder = start.duplicate();
    while (folder && path_of(folder).empty()) {
        const struct stat status = folder.status();
        stand_ins.insert(0, fmt::format("/{}{:x}", stand_in_prefix, status.st_ino));
        folder = open_place(folder.get(), "..");
        if (folder && leads_to(folder.get(), status))
            return {};
    }
    return folder;
}

}  // namespace

FileDescriptor nearest_named_folder(const FileDescriptor& folder) {
    std::string unused;
    return climb(folder, unused);
}

std::string stand_in_for(const FileDescriptor& removed) {
    std::string stand_ins;
    const FileDescriptor named = climb(removed, stand_ins);
    if (!named || stand_ins.empty() ||
        keeping_of(named.get(), named.status().st_dev) == Keeping::none ||
        (named.status().st_uid != ::geteuid() &&
         ::faccessat(named.get(), ".", W_OK, AT_EACCESS) != 0))
        postpone("it uses the folder {}, which cannot be made again",
                 quote(read_link(removed.own_path())));
    return path_in(path_of(named), stand_ins.substr(1));
}

std::string real_part_of(std::string path) {
    while (path.starts_with('/') && name_of(path).starts_with(stand_in_prefix))
        path = folder_of(path);
    return path;
}

void StandInFolders::make(const std::string& path) {
    if (real_part_of(path) == path || made_.contains(path))
        return;
    make(folder_of(path));
    const mode_t usual = ::umask(0);
    const bool is_there = ::mkdir(path.c_str(), 0755) == 0 || errno == EEXIST;
    ::umask(usual);
    if (!is_there)
        fail_errno("cannot make {}", quote(path));
    made_.insert(path);
}

void StandInFolders::remove_all() {
    for (const std::string& path : std::exchange(made_, {}))
        ::rmdir(path.c_str());
}

}  // namespace pecos::job
