// SPDX-License-Identifier: MIT
#include "tests/fuzz/pool/forge.hpp"

#include "tests/support/sample_pool.hpp"

namespace pecos::fuzz {
namespace {

using Image = std::vector<std::byte>;
using test::small_chunk;
using test::small_chunk_shift;

constexpr std::uint8_t keep_bad_checksums = 1;
constexpr std::uint8_t cut_short = 2;
constexpr std::uint8_t patch_one_superblock = 4;
constexpr std::uint32_t chunks = test::sample_pool_size / small_chunk;

template <typename T>
T& at(Image& image, std::uint64_t offset) {
    return *reinterpret_cast<T*>(&image.at(offset));
}

struct Sample {
    Image image;
    std::vector<pecos_record> records;
    std::vector<std::uint64_t> log_chunks;
    /// Where patches land: the bytes that mean something.
    std::vector<media::ByteRange> structures;

    Sample() {
        VectorMedium medium{Image(test::sample_pool_size)};
        test::make_sample_pool(medium);
        image = medium.bytes;
        pool::Pool pool(medium, pool::Access::read_only);

        structures = {
            {0, 48}, {pecos_table_offset(small_chunk_shift, 0, 0), chunks * sizeof(std::uint64_t)}};
        add_record(PECOS_POOL_STATE_OFFSET, sizeof(pecos_pool_state), 24);
        for (std::uint32_t slot = 0; slot < 3; ++slot) {
            add_record(pecos_descriptor_offset(slot), sizeof(pecos_descriptor), 128);
            add_record(pecos_epoch_record_offset(slot), sizeof(pecos_epoch_record), 40);
        }
        for (const auto& [slot, region] : pool.regions()) {
            for (const pool::Chunk chunk : region.log) {
                log_chunks.push_back(raw(chunk) * small_chunk);
                add_record(log_chunks.back(), sizeof(pecos_log_state), 40);
            }
            for (const auto& live : survey_log(pool, region).live) {
                for (const std::uint32_t position : live.to_undo)
                    structures.push_back(
                        {live.chunk.record.offset + position, sizeof(pecos_undo_entry)});
            }
        }
    }

    void add_record(std::uint64_t offset, std::uint32_t size, std::uint32_t fields) {
        records.push_back({offset, size, at<std::uint32_t>(image, offset)});
        structures.push_back({offset, sizeof(std::uint32_t)});
        structures.push_back({pecos_record_copy_offset(&records.back()), fields});
    }
};

void reseal_word(Image& image, std::uint64_t offset) {
    at<std::uint64_t>(image, offset) = pecos_seal(offset, at<std::uint32_t>(image, offset));
}

/// Returns where its live copy is.
std::uint64_t reseal_record(Image& image, pecos_record record) {
    reseal_word(image, record.offset);
    record.generation = at<std::uint32_t>(image, record.offset);
    const std::uint64_t copy = pecos_record_copy_offset(&record);
    at<std::uint32_t>(image, copy + record.size - sizeof(std::uint32_t)) =
        pecos_record_checksum(&record, &image[copy]);
    return copy;
}

void reseal_entries(Image& image, std::uint64_t chunk) {
    const auto& state =
        at<pecos_log_state>(image, reseal_record(image, {chunk, sizeof(pecos_log_state), 0}));
    for (std::uint32_t position = PECOS_LOG_ENTRIES_OFFSET;
         position < std::min<std::uint64_t>(state.tail, small_chunk) &&
         position % PECOS_ENTRY_ALIGN == 0;) {
        auto& entry = at<pecos_undo_entry>(image, chunk + position);
        if (position + pecos_entry_size(&entry) > small_chunk)
            return;
        entry.checksum = pecos_entry_checksum(&state, position, &entry, &entry + 1);
        position += pecos_entry_size(&entry);
    }
}

void reseal(Image& image, const Sample& sample, bool both_superblocks) {
    at<pecos_superblock>(image, 0).checksum =
        pool::Superblock::checksum(at<pecos_superblock>(image, 0));
    if (both_superblocks)
        at<pecos_superblock>(image, PECOS_PAGE_SIZE) = at<pecos_superblock>(image, 0);
    for (std::uint32_t chunk = 0; chunk < chunks; ++chunk)
        reseal_word(image, pecos_table_offset(small_chunk_shift, chunk, 0));
    for (const pecos_record& record : sample.records)
        reseal_record(image, record);
    for (const std::uint64_t chunk : sample.log_chunks)
        reseal_entries(image, chunk);
}

}  // namespace

void VectorMedium::load(std::uint64_t offset, std::span<std::byte> out) {
    check_range(offset, out.size());
    std::copy_n(bytes.begin() + offset, out.size(), out.begin());
}

void VectorMedium::store(std::uint64_t offset, std::span<const std::byte> in) {
    // No image, however forged, may lead to a write outside it.
    if (offset > size() || in.size() > size() - offset)
        std::abort();
    std::copy(in.begin(), in.end(), bytes.begin() + offset);
}

Image forge_pool(std::span<const std::uint8_t> input) {
    static const Sample sample;
    Image image = sample.image;
    const auto next = [&]() -> std::uint8_t {
        const std::uint8_t byte = input.empty() ? 0 : input[0];
        input = input.subspan(input.empty() ? 0 : 1);
        return byte;
    };

    const std::uint8_t flags = next();
    const std::uint64_t size =
        (flags & cut_short) != 0 ? image.size() * next() / 256 : image.size();
    while (!input.empty()) {
        const media::ByteRange structure = sample.structures[next() % sample.structures.size()];
        std::uint64_t place = next() % structure.length;
        for (unsigned left = 1 + next() % 8; left != 0 && place < structure.length; --left)
            image[structure.offset + place++] = std::byte{next()};
    }
    if ((flags & keep_bad_checksums) == 0)
        reseal(image, sample, (flags & patch_one_superblock) == 0);
    image.resize(size);
    return image;
}

}  // namespace pecos::fuzz
