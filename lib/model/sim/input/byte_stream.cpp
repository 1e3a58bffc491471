// SPDX-License-Identifier: MIT
#include "model/sim/input/byte_stream.hpp"

#include <lzma.h>
#include <sys/stat.h>
#include <zlib.h>
#include <zstd.h>
#include <cstring>
#include <thread>

#include "support/fail.hpp"
#include "support/units.hpp"

namespace pecos::sim {

/// Passes plain bytes through. Each format overrides step().
class Decompressor {
public:
    struct Step {
        std::size_t taken;
        std::size_t given;
        bool whole;  ///< the input may end here
        const char* error = nullptr;
    };

    Decompressor() = default;
    Decompressor(const Decompressor&) = delete;
    virtual ~Decompressor() = default;

    /// `in` is empty only at the end of the input.
    virtual Step step(std::span<char> in, std::span<char> out) {
        const std::size_t size = std::min(in.size(), out.size());
        std::memcpy(out.data(), in.data(), size);
        return {size, size, true};
    }
};

namespace {

using namespace std::string_view_literals;

template <typename Stream>
void aim_stream(Stream& stream, std::span<char> in, std::span<char> out) {
    stream.next_in = reinterpret_cast<unsigned char*>(in.data());
    stream.avail_in = in.size();
    stream.next_out = reinterpret_cast<unsigned char*>(out.data());
    stream.avail_out = out.size();
}

class Gunzip : public Decompressor {
public:
    Gunzip() {
        if (inflateInit2(&stream_, 16 + MAX_WBITS) != Z_OK)
            throw std::bad_alloc();
    }
    ~Gunzip() override { inflateEnd(&stream_); }

    Step step(std::span<char> in, std::span<char> out) override {
        if (member_ended_ && !in.empty())
            inflateReset(&stream_);
        aim_stream(stream_, in, out);
        const int status = inflate(&stream_, Z_NO_FLUSH);
        member_ended_ = status == Z_STREAM_END;
        const bool bad = status != Z_OK && status != Z_BUF_ERROR && !member_ended_;
        return {in.size() - stream_.avail_in, out.size() - stream_.avail_out, member_ended_,
                bad ? "the gzip data is damaged" : nullptr};
    }

private:
    z_stream stream_{};
    bool member_ended_ = false;
};

class Unxz : public Decompressor {
public:
    Unxz() {
        if (lzma_stream_decoder(&stream_, GiB, LZMA_CONCATENATED) != LZMA_OK)
            throw std::bad_alloc();
    }
    ~Unxz() override { lzma_end(&stream_); }

    Step step(std::span<char> in, std::span<char> out) override {
        aim_stream(stream_, in, out);
        const lzma_ret status = lzma_code(&stream_, in.empty() ? LZMA_FINISH : LZMA_RUN);
        const char* error = nullptr;
        if (status == LZMA_MEMLIMIT_ERROR)
            error = "the xz data needs more than the limit of 1 GiB to decompress";
        else if (status != LZMA_OK && status != LZMA_BUF_ERROR && status != LZMA_STREAM_END)
            error = "the xz data is damaged";
        return {in.size() - stream_.avail_in, out.size() - stream_.avail_out,
                status == LZMA_STREAM_END, error};
    }

private:
    lzma_stream stream_{};
};

class Unzstd : public Decompressor {
public:
    Unzstd() {
        if (context_ == nullptr)
            throw std::bad_alloc();
    }
    ~Unzstd() override { ZSTD_freeDCtx(context_); }

    Step step(std::span<char> in, std::span<char> out) override {
        ZSTD_inBuffer from{in.data(), in.size(), 0};
        ZSTD_outBuffer to{out.data(), out.size(), 0};
        const std::size_t status = ZSTD_decompressStream(context_, &to, &from);
        if (from.pos + to.pos != 0)
            frame_ended_ = status == 0;
        return {from.pos, to.pos, frame_ended_,
                ZSTD_isError(status) != 0 ? ZSTD_getErrorName(status) : nullptr};
    }

private:
    ZSTD_DCtx* context_ = ZSTD_createDCtx();
    bool frame_ended_ = false;
};

std::unique_ptr<Decompressor> decompressor_for(std::string_view start, const std::string& name) {
    if (start.starts_with("\x1f\x8b\x08"))
        return std::make_unique<Gunzip>();
    if (start.starts_with("\xfd\x37zXZ\0"sv))
        return std::make_unique<Unxz>();
    if (start.starts_with("\x28\xb5\x2f\xfd") || start.starts_with("\x50\x2a\x4d\x18"))
        return std::make_unique<Unzstd>();
    if (start.starts_with("BZh") || start.starts_with("PK\3\4"))
        fail(ErrorKind::unsupported, "{}: bzip2 and zip are not read; unpack it into a pipe", name);
    return std::make_unique<Decompressor>();
}

}  // namespace

ByteStream::ByteStream(FileDescriptor file) : file_(std::move(file)), input_(128 * KiB) {
    struct stat status {};
    if (::fstat(file_.get(), &status) == 0 && S_ISREG(status.st_mode))
        file_size_ = status.st_size;
    refill();
    decompressor_ = decompressor_for({unread_.data(), unread_.size()}, name());
}

ByteStream::~ByteStream() = default;

void ByteStream::refill() {
    std::size_t size = 0;
    while (size < input_.size() && !input_ended_) {
        const std::size_t more = file_.read_some(std::span(input_).subspan(size));
        input_ended_ = more == 0;
        size += more;
        // Lackey writes a line at a time. Being woken for each would cost more than tracing does.
        if (file_size_ == 0 && !input_ended_ && more < 4 * KiB && size < input_.size())
            std::this_thread::sleep_for(std::chrono::microseconds(500));
    }
    bytes_taken_ += size;
    unread_ = std::span(input_).first(size);
}

std::size_t ByteStream::read(std::span<char> buffer) {
    std::size_t size = 0;
    while (size < buffer.size()) {
        if (unread_.empty())
            refill();
        const Decompressor::Step step = decompressor_->step(unread_, buffer.subspan(size));
        if (step.error != nullptr)
            fail(ErrorKind::invalid, "{}: {}", name(), step.error);
        if (unread_.empty() && step.given == 0) {
            if (!step.whole)
                fail(ErrorKind::invalid, "{}: the compressed data is cut short", name());
            break;
        }
        unread_ = unread_.subspan(step.taken);
        size += step.given;
    }
    return size;
}

std::optional<double> ByteStream::progress() const {
    if (file_size_ == 0)
        return std::nullopt;
    return static_cast<double>(bytes_taken_ - unread_.size()) / file_size_;
}

}  // namespace pecos::sim
