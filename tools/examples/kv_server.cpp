// SPDX-License-Identifier: MIT
// example-kv-server POOL PORT: a key-value server on 127.0.0.1 that never acknowledges what a crash
// could take back. Requests are lines: "SET key value" and "GET key". With port 0 it picks one.
#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>
#include <cstdio>
#include <iostream>
#include <mutex>
#include <pecos/pecos.hpp>
#include <thread>

namespace {

using Table = pecos::unordered_map<pecos::string, pecos::string>;
std::mutex table_mutex;

std::string answer(Table& table, std::string_view request) {
    const std::lock_guard lock(table_mutex);
    if (request.starts_with("GET ")) {
        const auto found = table.find(request.substr(4));
        return found == table.end() ? "NONE\n" : "VALUE " + std::string(found->second) + "\n";
    }
    const std::size_t space = request.find(' ', 4);
    if (!request.starts_with("SET ") || space == std::string_view::npos)
        return "ERROR use GET key or SET key value\n";
    table[pecos::string(request.substr(4, space - 4))] = request.substr(space + 1);
    return "OK\n";
}

void serve(pecos::Region& region, Table& table, int client) {
    // Every reply goes through the gate: even a GET may show a write that is not yet persisted.
    pecos::OutputGate replies(region, client);
    const std::unique_ptr<FILE, int (*)(FILE*)> requests(::fdopen(client, "r"), std::fclose);
    try {
        for (char line[4096]; std::fgets(line, sizeof line, requests.get()) != nullptr;) {
            const std::string_view text = line;
            // Too long, or cut off: half a value must not be stored.
            if (!text.ends_with('\n'))
                break;
            std::string reply;
            {
                const auto section = region.section();
                reply = answer(table, text.substr(0, text.find_first_of("\r\n")));
            }
            replies.write(reply);
        }
    } catch (const pecos::Error& error) {
        std::cerr << error.what() << '\n';
    }
}

}  // namespace

int main(int argc, char** argv) try {
    auto pool = pecos::Pool::open_or_create(argc > 1 ? argv[1] : "kv.pool", 64 << 20);
    auto region =
        pool.region("kv", 16 << 20,
                    {.epoch = std::chrono::milliseconds(5), .max_size = std::uint64_t{1} << 34});
    auto& table = region.root<Table>();

    const int listener = ::socket(AF_INET, SOCK_STREAM, 0);
    const int reuse = 1;
    ::setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &reuse, sizeof reuse);
    sockaddr_in address{
        AF_INET, htons(argc > 2 ? std::stoi(argv[2]) : 7379), {htonl(INADDR_LOOPBACK)}, {}};
    socklen_t length = sizeof address;
    auto* generic = reinterpret_cast<sockaddr*>(&address);
    if (::bind(listener, generic, length) != 0 || ::listen(listener, 64) != 0 ||
        ::getsockname(listener, generic, &length) != 0)
        throw std::system_error(errno, std::generic_category(), "cannot listen");
    std::cout << "listening on port " << ntohs(address.sin_port) << std::endl;

    for (;;) {
        if (const int client = ::accept(listener, nullptr, nullptr); client >= 0)
            std::thread(serve, std::ref(region), std::ref(table), client).detach();
    }
} catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
}
