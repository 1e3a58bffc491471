// SPDX-License-Identifier: MIT
#include "region/device.hpp"

#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "control/node_path.hpp"
#include "support/fail.hpp"

namespace pecos::region {

Device::Device(std::string_view name, int flags)
    : file_(FileDescriptor::open(control::node_path(name), flags)) {}

Device::~Device() {
    if (!mapping_.empty())
        ::munmap(mapping_.data(), mapping_.size());
}

std::span<std::byte> Device::map() {
    if (mapping_.empty()) {
        const std::size_t size = status().size;
        void* address = ::mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED, file_.get(), 0);
        if (address == MAP_FAILED)
            fail_errno("cannot map {}", file_.name());
        mapping_ = {static_cast<std::byte*>(address), size};
    }
    return mapping_;
}

void Device::call(unsigned long command, void* argument, const char* action) const {
    if (TEMP_FAILURE_RETRY(::ioctl(file_.get(), command, argument)) != 0)
        fail_errno("cannot {} {}", action, file_.name());
}

pecos_status Device::status() const {
    pecos_status status{};
    call(PECOS_IOC_STATUS, &status, "read the status of");
    return status;
}

pool::Epoch Device::cut() const {
    pool::Epoch epoch{};
    call(PECOS_IOC_CUT, &epoch, "cut");
    return epoch;
}

pool::Epoch Device::sync() const {
    pool::Epoch epoch{};
    call(PECOS_IOC_SYNC, &epoch, "sync");
    return epoch;
}

void Device::wait(pool::Epoch epoch) const {
    call(PECOS_IOC_WAIT, &epoch, "wait for an epoch of");
}

void Device::watch(pool::Epoch epoch) const {
    call(PECOS_IOC_WATCH, &epoch, "watch for an epoch of");
}

void Device::set_timing(std::chrono::nanoseconds epoch, std::uint32_t acs_gap) const {
    pecos_timing timing{static_cast<__u64>(epoch.count()), acs_gap, 0};
    call(PECOS_IOC_SET_TIMING, &timing, "set the epoch length of");
}

void Device::own_cuts() const {
    call(PECOS_IOC_OWN_CUTS, nullptr, "take over the cuts of");
}

pool::Epoch Device::pin(pool::Epoch epoch) const {
    call(PECOS_IOC_PIN, &epoch, "hold an epoch of");
    return epoch;
}

int Device::next_entry(pecos_read_entry& entry) const {
    return ::ioctl(file_.get(), PECOS_IOC_NEXT_ENTRY, &entry) == 0 ? 0 : errno;
}

}  // namespace pecos::region
