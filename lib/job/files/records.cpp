// SPDX-License-Identifier: MIT
#include "job/files/records.hpp"

#include <xxhash.h>

#include "job/image/range_set.hpp"

namespace pecos::job {
namespace {

template <std::size_t index = 0>
Record empty_record(std::size_t kind) {
    if constexpr (index == std::variant_size_v<Record>)
        fail(ErrorKind::unsupported, "its undo log was made by a later version of pecos");
    else
        return kind == index ? Record(std::in_place_index<index>) : empty_record<index + 1>(kind);
}

bool is_one_name(const Slot& slot) {
    const std::string& name = slot.name;
    return slot.folder == FileId{}
               ? name == "/"
               : !name.empty() && name != "." && name != ".." &&
                     name.find_first_of(std::string_view("/\0", 2)) == name.npos;
}

}  // namespace

std::string encode_record(const Record& record) {
    Encoder encoder;
    encoder.put(record.index());
    std::visit([&](const auto& kind) { encoder.put(kind); }, record);
    return encoder.take();
}

Record decode_record(std::string_view bytes) {
    Decoder decoder(bytes);
    std::size_t kind = 0;
    decoder.get(kind);
    Record record = empty_record(kind);
    std::visit([&](auto& known) { decoder.get(known); }, record);
    Decoder::require(decoder.at_end());
    if (const auto* place = std::get_if<record::Place>(&record))
        Decoder::require(is_one_name(place->slot));
    if (const auto* name = std::get_if<record::Name>(&record))
        Decoder::require(is_one_name(name->slot));
    if (const auto* roster = std::get_if<record::Roster>(&record)) {
        for (const record::Roster::Entry& entry : roster->entries)
            Decoder::require(is_one_name({roster->folder, entry.name}));
    }
    if (const auto* old = std::get_if<record::Size>(&record))
        Decoder::require(old->size <= INT64_MAX && old->digest.from <= whole_pages(old->size) &&
                         old->digest.from % page_size == 0);
    if (const auto* old = std::get_if<record::Bytes>(&record))
        Decoder::require(old->range.start < old->range.end && old->range.end <= INT64_MAX &&
                         (old->bytes.empty() || old->bytes.size() == old->range.size()));
    if (const auto* parity = std::get_if<record::Parity>(&record)) {
        Decoder::require(parity->blocks.size() == parity->groups * page_size &&
                         parity->reach <= INT64_MAX && parity->reach % page_size == 0);
        for (const Range range : parity->left_out)
            Decoder::require((range.start | range.end) % page_size == 0);
    }
    return record;
}

std::uint64_t hash_of_name(std::string_view name) {
    return XXH3_64bits(name.data(), name.size());
}

}  // namespace pecos::job
