// SPDX-License-Identifier: MIT
// A fingerprint that is out of date makes a resume refuse, and so errs on the safe side. That lets
// a growing file be checksummed only where it grows, with a spot check of the rest.
#include "job/capture/file_ledger.hpp"

#include "job/capture/fingerprint.hpp"
#include "support/units.hpp"

namespace pecos::job {
namespace {

using Access = FileLedger::Access;

constexpr std::uint64_t largest_copy = 16 * MiB;
constexpr std::size_t most_remembered = 4096;

std::uint64_t checksummed_up_to(Access access) {
    if (access >= Access::extended)
        return UINT64_MAX;
    return access == Access::mapped ? 256 * MiB : 64 * MiB;
}

FileState::Use use_for(Access access) {
    if (access >= Access::appended)
        return FileState::Use::written;
    return access == Access::mapped ? FileState::Use::mapped : FileState::Use::read;
}

}  // namespace

void FileLedger::remember(const std::vector<FileState>& files) {
    for (const FileState& file : files)
        remembered_[{file.print.inode, file.path}] = file;
}

void FileLedger::verify_next(std::uint64_t largest) {
    for (auto& [key, entry] : entries_)
        entry.has_print &= entry.access != Access::extended || entry.state.print.size > largest;
}

void FileLedger::begin_cut() {
    used_ = 0;
    for (auto& [key, entry] : entries_)
        entry.index.reset();
}

std::uint32_t FileLedger::use(const FileKey& key, Access access,
                              const std::function<FileDescriptor()>& open) {
    auto found = entries_.find(key);
    if (found == entries_.end()) {
        Entry entry{std::make_shared<FileDescriptor>(open())};
        if (const auto known = remembered_.extract(key)) {
            entry.state = known.mapped();
            entry.has_print = looks_same(entry.state.print, entry.file->status());
        }
        entry.state.path = key.path;
        found = entries_.emplace(key, std::move(entry)).first;
    }
    Entry& entry = found->second;
    entry.access = entry.index ? std::max(entry.access, access) : access;
    if (!entry.index)
        entry.index = used_++;
    return *entry.index;
}

SharedFile FileLedger::find(const FileKey& key) const {
    const auto found = entries_.find(key);
    return found == entries_.end() ? nullptr : found->second.file;
}

/// The first block, where headers are patched, and one more in turn.
bool FileLedger::passes_spot_check(Entry& entry) {
    const Fingerprint& print = entry.state.print;
    if (entry.access == Access::appended || print.checksums.empty())
        return true;
    const std::size_t block = entry.next_spot_check++ % print.checksums.size();
    return block_is_same(print, *entry.file, 0) &&
           (block == 0 || block_is_same(print, *entry.file, block));
}

bool FileLedger::refresh(Entry& entry, bool reopened) {
    const struct stat status = entry.file->status();
    Fingerprint& print = entry.state.print;
    const bool same = entry.has_print && looks_same(print, status);
    const bool lacks_blocks = entry.access >= Access::extended && print.first_block != 0;
    if (same && !entry.too_fresh && !lacks_blocks && entry.access != Access::written_in_memory)
        return false;

    if ((::fcntl(entry.file->get(), F_GETFL) & O_ACCMODE) == O_WRONLY) {
        print = fingerprint_of(status);
        return true;
    }

    bool only_grew = entry.has_print && !reopened && !lacks_blocks && !entry.changes_in_place &&
                     entry.access < Access::written_anywhere &&
                     (same || static_cast<std::uint64_t>(status.st_size) > print.size);
    if (only_grew && !passes_spot_check(entry)) {
        entry.changes_in_place = true;
        only_grew = false;
    }
    if (only_grew) {
        extend_fingerprint(print, *entry.file, status);
    } else {
        print = take_fingerprint(*entry.file, status, checksummed_up_to(entry.access));
        entry.copied_size = 0;
    }
    entry.has_print = true;
    entry.too_fresh = is_too_fresh_to_trust(status);
    return true;
}

void FileLedger::keep_closed_outputs() {
    for (auto& [key, entry] : entries_) {
        struct stat named {};
        if (!entry.state.is_output ||
            (!entry.index && (::lstat(key.path.c_str(), &named) != 0 || named.st_ino != key.inode)))
            continue;
        entry.access = std::max(entry.access, Access::appended);
        if (!entry.index)
            entry.index = used_++;
    }
}

std::vector<FileState> FileLedger::finish_cut(const std::set<std::string>& reopened,
                                              Staging& staging, FilesToSync& to_sync) {
    keep_closed_outputs();
    std::vector<FileState> files(used_);
    if (remembered_.size() > most_remembered)
        remembered_.clear();
    for (auto next = entries_.begin(); next != entries_.end();) {
        auto& [key, entry] = *next;
        const bool was_written = entry.state.use == FileState::Use::written;
        if (!entry.index) {
            if (was_written)
                to_sync.open.push_back(entry.file);
            else if (entry.has_print && !entry.too_fresh)
                remembered_[key] = entry.state;
            next = entries_.erase(next);
            continue;
        }

        entry.state.use = use_for(entry.access);
        const bool is_written = entry.state.use == FileState::Use::written;
        if (is_written && !was_written)
            to_sync.paths.insert(key.path);
        if (refresh(entry, reopened.contains(key.path)) && (is_written || was_written))
            to_sync.open.push_back(entry.file);

        const bool is_new_output = is_written && new_outputs_.erase(key.inode) != 0;
        entry.state.is_output |= is_new_output;
        if (!is_written || entry.state.print.size > largest_copy ||
            entry.state.print.first_block != 0)
            entry.state.copy = 0;
        else if (is_new_output)
            entry.state.copy = staging.new_object();
        files[*entry.index] = entry.state;
        ++next;
    }
    return files;
}

void FileLedger::stage_copies(Staging& staging) {
    for (auto& [key, entry] : entries_) {
        const std::uint64_t size = entry.state.print.size;
        if (entry.state.copy == 0 || (entry.copied_size == size && size != 0))
            continue;
        staging.drop(entry.state.copy, {whole_pages(size), everything.end});
        staging.copy(entry.state.copy, *entry.file, {std::exchange(entry.copied_size, size), size});
    }
}

void FileLedger::forget_copies() {
    for (auto& [key, entry] : entries_)
        entry.copied_size = 0;
}

}  // namespace pecos::job
