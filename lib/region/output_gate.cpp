// SPDX-License-Identifier: MIT
// I/O consistency, as in PiCL section IV-C.
#include <fcntl.h>
#include <poll.h>
#include <unistd.h>
#include <future>

#include "region/open_region.hpp"
#include "support/fail.hpp"
#include "support/units.hpp"

namespace pecos {

struct region::HeldOutput {
    FileDescriptor output;
    std::atomic<std::uint64_t> bytes = 0;
    /// The errno of the first write that failed. Nothing is written after it.
    std::atomic<int> failure = 0;

    void release(std::string_view text) {
        const std::size_t length = text.size();
        while (!text.empty() && failure == 0) {
            const ssize_t done = ::write(output.get(), text.data(), text.size());
            pollfd writable{output.get(), POLLOUT, 0};
            if (done >= 0)
                text.remove_prefix(done);
            else if (errno == EAGAIN)
                ::poll(&writable, 1, -1);
            else if (errno != EINTR)
                failure = errno;
        }
        bytes -= length;
    }

    void check() const {
        if (failure != 0)
            throw system_error(failure, "cannot write the held output");
    }
};

OutputGate::OutputGate(Region& region, int descriptor)
    : region_(&region.state()), held_(std::make_shared<region::HeldOutput>()) {
    held_->output = duplicate_of(descriptor, "the gate's output");
}

void OutputGate::write(std::string_view bytes) {
    region_->gate().throw_if_failed();
    // A reader that has gone is no reason to lose what the section did.
    if (held_->failure != 0 && region::OpenRegion::innermost != nullptr)
        return;
    held_->check();
    if (held_->bytes >= 16 * MiB && region::OpenRegion::innermost == nullptr &&
        !region_->gate().is_inside())
        flush();
    held_->bytes += bytes.size();
    region_->notifier().call_when_persisted(
        region_->checkpointer().observe_epoch(),
        [held = held_, text = std::string(bytes)] { held->release(text); });
}

void OutputGate::flush() {
    region_->require_outside_section("flush()");
    const Epoch persisted = region_->checkpointer().sync();
    // Callbacks run in order, so this one comes after all that is held.
    const auto released = std::make_shared<std::promise<void>>();
    region_->notifier().call_when_persisted(persisted, [released] { released->set_value(); });
    released->get_future().wait();
    held_->check();
}

}  // namespace pecos
