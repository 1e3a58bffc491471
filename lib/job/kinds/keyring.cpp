// SPDX-License-Identifier: MIT
// A key's serial number cannot be chosen, so keys stop cuts. But su and runuser give a process a
// session keyring with only the user's keyring in it, and that much is made again.
#include <linux/keyctl.h>
#include <sys/syscall.h>

#include "job/kinds/kind.hpp"

namespace pecos::job {
namespace {

struct SessionKeyring {
    static constexpr std::string_view tag = "keyring";
    bool links_users = false;

    auto fields() { return std::tie(links_users); }
};

class KeyringKind final : public StateKind {
public:
    explicit KeyringKind(const Surroundings& surroundings) : around_(surroundings) {}

private:
    void before_call(PendingCall& pending) override {
        constexpr std::array heard{KEYCTL_GET_KEYRING_ID, KEYCTL_JOIN_SESSION_KEYRING, KEYCTL_LINK,
                                   KEYCTL_SEARCH};
        if (pending.call.number == SYS_keyctl &&
            std::ranges::count(heard, static_cast<int>(pending.call.args[0])) != 0)
            pending.then([this, call = pending.call, thread = pending.thread](std::int64_t result) {
                if (result >= 0)
                    after_keyctl(thread, call);
            });
    }

    void after_keyctl(const Tracee& thread, const Call& call) const {
        const auto command = static_cast<int>(call.args[0]), first = static_cast<int>(call.args[1]),
                   second = static_cast<int>(call.args[2]);
        Records& notes = around_.lineage_of(thread.pid()).lasting_notes;
        const bool only_looks =
            (command == KEYCTL_SEARCH && static_cast<int>(call.args[4]) == 0) ||
            (command == KEYCTL_GET_KEYRING_ID && (second == 0 || first == KEY_SPEC_USER_KEYRING ||
                                                  first == KEY_SPEC_USER_SESSION_KEYRING));
        if (command == KEYCTL_JOIN_SESSION_KEYRING && call.args[1] == 0)
            notes.put(SessionKeyring{});
        else if (command == KEYCTL_LINK && first == KEY_SPEC_USER_KEYRING &&
                 second == KEY_SPEC_SESSION_KEYRING && notes.find<SessionKeyring>())
            notes.put(SessionKeyring{true});
        else if (!only_looks)
            around_.tracer.stop_cuts(thread, call, Leaves::stop_for_the_job,
                                     "changed a keyring (keyctl)");
    }

    void finish_cut(Census& census) override {
        for (ProcessState& process : census.job.processes) {
            if (const auto keyring =
                    census.processes.at(process.id).lineage.lasting_notes.find<SessionKeyring>())
                process.records.put(*keyring);
        }
    }

    /// As the user whose they are, which a thread is only now.
    void restore_as_user(Resume& resume, const ProcessState& process,
                         const ThreadState& thread) override {
        const auto keyring = process.records.find<SessionKeyring>();
        if (!keyring)
            return;
        Puppet& puppet = resume.puppets.at(thread.id);
        puppet.call("make a session keyring", SYS_keyctl, KEYCTL_JOIN_SESSION_KEYRING, 0);
        if (keyring->links_users)
            puppet.call("link the user's keyring", SYS_keyctl, KEYCTL_LINK, KEY_SPEC_USER_KEYRING,
                        KEY_SPEC_SESSION_KEYRING);
    }

    void take_over(Resume& resume) override {
        for (const ProcessState& process : resume.job.processes) {
            if (const auto keyring = process.records.find<SessionKeyring>())
                around_.lineage_of(resume.machine_ids.at(process.id)).lasting_notes.put(*keyring);
        }
    }

    const Surroundings& around_;
};

}  // namespace

KindPointer make_keyring_kind(Surroundings& surroundings) {
    return std::make_unique<KeyringKind>(surroundings);
}

}  // namespace pecos::job
