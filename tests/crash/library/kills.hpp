// SPDX-License-Identifier: MIT
#pragma once

#include <fcntl.h>
#include <filesystem>
#include <pecos/pecos.hpp>
#include <random>
#include <sstream>
#include <thread>

#include "support/file_descriptor.hpp"
#include "support/units.hpp"
#include "tests/support/child.hpp"
#include "tests/support/testing.hpp"

namespace pecos::test {

/// Real SIGKILLs at random moments. The parent is the oracle.
class KillRig : public ::testing::Test {
protected:
    /// Pools take turns: on tmpfs, with the fallback tracker, and on disk.
    void choose_pool(std::uint64_t round) {
        path = (round % 3 == 2 ? on_disk : in_ram).path("kill.pool");
        ::setenv("PECOS_TRACKING", round % 3 == 1 ? "compare" : "", 1);
        std::filesystem::remove(path);
    }

    [[nodiscard]] Region open(const char* name) const {
        return Pool::open_or_create(path, 16 * MiB)
            .region(name, MiB, {.epoch = std::chrono::milliseconds(1)});
    }
    void sleep_a_random_while() {
        std::this_thread::sleep_for(std::chrono::microseconds(random() % 20000));
    }
    [[nodiscard]] FileDescriptor fresh_output() const {
        return FileDescriptor::open(in_ram.write("output", ""), O_WRONLY | O_APPEND);
    }

    /// Pairs of numbers, up to the last whole line.
    [[nodiscard]] std::vector<std::pair<std::uint64_t, std::uint64_t>> acknowledgements() const {
        const std::string text = read_file(in_ram.path("output"));
        std::istringstream lines(text.substr(0, text.rfind('\n') + 1));
        std::vector<std::pair<std::uint64_t, std::uint64_t>> pairs;
        for (std::uint64_t a = 0, b = 0; lines >> a >> b;)
            pairs.emplace_back(a, b);
        return pairs;
    }

    ScratchFolder in_ram{"/dev/shm"};
    ScratchFolder on_disk{"/var/tmp"};
    std::string path;
    std::mt19937_64 random{seed()};
    std::uint64_t kills = number_from_environment("KILLS", 1000);
    std::uint64_t acknowledged = 0;
};

}  // namespace pecos::test
