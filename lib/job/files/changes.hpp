// SPDX-License-Identifier: MIT
#pragma once

#include "job/files/half_read.hpp"
#include "job/files/recorder.hpp"
#include "job/files/watch.hpp"

namespace pecos::job {

/// What must happen before each kind of change, whichever system call makes it.
///
/// A call that moves or removes something old, or any folder, is waited for: what we find at a path
/// is then still there when the next call runs. Other calls are let go, which saves a stop.
class Change {
public:
    struct Parts {
        Tracer& tracer;
        Recorder& recorder;
        Inventory& inventory;
        Stash& stash;
        Veil& veil;
        const HalfReadFolders& half_read;
        /// The name that each thread was last let go to open for writing.
        std::map<pid_t, std::string>& opening;
    };

    Change(const Parts& parts, PendingCall& pending) : parts_(parts), pending_(pending) {}

    void open(Reached at, int flags);
    void make(Reached at, bool leads_further);
    void bind(Reached at);
    void remove(Reached at, bool as_folder);
    void rename(Reached from, Reached to, unsigned flags);
    void link(Reached from, Reached to);
    void set_attributes(Reached at);
    void set_times(Reached at);

    void overwrite(Reached at, Range range);
    /// The rest take the job's own open file. This one writes at its offset.
    void write(Reached at, std::uint64_t size, bool may_block);
    /// It may next write from there on.
    void seek(Reached at, int number, std::uint64_t offset, bool ends_appending = false);
    /// The call returns another descriptor of it.
    void duplicate(Reached at, bool is_watched);
    /// A copy of it goes where we cannot follow.
    void send(Reached at);
    void map(Reached at, Range range, bool is_writable);

private:
    /// Null unless it is a regular file that is ours to take back.
    Recorder::Node* regular_at(Reached& at);
    /// And that this descriptor can overwrite.
    Recorder::Node* overwritable_at(Reached& at);
    [[nodiscard]] bool is_known_as_new(const Reached& at) const;
    void note_written(Reached& at, bool is_made, bool appends);
    /// Returns whether the call must be waited for.
    bool before_displacing(Reached& at, bool for_old);
    bool put_folder_aside(Reached& at, const std::string& path);
    void await_openers_of(const std::string& name);
    void watch_holders(const struct stat& file, bool also_appenders);
    /// Drops what was kept for it if it fails.
    std::int64_t run();
    [[nodiscard]] bool has_company() const { return parts_.tracer.tasks().size() > 1; }

    Parts parts_;
    PendingCall& pending_;
    std::optional<FileId> kept_;
};

/// Takes a reported call apart, and prepares for what it may do. Throws CutFirst, or an error if
/// that cannot be undone.
void prepare_for_call(const Change::Parts& parts, PendingCall& pending, PathWalker& walker);

}  // namespace pecos::job
