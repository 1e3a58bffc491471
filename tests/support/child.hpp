// SPDX-License-Identifier: MIT
#pragma once

#include <sys/types.h>
#include <functional>
#include <optional>

namespace pecos::test {

/// A forked child. Its status is `body`'s result, 1 if that throws, or 128 plus a signal.
class Child {
public:
    explicit Child(const std::function<int()>& body);
    Child(const Child&) = delete;
    ~Child() { kill(); }

    int wait();
    int kill();

private:
    pid_t pid_;
    std::optional<int> status_;
};

/// Waits for it, but not for ever.
bool eventually(const std::function<bool()>& condition);

}  // namespace pecos::test
