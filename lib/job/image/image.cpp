// SPDX-License-Identifier: MIT
#include "job/image/image.hpp"

#include <atomic>
#include <future>

namespace pecos::job {
namespace {

constexpr std::string_view image_magic = "PECOSJB\n";
constexpr std::uint32_t image_version = 4;
constexpr std::size_t header_body_at = 16;
constexpr std::size_t header_checksum_at = page_size - sizeof(std::uint32_t);

using PageBytes = std::array<std::byte, page_size>;

bool is_zero_page(const void* bytes) {
    static constexpr PageBytes zeros{};
    return std::memcmp(bytes, zeros.data(), page_size) == 0;
}

[[noreturn]] void fail_damaged_image(const char* part) {
    fail(ErrorKind::damaged, "its image is damaged: {} is not as it was written", part);
}

}  // namespace

std::uint64_t Image::Entry::digest(std::uint32_t slot) const {
    if (object == 0)
        return 0;
    return checksum_of(this, sizeof *this, checksum_of(&slot, sizeof slot));
}

std::uint64_t Image::table_offset(std::uint32_t group) {
    return (1 + std::uint64_t{group} * (group_slots + 1)) * page_size;
}

std::uint64_t Image::slot_offset(std::uint32_t slot) {
    return table_offset(slot / group_slots) + (1 + slot % group_slots) * page_size;
}

Image::Header Image::decode_header(std::string_view page) {
    Header header;
    if (is_zero_page(page.data()))
        return header;
    if (!page.starts_with(image_magic) ||
        from_bytes<std::uint32_t>(page.substr(header_checksum_at)) !=
            checksum_of(page.data(), header_checksum_at))
        fail_damaged_image("the first page");
    if (const auto version = from_bytes<std::uint32_t>(page.substr(image_magic.size()));
        version == 0 || version > image_version)
        fail(ErrorKind::unsupported, "its image has format {}, and this pecos reads up to {}",
             version, image_version);
    Decoder(page.substr(header_body_at)).get(header);
    return header;
}

std::optional<Summary> Image::summary_in(std::string_view first_page) {
    const Summary summary = decode_header(first_page).summary;
    return summary.epoch == 0 ? std::nullopt : std::optional(summary);
}

Image::Image(Volume& volume) : volume_(volume) {
    load();
}

void Image::roll_back() {
    volume_.roll_back();
    load();
}

Image::Table Image::read_table(std::uint32_t group) const {
    Table table;
    volume_.read(table_offset(group), std::as_writable_bytes(std::span(table)));
    return table;
}

void Image::load() {
    index_ = {};
    groups_ = 0;
    free_slots_.clear();
    changed_tables_.clear();
    pages_written_ = 0;

    std::string page(page_size, '\0');
    volume_.read(0, std::as_writable_bytes(std::span(page)));
    header_ = decode_header(page);
    adopt_groups(false);
    journal_ = read_stream(journal_object, header_.journal_size);
}

void Image::adopt_groups(bool are_new) {
    const std::uint32_t groups = (volume_.size() / page_size - 1) / (group_slots + 1);
    std::vector<std::uint32_t> free;
    std::uint64_t digest = 0;
    for (std::uint32_t group = groups; group-- > groups_;) {
        const Table table = are_new ? Table{} : read_table(group);
        for (std::uint32_t i = group_slots; i-- > 0;) {
            const std::uint32_t slot = group * group_slots + i;
            digest += table[i].digest(slot);
            if (table[i].object == 0)
                free.push_back(slot);
            else
                index_.set(table[i].object, table[i].offset, slot);
        }
    }
    if (!are_new && digest != header_.digest)
        fail_damaged_image("the table of pages");
    free_slots_.insert(free_slots_.begin(), free.begin(), free.end());
    groups_ = groups;
}

void Image::make_room(std::size_t slots) {
    if (slots <= free_slots_.size())
        return;
    const std::uint32_t needed = groups_ + (slots - free_slots_.size() - 1) / group_slots + 1;
    try {
        volume_.grow(table_offset(std::max(needed, groups_ + std::min(groups_ / 8, 32U))));
    } catch (const Error& error) {
        if (error.kind() != ErrorKind::no_space)
            throw;
        volume_.grow(table_offset(needed));
    }
    adopt_groups(true);
}

void Image::set_entry(std::uint32_t slot, const Entry& entry) {
    const auto [table, is_new] = changed_tables_.try_emplace(slot / group_slots);
    if (is_new)
        table->second = read_table(slot / group_slots);
    Entry& stored = table->second[slot % group_slots];
    header_.digest += entry.digest(slot) - stored.digest(slot);
    stored = entry;
}

ObjectId Image::unused_object() const {
    const std::vector<ObjectId> objects = index_.objects();
    return std::max(first_object, objects.empty() ? 0 : objects.back() + 1);
}

bool Image::has_pages(ObjectId object, Range range) const {
    bool found = false;
    index_.for_each(object, range, [&](std::uint64_t, std::uint32_t) { found = true; });
    return found;
}

void Image::drop(ObjectId object, Range range) {
    const std::vector<std::uint32_t> slots = index_.erase(object, range);
    for (const std::uint32_t slot : slots)
        set_entry(slot, {});
    free_slots_.insert(free_slots_.end(), slots.rbegin(), slots.rend());
}

void Image::drop_objects_but(const std::set<ObjectId>& live) {
    for (const ObjectId object : index_.objects()) {
        if (object >= first_object && !live.contains(object))
            drop(object, everything);
    }
}

std::vector<ImagePage> Image::put(std::span<const ImagePage> pages) {
    make_room(std::ranges::count_if(pages, [&](const ImagePage& page) {
        return index_.find(page.object, page.offset) == PageIndex::no_slot &&
               !(page.zeros_by_default && is_zero_page(page.bytes));
    }));

    std::vector<ImagePage> unchanged;
    std::vector<Volume::Page> writes;
    std::optional<std::pair<std::uint32_t, Table>> last_read;
    const auto is_stored = [&](std::uint32_t slot, const ImagePage& page, std::uint32_t checksum) {
        const std::uint32_t group = slot / group_slots;
        const auto changed = changed_tables_.find(group);
        if (changed == changed_tables_.end() && (!last_read || last_read->first != group))
            last_read.emplace(group, read_table(group));
        const Table& table = changed == changed_tables_.end() ? last_read->second : changed->second;
        if (table[slot % group_slots].checksum != checksum)
            return false;
        PageBytes stored;
        volume_.read(slot_offset(slot), stored);
        return std::memcmp(stored.data(), page.bytes, page_size) == 0;
    };

    for (const ImagePage& page : pages) {
        std::uint32_t slot = index_.find(page.object, page.offset);
        const bool is_new = slot == PageIndex::no_slot;
        if (is_new && page.zeros_by_default && is_zero_page(page.bytes)) {
            unchanged.push_back(page);
            continue;
        }
        const std::uint32_t checksum = checksum_of(page.bytes, page_size);
        if (is_new) {
            slot = free_slots_.back();
            free_slots_.pop_back();
            index_.set(page.object, page.offset, slot);
        } else if (is_stored(slot, page, checksum)) {
            unchanged.push_back(page);
            continue;
        }
        set_entry(slot, {page.offset, page.object, checksum});
        writes.push_back({slot_offset(slot), page.bytes});
    }
    if (!writes.empty())
        volume_.write(writes);
    pages_written_ += writes.size();
    return unchanged;
}

void Image::write_stream(ObjectId object, std::string_view bytes) {
    std::string padded(bytes);
    padded.resize((padded.size() + page_size - 1) / page_size * page_size);
    std::vector<ImagePage> pages;
    for (std::uint64_t at = 0; at < padded.size(); at += page_size)
        pages.push_back({object, false, at, reinterpret_cast<std::byte*>(&padded[at])});
    drop(object, {padded.size(), everything.end});
    put(pages);
}

std::string Image::read_stream(ObjectId object, std::uint64_t size) const {
    Decoder::require(size <= volume_.size());
    std::string bytes((size + page_size - 1) / page_size * page_size, '\0');
    read_pages(object, [&](std::uint64_t offset, std::span<const std::byte> pages) {
        Decoder::require(offset <= bytes.size() && pages.size() <= bytes.size() - offset);
        std::memcpy(&bytes[offset], pages.data(), pages.size());
    });
    bytes.resize(size);
    return bytes;
}

void Image::set_state(const std::string& state) {
    journal_.clear();
    drop(journal_object, everything);
    write_stream(state_object, state);
    header_.state_size = state.size();
}

std::uint64_t Image::commit(const Summary& summary) {
    header_.journal_size = journal_.size();
    header_.summary = summary;
    header_.summary.bytes = (std::uint64_t{groups_} * group_slots - free_slots_.size()) * page_size;
    for (std::string* text :
         {&header_.summary.command, &header_.summary.refusal, &header_.summary.file_gap})
        text->resize(std::min<std::size_t>(text->size(), 1024));

    Encoder encoder;
    encoder.put(header_);
    std::string page =
        std::string(image_magic) + bytes_of(std::uint64_t{image_version}) + encoder.take();
    page.resize(header_checksum_at);
    page += bytes_of(checksum_of(page.data(), page.size()));

    std::vector<Volume::Page> writes;
    writes.reserve(changed_tables_.size() + 1);
    for (const auto& [group, table] : changed_tables_)
        writes.push_back({table_offset(group), reinterpret_cast<const std::byte*>(table.data())});
    writes.push_back({0, reinterpret_cast<const std::byte*>(page.data())});
    volume_.write(writes);
    volume_.commit();
    changed_tables_.clear();
    return (std::exchange(pages_written_, 0) + writes.size()) * page_size;
}

void Image::read_pages(ObjectId object, const VisitPages& visit, Range range) const {
    // Short enough to stay in the cache between being read, checked and used.
    constexpr std::uint32_t longest_run = 64;
    struct Run {
        std::uint64_t offset;
        std::uint32_t slot, pages;
    };
    std::vector<Run> runs;
    index_.for_each(object, range, [&](std::uint64_t offset, std::uint32_t slot) {
        if (!runs.empty() && slot % longest_run != 0 &&
            slot == runs.back().slot + runs.back().pages &&
            offset == runs.back().offset + runs.back().pages * page_size)
            ++runs.back().pages;
        else
            runs.push_back({offset, slot, 1});
    });

    const auto read_runs = [&](std::span<const Run> share) {
        std::vector<std::byte> buffer(longest_run * page_size);
        std::optional<std::pair<std::uint32_t, Table>> table;
        for (const Run& run : share) {
            if (!table || table->first != run.slot / group_slots)
                table.emplace(run.slot / group_slots, read_table(run.slot / group_slots));
            const auto bytes = std::span(buffer).first(run.pages * page_size);
            volume_.read(slot_offset(run.slot), bytes);
            for (std::uint32_t i = 0; i < run.pages; ++i) {
                if (checksum_of(&bytes[i * page_size], page_size) !=
                    table->second[(run.slot + i) % group_slots].checksum)
                    fail_damaged_image("a page");
            }
            visit(run.offset, bytes);
        }
    };

    const std::size_t hands = std::clamp<std::size_t>(
        runs.size() / 256, 1, std::clamp(std::thread::hardware_concurrency(), 1U, 4U));
    const std::size_t share = runs.size() / hands;
    std::vector<std::future<void>> others;
    for (std::size_t hand = 0; hand + 1 < hands; ++hand)
        others.push_back(std::async(std::launch::async, read_runs,
                                    std::span<const Run>(runs).subspan(hand * share, share)));
    read_runs(std::span(runs).subspan((hands - 1) * share));
    for (std::future<void>& other : others)
        other.get();
}

}  // namespace pecos::job
