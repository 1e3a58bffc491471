// SPDX-License-Identifier: MIT
#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <cstdint>
#include <pecos/error.hpp>
#include <string>

namespace pecos::test {

/// A fresh folder, removed with all that is in it.
class ScratchFolder {
public:
    /// Under `parent`, or else under TMPDIR.
    explicit ScratchFolder(const std::string& parent = {});
    ScratchFolder(const ScratchFolder&) = delete;
    ~ScratchFolder();

    [[nodiscard]] std::string path(const std::string& name = {}) const;
    /// Returns the file's path.
    std::string write(const std::string& name, const std::string& bytes) const;

private:
    std::string path_;
};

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
