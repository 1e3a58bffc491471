// SPDX-License-Identifier: MIT
#pragma once

#include <initializer_list>
#include <string_view>

#include "support/fail.hpp"

namespace pecos {

struct NamedPart {
    std::string_view name;
    void (*run)();
};

/// Runs the one called `wanted`, or all if that is null. `kind` is what errors call them.
inline void run_named(std::string_view kind, const char* wanted,
                      std::initializer_list<NamedPart> parts) {
    bool found = false;
    for (const NamedPart& part : parts) {
        if (wanted == nullptr || part.name == wanted) {
            part.run();
            found = true;
        }
    }
    if (wanted != nullptr && !found)
        fail(ErrorKind::invalid, "there is no {} called {}", kind, wanted);
}

}  // namespace pecos
