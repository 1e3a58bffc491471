// SPDX-License-Identifier: MIT
// What the undo log holds. Most records say how something was when their segment began, so of
// several about the same thing the oldest counts, and none needs to know what happened next.
#pragma once

#include <variant>

#include "job/image/file_state.hpp"

namespace pecos::job {

/// A name in a folder. The root is the name "/" in a folder whose id is all zeros.
struct Slot {
    FileId folder;
    std::string name;

    auto operator<=>(const Slot&) const = default;
    auto fields() { return std::tie(folder, name); }
};

namespace record {

/// What follows came after the cut of that number.
struct Segment {
    std::uint64_t number = 0;
    /// The log has been cleared of the segments before this one.
    std::uint64_t oldest = 0;
    std::string boot_id;

    auto fields() { return std::tie(number, oldest, boot_id); }
};

/// Where a file can be looked for. It comes before any other record of that file.
struct Place {
    FileId file;
    Slot slot;
    std::uint32_t type = 0;

    auto fields() { return std::tie(file, slot, type); }
};

/// What a name led to, if anything.
struct Name {
    Slot slot;
    std::optional<FileId> file;

    auto fields() { return std::tie(slot, file); }
};

struct Time {
    FileId file;
    std::int64_t modified_ns = 0;

    auto fields() { return std::tie(file, modified_ns); }
};

struct Size {
    FileId file;
    std::uint64_t size = 0;
    Digest digest;
    /// The job is about to append, and so far does nothing else.
    bool appends = false;

    auto fields() { return std::tie(file, size, digest, appends); }
};

struct Bytes {
    FileId file;
    Range range;
    /// Empty for zeros.
    std::string bytes;

    auto fields() { return std::tie(file, range, bytes); }
};

/// What the job went on to change: more than that may have been saved, to spare later syncs. A
/// power cut may lose this record, and all that was saved then counts as changed.
struct Changed {
    FileId file;
    Range range;

    auto fields() { return std::tie(file, range); }
};

struct Attributes {
    FileId file;
    std::uint32_t mode = 0, owner = 0, group = 0;
    /// Names and values. Nothing if this record does not say.
    std::optional<std::vector<std::array<std::string, 2>>> extended;

    auto fields() { return std::tie(file, mode, owner, group, extended); }
};

/// The file could not be kept, and the log has all that it takes to make it again.
struct Recipe {
    FileId file;
    std::uint64_t device = 0;
    std::string link_target;

    auto fields() { return std::tie(file, device, link_target); }
};

/// All the names in a folder, by their hashes. The job may then make others there before their
/// records are durable.
struct Listing {
    FileId folder;
    std::vector<std::uint64_t> names;

    auto fields() { return std::tie(folder, names); }
};

/// All that is in a folder but other folders. The job may then remove those before their records
/// are durable; roster.hpp has the idea.
struct Roster {
    struct Entry {
        std::string name;
        FileId file;

        auto fields() { return std::tie(name, file); }
    };

    FileId folder;
    /// A removal may outlast a power cut while the link in the stash does not.
    bool may_lose_links = false;
    std::vector<Entry> entries;

    auto fields() { return std::tie(folder, may_lose_links, entries); }
};

/// Of the blocks below `reach` that are not `left_out`. The job may then change one block of each
/// group before its record is durable; parity.hpp has the idea.
struct Parity {
    static constexpr std::size_t groups = 256;

    FileId file;
    std::uint64_t reach = 0;
    std::vector<Range> left_out;
    /// For each group: the sum of its blocks' hashes, and a page that is their exclusive or.
    std::array<std::uint64_t, groups> sums{};
    std::string blocks;

    auto fields() { return std::tie(file, reach, left_out, sums, blocks); }
};

/// A record that is not durable yet was written within Lease::length of the last such time.
struct Lease {
    static constexpr std::int64_t length_ns = 1'000'000'000;

    std::int64_t wall_ns = 0;

    auto fields() { return std::tie(wall_ns); }
};

/// No record before this one is missing, so the listings, rosters and parities there have done
/// their work.
struct Complete {
    /// A rollback has begun, and may have changed the files' times.
    bool is_rollback = false;

    auto fields() { return std::tie(is_rollback); }
};

/// A rollback has made a file again from its recipe.
struct StandIn {
    FileId file, made;

    auto fields() { return std::tie(file, made); }
};

}  // namespace record

/// The order is part of the format.
using Record = std::variant<record::Segment, record::Place, record::Name, record::Time,
                            record::Size, record::Bytes, record::Attributes, record::Recipe,
                            record::Listing, record::Lease, record::Complete, record::StandIn,
                            record::Changed, record::Parity, record::Roster>;

std::string encode_record(const Record& record);
/// Throws unless it is sound.
Record decode_record(std::string_view bytes);
std::uint64_t hash_of_name(std::string_view name);

}  // namespace pecos::job
