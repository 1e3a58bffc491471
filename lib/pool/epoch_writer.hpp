// SPDX-License-Identifier: MIT
#pragma once

#include <list>

#include "kmod/core/history.h"
#include "pool/changed_lines.hpp"
#include "pool/home_checksums.hpp"

namespace pecos::pool {

/// The buffered engine's side of the pool: it logs the lines that an epoch changed, writes them in
/// place, and commits. It is its own allocator and collector.
///
/// After an exception it must not be used again; the persisted epoch is then still intact.
class EpochWriter {
public:
    struct Page {
        std::uint64_t offset;
        const std::byte* bytes;
    };

    /// As Pool::add_log_chunks(), for this region.
    using AddLogChunks = std::function<std::vector<Chunk>(std::uint32_t most)>;

    /// The region must be recovered. If it has checksums they are kept up, and this throws unless
    /// their table is that of the persisted epoch.
    EpochWriter(Pool& pool, Slot slot);
    /// In a pool whose metadata others change too. The caller keeps `region` up to date.
    /// It keeps no checksums.
    EpochWriter(Pool& pool, const Region& region, AddLogChunks add_log_chunks);
    EpochWriter(const EpochWriter&) = delete;

    [[nodiscard]] Epoch persisted() const { return Epoch{epochs_.state.persisted}; }
    [[nodiscard]] std::uint64_t bytes_logged() const { return log_.bytes_appended; }

    /// Some of the pages of the epoch after the persisted one, as they were at its cut.
    /// Returns for each a bit for every line that had changed.
    std::vector<std::uint64_t> write(std::span<const Page> pages, std::uint64_t now_ns);
    /// Makes that epoch the persisted one. With `keep_log`, no entry becomes garbage.
    void persist(std::uint64_t now_ns, bool keep_log = false);

    /// Between epochs, and in a pool of its own: frees the chunks that no epoch since the last call
    /// has needed. Returns whether there were any.
    bool free_idle_log();

    /// Between epochs, these two. The first does nothing if it has them, or if there is no room.
    void start_checksums();
    /// Gives so many more bytes of home their checksums, if any lack them.
    void cover(std::uint64_t bytes);
    /// Reads whole pages of home. Throws ErrorKind::damaged if one does not match its checksum, as
    /// write() does for those that it is given.
    void verify(media::ByteRange pages);

private:
    void load_checksums();
    /// Null once the pool has taken their room.
    ChecksumTable* checksums();
    void refresh(std::uint64_t now_ns);
    void adopt(std::span<const Chunk> chunks);
    void make_room();
    template <typename Append>
    void append_with_room(const Append& append);
    std::uint64_t log_changes(const Page& page);
    void write_home(const Page& page, std::uint64_t changed);

    Pool& pool_;
    const Region& region_;
    AddLogChunks add_log_chunks_;
    pecos_medium host_;
    pecos_place place_{};
    pecos_epochs epochs_{};
    pecos_log log_{};
    std::list<pecos_log_chunk> chunks_;
    /// The most that were live at once since free_idle_log().
    std::uint32_t needed_chunks_ = 0;
    ComparePages compare_ = page_comparers().front();
    std::optional<ChecksumTable> checksums_;
    bool has_pool_to_itself_ = false;
    bool marked_ = false;
};

}  // namespace pecos::pool
