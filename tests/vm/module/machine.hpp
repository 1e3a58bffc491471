// SPDX-License-Identifier: MIT
#pragma once

#include <sys/types.h>
#include <functional>
#include <thread>

#include "control/client.hpp"
#include "region/device.hpp"
#include "support/process.hpp"
#include "support/units.hpp"
#include "tests/support/child.hpp"
#include "tests/support/testing.hpp"

// These tests run as root inside the test VM, and nowhere else: they format its DAX device.
namespace pecos::test {

using namespace std::chrono_literals;
using ::testing::HasSubstr;

inline constexpr const char* dax_device = "/dev/dax0.0";
inline constexpr std::size_t page = 4096;

/// The module is loaded and pecosd serves an empty pool. Tests that leave it so share one daemon.
class Machine : public ::testing::Test {
protected:
    void SetUp() override;
    void TearDown() override;

    static void start_daemon(const std::string& settings = "");
    static void stop_daemon(int signal);
    /// Only the timer at its slowest would cut it.
    static void create_region(const std::string& name, std::uint64_t size,
                              std::uint32_t acs_gap = 0);
    static control::Json served_pool();
};

/// With both outputs in `out`.
ProcessResult shell(const std::string& command);
/// 0, or the errno of a system call that returned `result`.
int error_of(long result);

void fill_pages(std::span<std::byte> memory, std::size_t pages, char value);
std::string contents(const region::Device& device, std::uint64_t offset, std::size_t length);

}  // namespace pecos::test
