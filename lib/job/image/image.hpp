// SPDX-License-Identifier: MIT
#pragma once

#include <set>

#include "job/image/job_state.hpp"
#include "job/image/page_index.hpp"
#include "job/image/volume.hpp"

namespace pecos::job {

struct ImagePage {
    ObjectId object;
    /// Whether the page would read as zeros if the image did not have it.
    bool zeros_by_default;
    std::uint64_t offset;
    const std::byte* bytes;
};

/// A job's region, as a summary and a heap of checksummed pages; docs/format.md has the layout.
///
/// Changes become durable together, at commit(). One thread at a time, except in read_pages().
class Image {
public:
    /// Objects below this are the image's own.
    static constexpr ObjectId first_object = 16;

    /// Throws ErrorKind::damaged or ErrorKind::unsupported.
    explicit Image(Volume& volume);

    /// Nothing if no cut was ever persisted there. Throws as the constructor does.
    static std::optional<Summary> summary_in(std::string_view first_page);

    [[nodiscard]] bool is_empty() const { return header_.summary.epoch == 0; }
    /// As it was last committed.
    [[nodiscard]] const Summary& summary() const { return header_.summary; }
    [[nodiscard]] std::string state() const {
        return read_stream(state_object, header_.state_size);
    }
    /// Only an image of format 1 has one.
    [[nodiscard]] const std::string& journal() const { return journal_; }
    [[nodiscard]] ObjectId unused_object() const;
    [[nodiscard]] bool has_pages(ObjectId object, Range range) const;

    using VisitPages = std::function<void(std::uint64_t offset, std::span<const std::byte>)>;
    /// Checks each page. With many pages, `visit` is called from several threads.
    void read_pages(ObjectId object, const VisitPages& visit, Range range = everything) const;

    void drop(ObjectId object, Range range);
    void drop_objects_but(const std::set<ObjectId>& live);
    /// Returns the pages that were there already, just as they are.
    std::vector<ImagePage> put(std::span<const ImagePage> pages);
    /// How many to put() at once. On a disk each call costs a sync.
    [[nodiscard]] std::size_t best_batch_pages() const {
        return volume_.is_on_disk() ? 16384 : 128;
    }
    /// This also empties the journal.
    void set_state(const std::string& state);

    [[nodiscard]] bool has_changes() const { return !changed_tables_.empty(); }
    /// Returns how many bytes were written for it.
    std::uint64_t commit(const Summary& summary);
    /// Back to the last commit. After an exception, nothing else may be called first.
    void roll_back();

private:
    static constexpr ObjectId state_object = 1, journal_object = 2;
    static constexpr std::uint32_t group_slots = 256;

    struct Entry {
        std::uint64_t offset;
        /// 0 if the slot is free.
        ObjectId object;
        std::uint32_t checksum;

        [[nodiscard]] std::uint64_t digest(std::uint32_t slot) const;
    };
    using Table = std::array<Entry, group_slots>;

    struct Header {
        std::uint64_t state_size = 0, journal_size = 0;
        /// The sum of the entries' digests.
        std::uint64_t digest = 0;
        Summary summary;

        auto fields() { return std::tie(state_size, journal_size, digest, summary); }
    };

    static Header decode_header(std::string_view page);
    static std::uint64_t table_offset(std::uint32_t group);
    static std::uint64_t slot_offset(std::uint32_t slot);
    [[nodiscard]] Table read_table(std::uint32_t group) const;
    void load();
    void adopt_groups(bool are_new);
    void make_room(std::size_t slots);
    void set_entry(std::uint32_t slot, const Entry& entry);
    [[nodiscard]] std::string read_stream(ObjectId object, std::uint64_t size) const;
    void write_stream(ObjectId object, std::string_view bytes);

    Volume& volume_;
    Header header_;
    std::string journal_;
    PageIndex index_;
    std::uint32_t groups_ = 0;
    /// The last is used first.
    std::vector<std::uint32_t> free_slots_;
    std::map<std::uint32_t, Table> changed_tables_;
    std::uint64_t pages_written_ = 0;
};

}  // namespace pecos::job
