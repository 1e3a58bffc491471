// SPDX-License-Identifier: MIT
#pragma once

#include <cstdint>
#include <cstring>
#include <optional>
#include <string>

namespace pecos::vm {

/// What the host and the guest's agent send each other over a virtio serial port.
struct Frame {
    enum class Kind : std::uint32_t {
        run,     ///< a shell command
        output,  ///< some of its standard output and error
        exit,    ///< its status, in decimal
    };

    std::uint32_t command = 0;
    Kind kind = Kind::run;
    std::string body;

    [[nodiscard]] std::string encode() const {
        const Header header{command, kind, static_cast<std::uint32_t>(body.size())};
        return std::string(reinterpret_cast<const char*>(&header), sizeof header) + body;
    }

    /// Takes the first frame out of `stream`, if all of it is there.
    static std::optional<Frame> decode(std::string& stream) {
        Header header{};
        if (stream.size() < sizeof header)
            return std::nullopt;
        std::memcpy(&header, stream.data(), sizeof header);
        if (stream.size() - sizeof header < header.length)
            return std::nullopt;
        Frame frame{header.command, header.kind, stream.substr(sizeof header, header.length)};
        stream.erase(0, sizeof header + header.length);
        return frame;
    }

private:
    struct Header {
        std::uint32_t command;
        Kind kind;
        std::uint32_t length;
    };
};

}  // namespace pecos::vm
