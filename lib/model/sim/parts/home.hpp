// SPDX-License-Identifier: MIT
#pragma once

#include <functional>

#include "model/sim/machine/hardware.hpp"

namespace pecos::sim {

extern const Setting dram_buffer_size;

/// Memory that is written in place, behind PiCL's optional DRAM buffer of whole pages.
///
/// In write-back mode a dirty line keeps its tags in the buffer, and takes its dirt and its tags
/// back up when it is fetched. So a line is dirty in the LLC or in the buffer, never in both.
class Home {
public:
    /// Queues a write to the NVM, and returns when it was accepted.
    using Writer = std::function<Time(Address, const LineData&, Traffic, Time now)>;

    Home(Hardware& hardware, Writer writer);

    Time fetch(Line& line, Time now);
    Time write_back(const Line& line, Time now);

    /// The tags of the lines that are dirty in the buffer.
    [[nodiscard]] const AddressMap<Tags>& buffered() const { return dirty_; }
    /// Writes a line that is dirty in the buffer to the NVM.
    Time clean_buffered(Address address, Traffic traffic, Time now);
    /// Writes a line from the caches to the NVM, whatever the mode.
    Time write_through(const Line& line, Traffic traffic, Time now);

    void report(Stats& stats, Time duration) const;

private:
    struct Buffer {
        model::Cache<> pages;  ///< one line stands for each page
        Controller dram;
    };

    Time bring_page(Address page, Time now);

    Controller& nvm_;
    Writer writer_;
    std::unique_ptr<Buffer> buffer_;
    bool keeps_dirty_lines_;
    AddressMap<Tags> dirty_;
};

}  // namespace pecos::sim
