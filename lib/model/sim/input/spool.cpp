// SPDX-License-Identifier: MIT
#include "model/sim/input/spool.hpp"

#include <fcntl.h>
#include <unistd.h>
#include <zstd.h>
#include <cstdlib>
#include <vector>

#include "support/fail.hpp"

namespace pecos::sim {
namespace {

struct SpoolHeader {
    std::uint32_t steps;
    std::uint32_t bytes;
};

FileDescriptor nameless_file() {
    const char* variable = std::getenv("TMPDIR");
    const std::string folder = variable != nullptr && *variable != '\0' ? variable : "/tmp";
    std::string path = folder + "/pecos-sim-XXXXXX";
    const int fd = ::mkostemp(path.data(), O_CLOEXEC);
    if (fd < 0)
        fail_errno("cannot keep a copy of the trace in {} (see TMPDIR)", folder);
    ::unlink(path.c_str());
    return {fd, "the copy of the trace in " + folder};
}

std::size_t zstd_checked(std::size_t result, const FileDescriptor& file) {
    if (ZSTD_isError(result) != 0)
        fail(ErrorKind::io, "{}: {}", file.name(), ZSTD_getErrorName(result));
    return result;
}

}  // namespace

class Spool::Replay : public Source {
public:
    explicit Replay(const Spool& spool) : spool_(spool) {}

    std::span<const Access> next() override {
        if (offset_ == spool_.size_)
            return {};
        SpoolHeader header{};
        spool_.file_.read_at(offset_, std::as_writable_bytes(std::span(&header, 1)));
        packed_.resize(header.bytes);
        spool_.file_.read_at(offset_ + sizeof header, packed_);
        offset_ += sizeof header + header.bytes;
        steps_.resize(header.steps);
        zstd_checked(ZSTD_decompress(steps_.data(), steps_.size() * sizeof(Access), packed_.data(),
                                     packed_.size()),
                     spool_.file_);
        return steps_;
    }

    [[nodiscard]] std::optional<double> progress() const override {
        return static_cast<double>(offset_) / spool_.size_;
    }

private:
    const Spool& spool_;
    std::uint64_t offset_ = 0;
    std::vector<std::byte> packed_;
    std::vector<Access> steps_;
};

Spool::Spool(Source& source, const std::function<void()>& tick) : file_(nameless_file()) {
    std::vector<std::byte> packed;
    for (std::span<const Access> steps; !(steps = source.next()).empty(); tick()) {
        packed.resize(ZSTD_compressBound(steps.size_bytes()));
        packed.resize(zstd_checked(
            ZSTD_compress(packed.data(), packed.size(), steps.data(), steps.size_bytes(), 1),
            file_));
        const SpoolHeader header{static_cast<std::uint32_t>(steps.size()),
                                 static_cast<std::uint32_t>(packed.size())};
        file_.write_at(size_, bytes_of(header));
        file_.write_at(size_ + sizeof header, packed);
        size_ += sizeof header + packed.size();
    }
}

std::unique_ptr<Source> Spool::replay() const {
    return std::make_unique<Replay>(*this);
}

}  // namespace pecos::sim
