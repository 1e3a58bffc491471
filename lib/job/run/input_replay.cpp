// SPDX-License-Identifier: MIT
// Where in its input a resumed job goes on: that may be the same again, the rest, or the very pipe
// of the last run.
#include "job/image/page_index.hpp"
#include "job/run/given_inputs.hpp"
#include "job/run/input_relay.hpp"
#include "job/trace/descriptor_tools.hpp"

namespace pecos::job {

void InputRelay::refuse(std::string_view why) const {
    fail(ErrorKind::invalid,
         "its input on descriptor {} {}\n"
         "       give it the same input again, or what follows the first {} bytes with --input "
         "rest,\n"
         "       or start over with: pecos run --fresh",
         state_.number, why, state_.taken);
}

void InputRelay::find_place(InputMode mode, bool same_line) {
    // An older image has only a CRC of what was taken until now.
    if (!state_.digest)
        state_.digest.emplace().start = state_.taken;
    struct stat given {};
    if (is_piped(state_.number) || (::fcntl(state_.number, F_GETFD) == 0 &&
                                    ::fstat(state_.number, &given) == 0 && S_ISREG(given.st_mode)))
        source_.emplace(state_.number);
    else if (!state_.ended)
        refuse("was a pipe that had not ended");

    const bool survives =
        source_ && source_->is_anonymous() && source_->identity() == state_.source;
    if (state_.ended) {
        if (!survives || !source_->peek().bytes.starts_with(state_.left))
            state_.left.clear();
        return;
    }
    if (mode == InputMode::rest)
        return go_on_with_rest();
    if (survives && state_.read_on)
        refuse("is the pipe of its last run, and what it read from that after the cut is lost");
    if (survives || state_.taken == 0)
        return go_on_with_rest();

    replay_ = Replay();
    replay_->digest.start = state_.digest->start;
    // The rest would lack what was read after the cut, unless its giver knows of that.
    replay_->required = same_line || mode == InputMode::again || state_.read_on;
    compare();
    // Before the job runs, so that a refusal changes nothing. Otherwise input may wait for the job.
    while (replay_ && replay_->required) {
        pollfd ready{source_->descriptor(), POLLIN, 0};
        ::poll(&ready, 1, -1);
        compare();
    }
}

void InputRelay::end_replay() {
    replay_.reset();
    state_.source = source_->identity();
    state_.read_on = false;
}

void InputRelay::go_on_with_rest() {
    if (source_->identity() != state_.source || !source_->peek().bytes.starts_with(state_.left))
        state_.left.clear();
    end_replay();
}

void InputRelay::compare() {
    Replay& replay = *replay_;
    const InputSource::Chunk chunk = source_->peek();
    const std::string_view known =
        std::string_view(chunk.bytes).substr(0, state_.taken - replay.count);
    const bool is_whole = replay.count + known.size() == state_.taken;
    const std::string_view head = state_.head;
    const std::string_view expected =
        head.substr(std::min(replay.count, head.size()), known.size());
    constexpr std::string_view is_other = "is not the one that it has read from";

    if (!known.starts_with(expected) || (chunk.is_last && !is_whole)) {
        if (replay.required ||
            (known.starts_with(expected) && replay.count + known.size() >= head.size()))
            refuse(is_other);
        say_(fmt::format("the input on descriptor {} is taken as what follows the first {} bytes",
                         state_.number, state_.taken));
        // What seemed to match belongs to the rest.
        const std::string matched(head.substr(0, replay.count));
        if (!matched.empty())
            state_.left.clear();
        go_on_with_rest();
        return state_.add(matched);
    }
    if (known.empty())
        return;
    // At once, since a rest that looks so may be waiting for the job's answer.
    if (replay.count == 0 && !replay.required)
        say_(fmt::format(
            "the input on descriptor {} begins as before, so its first {} bytes are skipped\n"
            "       if it is only the rest, that needs --input rest",
            state_.number, state_.taken));

    const std::size_t old =
        std::min(known.size(), replay.digest.start - std::min(replay.digest.start, replay.count));
    replay.checksum = checksum_of(known.data(), old, replay.checksum);
    replay.digest.add(known.substr(old));
    if (!is_whole) {
        if (!source_->drop(known))
            refuse("is being read by another process too");
        replay.count += known.size();
        return;
    }
    if (replay.checksum != state_.checksum || replay.digest != state_.digest)
        refuse(is_other);
    end_replay();
    // The job may not have read all of these, and then they are the caller's.
    state_.left = known;
}

}  // namespace pecos::job
