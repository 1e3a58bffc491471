// SPDX-License-Identifier: MIT
// What the keeper does for the job's files between cuts.
#include "job/run/keeper.hpp"
#include "support/text.hpp"

namespace pecos::job {

using namespace std::chrono_literals;

void Keeper::serve_files() {
    if (is_cut_awaited_) {
        const std::optional<Error> error = try_cut_and_hold(100ms);
        is_cut_awaited_ = false;
        if (error)
            note_file_gap(
                fmt::format("it is emptying a folder that it reads, and {}", error->what()));
        parts_.tracer.release();
    }
    const FileTracker::Wish wish = files_.serve();
    if (wish == FileTracker::Wish::cut_soon)
        pacer_.hurry();
    else if (wish == FileTracker::Wish::cut_now && !failing_since_)
        pacer_.force();
    if (wish == FileTracker::Wish::cut_while_held && !failing_since_) {
        cut_and_hold(20ms);
        files_.serve();
        parts_.tracer.release();
    }
}

void Keeper::before_file_call(PendingCall& pending) {
    try {
        files_.before_call(pending);
    } catch (const CutFirst&) {
        pending.put_off();
        is_cut_awaited_ = true;
    } catch (const std::exception& error) {
        // This throws if the thread has been killed, and so will do nothing.
        static_cast<void>(pending.thread.registers());
        note_file_gap(error.what());
    }
}

void Keeper::note_file_gap(const std::string& why) {
    // It is for whichever cut is the persisted one when the change happens.
    settle();
    files_.note_gap();
    if (parts_.image.is_empty() || !parts_.image.summary().file_gap.empty())
        return;
    try_to_amend([&](Summary& summary) { summary.file_gap = why; });
    if (parts_.image.summary().file_gap.empty())
        parts_.undo_log.spoil();
    say_once("files: " + why,
             fmt::format("cannot take back what {} does to files: {}\n"
                         "       it runs on, and a crash before its next cut would lose it",
                         quote(parts_.name), why));
    has_reported_gap_ = true;
    pacer_.force();
}

void Keeper::amend(const std::function<void(Summary&)>& change) {
    settle();
    Summary summary = parts_.image.summary();
    change(summary);
    committer_.amend(summary);
}

}  // namespace pecos::job
