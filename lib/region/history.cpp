// SPDX-License-Identifier: MIT
#include "region/history.hpp"

#include <fcntl.h>
#include <unistd.h>
#include <bitset>
#include <cstdlib>
#include <map>

#include "support/fail.hpp"
#include "support/file_descriptor.hpp"
#include "support/text.hpp"
#include "support/units.hpp"

namespace pecos::region {
namespace {

/// The first old bytes that the log gives for each place that has yet to be read. They wait in a
/// sparse, unnamed file, since they may come to the size of the region.
class Overlay {
public:
    void add(std::uint64_t offset, std::span<const std::byte> old) {
        const std::uint64_t page = offset - offset % PECOS_PAGE_SIZE;
        Pieces offered;
        for (std::size_t at = offset - page; at < offset - page + old.size();
             at += PECOS_ENTRY_ALIGN)
            offered.set(at / PECOS_ENTRY_ALIGN);
        Pieces& known = pages_[page];
        for_each_run(offered & ~known, [&](std::size_t at, std::size_t length) {
            spill().write_at(page + at, old.subspan(page + at - offset, length));
        });
        known |= offered;
    }

    /// Then forgets all up to the end of `bytes`.
    void lay_over(std::uint64_t offset, std::span<std::byte> bytes) {
        for (auto page = pages_.begin();
             page != pages_.end() && page->first < offset + bytes.size();
             page = pages_.erase(page)) {
            for_each_run(page->second, [&](std::size_t at, std::size_t length) {
                spill().read_at(page->first + at, bytes.subspan(page->first + at - offset, length));
            });
        }
    }

private:
    using Pieces = std::bitset<PECOS_PAGE_SIZE / PECOS_ENTRY_ALIGN>;

    template <typename Visit>
    static void for_each_run(const Pieces& pieces, const Visit& visit) {
        for (std::size_t first = 0, end = 0; first < pieces.size(); first = end + 1) {
            for (end = first; end < pieces.size() && pieces[end];)
                ++end;
            if (end != first)
                visit(first * PECOS_ENTRY_ALIGN, (end - first) * PECOS_ENTRY_ALIGN);
        }
    }

    const FileDescriptor& spill() {
        if (!spill_) {
            const char* folder = std::getenv("TMPDIR");
            std::string path = fmt::format("{}/pecos-XXXXXX", folder != nullptr ? folder : "/tmp");
            const int made = ::mkostemp(path.data(), O_CLOEXEC);
            spill_ = FileDescriptor(made, path);
            ::unlink(path.c_str());
        }
        return spill_;
    }

    std::map<std::uint64_t, Pieces> pages_;
    FileDescriptor spill_;
};

}  // namespace

void KeptHistory::require(const std::string& region, std::uint64_t epoch) const {
    if (epoch < oldest || epoch > epochs.back().epoch)
        fail(ErrorKind::not_found, "region {} has no epoch {}; it keeps {} to {}", quote(region),
             epoch, oldest, epochs.back().epoch);
}

KeptHistory read_history(const std::string& pool, const std::string& region) {
    const auto reader = EpochReader::open(pool, region, 0);
    const EpochReader::Facts& facts = reader->facts();
    KeptHistory history{
        facts.history,
        {},
        facts.persisted - std::min<std::uint64_t>(facts.persisted, facts.history.epochs)};
    std::vector<KeptEpoch>& epochs = history.epochs;
    reader->read_new_entries([&](const pecos_undo_entry& entry, std::span<const std::byte>) {
        if (entry.valid_till > facts.persisted)
            return;
        if (entry.kind == PECOS_ENTRY_MARK)
            epochs.push_back({entry.valid_from, entry.offset, 0});
        else if (!epochs.empty())
            epochs.back().bytes_changed_after += entry.length;
    });
    epochs.push_back({facts.persisted, facts.persisted_ns, 0});

    // An epoch was the latest until the next one came.
    const auto age = static_cast<std::uint64_t>(facts.history.age.count());
    for (std::size_t i = epochs.size() - 1;
         i != 0 && age != 0 && epochs[i].time_ns + age >= pool::wall_clock_ns(); --i)
        history.oldest = std::min(history.oldest, i == 1 ? facts.epoch : epochs[i - 2].epoch + 1);
    history.oldest = std::max(history.oldest, facts.epoch);
    std::erase_if(epochs, [&](const KeptEpoch& kept) { return kept.epoch < history.oldest; });
    return history;
}

void read_epoch(EpochReader& reader, const std::function<void(std::span<const std::byte>)>& visit) {
    Overlay overlay;
    std::vector<std::byte> piece;
    const EpochReader::Facts& facts = reader.facts();
    const std::uint64_t size = facts.size;
    const pool::HomeSeal seal =
        facts.seal && facts.epoch == facts.persisted ? *facts.seal : pool::HomeSeal{};
    std::uint64_t digest = 0;
    for (std::uint64_t offset = 0; offset < size; offset += piece.size()) {
        piece.resize(std::min(size - offset, 16 * MiB));
        // Home first: an entry is in the log before the bytes that it covers change.
        reader.read_home(offset, piece);
        reader.read_new_entries([&](const pecos_undo_entry& entry, std::span<const std::byte> old) {
            if (entry.kind != PECOS_ENTRY_MARK && entry.offset >= offset && entry.offset < size)
                overlay.add(entry.offset, old);
        });
        overlay.lay_over(offset, piece);
        if (offset < seal.covered)
            digest += pool::digest_of(
                offset, std::span(piece).first(std::min(piece.size(), seal.covered - offset)));
        visit(piece);
    }
    if (digest != seal.digest)
        pool::refuse_home(facts.region, std::nullopt);
}

}  // namespace pecos::region
