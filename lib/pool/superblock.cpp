// SPDX-License-Identifier: MIT
#include "pool/superblock.hpp"

#include "support/fail.hpp"

namespace pecos::pool {
namespace {

std::uint64_t page_offset(std::uint32_t copy) {
    return std::uint64_t{copy} * PECOS_PAGE_SIZE;
}

pecos_record state_record(std::uint32_t copy) {
    return {page_offset(copy) + PECOS_POOL_STATE_OFFSET, sizeof(pecos_pool_state), PECOS_NO_RECORD};
}

bool load_identity(pecos_medium& host, std::uint32_t copy, pecos_superblock& identity) {
    return page_offset(copy) + sizeof identity <= host.medium.size() &&
           pecos_load(&host, page_offset(copy), &identity, sizeof identity) == 0 &&
           memcmp(identity.magic, PECOS_MAGIC, sizeof identity.magic) == 0;
}

}  // namespace

bool Superblock::is_present(pecos_medium& host) {
    pecos_superblock identity{};
    return load_identity(host, 0, identity) || load_identity(host, 1, identity);
}

std::uint32_t Superblock::checksum(const pecos_superblock& identity) {
    return ~pecos_crc32c(~0U, &identity, offsetof(pecos_superblock, checksum));
}

void Superblock::create(pecos_medium& host, pecos_superblock identity, pecos_pool_state state) {
    for (std::uint32_t copy = 0; copy < PECOS_SUPERBLOCK_COPIES; ++copy) {
        pecos_record record = state_record(copy);
        pecos_record_create(&host, &record, &state);
    }
    host.check(pecos_fence(&host));

    memcpy(identity.magic, PECOS_MAGIC, sizeof identity.magic);
    identity.version = PECOS_FORMAT_VERSION;
    identity.checksum = checksum(identity);
    for (std::uint32_t copy = 0; copy < PECOS_SUPERBLOCK_COPIES; ++copy)
        pecos_stream(&host, page_offset(copy), &identity, sizeof identity);
    host.check(pecos_fence(&host));
}

Superblock::Page Superblock::read_page(std::uint32_t copy) {
    Page page;
    page.record = state_record(copy);
    page.has_magic = load_identity(host_, copy, page.identity);
    page.identity_is_whole = page.has_magic && page.identity.checksum == checksum(page.identity);
    page.is_whole =
        pecos_record_read(&host_, &page.record, &page.state) == 0 && page.identity_is_whole;
    return page;
}

void Superblock::refuse_unknown_format(const Page& page) const {
    const pecos_superblock& identity = page.identity;
    if (identity.version > PECOS_FORMAT_VERSION)
        fail(ErrorKind::unsupported,
             "{} has format version {}, which is newer than this pecos knows ({}){}; upgrade pecos",
             host_.medium.name(), identity.version, PECOS_FORMAT_VERSION,
             page.identity_is_whole ? "" : ", or else both its superblocks are damaged");
    if (page.identity_is_whole && identity.required_features != 0)
        fail(ErrorKind::unsupported, "{} needs features ({:#x}) of a newer pecos; upgrade pecos",
             host_.medium.name(), identity.required_features);
}

Superblock::Superblock(pecos_medium& host, std::vector<std::string>& notes)
    : host_(host), pages_{read_page(0), read_page(1)} {
    host.check(0);
    const std::string name = host.medium.name();
    const auto& [first, second] = pages_;
    if (host.medium.size() == 0)
        fail(ErrorKind::damaged,
             "{} is empty, so any pool that it held is truncated; restore it from a backup, or "
             "remove it to start afresh",
             name);
    if (!first.has_magic && !second.has_magic)
        fail(ErrorKind::invalid, "{} is not a pecos pool{}", name,
             host.last_read_error.empty() || host.medium.size() < PECOS_DIRECTORY_OFFSET
                 ? ""
                 : ", or is unreadable: " + host.last_read_error);

    const bool any_identity = first.identity_is_whole || second.identity_is_whole;
    for (const Page& page : pages_) {
        if (any_identity ? page.identity_is_whole : page.has_magic)
            refuse_unknown_format(page);
    }
    if (host.medium.size() < PECOS_DIRECTORY_OFFSET)
        fail(ErrorKind::damaged, "{} is truncated: it has only {} bytes", name, host.medium.size());
    if (!first.is_whole && !second.is_whole)
        fail(ErrorKind::damaged, "both superblocks of {} are damaged", name);
    if (first.identity_is_whole && second.identity_is_whole &&
        memcmp(&first.identity, &second.identity, sizeof first.identity) != 0)
        fail(ErrorKind::damaged, "the two superblocks of {} are of different pools", name);

    good_ = first.is_whole ? 0 : 1;
    if (identity().version == 0 || identity().chunk_shift < PECOS_MIN_CHUNK_SHIFT ||
        identity().chunk_shift > PECOS_CHUNK_SHIFT || state().chunks == 0)
        fail(ErrorKind::damaged, "the superblock of {} describes no possible pool", name);
    if (!pages_[1 - good_].is_whole)
        notes.push_back(fmt::format("the {} superblock is damaged; the other copy stands in",
                                    good_ == 0 ? "second" : "first"));
}

void Superblock::commit(const pecos_pool_state& state) {
    const pecos_superblock known = identity();
    for (std::uint32_t copy = 0; copy < PECOS_SUPERBLOCK_COPIES; ++copy) {
        Page& page = pages_[copy];
        page.state = state;
        host_.check(pecos_record_commit(&host_, &page.record, &page.state));
        // After the state, so that the page never passes for whole with a stale one.
        if (!page.identity_is_whole) {
            page.identity = known;
            pecos_stream(&host_, page_offset(copy), &known, sizeof known);
            host_.check(pecos_fence(&host_));
        }
        page.identity_is_whole = page.is_whole = true;
    }
}

}  // namespace pecos::pool
