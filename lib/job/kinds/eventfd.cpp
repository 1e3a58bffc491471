// SPDX-License-Identifier: MIT
// An eventfd: its count, and whether it is a semaphore.
#include <sys/eventfd.h>
#include <sys/syscall.h>

#include "job/kinds/kind.hpp"

namespace pecos::job {
namespace {

/// Before Linux 6.5 only a read tells, and that needs a count of two.
bool is_semaphore(const FileDescriptor& counter, const KeyedText& info) {
    if (!info.value("eventfd-semaphore").empty())
        return info.number("eventfd-semaphore") != 0;
    const std::uint64_t count = info.number("eventfd-count", 16);
    const std::uint64_t added = count < 2 ? 2 : 0;
    const auto take = [&] {
        std::uint64_t taken = 0;
        counter.read_some({reinterpret_cast<char*>(&taken), sizeof taken});
        return taken;
    };
    if (added != 0)
        counter.write_all(bytes_of(added));
    std::uint64_t left = count + added - take();
    const bool semaphore = left != 0;
    while (left > count)
        left -= take();
    if (left < count)
        counter.write_all(bytes_of(count - left));
    return semaphore;
}

class EventfdKind final : public StateKind {
    void before_call(PendingCall& pending) override {
        may_have_semaphores_ |= pending.call.number == SYS_eventfd2;
    }

    bool describe_file(Census&, const SeenFile& seen, OpenFile& open) override {
        if (seen.target != "anon_inode:[eventfd]")
            return false;
        open.kind = OpenFile::Kind::event_counter;
        open.value = seen.info.number("eventfd-count", 16);
        open.index = may_have_semaphores_ && is_semaphore(seen.file, seen.info);
        return true;
    }

    void make_files(Resume& resume) override {
        resume.make_each(OpenFile::Kind::event_counter, [&](const OpenFile& file) {
            may_have_semaphores_ |= file.index != 0;
            FileDescriptor counter(
                ::eventfd(0, EFD_CLOEXEC | (file.index != 0 ? EFD_SEMAPHORE : 0)), "an eventfd");
            counter.write_all(bytes_of(file.value));
            return counter;
        });
    }

    bool may_have_semaphores_ = false;
};

}  // namespace

KindPointer make_eventfd_kind(Surroundings& /*surroundings*/) {
    return std::make_unique<EventfdKind>();
}

}  // namespace pecos::job
