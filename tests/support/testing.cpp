// SPDX-License-Identifier: MIT
#include "tests/support/testing.hpp"

#include <fcntl.h>
#include <cstdlib>

#include "support/fail.hpp"
#include "support/file_descriptor.hpp"

namespace pecos::test {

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
