// SPDX-License-Identifier: MIT
#include "model/sim/input/trace.hpp"

#include <algorithm>

#include "support/fail.hpp"
#include "support/text.hpp"
#include "support/units.hpp"

namespace pecos::sim {
namespace {

constexpr std::size_t trace_chunk = 128 * KiB;

/// ChampSim's input_instr. It has no sizes, and 0 for an operand that is not there.
struct ChampSimRecord {
    std::uint64_t instruction_pointer;
    std::uint8_t is_branch, branch_taken;
    std::array<std::uint8_t, 6> registers;
    std::array<Address, 2> stored;
    std::array<Address, 4> loaded;
};
static_assert(sizeof(ChampSimRecord) == 64);

}  // namespace

TraceReader::TraceReader(FileDescriptor file, Window window)
    : stream_(std::move(file)), builder_(window), buffer_(trace_chunk + 1) {}

// Even UTF-32 has at most three NULs in a row, while a ChampSim record's unused operands have more.
void TraceReader::detect_encoding() {
    using namespace std::string_view_literals;
    const std::string_view start(buffer_.data(), std::min<std::size_t>(size_, 256));
    binary_ = start.find("\0\0\0\0"sv) != std::string_view::npos;
    wide_ = !binary_ && start.substr(0, 4).find('\0') != std::string_view::npos;
    // Traces are ASCII, so blanking a byte-order mark and dropping NULs decodes them all.
    for (std::size_t i = 0; !binary_ && i < std::min<std::size_t>(size_, 4); ++i)
        if ("\xef\xbb\xbf\xfe\xff"sv.find(buffer_[i]) != std::string_view::npos)
            buffer_[i] = ' ';
}

void TraceReader::normalise_text(std::size_t from) {
    if (!wide_ && !after_return_ && std::memchr(&buffer_[from], '\r', size_ - from) == nullptr)
        return;
    const std::size_t end = std::exchange(size_, from);
    for (std::size_t i = from; i < end; ++i) {
        const char c = buffer_[i];
        if (c == '\0' && wide_)
            continue;
        if (!std::exchange(after_return_, c == '\r') || c != '\n')
            buffer_[size_++] = c == '\r' ? '\n' : c;
    }
}

std::size_t TraceReader::parse_lines() {
    if (ended_)
        buffer_[size_++] = '\n';
    std::string_view text(buffer_.data(), size_);
    while (true) {
        position_ += parser_.parse_plain_lackey(text, builder_);
        const std::size_t end = text.find('\n');
        if (end == std::string_view::npos || builder_.past_window())
            break;
        const std::string_view line = text.substr(0, end);
        ++position_;
        if (!parser_.parse(line, builder_))
            fail(ErrorKind::invalid, "{}:{}: expected {}, not {}", stream_.name(), position_,
                 parser_.complaint(), quote(line.substr(0, 80)));
        text.remove_prefix(end + 1);
    }
    if (text.size() >= trace_chunk && !builder_.past_window())
        fail(ErrorKind::invalid, "{}:{}: the line is longer than the limit of {}", stream_.name(),
             position_ + 1, format_size(trace_chunk));
    return size_ - text.size();
}

std::size_t TraceReader::parse_champsim() {
    std::size_t first = 0;
    for (ChampSimRecord record{}; first + sizeof record <= size_; first += sizeof record) {
        std::memcpy(&record, &buffer_[first], sizeof record);
        ++position_;
        if (record.is_branch > 1 || record.branch_taken > 1 || record.instruction_pointer == 0)
            fail(ErrorKind::invalid, "{}: record {}: binary, but not a ChampSim instruction",
                 stream_.name(), position_);
        builder_.execute(1);
        const auto add = [&](Access::Kind kind, std::span<const Address> operands) {
            for (const Address address : operands)
                if (address != 0)
                    builder_.access(kind, address, 8 - address % 8);
        };
        add(Access::load, record.loaded);
        add(Access::store, record.stored);
    }
    if (ended_ && first != size_)
        fail(ErrorKind::invalid, "{}: record {}: ChampSim's 64 bytes are cut short", stream_.name(),
             position_ + 1);
    return first;
}

void TraceReader::read_more() {
    const std::size_t kept = size_;
    size_ += stream_.read(std::span(buffer_).subspan(kept, trace_chunk - kept));
    ended_ = size_ < trace_chunk;
    if (!std::exchange(started_, true))
        detect_encoding();
    if (!binary_)
        normalise_text(kept);
    const std::size_t parsed = binary_ ? parse_champsim() : parse_lines();
    size_ -= parsed;
    std::memmove(buffer_.data(), buffer_.data() + parsed, size_);
    ended_ |= builder_.past_window();
    if (ended_)
        builder_.charge_rest();
}

std::span<const Access> TraceReader::next() {
    builder_.steps.clear();
    while (builder_.steps.empty() && !ended_)
        read_more();
    gave_steps_ |= !builder_.steps.empty();
    if (!gave_steps_ && found_format())
        fail(ErrorKind::invalid, "{} ends after {} instructions, before the first one to run",
             stream_.name(), builder_.instructions_seen());
    if (!gave_steps_)
        fail(ErrorKind::invalid, "{} holds no accesses{}", stream_.name(),
             position_ > 1 ? "; lackey records them with --trace-mem=yes" : "");
    return builder_.steps;
}

std::span<const Access> MixedProgram::next() {
    const std::span<const Access> steps = program_->next();
    steps_.assign(steps.begin(), steps.end());
    for (Access& step : steps_) {
        const std::uint64_t frame = step.address / frame_size;
        unsigned turn = core_ + ((scramble(frame) >> 32) * cores_ >> 32);
        turn -= turn >= cores_ ? cores_ : 0;
        step.address = (frame * cores_ + turn) * frame_size + step.address % frame_size;
    }
    return steps_;
}

}  // namespace pecos::sim
