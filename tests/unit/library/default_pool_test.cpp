// SPDX-License-Identifier: MIT
#include <sys/socket.h>
#include <sys/un.h>
#include <thread>

#include "control/protocol.hpp"
#include "support/file_descriptor.hpp"
#include "tests/unit/library/library.hpp"

namespace pecos::test {
namespace {

TEST(DefaultPool, CostsOneQuestionToTheDaemon) {
    const ScratchFolder folder("/dev/shm");
    const std::string socket_path = folder.path("socket");
    const control::Json status{
        {"result", {{"pool", {{"path", folder.write("pool", "served")}, {"durable", false}}}}}};
    const FileDescriptor listener(::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0), socket_path);
    const sockaddr_un address = control::socket_address(socket_path);
    ASSERT_EQ(::bind(listener.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address),
              0);
    ASSERT_EQ(::listen(listener.get(), 1), 0);

    // The child has an environment of its own to change.
    Child program([&] {
        ::setenv("PECOS_SOCKET", socket_path.c_str(), 1);
        ::unsetenv("PECOS_POOL");
        const Pool first = Pool::open_default();
        const Pool second = Pool::open_default();
        return first.engine() == Engine::direct && second.engine() == Engine::direct ? 0 : 1;
    });
    int questions = 0;
    std::thread daemon([&] {
        for (int accepted = 0; (accepted = ::accept(listener.get(), nullptr, nullptr)) >= 0;
             ++questions) {
            const FileDescriptor client(accepted, "a client");
            std::array<char, 100> request{};
            client.read_some(request);
            client.write_all(status.dump() + "\n");
        }
    });
    EXPECT_EQ(program.wait(), 0);
    ::shutdown(listener.get(), SHUT_RDWR);
    daemon.join();
    EXPECT_EQ(questions, 2) << "one for each opening";
}

}  // namespace
}  // namespace pecos::test
