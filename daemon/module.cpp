// SPDX-License-Identifier: MIT
#include "daemon/module.hpp"

#include <fcntl.h>
#include <sys/ioctl.h>

#include "support/fail.hpp"

namespace pecos::daemon {
namespace {

FileDescriptor open_control_node() {
    try {
        return FileDescriptor::open(PECOS_CONTROL_NODE, O_RDWR);
    } catch (const Error& error) {
        if (error.kind() == ErrorKind::not_found)
            fail(error.kind(), "the pecos module is not loaded; load it with: modprobe pecos");
        if (error.kind() == ErrorKind::busy)
            fail(error.kind(), "another pecosd is running");
        throw;
    }
}

}  // namespace

Module::Module() : control_(open_control_node()) {}

bool Module::call(unsigned long command, void* argument, const char* action, int expected) const {
    if (::ioctl(control_.get(), command, argument) == 0)
        return true;
    if (errno != expected)
        fail_errno("the module would not {}", action);
    return false;
}

std::optional<FileDescriptor> Module::reopen_pool(const std::string& path) const {
    const int fd = ::ioctl(control_.get(), PECOS_CTL_REOPEN_POOL);
    if (fd < 0 && errno == ENODEV)
        return std::nullopt;
    return FileDescriptor(fd, path);
}

void Module::lend_pool(std::span<std::byte> mapping) const {
    pecos_mapping lent{reinterpret_cast<std::uintptr_t>(mapping.data()), mapping.size()};
    call(PECOS_CTL_LEND_POOL, &lent, "take the pool");
}

bool Module::release_pool() const {
    return call(PECOS_CTL_RELEASE_POOL, nullptr, "release the pool", EBUSY);
}

void Module::attach(pool::Slot slot) const {
    call(PECOS_CTL_ATTACH, &slot, "attach the region");
}

bool Module::detach(pool::Slot slot) const {
    return call(PECOS_CTL_DETACH, &slot, "detach the region", EBUSY);
}

void Module::refresh(pool::Slot slot) const {
    call(PECOS_CTL_REFRESH, &slot, "read the region's owner");
}

std::optional<pecos_status> Module::status(pool::Slot slot) const {
    pecos_slot_status query{raw(slot), 0, {}};
    if (!call(PECOS_CTL_STATUS, &query, "give the region's status", ENOENT))
        return std::nullopt;
    return query.status;
}

std::optional<pool::Slot> Module::next_request() const {
    pool::Slot slot{};
    if (!call(PECOS_CTL_NEXT_REQUEST, &slot, "say which log is low", EAGAIN))
        return std::nullopt;
    return slot;
}

void Module::supply(pool::Slot slot, pool::Chunk chunk) const {
    pecos_slot_chunk supplied{raw(slot), raw(chunk)};
    call(PECOS_CTL_SUPPLY, &supplied, "take a log chunk", EEXIST);
}

std::optional<pool::Chunk> Module::reclaim(pool::Slot slot) const {
    pecos_slot_chunk reclaimed{raw(slot), 0};
    if (!call(PECOS_CTL_RECLAIM, &reclaimed, "give back a log chunk", EAGAIN))
        return std::nullopt;
    return pool::Chunk{reclaimed.chunk};
}

bool Module::shed(pool::Slot slot) const {
    return call(PECOS_CTL_SHED, &slot, "give up history", EAGAIN);
}

void Module::deny(pool::Slot slot) const {
    call(PECOS_CTL_DENY, &slot, "fail the waiting writers");
}

void Module::hurry(pool::Slot slot) const {
    call(PECOS_CTL_HURRY, &slot, "persist the region");
}

}  // namespace pecos::daemon
