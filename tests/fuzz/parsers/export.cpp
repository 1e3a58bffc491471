// SPDX-License-Identifier: MIT
#include <zstd.h>

#include "region/export_stream.hpp"
#include "tests/fuzz/parsers/common.hpp"

namespace pecos::fuzz {
namespace {

constexpr std::uint8_t patch_compressed = 1;
constexpr std::uint8_t keep_header_checksum = 2;
constexpr std::uint8_t keep_body_checksum = 4;
constexpr std::size_t header_size = sizeof(region::ExportHeader);

void seal(std::string& stream, std::size_t from, std::size_t at) {
    const std::uint32_t checksum = ~pecos_crc32c(~0U, &stream[from], at - from);
    stream.replace(at, sizeof checksum, reinterpret_cast<const char*>(&checksum), sizeof checksum);
}

std::string sample_export() {
    const region::ExportHeader header{{'P', 'E', 'C', 'O', 'S', 'E', 'X', '\n'},
                                      1,
                                      0,
                                      PECOS_PAGE_SIZE,
                                      7,
                                      1,
                                      100'000'000,
                                      {"sample"},
                                      {},
                                      0};
    std::string stream(reinterpret_cast<const char*>(&header), sizeof header);
    for (unsigned at = 0; at < PECOS_PAGE_SIZE + 4; ++at)
        stream += static_cast<char>(at % 13);
    seal(stream, 0, header_size - 4);
    seal(stream, header_size, stream.size() - 4);
    return stream;
}

/// Patches are triples: what to do, a place and a byte.
void patch(std::string& bytes, std::span<const std::uint8_t> patches) {
    for (; patches.size() >= 3 && !bytes.empty(); patches = patches.subspan(3)) {
        const std::size_t from_start = patches[1] % bytes.size();
        const std::size_t at = (patches[0] & 4) != 0 ? bytes.size() - 1 - from_start : from_start;
        if (patches[0] % 4 == 0)
            bytes[at] = static_cast<char>(patches[2]);
        else if (patches[0] % 4 == 1)
            bytes.insert(at + 1, 1, static_cast<char>(patches[2]));
        else if (patches[0] % 4 == 2)
            bytes.erase(at, patches[2]);
        else
            bytes.insert(at + 1, PECOS_PAGE_SIZE, static_cast<char>(patches[2]));
    }
}

std::string compressed(const std::string& plain) {
    std::string packed(ZSTD_compressBound(plain.size()), '\0');
    packed.resize(ZSTD_compress(packed.data(), packed.size(), plain.data(), plain.size(), 1));
    return packed;
}

}  // namespace

bool fuzz_export(std::span<const std::uint8_t> input) {
    const std::uint8_t flags = input.empty() ? 0 : input[0];
    const auto patches = input.subspan(input.empty() ? 0 : 1);
    std::string plain = sample_export();
    if ((flags & patch_compressed) == 0)
        patch(plain, patches);
    if (plain.size() >= header_size && (flags & keep_header_checksum) == 0)
        seal(plain, 0, header_size - 4);
    if (plain.size() >= header_size + 4 && (flags & keep_body_checksum) == 0)
        seal(plain, header_size, plain.size() - 4);
    std::string packed = compressed(plain);
    if ((flags & patch_compressed) != 0)
        patch(packed, patches);

    EmptyPool pool;
    const pool::Region* made = nullptr;
    const auto make_region = [&](pool::RegionSpec spec, const region::ImportContent& content) {
        spec.incomplete = true;
        made = &pool->create_region(spec);
        content([&](std::uint64_t offset, std::span<const std::byte> bytes) {
            fill_home(*pool, *made, offset, bytes);
        });
    };
    try {
        region::import_epoch(make_region, "copy", file_of(packed), [](double) {});
    } catch (const Error&) {
        return false;
    }
    insist(test::home_of(*pool, *made) == plain.substr(header_size, plain.size() - header_size - 4),
           "the region differs from the export");
    pool.insist_it_is_sound();
    return true;
}

}  // namespace pecos::fuzz
