// SPDX-License-Identifier: MIT
// What a job's descriptors and mappings lead to, as it is stored.
#pragma once

#include <compare>

#include "job/image/process_state.hpp"

namespace pecos::job {

/// Tells a file from every other, whatever its names, and also after a boot.
struct FileId {
    std::uint64_t inode = 0;
    /// Differs between filesystems, and between files that have had the same inode in turn.
    std::uint64_t stamp = 0;

    auto operator<=>(const FileId&) const = default;
    auto fields() { return std::tie(inode, stamp); }
};

/// Of a file's bytes from `from` on: sums of the hashes of its blocks, as docs/format.md has it.
struct Digest {
    std::uint64_t from = 0, whole_blocks = 0, tail = 0;

    bool operator==(const Digest&) const = default;
    auto fields() { return std::tie(from, whole_blocks, tail); }
};

/// What stat() said of a file.
struct FileFacts {
    std::uint64_t inode = 0;
    std::uint32_t owner = 0;
    std::uint64_t size = 0;
    std::int64_t modified_ns = 0, changed_ns = 0;
    /// Only in format 1: a CRC32C of each MiB from the one with this index on.
    std::uint64_t first_checksum = 0;
    std::vector<std::uint32_t> checksums = {};

    bool operator==(const FileFacts&) const = default;
    auto fields() {
        return std::tie(inode, owner, size, modified_ns, changed_ns, first_checksum, checksums);
    }
};

/// A file outside the image, as it was at the cut.
struct FileState {
    enum class Use : std::uint8_t {
        read,
        /// A program, a library or other file that is mapped and not written.
        mapped,
        written,
        /// These two are only in the journal of format 1: the job has made it, or taken it away.
        created,
        removed,
    };

    std::string path;
    Use use{};
    FileFacts facts;
    /// Has the bytes in `stored_to`, or all those of a small output.
    ObjectId copy = 0;
    /// The job was started with > to it. It counts among the job's files even once it is closed,
    /// since the same line again would empty it.
    bool is_output = false;
    std::uint64_t stamp = 0;
    /// Leaves out `stored_to`. Format 1 has neither this nor the stamp.
    std::optional<Digest> digest = {};
    /// What the job can change through shared mappings, in whole pages.
    std::vector<Range> stored_to = {};
    /// The job has done nothing but add to its end.
    bool is_log = false;
    bool is_made_by_job = false;

    [[nodiscard]] FileId id() const { return {facts.inode, stamp}; }
    auto fields() {
        return std::tie(path, use, facts, copy, is_output, stamp, digest, stored_to, is_log,
                        is_made_by_job);
    }
};

/// A file whose bytes are in the image: shared memory, or one that has been unlinked.
struct MemoryFile {
    ObjectId object = 0;
    std::uint64_t size = 0;
    /// Where it is or was, or else a memfd's name.
    std::string name;
    bool linked = false;
    std::uint32_t mode = 0600, owner = 0, group = 0;
    std::uint32_t seals = 0;
    /// 0 if it is not known.
    std::int64_t modified_ns = 0;

    static constexpr std::string_view segment_prefix = "/SYSV";
    [[nodiscard]] bool is_memfd() const { return name.starts_with("/memfd:"); }
    /// Of System V, which its own kind makes and attaches.
    [[nodiscard]] bool is_segment() const { return name.starts_with(segment_prefix); }
    auto fields() {
        return std::tie(object, size, name, linked, mode, owner, group, seals, modified_ns);
    }
};

struct PipeState {
    std::uint32_t capacity = 0;
    std::string contents;
    /// Of a FIFO.
    std::string path;
    /// The job reads it to its end, and someone outside was still writing it.
    bool awaits_outsider = false;

    auto fields() { return std::tie(capacity, contents, path, awaits_outsider); }
};

/// An open file description, which any number of descriptors may share.
struct OpenFile {
    /// With the meaning of `index`, `value` and `path` for each.
    enum class Kind : std::uint8_t {
        file,         ///< index into JobState::files; offset
        memory_file,  ///< index into JobState::memory_files; offset
        by_path,      ///< a folder, a harmless device or O_PATH: offset; path
        in_proc,      ///< offset; path, as the job sees it
        outside,      ///< which descriptor of pecos itself
        pipe,         ///< index into JobState::pipes
        socket,
        event_counter,  ///< whether it is a semaphore; count
        timer,          ///< flags of timerfd_settime; expirations
        signals,        ///< 0; mask
        epoll,
        process,  ///< its id
        inotify,
        /// Its records alone say what it is.
        recorded,
    };

    Kind kind{};
    int flags = 0;
    std::uint32_t index = 0;
    std::uint64_t value = 0;
    std::string path;
    /// Only before version 4; decode_state() makes records of them.
    std::optional<Opaque> socket, timer;
    std::vector<Opaque> watches;
    int owner = 0, signal = 0;
    Records records;

    auto fields() {
        return std::tie(kind, flags, index, value, path, socket, timer, watches, owner, signal,
                        records);
    }
};

}  // namespace pecos::job
