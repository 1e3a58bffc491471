// SPDX-License-Identifier: MIT
#include "region/memory_watch.hpp"

#include <fcntl.h>
#include <unistd.h>
#include <algorithm>
#include <filesystem>
#include <sstream>

#include "kmod/uapi/pecos_format.h"
#include "region/notifier.hpp"
#include "support/file_descriptor.hpp"
#include "support/units.hpp"

namespace pecos::region {
namespace {

using namespace std::chrono_literals;

/// Faster than a program can make pages its own, in bytes for each nanosecond.
constexpr std::uint64_t fastest_writing = 8;

/// Empty if it cannot be read.
std::string contents_of(const std::string& path) {
    try {
        return FileDescriptor::open(path, O_RDONLY).read_to_end(MiB);
    } catch (const Error&) {
        return {};
    }
}

/// Empty without /proc.
FileDescriptor open_usage() {
    const int opened = ::open("/proc/self/statm", O_RDONLY | O_CLOEXEC);
    return opened < 0 ? FileDescriptor() : FileDescriptor(opened, "/proc/self/statm");
}

/// What the kernel cannot take back without swap.
std::uint64_t anonymous_memory(const FileDescriptor& usage) {
    std::array<char, 128> text{};
    unsigned long resident = 0;
    unsigned long of_files = 0;
    if (::pread(usage.get(), text.data(), text.size() - 1, 0) > 0)
        std::sscanf(text.data(), "%*u %lu %lu", &resident, &of_files);
    return (resident - of_files) * PECOS_PAGE_SIZE;
}

/// The least that `file` says in the group or above it.
std::uint64_t limit_in(const std::string& mount, std::filesystem::path group, const char* file) {
    std::uint64_t least = UINT64_MAX;
    for (;; group = group.parent_path()) {
        if (std::uint64_t limit = 0;
            std::istringstream(contents_of(mount + (group / file).string())) >> limit)
            least = std::min(least, limit);
        if (!group.has_relative_path())
            return least;
    }
}

}  // namespace

std::uint64_t memory_limit() {
    std::uint64_t limit = UINT64_MAX;
    const std::string machine = contents_of("/proc/meminfo");
    constexpr std::string_view available = "MemAvailable:";
    if (const std::size_t at = machine.find(available); at != std::string::npos)
        limit = anonymous_memory(open_usage()) +
                std::strtoull(&machine[at + available.size()], nullptr, 10) * KiB;

    std::istringstream groups(contents_of("/proc/self/cgroup"));
    for (std::string id, controllers, group; std::getline(groups, id, ':') &&
                                             std::getline(groups, controllers, ':') &&
                                             std::getline(groups, group);) {
        if (controllers.empty())
            limit = std::min({limit, limit_in("/sys/fs/cgroup", group, "memory.max"),
                              limit_in("/sys/fs/cgroup", group, "memory.high")});
        else if (controllers == "memory")
            limit =
                std::min(limit, limit_in("/sys/fs/cgroup/memory", group, "memory.limit_in_bytes"));
    }
    return limit;
}

MemoryWatch::MemoryWatch(std::function<bool()> relieve)
    : relieve_(std::move(relieve)),
      usage_(open_usage()),
      limit_(memory_limit()),
      thread_(start_quiet_thread("pecos-memory", [this] { watch(); })) {}

MemoryWatch::~MemoryWatch() {
    {
        const std::lock_guard lock(mutex_);
        ending_ = true;
    }
    ended_.notify_one();
    thread_.join();
}

bool MemoryWatch::sleep_for(std::chrono::nanoseconds time) {
    std::unique_lock lock(mutex_);
    return !ended_.wait_for(lock, time, [&] { return ending_; });
}

void MemoryWatch::watch() {
    for (std::uint64_t least = UINT64_MAX;;) {
        const std::uint64_t used = anonymous_memory(usage_);
        least = std::min(least, used);
        const std::uint64_t mark =
            least + std::max((limit_ - std::min(limit_, least)) / 3, 4 * MiB);
        if (used >= mark) {
            if (!relieve_())
                return;
            least = UINT64_MAX;
            limit_ = memory_limit();
        }
        const std::chrono::nanoseconds soonest((mark - std::min(mark, used)) / fastest_writing);
        if (!sleep_for(std::min<std::chrono::nanoseconds>(soonest + (used < mark ? 1ms : 0ms), 1s)))
            return;
    }
}

}  // namespace pecos::region
