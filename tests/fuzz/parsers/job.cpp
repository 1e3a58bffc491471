// SPDX-License-Identifier: MIT
#include "job/capture/family_plan.hpp"
#include "job/files/past.hpp"
#include "job/image/image.hpp"
#include "tests/fixtures/stored_volume.hpp"
#include "tests/fuzz/parsers/common.hpp"

namespace pecos::fuzz {
namespace {

using job::page_size;

std::string take_bytes(std::string_view& input, std::size_t count) {
    std::string taken(input.substr(0, count));
    input.remove_prefix(taken.size());
    taken.resize(count);
    return taken;
}

/// The input has the sizes of the state and the journal, a count, that many offsets and objects,
/// and then the summary. The checksums are made right, as docs/format.md describes them.
std::string forge_image_front(std::string_view input) {
    job::Encoder header;
    for (int size = 0; size < 2; ++size)
        header.put(job::from_bytes<std::uint64_t>(take_bytes(input, 8)));

    const std::string zeros(page_size, '\0');
    const std::string page_checksum = job::bytes_of(job::checksum_of(zeros.data(), page_size));
    const std::uint32_t slots = static_cast<std::uint8_t>(take_bytes(input, 1)[0]);
    std::string table;
    std::uint64_t digest = 0;
    for (std::uint32_t slot = 0; slot < slots; ++slot) {
        const std::string entry = take_bytes(input, 12) + page_checksum;
        if (job::from_bytes<std::uint32_t>(entry.substr(8)) != 0)
            digest +=
                job::checksum_of(entry.data(), entry.size(), job::checksum_of(&slot, sizeof slot));
        table += entry;
    }
    header.put(digest);

    const std::string body = header.take().append(input);
    std::string page = "PECOSJB\n" + job::bytes_of(std::uint64_t{1}) +
                       job::bytes_of(static_cast<std::uint32_t>(body.size())) + body;
    page.resize(page_size - 4);
    return page + job::bytes_of(job::checksum_of(page.data(), page.size())) + table;
}

void read_image(std::string_view input) {
    // One group of slots, all of whose pages are zeros.
    test::StoredVolume volume(forge_image_front(input), 258 * page_size);
    const job::Image image(volume);
    insist(image.state().size() <= volume.size(), "the state is larger than the image");
    for (const job::ObjectId object : {job::Image::first_object, image.unused_object() - 1}) {
        image.read_pages(object, [&](std::uint64_t offset, std::span<const std::byte> pages) {
            insist(image.has_pages(object, {offset, offset + pages.size()}), "a page from nowhere");
        });
    }
}

void read_state(std::string_view input) {
    const job::JobState state = job::decode_state(input);
    job::plan_family(state.processes);
    const std::string encoded = job::encode_state(state);
    try {
        insist(job::encode_state(job::decode_state(encoded)) == encoded,
               "a state changes in storage");
    } catch (const Error&) {
        insist(false, "a state that was taken once is refused");
    }
}

}  // namespace

bool fuzz_job(std::span<const std::uint8_t> input) {
    if (input.empty())
        return false;
    const std::string rest = text_of(input.subspan(1));
    try {
        if (input[0] == 'u')
            job::Past().add(job::decode_record(rest), {0, rest.size()});
        else if (input[0] % 3 == 0)
            read_state(rest);
        else if (input[0] % 3 == 1)
            job::decode_journal(rest);
        else
            read_image(rest);
        return true;
    } catch (const Error&) {
        return false;
    }
}

}  // namespace pecos::fuzz
