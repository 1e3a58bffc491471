// SPDX-License-Identifier: MIT
#include "region/export_stream.hpp"

#include <zstd.h>
#include <algorithm>

#include "region/history.hpp"
#include "support/fail.hpp"
#include "support/units.hpp"

namespace pecos::region {
namespace {

constexpr std::array<char, 8> export_magic{'P', 'E', 'C', 'O', 'S', 'E', 'X', '\n'};
constexpr std::uint32_t export_version = 1;

std::uint32_t checksum_of(const ExportHeader& header) {
    return ~pecos_crc32c(~0U, &header, offsetof(ExportHeader, checksum));
}

class Compressor {
public:
    explicit Compressor(const FileDescriptor& output) : output_(output) {
        ZSTD_CCtx_setParameter(context_.get(), ZSTD_c_checksumFlag, 1);
    }

    void write(std::span<const std::byte> bytes, ZSTD_EndDirective directive = ZSTD_e_continue) {
        ZSTD_inBuffer in{bytes.data(), bytes.size(), 0};
        for (std::size_t unflushed = 1;
             in.pos < in.size || (directive == ZSTD_e_end && unflushed != 0);) {
            ZSTD_outBuffer out{buffer_.data(), buffer_.size(), 0};
            unflushed = ZSTD_compressStream2(context_.get(), &out, &in, directive);
            if (ZSTD_isError(unflushed))
                fail(ErrorKind::failed, "cannot compress: {}", ZSTD_getErrorName(unflushed));
            output_.write_all({buffer_.data(), out.pos});
        }
    }

private:
    const FileDescriptor& output_;
    std::unique_ptr<ZSTD_CCtx, std::size_t (*)(ZSTD_CCtx*)> context_{ZSTD_createCCtx(),
                                                                     ZSTD_freeCCtx};
    std::vector<char> buffer_ = std::vector<char>(ZSTD_CStreamOutSize());
};

class Decompressor {
public:
    explicit Decompressor(const FileDescriptor& input) : input_(input) {}

    /// Less than all only where the input ends.
    std::size_t read(std::span<std::byte> bytes) {
        ZSTD_outBuffer out{bytes.data(), bytes.size(), 0};
        while (out.pos < out.size) {
            if (in_.pos == in_.size)
                in_ = {buffer_.data(), input_.read_some(buffer_), 0};
            if (in_.size == 0 && at_frame_end_)
                break;
            const std::size_t before = out.pos;
            const std::size_t result = ZSTD_decompressStream(context_.get(), &out, &in_);
            if (ZSTD_isError(result))
                fail(ErrorKind::damaged, "{} is damaged, or is not a pecos export: {}",
                     input_.name(), ZSTD_getErrorName(result));
            at_frame_end_ = result == 0;
            if (in_.size == 0 && out.pos == before)
                break;
        }
        return out.pos;
    }

    void read_all(std::span<std::byte> bytes) {
        if (read(bytes) != bytes.size())
            fail_truncated();
    }

    void require_end() {
        std::byte extra{};
        if (read({&extra, 1}) != 0)
            fail(ErrorKind::damaged, "{} goes on after the end of the export", input_.name());
        if (!at_frame_end_)
            fail_truncated();
    }

private:
    [[noreturn]] void fail_truncated() const {
        fail(ErrorKind::damaged, "{} is truncated", input_.name());
    }

    const FileDescriptor& input_;
    std::unique_ptr<ZSTD_DCtx, std::size_t (*)(ZSTD_DCtx*)> context_{ZSTD_createDCtx(),
                                                                     ZSTD_freeDCtx};
    std::vector<char> buffer_ = std::vector<char>(ZSTD_DStreamInSize());
    ZSTD_inBuffer in_{};
    bool at_frame_end_ = true;
};

ExportHeader read_export_header(Decompressor& stream, const std::string& name) {
    ExportHeader header{};
    stream.read_all(std::as_writable_bytes(std::span(&header, 1)));
    if (header.magic != export_magic)
        fail(ErrorKind::invalid, "{} is not a pecos export", name);
    if (header.checksum != checksum_of(header) || header.size % PECOS_PAGE_SIZE != 0)
        fail(ErrorKind::damaged, "{} is damaged: its header is wrong", name);
    if (header.version > export_version)
        fail(ErrorKind::unsupported,
             "{} has export version {}, which is newer than this pecos knows; upgrade pecos", name,
             header.version);
    return header;
}

}  // namespace

ExportHeader export_epoch(EpochReader& reader, const std::string& region,
                          const FileDescriptor& output, const ShowProgress& progress) {
    const EpochReader::Facts& facts = reader.facts();
    ExportHeader header{export_magic,
                        export_version,
                        0,
                        facts.size,
                        facts.epoch,
                        pool::wall_clock_ns(),
                        static_cast<std::uint64_t>(facts.epoch_length.count()),
                        {},
                        {},
                        0};
    region.copy(header.name.data(), PECOS_NAME_MAX);
    header.checksum = checksum_of(header);

    Compressor stream(output);
    stream.write(std::as_bytes(std::span(&header, 1)));
    std::uint32_t checksum = ~0U;
    std::uint64_t done = 0;
    read_epoch(reader, [&](std::span<const std::byte> piece) {
        checksum = pecos_crc32c(checksum, piece.data(), piece.size());
        stream.write(piece);
        progress(static_cast<double>(done += piece.size()) / facts.size);
    });
    // Ours as well as zstd's, which is lost if someone compresses the stream again without one.
    checksum = ~checksum;
    stream.write(std::as_bytes(std::span(&checksum, 1)), ZSTD_e_end);
    return header;
}

ExportHeader import_epoch(Store& store, const std::string& region, const FileDescriptor& input,
                          const ShowProgress& progress) {
    return import_epoch(std::bind_front(&Store::import_region, &store), region, input, progress);
}

ExportHeader import_epoch(const MakeRegion& make_region, const std::string& region,
                          const FileDescriptor& input, const ShowProgress& progress) {
    Decompressor stream(input);
    const ExportHeader header = read_export_header(stream, input.name());
    const pool::RegionSpec spec{
        .name = region, .size = header.size, .epoch = std::chrono::nanoseconds(header.epoch_ns)};
    make_region(spec, [&](const Store::Fill& fill) {
        std::uint32_t checksum = ~0U;
        std::vector<std::byte> piece;
        for (std::uint64_t done = 0; done < header.size; done += piece.size()) {
            piece.resize(std::min(header.size - done, MiB));
            stream.read_all(piece);
            checksum = pecos_crc32c(checksum, piece.data(), piece.size());
            if (piece[0] != std::byte{} ||
                memcmp(piece.data(), piece.data() + 1, piece.size() - 1) != 0)
                fill(done, piece);
            progress(static_cast<double>(done) / header.size);
        }
        std::uint32_t stored = 0;
        stream.read_all(std::as_writable_bytes(std::span(&stored, 1)));
        if (stored != ~checksum)
            fail(ErrorKind::damaged, "{} is damaged: its checksum is wrong", input.name());
        stream.require_end();
    });
    return header;
}

}  // namespace pecos::region
