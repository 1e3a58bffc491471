// SPDX-License-Identifier: MIT
#include "tools/vm/agent_link.hpp"

#include <poll.h>
#include <sys/socket.h>
#include <array>

#include "support/fail.hpp"
#include "tools/vm/frame.hpp"

namespace pecos::vm {

CommandId AgentLink::start(const std::string& command) {
    const std::string bytes = Frame{++started_, Frame::Kind::run, command}.encode();
    // If QEMU is gone, receive() says so.
    ::send(socket_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
    return commands_.try_emplace(CommandId{started_}).first->first;
}

bool AgentLink::receive(std::chrono::milliseconds patience) {
    pollfd readable{socket_.get(), POLLIN, 0};
    if (::poll(&readable, 1, patience.count()) <= 0)
        return true;
    std::array<char, 65536> buffer;
    const ssize_t received = ::recv(socket_.get(), buffer.data(), buffer.size(), 0);
    if (received <= 0)
        return false;

    stream_.append(buffer.data(), received);
    while (const auto frame = Frame::decode(stream_)) {
        CommandState& state = commands_[CommandId{frame->command}];
        if (frame->kind == Frame::Kind::exit)
            state.status = std::stoi(frame->body);
        else
            state.output += frame->body;
    }
    return true;
}

}  // namespace pecos::vm
