// SPDX-License-Identifier: MIT
#pragma once

#include <string>

namespace pecos {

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

}  // namespace pecos
