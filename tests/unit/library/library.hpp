// SPDX-License-Identifier: MIT
#pragma once

#include <array>
#include <csignal>
#include <pecos/pecos.hpp>
#include <thread>

#include "support/process.hpp"
#include "support/units.hpp"
#include "tests/support/child.hpp"
#include "tests/support/testing.hpp"

namespace pecos::test {

using namespace std::chrono_literals;
using ::testing::HasSubstr;

inline constexpr int killed = 128 + SIGKILL;
/// No cut comes but those that the test asks for.
inline const RegionOptions by_hand{.epoch = 10s};

struct Numbers {
    std::array<std::uint64_t, 40000> at;
};

/// Where the pool is, and how writes are tracked.
struct Setting {
    std::string name;
    std::string folder;
    std::string tracking;
};

inline void PrintTo(const Setting& setting, std::ostream* out) {
    *out << setting.name;
}

/// Runs on pool files, or on the pool that PECOS_TEST_POOL names.
class Library : public ::testing::TestWithParam<Setting> {
protected:
    void SetUp() override;
    void TearDown() override;

    [[nodiscard]] Pool open_pool() const { return Pool::open_or_create(path, 8 * MiB); }
    [[nodiscard]] Region open(const RegionOptions& options = by_hand,
                              std::uint64_t size = MiB) const {
        return open_pool().region("r", size, options);
    }
    /// Runs `body` in a child, which is then killed with the region open.
    void crash_after(const std::function<void(Region&)>& body,
                     const RegionOptions& options = by_hand) const;
    /// `pecos region ARGUMENTS --pool PATH`
    [[nodiscard]] ProcessResult command(std::vector<std::string> arguments) const;

    ScratchFolder folder{GetParam().folder};
    std::string path;
};

/// For what concerns pool files alone.
class PoolFiles : public ::testing::Test {
protected:
    /// The command, with this pool as the default one.
    [[nodiscard]] ProcessResult pecos(std::vector<std::string> arguments) const {
        arguments.insert(arguments.begin(), {"env", "PECOS_POOL=" + path, program_path("pecos")});
        return run_process(arguments);
    }

    ScratchFolder folder{"/dev/shm"};
    std::string path = folder.path("test.pool");
};

}  // namespace pecos::test
