// SPDX-License-Identifier: MIT
// Put in front of an example's own source, this takes one protection away. For controls.
#pragma once

#include <unistd.h>
#include <pecos/pecos.hpp>

#ifdef WITHOUT_SECTIONS
#define section() size()
#endif

#ifdef WITHOUT_GATE
namespace pecos {

class OpenGate {
public:
    OpenGate(Region& /*region*/, int descriptor) : descriptor_(descriptor) {}

    void write(std::string_view bytes) const {
        if (::write(descriptor_, bytes.data(), bytes.size()) < 0)
            ::_exit(1);
    }
    void flush() const {}

private:
    int descriptor_;
};

}  // namespace pecos
#define OutputGate OpenGate
#endif
