// SPDX-License-Identifier: MIT
#pragma once

#include <sched.h>
#include <sys/mount.h>
#include <string>

namespace pecos::test {

/// A small filesystem over a folder, which only this process and its children see.
class SmallFilesystem {
public:
    explicit SmallFilesystem(std::string folder) : folder_(std::move(folder)) {
        mounted_ = ::unshare(CLONE_NEWNS) == 0 &&
                   ::mount(nullptr, "/", nullptr, MS_REC | MS_SLAVE, nullptr) == 0 &&
                   ::mount("tmpfs", folder_.c_str(), "tmpfs", 0, "size=96M,mode=700") == 0;
    }
    SmallFilesystem(const SmallFilesystem&) = delete;
    ~SmallFilesystem() {
        if (mounted_)
            ::umount2(folder_.c_str(), MNT_DETACH);
    }

    explicit operator bool() const { return mounted_; }

private:
    std::string folder_;
    bool mounted_;
};

}  // namespace pecos::test
