// SPDX-License-Identifier: MIT
#include "job/capture/fingerprint.hpp"

#include "job/trace/tracee.hpp"

namespace pecos::job {
namespace {

constexpr std::uint64_t print_block = Fingerprint::block_size;

std::uint32_t checksum_of_part(const FileDescriptor& file, Range part, std::uint32_t before) {
    std::array<std::byte, 65536> buffer;
    for (std::uint64_t at = part.start; at < part.end; at += buffer.size()) {
        const auto bytes = std::span(buffer).first(std::min(part.end - at, buffer.size()));
        file.read_at(at, bytes);
        before = checksum_of(bytes.data(), bytes.size(), before);
    }
    return before;
}

}  // namespace

Fingerprint fingerprint_of(const struct stat& status) {
    const std::uint64_t size = status.st_size;
    return {status.st_ino,
            status.st_uid,
            size,
            to_duration(status.st_mtim).count(),
            to_duration(status.st_ctim).count(),
            (size + print_block - 1) / print_block,
            {}};
}

Fingerprint take_fingerprint(const FileDescriptor& file, const struct stat& status,
                             std::uint64_t whole_up_to) {
    Fingerprint print;
    if (static_cast<std::uint64_t>(status.st_size) > whole_up_to)
        print.first_block = (status.st_size - 1) / print_block;
    print.size = print.first_block * print_block;
    extend_fingerprint(print, file, status);
    return print;
}

void extend_fingerprint(Fingerprint& print, const FileDescriptor& file, const struct stat& status) {
    Fingerprint grown = fingerprint_of(status);
    grown.first_block = print.first_block;
    grown.checksums = print.checksums;
    for (std::uint64_t at = print.size, end = 0; at < grown.size; at = end) {
        end = std::min(grown.size, (at / print_block + 1) * print_block);
        if (at % print_block == 0)
            grown.checksums.push_back(0);
        grown.checksums.back() = checksum_of_part(file, {at, end}, grown.checksums.back());
    }
    print = std::move(grown);
}

bool block_is_same(const Fingerprint& print, const FileDescriptor& file, std::size_t block) {
    const std::uint64_t start = (print.first_block + block) * print_block;
    return checksum_of_part(file, {start, std::min(start + print_block, print.size)}, 0) ==
           print.checksums.at(block);
}

bool looks_same(const Fingerprint& print, const struct stat& status) {
    const Fingerprint now = fingerprint_of(status);
    return now.inode == print.inode && now.size == print.size &&
           now.modified_ns == print.modified_ns && now.changed_ns == print.changed_ns;
}

bool is_too_fresh_to_trust(const struct stat& status) {
    using namespace std::chrono_literals;
    const Nanoseconds age = read_clock(CLOCK_REALTIME) - to_duration(status.st_ctim);
    return std::chrono::abs(age) < (status.st_ctim.tv_nsec == 0 ? 2s : 20ms);
}

}  // namespace pecos::job
