// SPDX-License-Identifier: MIT
#include "pool/home_check.hpp"

#include <algorithm>
#include <cstring>

#include "pool/recovery.hpp"
#include "support/fail.hpp"
#include "support/text.hpp"
#include "support/units.hpp"

namespace pecos::pool {
namespace {

/// The entries that lead back to an epoch, by page.
class UndoIndex {
public:
    UndoIndex(Pool& pool, const Region& region, const LogSurvey& survey, std::uint64_t epoch)
        : place_(pool.place(region)) {
        for (const LogSurvey::LiveChunk& live : survey.live) {
            if (pecos_log_chunk_is_garbage(&live.chunk, epoch))
                continue;
            for (Entry at{&live.chunk, PECOS_LOG_ENTRIES_OFFSET};
                 at.position < live.chunk.state.tail; at.position += pecos_entry_size(&entry_)) {
                read(at);
                if (entry_.kind != PECOS_ENTRY_MARK && entry_.valid_till > epoch)
                    pages_[entry_.offset - entry_.offset % PECOS_PAGE_SIZE].push_back(at);
            }
        }
    }

    template <typename Visit>
    void for_each_page(std::uint64_t from, std::uint64_t to, const Visit& visit) const {
        for (auto page = pages_.lower_bound(from); page != pages_.end() && page->first < to; ++page)
            visit(page->first);
    }
    [[nodiscard]] bool has(std::uint64_t page) const { return pages_.contains(page); }

    void undo(std::uint64_t page, std::byte* bytes) {
        const std::vector<Entry>& entries = pages_.at(page);
        for (auto at = entries.rbegin(); at != entries.rend(); ++at) {
            read(*at);
            std::memcpy(bytes + (entry_.offset - page), old_.data(), entry_.length);
        }
    }

private:
    struct Entry {
        const pecos_log_chunk* chunk;
        std::uint32_t position;
    };

    void read(const Entry& at) {
        place_.medium->check(
            pecos_entry_read(&place_, at.chunk, at.position, &entry_, old_.data()));
    }

    pecos_place place_;
    std::map<std::uint64_t, std::vector<Entry>> pages_;
    pecos_undo_entry entry_{};
    std::array<std::byte, PECOS_PAGE_SIZE> old_{};
};

std::optional<std::uint64_t> first_wrong_page(Pool& pool, const Region& region, std::uint64_t end,
                                              const UndoIndex& index) {
    std::array<std::byte, PECOS_PAGE_SIZE> page;
    for (std::uint64_t offset = 0; offset < end; offset += page.size()) {
        read_home(pool, region, offset, page);
        if (!index.has(offset) &&
            stored_checksum(pool, region, offset) != page_checksum(page.data()))
            return offset;
    }
    return std::nullopt;
}

}  // namespace

void check_home(Pool& pool, const Region& region) {
    const LogSurvey survey = survey_log(pool, region);
    const auto seal = HomeSeal::of(region, survey.epochs);
    if (!seal)
        return;
    UndoIndex index(pool, region, survey, survey.epochs.persisted);
    const std::uint64_t end = std::min<std::uint64_t>(seal->covered, region.descriptor.size);
    std::uint64_t digest = 0;
    std::vector<std::byte> piece;
    for (std::uint64_t offset = 0; offset < end; offset += piece.size()) {
        piece.resize(std::min(end - offset, MiB));
        try {
            read_home(pool, region, offset, piece);
        } catch (const Error& error) {
            fail(ErrorKind::damaged, "region {} is unreadable: {}", quote(region.name),
                 error.what());
        }
        index.for_each_page(offset, offset + piece.size(),
                            [&](std::uint64_t page) { index.undo(page, &piece[page - offset]); });
        digest += digest_of(offset, piece);
    }
    if (digest != seal->digest)
        refuse_home(region.name, first_wrong_page(pool, region, end, index));
}

HomeSeal seal_at(Pool& pool, const Region& region, HomeSeal seal, Epoch epoch) {
    const LogSurvey survey = survey_chunks(pool, region);
    UndoIndex index(pool, region, survey, raw(epoch));
    std::array<std::byte, PECOS_PAGE_SIZE> page;
    index.for_each_page(0, seal.covered, [&](std::uint64_t offset) {
        read_home(pool, region, offset, page);
        seal.digest -= digest_of(offset, page);
        index.undo(offset, page.data());
        seal.digest += digest_of(offset, page);
    });
    return seal;
}

}  // namespace pecos::pool
