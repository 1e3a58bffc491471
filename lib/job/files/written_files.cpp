// SPDX-License-Identifier: MIT
#include "job/files/written_files.hpp"

#include "job/files/stash.hpp"

namespace pecos::job {
namespace {

/// Through its folder and those below, then those below the next one up, and so on for a while.
std::string search_near(const std::string& path, const struct stat& file) {
    int looks_left = 20'000;
    std::set<std::string> seen;
    for (std::string top = folder_of(path); looks_left > 0 && !seen.contains(top);
         top = folder_of(top)) {
        for (std::deque<std::string> folders{top}; !folders.empty() && looks_left > 0;
             folders.pop_front()) {
            const FileDescriptor folder = open_place(AT_FDCWD, folders.front());
            if (!seen.insert(folders.front()).second || !folder ||
                folder.status().st_dev != file.st_dev ||
                ::faccessat(folder.get(), ".", R_OK, AT_EACCESS) != 0)
                continue;
            for (const std::string& name : names_in(folder)) {
                std::string other = path_in(folders.front(), name);
                struct stat status {};
                if (--looks_left < 0 || is_passing_name(name) || name == Stash::beside_log ||
                    ::fstatat(folder.get(), name.c_str(), &status, AT_SYMLINK_NOFOLLOW) != 0)
                    continue;
                if (S_ISDIR(status.st_mode))
                    folders.push_back(std::move(other));
                else if (status.st_ino == file.st_ino && other != path)
                    return other;
            }
        }
    }
    return {};
}

}  // namespace

void WrittenFiles::add(const std::string& path, bool is_made, bool appends) {
    const auto [found, is_new] = files_.try_emplace(path);
    Entry& entry = found->second;
    entry.state.is_log = appends;
    entry.state.is_made_by_job |= is_made;
    entry.order = ++order_;
    entry.may_have_changed = true;
    entry.is_only_a_name = false;
    if (is_new && files_.size() > 2 * most)
        forget_oldest();
}

void WrittenFiles::touch(const std::string& path) {
    if (const auto found = files_.find(path); found != files_.end())
        found->second.may_have_changed = true;
}

std::vector<WrittenFiles::Entries::node_type> WrittenFiles::take_all_at(const std::string& path) {
    std::vector<Entries::node_type> taken;
    if (auto itself = files_.extract(path))
        taken.push_back(std::move(itself));
    const std::string prefix = path + '/';
    for (auto next = files_.lower_bound(prefix);
         next != files_.end() && next->first.starts_with(prefix);)
        taken.push_back(files_.extract(next++));
    return taken;
}

void WrittenFiles::rename(const std::string& from, const std::string& to, bool exchanges) {
    auto going = take_all_at(from), coming = take_all_at(to);
    const auto put = [&](auto& entries, const std::string& old_path, const std::string& new_path) {
        for (auto& entry : entries) {
            entry.mapped().may_have_changed |= entry.key() == old_path;
            entry.key().replace(0, old_path.size(), new_path);
            files_.insert(std::move(entry));
        }
    };
    put(going, from, to);
    if (exchanges)
        put(coming, to, from);
}

void WrittenFiles::link(const std::string& to, ino_t inode, bool is_made) {
    add(to, is_made, false);
    files_.at(to).state.facts.inode = inode;
}

void WrittenFiles::add_name(const std::string& path, const struct stat& file) {
    const auto [found, is_new] = files_.try_emplace(path);
    found->second.state.facts.inode = file.st_ino;
    if (is_new || !S_ISREG(file.st_mode))
        found->second = {found->second.state, UINT64_MAX, false, true};
}

std::string WrittenFiles::name_of_inode(dev_t device, ino_t inode) const {
    for (const auto& [path, entry] : files_) {
        if (struct stat status{}; entry.state.facts.inode == inode &&
                                  ::lstat(path.c_str(), &status) == 0 && status.st_ino == inode &&
                                  (status.st_dev == device || device_in_maps(path) == device))
            return path;
    }
    return {};
}

std::vector<std::string> WrittenFiles::names_of_socket(std::uint32_t inode) const {
    std::vector<std::string> names;
    for (const auto& [path, entry] : files_) {
        if (struct stat status{}; static_cast<std::uint32_t>(entry.state.facts.inode) == inode &&
                                  ::lstat(path.c_str(), &status) == 0 && S_ISSOCK(status.st_mode) &&
                                  status.st_ino == entry.state.facts.inode)
            names.push_back(path);
    }
    return names;
}

void WrittenFiles::find_other_name(const std::string& path, const struct stat& file) {
    const auto is_other = [&](const std::string& other) {
        struct stat status {};
        return other != path && ::lstat(other.c_str(), &status) == 0 &&
               status.st_ino == file.st_ino && status.st_dev == file.st_dev;
    };
    unfound_.erase(file.st_ino);
    if (std::ranges::any_of(files_, [&](const auto& known) {
            return known.second.state.facts.inode == file.st_ino && is_other(known.first);
        }))
        return;
    if (const std::string other = search_near(path, file); !other.empty())
        add_name(other, file);
    else
        unfound_.insert(file.st_ino);
}

bool WrittenFiles::is_made_by_job(const std::string& path) const {
    const auto found = files_.find(path);
    return found != files_.end() && found->second.state.is_made_by_job;
}

void WrittenFiles::forget_oldest() {
    if (files_.size() <= most)
        return;
    std::vector<std::uint64_t> orders;
    for (const auto& [path, entry] : files_)
        orders.push_back(entry.order);
    const auto oldest_kept = orders.end() - most;
    std::nth_element(orders.begin(), oldest_kept, orders.end());
    forgotten_ +=
        std::erase_if(files_, [&](const auto& file) { return file.second.order < *oldest_kept; });
}

std::vector<FileState> WrittenFiles::cut(const std::set<std::string>& open,
                                         const std::function<bool(const FileState&)>& is_stale,
                                         const Describe& describe) {
    forget_oldest();
    std::map<std::string, FileFacts> folders;
    std::map<std::string, bool> verdicts;
    const auto has_changed = [&](const std::string& folder) {
        const auto [verdict, is_new] = verdicts.try_emplace(folder, true);
        if (struct stat status{}; is_new && ::lstat(folder.c_str(), &status) == 0) {
            const auto before = folders_.find(folder);
            verdict->second = before == folders_.end() || !looks_same(before->second, status);
            if (!is_too_fresh_to_trust(status))
                folders[folder] = facts_of(status);
        }
        return verdict->second;
    };
    const auto is_still_there = [&](const std::string& path, Entry& entry) {
        if (entry.is_only_a_name || (!entry.may_have_changed && !is_stale(entry.state))) {
            struct stat status {};
            return !has_changed(folder_of(path)) || (::lstat(path.c_str(), &status) == 0 &&
                                                     status.st_ino == entry.state.facts.inode);
        }
        const std::optional<Look> look = try_look_at(AT_FDCWD, path);
        if (!look || !look->is_regular())
            return false;
        FileState state = describe(path, *look);
        state.is_log = entry.state.is_log;
        state.is_made_by_job = entry.state.is_made_by_job;
        entry = {std::move(state), entry.order, false};
        return true;
    };

    std::vector<FileState> closed;
    closed.reserve(files_.size());
    for (auto next = files_.begin(); next != files_.end();) {
        auto& [path, entry] = *next;
        if (open.contains(path)) {
            entry.may_have_changed = true;
        } else if (is_still_there(path, entry)) {
            if (!entry.is_only_a_name)
                closed.emplace_back(entry.state).path = path;
        } else {
            next = files_.erase(next);
            continue;
        }
        ++next;
    }
    folders_ = std::move(folders);
    return closed;
}

void WrittenFiles::take_over(const std::vector<FileState>& closed, std::uint64_t forgotten) {
    for (const FileState& file : closed)
        files_[file.path] = {file, ++order_, !file.digest};
    forgotten_ = forgotten;
}

}  // namespace pecos::job
