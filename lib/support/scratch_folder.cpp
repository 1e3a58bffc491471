// SPDX-License-Identifier: MIT
#include "support/scratch_folder.hpp"

#include <fcntl.h>
#include <cstdlib>
#include <filesystem>

#include "support/fail.hpp"
#include "support/file_descriptor.hpp"

namespace pecos {

ScratchFolder::ScratchFolder(const std::string& parent)
    : path_((parent.empty() ? std::filesystem::temp_directory_path().string() : parent) +
            "/pecos-XXXXXX") {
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

}  // namespace pecos
