// SPDX-License-Identifier: MIT
#pragma once

#include <fmt/core.h>
#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <cstdint>
#include <pecos/error.hpp>
#include <string>

#include "support/scratch_folder.hpp"

namespace pecos::test {

using pecos::ScratchFolder;

std::string read_file(const std::string& path);
/// A program of this build, and a file of the source tree.
std::string program_path(const std::string& name);
std::string source_path(const std::string& name);

std::uint64_t number_from_environment(const char* variable, std::uint64_t otherwise);
/// SEED from the environment, or else 1. Prints it.
std::uint64_t seed();

/// EXPECT_THAT([&] { ... }, Fails("part of the message"))
inline auto Fails(const std::string& text) {
    return ::testing::ThrowsMessage<Error>(::testing::HasSubstr(text));
}

}  // namespace pecos::test
