// SPDX-License-Identifier: MIT
#include "pool/core_medium.hpp"

#include "support/crc32c.hpp"
#include "support/fail.hpp"

namespace {

constexpr std::size_t most_gathered = 32768;

/// What was gathered goes first.
template <typename Write>
void write_unless_failed(pecos_medium& host, const Write& write) noexcept {
    if (host.failure)
        return;
    try {
        if (!host.gathered.empty())
            host.medium.stream(host.gathered_at, host.gathered);
        host.gathered.clear();
        write();
    } catch (...) {
        host.failure = std::current_exception();
    }
}

std::span<const std::byte> span_of(const void* bytes, size_t length) {
    return {static_cast<const std::byte*>(bytes), length};
}

}  // namespace

void pecos_medium::check(int result) const {
    if (failure)
        std::rethrow_exception(failure);
    if (result == -EIO)
        throw pecos::Error(pecos::ErrorKind::io, last_read_error);
    if (result != 0)
        throw pecos::system_error(-result, medium.name());
}

std::string pecos_medium::explain(int result) const {
    check(0);
    return result == -EIO ? "is unreadable (" + last_read_error + ")" : "is damaged";
}

void pecos_medium::zero(std::uint64_t offset, std::uint64_t length, bool as_store) {
    write_unless_failed(*this, [&] {
        if (as_store)
            medium.store(offset, std::vector<std::byte>(length));
        else
            medium.stream_zeros(offset, length);
    });
}

__u32 pecos_crc32c(__u32 crc, const void* bytes, size_t length) {
    return pecos::advance_crc32c(crc, {static_cast<const std::byte*>(bytes), length});
}

int pecos_load(pecos_medium* host, __u64 offset, void* bytes, size_t length) {
    if (offset < host->gathered_at + host->gathered.size() && host->gathered_at < offset + length)
        write_unless_failed(*host, [] {});
    try {
        host->medium.load(offset, {static_cast<std::byte*>(bytes), length});
        return 0;
    } catch (const pecos::Error& error) {
        // Not latched: one bad line must not take the other regions with it.
        host->last_read_error = error.what();
    } catch (...) {
        host->failure = std::current_exception();
    }
    return -EIO;
}

void pecos_store(pecos_medium* host, __u64 offset, const void* bytes, size_t length) {
    write_unless_failed(*host, [&] { host->medium.store(offset, span_of(bytes, length)); });
}

void pecos_host_stream(pecos_medium* host, __u64 offset, const void* bytes, size_t length) {
    const auto span = span_of(bytes, length);
    std::vector<std::byte>& gathered = host->gathered;
    if (!gathered.empty() && offset == host->gathered_at + gathered.size() &&
        length <= gathered.capacity() - gathered.size()) {
        gathered.insert(gathered.end(), span.begin(), span.end());
        return;
    }
    write_unless_failed(*host, [&] {
        if (!host->gathers)
            return host->medium.stream(offset, span);
        gathered.reserve(most_gathered);
        gathered.assign(span.begin(), span.end());
        host->gathered_at = offset;
    });
}

void pecos_host_flush(pecos_medium* host, __u64 offset, size_t length) {
    write_unless_failed(*host, [&] { host->medium.flush(offset, length); });
}

int pecos_host_fence(pecos_medium* host) {
    write_unless_failed(*host, [&] { host->medium.fence(); });
    return host->failure ? -EIO : 0;
}
