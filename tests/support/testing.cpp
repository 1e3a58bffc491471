// SPDX-License-Identifier: MIT
#include "tests/support/testing.hpp"

#include <fcntl.h>
#include <cstdlib>
#include <filesystem>

#include "support/fail.hpp"
#include "support/file_descriptor.hpp"

namespace pecos::test {

ScratchFolder::ScratchFolder(const std::string& parent)
    : path_((parent.empty() ? std::filesystem::temp_directory_path().string() : parent) +
            "/pecos-test-XXXXXX") {
    if (::mkdtemp(path_.data()) == nullptr)
        fail_errno("cannot create {}", path_);
}

ScratchFolder::~ScratchFolder() {
    std::error_code ignored;
    std::filesystem::remove_all(path_, ignored);
}

std::string ScratchFolder::path(const std::string& name) const {
    return name.empty() ? path_ : path_ + "/" + name;
}

std::string ScratchFolder::write(const std::string& name, const std::string& bytes) const {
    FileDescriptor::open(path(name), O_WRONLY | O_CREAT | O_TRUNC).write_all(bytes);
    return path(name);
}

std::string read_file(const std::string& path) {
    return FileDescriptor::open(path, O_RDONLY).read_to_end(SIZE_MAX);
}

std::string program_path(const std::string& name) {
    return PECOS_BIN_DIR "/" + name;
}

std::string source_path(const std::string& name) {
    return PECOS_SOURCE_DIR "/" + name;
}

std::uint64_t number_from_environment(const char* variable, std::uint64_t otherwise) {
    const char* text = std::getenv(variable);
    if (text == nullptr || *text == '\0')
        return otherwise;
    char* end = nullptr;
    const std::uint64_t number = std::strtoull(text, &end, 10);
    if (*end != '\0' || *text == '-')
        fail(ErrorKind::invalid, "{}={} is not a whole number", variable, text);
    return number;
}

std::uint64_t seed() {
    const std::uint64_t value = number_from_environment("SEED", 1);
    fmt::print("SEED={}\n", value);
    return value;
}

}  // namespace pecos::test
