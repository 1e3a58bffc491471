// SPDX-License-Identifier: MIT
#include "job/run/input_source.hpp"

#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/vfs.h>

#include "job/trace/descriptor_tools.hpp"
#include "job/trace/procfs.hpp"

namespace pecos::job {

InputSource::InputSource(int number)
    : file_(duplicate_of(number, "the job's input")), mode_(file_.status().st_mode) {
    const struct stat status = file_.status();
    identity_ = fmt::format("{} {} {}", this_boot(), status.st_dev, status.st_ino);
    if (S_ISFIFO(mode_))
        scratch_ = make_pipe();
}

bool InputSource::is_anonymous() const {
    struct statfs filesystem {};
    return S_ISSOCK(mode_) ||
           (::fstatfs(file_.get(), &filesystem) == 0 && filesystem.f_type == PIPEFS_MAGIC);
}

int InputSource::waiting() const {
    int count = 0;
    ::ioctl(file_.get(), FIONREAD, &count);
    return count;
}

bool InputSource::has_bytes() const {
    return waiting() != 0;
}

std::string InputSource::fetch(std::size_t most, bool takes) const {
    const int from = file_.get();
    std::array<char, largest_chunk> buffer;
    most = std::min(most, buffer.size());
    ssize_t count = 0;
    if (S_ISFIFO(mode_)) {
        const int to = scratch_[1].get();
        count = takes ? ::splice(from, nullptr, to, nullptr, most, SPLICE_F_NONBLOCK)
                      : ::tee(from, to, most, SPLICE_F_NONBLOCK);
        for (std::span rest(buffer.data(), std::max<ssize_t>(count, 0)); !rest.empty();)
            rest = rest.subspan(scratch_[0].read_some(rest));
    } else if (S_ISSOCK(mode_)) {
        count = ::recv(from, buffer.data(), most, MSG_DONTWAIT | (takes ? 0 : MSG_PEEK));
    } else {
        count = takes ? ::read(from, buffer.data(), most)
                      : ::pread(from, buffer.data(), most, ::lseek(from, 0, SEEK_CUR));
    }
    if (count < 0 && errno != EAGAIN && errno != ECONNRESET)
        fail_errno("cannot read the job's input");
    return {buffer.data(), static_cast<std::size_t>(std::max<ssize_t>(count, 0))};
}

InputSource::Chunk InputSource::peek() const {
    // First, so that no bytes can have come after those that are seen.
    pollfd hung_up{file_.get(), POLLRDHUP, 0};
    const bool has_no_writer = S_ISREG(mode_) || ::poll(&hung_up, 1, 0) == 1;
    Chunk chunk{fetch(largest_chunk, false)};
    chunk.is_last =
        has_no_writer && chunk.bytes.size() < largest_chunk && std::ssize(chunk.bytes) == waiting();
    return chunk;
}

std::string InputSource::read() const {
    return fetch(largest_chunk, true);
}

bool InputSource::drop(std::string_view bytes) const {
    return bytes.empty() ||
           (fetch(bytes.size(), false) == bytes && fetch(bytes.size(), true) == bytes);
}

}  // namespace pecos::job
