// SPDX-License-Identifier: MIT
#include "lazy/format.hpp"

#include <fmt/format.h>
#include <algorithm>

#include "lazy/checksum.hpp"
#include "support/fail.hpp"
#include "support/units.hpp"
#include "support/zeros.hpp"

namespace pecos::lazy {
namespace {

using Magic = std::array<char, 8>;
constexpr Magic whole_magic{'P', 'E', 'C', 'O', 'S', 'L', 'Z', 'Y'};
// Far from the other, so that no small damage has a workspace taken for scrap.
constexpr Magic discarded_magic{'p', 'e', 'c', 'o', 's', '-', '-', '-'};
constexpr std::uint32_t format_version = 1;
constexpr std::uint64_t most_bytes = std::uint64_t{1} << 46;
constexpr std::uint64_t most_blocks = std::uint64_t{1} << 40;

struct Header {
    Magic magic;
    std::uint32_t crc;  ///< of all that follows
    std::uint32_t version;
    std::uint64_t bytes;
    std::uint64_t blocks;
    std::uint32_t checksum;
    std::uint32_t key_length;
    std::array<char, 4056> key;

    [[nodiscard]] std::span<const std::byte> from(std::size_t offset) const {
        return std::as_bytes(std::span(this, 1)).subspan(offset);
    }
    [[nodiscard]] std::uint32_t right_crc() const {
        return crc32c_of(from(offsetof(Header, version)));
    }
};
static_assert(offsetof(Header, version) == 12 && offsetof(Header, checksum) == 32 &&
              offsetof(Header, key) == 40 && sizeof(Header) == Layout::page);
static_assert(whole_pages(1) == Layout::page);

bool is_blank(media::Medium& medium, std::uint64_t length) {
    std::vector<std::byte> buffer(std::min(length, MiB));
    for (std::uint64_t at = 0; at < length; at += buffer.size()) {
        const auto part = std::span(buffer).first(std::min(buffer.size(), length - at));
        medium.load(at, part);
        if (!is_zero(part))
            return false;
    }
    return true;
}

void check_header(const Header& header, const std::string& name, const Options& options) {
    if (header.crc != header.right_crc())
        fail(ErrorKind::damaged, "the header of {} is damaged; restore it, or start over", name);
    const auto checksum = static_cast<Checksum>(header.checksum);
    if (header.version != format_version || header.key_length > header.key.size() ||
        std::ranges::count(all_checksums, checksum) == 0)
        fail(ErrorKind::unsupported, "{} was made by a newer version of pecos", name);

    const auto expect = [&](const char* what, const auto& stored, const auto& asked) {
        if (stored != asked)
            fail(ErrorKind::invalid,
                 "{} was made with {} = {}, not {}; open it as it was made, or start over", name,
                 what, stored, asked);
    };
    expect("bytes", header.bytes, options.bytes);
    expect("blocks", header.blocks, options.blocks);
    expect("checksum", name_of(checksum), name_of(options.checksum));
    const std::string_view key(header.key.data(), header.key_length);
    if (key != options.key)
        fail(ErrorKind::invalid,
             "{} was made with key = {:?}, not {:?}; give it the same input, or start over", name,
             key, options.key);
}

void write_magic(media::Medium& medium, const Magic& magic) {
    medium.store(0, std::as_bytes(std::span(magic)));
    medium.flush(0, magic.size());
    medium.fence();
}

void check_room(const media::Medium& medium, const Layout& layout) {
    if (medium.size() < layout.size)
        fail(ErrorKind::no_space, "{} has {} bytes, and the workspace needs {}", medium.name(),
             medium.size(), layout.size);
}

}  // namespace

Layout::Layout(const Options& options)
    : table(results + whole_pages(options.bytes)),
      size(table + whole_pages(options.blocks * sizeof(std::uint64_t))) {
    if (options.bytes == 0 || options.bytes > most_bytes)
        fail(ErrorKind::invalid, "a workspace holds from 1 to 2^46 bytes, not {}", options.bytes);
    if (options.blocks == 0 || options.blocks > most_blocks)
        fail(ErrorKind::invalid, "a workspace has from 1 to 2^40 blocks, not {}", options.blocks);
    if (options.key.empty() || options.key.size() > sizeof(Header::key))
        fail(ErrorKind::invalid,
             "a workspace needs a key of 1 to {} bytes that names its input, such as "
             "fingerprint(input)",
             sizeof(Header::key));
    if (options.clean_period.count() < 0)
        fail(ErrorKind::invalid, "a workspace's clean_period cannot be negative");
    name_of(options.checksum);
}

std::uint64_t table_entry(std::uint64_t key, std::uint64_t checksum, std::uint64_t length,
                          bool all_zero) {
    const std::array context{key, length, checksum >> 32};
    const std::uint64_t tag = crc32c_of(std::as_bytes(std::span(context))) & 0x3fffffff;
    // Many blocks have the sum of an unwritten one, so that case has a bit to itself.
    return std::uint64_t{1} << 63 | std::uint64_t{all_zero} << 62 | tag << 32 |
           (checksum & 0xffffffff);
}

void check_health(const media::Medium& medium, const Layout& layout) {
    for (const media::ByteRange& bad : medium.health().bad_blocks) {
        if (bad.offset < layout.size)
            fail(ErrorKind::io, "{} has a bad block at byte {}", medium.name(), bad.offset);
    }
}

Found inspect(media::Medium& medium, const Options& options) {
    const Layout layout(options);
    check_health(medium, layout);
    Header header{};
    if (medium.size() != 0)
        medium.load(0, std::as_writable_bytes(std::span(&header, 1))
                           .first(std::min(sizeof header, medium.size())));

    if (header.magic == discarded_magic || (header.magic == whole_magic && options.start_over))
        return Found::discarded;
    if (header.magic != whole_magic) {
        // A file becomes ours as a whole, but a device may be huge and we use only its start.
        const bool is_device = medium.durability() == media::Durability::persistent_memory;
        if (!is_blank(medium, is_device ? std::min(medium.size(), layout.size) : medium.size()))
            fail(ErrorKind::invalid,
                 "{} holds something other than a workspace; choose another path", medium.name());
        return Found::blank;
    }
    check_header(header, medium.name(), options);
    if (medium.size() < layout.size)
        fail(ErrorKind::damaged, "{} has been cut from {} bytes to {}; restore it, or start over",
             medium.name(), layout.size, medium.size());
    return Found::workspace;
}

void discard(media::Medium& medium) {
    write_magic(medium, discarded_magic);
}

void format(media::Medium& medium, const Options& options, Found found) {
    const Layout layout(options);
    check_room(medium, layout);
    discard(medium);

    Header header{.magic = {},
                  .crc = 0,
                  .version = format_version,
                  .bytes = options.bytes,
                  .blocks = options.blocks,
                  .checksum = static_cast<std::uint32_t>(options.checksum),
                  .key_length = static_cast<std::uint32_t>(options.key.size()),
                  .key = {}};
    std::ranges::copy(options.key, header.key.begin());
    header.crc = header.right_crc();
    medium.stream(sizeof(Magic), header.from(sizeof(Magic)));
    // The results go too: a weak checksum could take an earlier run's for this one's.
    if (found != Found::blank)
        medium.stream_zeros(Layout::results, layout.size - Layout::results);
    medium.fence();

    write_magic(medium, whole_magic);
}

bool resume_or_format(media::Medium& medium, const Options& options) {
    const Found found = inspect(medium, options);
    if (found != Found::workspace)
        format(medium, options, found);
    return found == Found::workspace;
}

}  // namespace pecos::lazy
