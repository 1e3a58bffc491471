// SPDX-License-Identifier: MIT
#pragma once

#include "model/sim/machine/hardware.hpp"
#include "model/sim/machine/source.hpp"

namespace pecos::sim {

/// Speeds up the host, and changes nothing that is simulated.
///
/// A large LLC and its memory do not fit in the host's caches. A core's next access is known while
/// the other cores take their turns, so the host can fetch what it will need meanwhile: first the
/// tables that say where the line is, and then the line.
class Lookahead {
public:
    Lookahead(const Hardware& hardware, unsigned core)
        : caches_(hardware.caches),
          memory_(hardware.nvm.contents()),
          core_(core),
          worthwhile_(hardware.cores > 1 && caches_.llc().slots() * line_size >= large_llc) {}

    void begin(const Access& access) {
        if (!worthwhile_ || access.kind > Access::store)
            return;
        const Address line = line_of(access.address);
        if (std::exchange(line_, line) == line)
            return;
        begun_ = caches_.prefetch_private(core_, line);
        if (begun_)
            memory_.prefetch_page(line);
    }

    void finish() {
        if (std::exchange(begun_, false) && caches_.prefetch_shared(line_))
            memory_.prefetch_line(line_);
    }

private:
    static constexpr std::uint64_t large_llc = 8 << 20;

    const Hierarchy& caches_;
    const Nvm& memory_;
    unsigned core_;
    bool worthwhile_;
    bool begun_ = false;
    Address line_ = model::no_address;
};

}  // namespace pecos::sim
