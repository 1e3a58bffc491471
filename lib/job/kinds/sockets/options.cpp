// SPDX-License-Identifier: MIT
#include "job/kinds/sockets/options.hpp"

#include <linux/filter.h>
#include <netinet/in.h>
#include <sys/syscall.h>

#include "job/kinds/sockets/queries.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

constexpr std::size_t most_steps = 1024, longest_step = 4096;

/// For its level, the group of the table that has it.
const WordGroup* group_of_option(int level, int name) {
    static const CallRules rules;
    for (const CommandTable* table : rules.rules().at(SYS_setsockopt).tables) {
        for (const WordGroup& group : table->groups) {
            if (static_cast<int>(table->scope->value) == level &&
                std::ranges::count(group.words, name, &Word::value) != 0)
                return &group;
        }
    }
    return nullptr;
}

/// Its length counts instructions.
std::string filter_of(const FileDescriptor& socket) {
    socklen_t count = 0;
    ::getsockopt(socket.get(), SOL_SOCKET, SO_GET_FILTER, nullptr, &count);
    std::string code(count * sizeof(sock_filter), '\0');
    return count != 0 &&
                   ::getsockopt(socket.get(), SOL_SOCKET, SO_GET_FILTER, code.data(), &count) == 0
               ? code
               : "";
}

bool is_filter(int level, int name) {
    return level == SOL_SOCKET && (name == SO_ATTACH_FILTER || name == SO_LOCK_FILTER);
}

void set_option(const FileDescriptor& socket, int level, int name, std::string value) {
    if (level == SOL_SOCKET && (name == SO_SNDBUF || name == SO_RCVBUF)) {
        const int halved = from_bytes<int>(value) / 2;
        if (::setsockopt(socket.get(), level, name == SO_SNDBUF ? SO_SNDBUFFORCE : SO_RCVBUFFORCE,
                         &halved, sizeof halved) != 0)
            set_number(socket, name, halved);
        return;
    }
    const std::string code = value;
    if (level == SOL_SOCKET && name == SO_ATTACH_FILTER)
        value =
            bytes_of(sock_fprog{static_cast<unsigned short>(code.size() / sizeof(sock_filter)),
                                reinterpret_cast<sock_filter*>(const_cast<char*>(code.data()))});
    if (::setsockopt(socket.get(), level, name, value.data(), value.size()) != 0 &&
        level == SOL_SOCKET && name == SO_BINDTODEVICE)
        fail_errno("cannot bind a socket to the device {}",
                   quote(value.substr(0, value.find('\0'))));
}

}  // namespace

SocketOptions::SocketOptions() {
    for (const CommandTable& table : command_tables()) {
        for (const WordGroup& group : table.groups) {
            for (const Word& word : group.words) {
                if (table.call == SYS_setsockopt && group.what == read_at_each_cut)
                    in_use_.emplace(table.scope->value, word.value);
            }
        }
    }
}

void SocketOptions::before_setting(PendingCall& pending, Tracer& tracer) {
    const Call call = pending.call;
    const auto level = static_cast<int>(call.args[1]), name = static_cast<int>(call.args[2]);
    const WordGroup* group = group_of_option(level, name);
    if (group != nullptr && group->what == read_once_set)
        in_use_.emplace(level, name);
    if (group == nullptr || group->what != done_again)
        return;
    pending.then([=, this, &tracer, thread = pending.thread](std::int64_t result) {
        if (result < 0)
            return;
        std::vector<SocketOption>& steps =
            steps_[thread.borrow(static_cast<int>(call.args[0])).status().st_ino];
        const std::size_t size = call.args[4] & UINT32_MAX;
        if (steps.size() == most_steps || size > longest_step)
            return tracer.stop_cuts(
                thread, call, Leaves::stop_while_file_is_open,
                fmt::format("changed the multicast groups of a socket over {} times", most_steps));
        std::string value(size, '\0');
        thread.read(call.args[3], std::as_writable_bytes(std::span(value)));
        steps.push_back({level, name, std::move(value)});
    });
}

void SocketOptions::read(const FileDescriptor& socket, ino_t inode, SocketState& state) {
    for (const auto& [level, name] : in_use_) {
        if (level != SOL_SOCKET && state.family == AF_UNIX)
            continue;
        if (std::string value = level == SOL_SOCKET && name == SO_ATTACH_FILTER
                                    ? filter_of(socket)
                                    : socket_option(socket, level, name);
            !value.empty())
            state.options.push_back({level, name, std::move(value)});
    }
    if (const auto steps = steps_.find(inode); steps != steps_.end())
        state.steps = steps_read_[inode] = steps->second;
}

void SocketOptions::take_over(const FileDescriptor& socket, const SocketState& state) {
    for (const SocketOption& option : state.options)
        in_use_.emplace(option.level, option.name);
    for (const auto& [level, name, value] : state.steps) {
        if (::setsockopt(socket.get(), level, name, value.data(), value.size()) != 0)
            fail_errno("cannot join a multicast group again");
    }
    if (!state.steps.empty())
        steps_[socket.status().st_ino] = state.steps;
}

void set_options(const FileDescriptor& socket, const SocketState& state, bool at_last) {
    for (const auto& [level, name, value] : state.options) {
        if (is_filter(level, name) ? at_last : socket_option(socket, level, name) != value)
            set_option(socket, level, name, value);
    }
}

}  // namespace pecos::job
