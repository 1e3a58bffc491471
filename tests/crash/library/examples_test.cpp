// SPDX-License-Identifier: MIT
// The examples as they are shipped, killed; and as controls, each with one protection taken away.
#include <netinet/in.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include "support/process.hpp"
#include "tests/crash/library/kills.hpp"

/// As in the example, whose pool it must open.
struct Index {
    pecos::vector<pecos::string> lines;
    pecos::map<pecos::string, pecos::vector<std::size_t>> lines_with_word;
    pecos::unordered_map<pecos::string, std::size_t> times_seen;
};

namespace pecos::test {
namespace {

class ExampleKills : public KillRig {
protected:
    static std::string line_number(std::size_t number) {
        return fmt::format("line {} has-a-word-too-long-to-be-kept-inline-{} w{}", number,
                           number % 97, number * 7 % 13);
    }

    static bool is_whole(const Index& index) {
        std::map<std::string, std::vector<std::size_t>> expected;
        for (std::size_t i = 0; i < index.lines.size(); ++i) {
            if (std::string_view(index.lines[i]) != line_number(i))
                return false;
            std::istringstream words(line_number(i));
            for (std::string word; words >> word;)
                expected[word].push_back(i + 1);
        }
        const auto is_indexed = [&](const auto& entry) {
            const auto lines = index.lines_with_word.find(std::string_view(entry.first));
            const auto times = index.times_seen.find(std::string_view(entry.first));
            return lines != index.lines_with_word.end() && times != index.times_seen.end() &&
                   std::ranges::equal(lines->second, entry.second) &&
                   times->second == entry.second.size();
        };
        return index.lines_with_word.size() == expected.size() &&
               index.times_seen.size() == expected.size() &&
               std::ranges::all_of(expected, is_indexed);
    }

    /// In a child, since a torn container may crash its reader or lead it in circles.
    [[nodiscard]] std::optional<std::size_t> lines_if_whole() const {
        const FileDescriptor out = fresh_output();
        Child reader([&] {
            Region region = open("index");
            const auto& index = region.root<Index>();
            out.write_all(fmt::format("{} 0\n", index.lines.size()));
            const rlimit cpu_seconds{3, 3};
            ::setrlimit(RLIMIT_CPU, &cpu_seconds);
            return is_whole(index) ? 0 : 1;
        });
        const bool whole = reader.wait() == 0;
        // at() throws if the region could not even be opened.
        const std::size_t lines = acknowledgements().at(0).first;
        return whole ? std::optional(lines) : std::nullopt;
    }

    /// Each returns what first went wrong, or nothing.
    std::string kill_containers(const char* program, std::uint64_t times) {
        std::size_t lines = 0;
        for (std::uint64_t kill = 0; kill < times; ++kill) {
            if (kill % 5 == 0) {
                choose_pool(kill / 5);
                open("index").close();
                lines = 0;
            }
            std::string input;
            for (std::size_t i = lines; i < lines + 4000; ++i)
                input += line_number(i) + "\n";
            const FileDescriptor in = FileDescriptor::open(in_ram.write("input", input), O_RDONLY);
            const FileDescriptor out = fresh_output();
            Process example({program_path(program), path}, {{in.get(), 0}, {out.get(), 1}});
            sleep_a_random_while();
            example.kill();
            if (const int status = example.wait(); status != 0 && status != 128 + SIGKILL)
                return "the example failed by itself";

            const auto printed = acknowledgements();
            acknowledged += printed.size();
            const std::optional<std::size_t> kept = lines_if_whole();
            if (!kept)
                return "the index is torn";
            if (*kept < (printed.empty() ? lines : printed.back().first))
                return "an acknowledged line is lost";
            lines = *kept;
        }
        return "";
    }

    std::string kill_server(const char* program, int lives) {
        choose_pool(2);
        for (int life = 0; life < lives; ++life) {
            const FileDescriptor out = fresh_output();
            Process server({program_path(program), path, "0"}, {{out.get(), 1}});
            if (!eventually([&] { return read_file(in_ram.path("output")).ends_with('\n'); }))
                return "the server did not start";
            const std::string banner = read_file(in_ram.path("output"));
            const sockaddr_in address{AF_INET,
                                      htons(std::stoi(banner.substr(banner.rfind(' ')))),
                                      {htonl(INADDR_LOOPBACK)},
                                      {}};
            const FileDescriptor client(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0),
                                        "the server");
            if (::connect(client.get(), reinterpret_cast<const sockaddr*>(&address),
                          sizeof address) != 0)
                return "the server does not listen";
            const auto ask = [&](const std::string& request) {
                client.write_all(request);
                std::array<char, 100> reply{};
                return std::string(reply.data(), client.read_some(reply));
            };
            if (ask("GET life\n") !=
                (life == 0 ? "NONE\n" : fmt::format("VALUE number {}\n", life - 1)))
                return "an acknowledged write is lost";
            if (ask(fmt::format("SET life number {}\r\n", life)) != "OK\n")
                return "a write was refused";
        }
        return "";
    }
};

TEST_F(ExampleKills, TheContainerExampleComesBackWhole) {
    EXPECT_EQ(kill_containers("example-containers", kills), "");
    fmt::print("{} kills, {} lines acknowledged\n", kills, acknowledged);
    EXPECT_GT(acknowledged, 0U);
}

TEST_F(ExampleKills, WithoutSectionsTheContainersTear) {
    EXPECT_EQ(kill_containers("containers-without-sections", 1000), "the index is torn");
}

TEST_F(ExampleKills, WithoutTheGateTheContainersLoseLines) {
    EXPECT_EQ(kill_containers("containers-without-gate", 1000), "an acknowledged line is lost");
}

TEST_F(ExampleKills, TheServerKeepsEveryWriteThatItAcknowledged) {
    EXPECT_EQ(kill_server("example-kv-server", 10), "");
}

TEST_F(ExampleKills, WithoutTheGateTheServerDoesNot) {
    EXPECT_EQ(kill_server("kv-server-without-gate", 100), "an acknowledged write is lost");
}

}  // namespace
}  // namespace pecos::test
