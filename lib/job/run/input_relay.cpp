// SPDX-License-Identifier: MIT
// Passing an input on. input_replay.cpp has the rest of the class.
#include "job/run/input_relay.hpp"

#include <sys/ioctl.h>

#include "job/trace/descriptor_tools.hpp"
#include "support/units.hpp"

namespace pecos::job {
namespace {

/// Up to here the stand-in holds one page: only then does poll tell when the job has emptied it.
constexpr std::uint64_t most_handed_singly = MiB;
constexpr int one_page = 4096;

}  // namespace

InputRelay::InputRelay(InputState state, InputMode mode, bool same_line, Say say)
    : state_(std::move(state)),
      say_(std::move(say)),
      reads_ahead_(!state_.is_incidental),
      taken_at_cut_(state_.taken) {
    auto [out, in] = make_pipe();
    job_end_ = std::move(out);
    sink_ = std::move(in);
    ::fcntl(sink_.get(), F_SETFL, O_NONBLOCK);
    checked(::fcntl(sink_.get(), F_SETPIPE_SZ, one_page), "make a pipe for the job's input");

    find_place(mode, same_line);
    // What is there already must be there for the job's first read. A cut comes before that.
    look();
    pass_on();
}

std::size_t InputRelay::in_stand_in() const {
    int count = 0;
    ::ioctl(job_end_.get(), FIONREAD, &count);
    return count;
}

void InputRelay::look() {
    if (state_.ended || replay_ || reads_ahead_)
        return;
    InputSource::Chunk chunk = source_->peek();
    if (!chunk.bytes.starts_with(state_.left))
        return;
    chunk.bytes.erase(0, state_.left.size());
    state_.left += chunk.bytes;
    state_.add(chunk.bytes);
    state_.ended = chunk.is_last;
}

void InputRelay::drop_left(std::size_t count) {
    if (source_->drop(std::string_view(state_.left).substr(0, count))) {
        state_.left.erase(0, count);
        return;
    }
    say_(fmt::format(
        "another process reads descriptor {} too, and both may have got the same bytes\n"
        "       start jobs that share a pipe with: pecos run --input shared",
        state_.number));
    state_.left.clear();
    reads_ahead_ = true;
}

void InputRelay::mark_read_on(const Hooks& hooks) {
    if (!std::exchange(is_marked_, true))
        hooks.mark({state_.number, InputMark::unknown});
}

void InputRelay::draw(const Hooks& hooks) {
    // A job that enlarges its pipe means to read much, and poll no longer tells when it is empty.
    reads_ahead_ |=
        state_.taken > most_handed_singly || ::fcntl(sink_.get(), F_GETPIPE_SZ) != one_page;
    if (!reads_ahead_ && !state_.left.empty() && in_stand_in() != 0)
        return;

    if (!state_.left.empty()) {
        // A loss is noted before it can happen. Bytes that the cut has are noted as gone only once
        // they are, since a resume can see for itself that they are not there.
        if (state_.taken != taken_at_cut_)
            mark_read_on(hooks);
        drop_left(state_.left.size());
        if (!is_marked_)
            hooks.mark({state_.number, state_.taken});
    }

    const bool had_none = state_.taken == 0;
    if (reads_ahead_ && source_->has_bytes()) {
        mark_read_on(hooks);
        state_.add(source_->read());
    } else if (reads_ahead_) {
        const InputSource::Chunk next = source_->peek();
        state_.ended = next.is_last && next.bytes.empty();
    } else {
        look();
    }
    if (had_none && state_.taken != 0)
        hooks.cut();
}

void InputRelay::pass_on() {
    std::string& unread = state_.unread;
    constexpr int usual_size = InputSource::largest_chunk;
    if ((reads_ahead_ || state_.ended) && ::fcntl(sink_.get(), F_GETPIPE_SZ) < usual_size)
        ::fcntl(sink_.get(), F_SETPIPE_SZ, usual_size);
    if (!unread.empty())
        unread.erase(0, std::max<ssize_t>(::write(sink_.get(), unread.data(), unread.size()), 0));
    if (unread.empty() && state_.ended)
        sink_.close();
}

void InputRelay::add_to(std::vector<pollfd>& watched) const {
    if (!sink_)
        return;
    const bool awaits_job = !state_.unread.empty() || (!replay_ && !state_.left.empty());
    if (awaits_job || state_.ended)
        watched.push_back({sink_.get(), POLLOUT, 0});
    else
        watched.push_back({source_->descriptor(), POLLIN, 0});
}

void InputRelay::serve(const Hooks& hooks) {
    if (!sink_)
        return;
    if (replay_) {
        compare();
        if (replay_ && replay_->count != 0)
            mark_read_on(hooks);
    } else if (!state_.ended && state_.unread.empty()) {
        draw(hooks);
    }
    pass_on();
}

InputState InputRelay::cut(bool forced) {
    look();
    InputState state = state_;
    state.unread.insert(0, peek_pipe(job_end_));
    // A mark waits for the cut to be persisted, so input in full flow is given one in advance.
    const bool flows = !forced && reads_ahead_ && !state_.ended && source_->has_bytes() &&
                       state_.taken - taken_at_cut_ > InputSource::largest_chunk;
    is_marked_ = state.read_on = flows || (replay_ && replay_->count != 0);
    taken_at_cut_ = state_.taken;
    return state;
}

void InputRelay::hand_back() {
    const std::size_t unread = state_.unread.size() + in_stand_in();
    if (!replay_ && state_.left.size() > unread)
        drop_left(state_.left.size() - unread);
}

}  // namespace pecos::job
