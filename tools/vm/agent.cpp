// SPDX-License-Identifier: MIT
// Runs in the guest: carries out the host's shell commands, any number at once.
#include <fcntl.h>
#include <unistd.h>
#include <array>
#include <filesystem>
#include <mutex>
#include <thread>

#include "support/fail.hpp"
#include "support/file_descriptor.hpp"
#include "support/process.hpp"
#include "tools/vm/frame.hpp"

namespace pecos::vm {
namespace {

constexpr auto retry_pause = std::chrono::milliseconds(10);

FileDescriptor open_port() {
    for (;; std::this_thread::sleep_for(retry_pause)) {
        for (const auto& entry : std::filesystem::directory_iterator("/dev")) {
            if (entry.path().filename().string().starts_with("vport"))
                return FileDescriptor::open(entry.path(), O_RDWR);
        }
    }
}

class Agent {
public:
    [[noreturn]] void serve() {
        std::string stream;
        std::array<char, 4096> buffer;
        for (;;) {
            const std::size_t received = port_.read_some(buffer);
            // The port reads as ended while a restored VM reconnects.
            if (received == 0)
                std::this_thread::sleep_for(retry_pause);
            stream.append(buffer.data(), received);
            while (auto frame = Frame::decode(stream))
                std::thread(&Agent::run, this, std::move(*frame)).detach();
        }
    }

private:
    void send(const Frame& frame) {
        const std::lock_guard lock(sending_);
        port_.write_all(frame.encode());
    }

    void run(const Frame& request) {
        auto [output, sink] = make_pipe();
        const FileDescriptor nothing = FileDescriptor::open("/dev/null", O_RDONLY);
        Process shell({"/bin/sh", "-c", request.body},
                      {{nothing.get(), 0}, {sink.get(), 1}, {sink.get(), 2}});
        sink.close();

        std::array<char, 32000> buffer;
        while (const std::size_t received = output.read_some(buffer))
            send({request.command, Frame::Kind::output, {buffer.data(), received}});
        send({request.command, Frame::Kind::exit, std::to_string(shell.wait())});
    }

    FileDescriptor port_ = open_port();
    std::mutex sending_;
};

}  // namespace
}  // namespace pecos::vm

int main() {
    return pecos::run_main("pecos-agent", []() -> int { pecos::vm::Agent().serve(); });
}
