// SPDX-License-Identifier: MIT
#pragma once

#include <chrono>
#include <cstdint>
#include <map>
#include <optional>
#include <string>

#include "support/file_descriptor.hpp"

namespace pecos::vm {

enum class CommandId : std::uint32_t {};

struct CommandState {
    /// Standard output and error, as far as they have come.
    std::string output;
    std::optional<int> status;
};

/// The host's end of the line to the guest's agent.
class AgentLink {
public:
    explicit AgentLink(FileDescriptor socket) : socket_(std::move(socket)) {}

    /// For a new QEMU whose guest may be the old one, still running the old commands.
    void reconnect(FileDescriptor socket) {
        socket_ = std::move(socket);
        stream_.clear();
    }

    CommandId start(const std::string& command);
    [[nodiscard]] const CommandState& state(CommandId id) const { return commands_.at(id); }
    void forget(CommandId id) { commands_.erase(id); }

    /// Takes in what comes within `patience`. Returns false once QEMU is gone and all is read.
    bool receive(std::chrono::milliseconds patience);

private:
    FileDescriptor socket_;
    std::string stream_;
    std::map<CommandId, CommandState> commands_;
    std::uint32_t started_ = 0;
};

}  // namespace pecos::vm
