// SPDX-License-Identifier: MIT
// The three redo schemes that PiCL is compared with, as its section VI-A configures them.
#include "model/sim/parts/redo_scheme.hpp"

namespace pecos::sim {
namespace {

const Setting redo_entries("redo.entries", Unit::count, "6144", "1", "16M",
                           "in the table of journaling or shadow");
const Setting thynvm_blocks("thynvm.block_entries", Unit::count, "2048", "1", "16M",
                            "in the table of lines");
const Setting thynvm_pages("thynvm.page_entries", Unit::count, "4096", "1", "16M",
                           "in the table of pages");
const Setting thynvm_threshold("thynvm.page_threshold", Unit::count, "22", "1", "64",
                               "lines of a page, written in one epoch, that earn a page entry");

struct Journaling : RedoScheme {
    explicit Journaling(Hardware& hardware)
        : RedoScheme(hardware, {.block_entries = &redo_entries}) {}
};

struct Shadow : RedoScheme {
    explicit Shadow(Hardware& hardware) : RedoScheme(hardware, {.page_entries = &redo_entries}) {}
};

struct Thynvm : RedoScheme {
    explicit Thynvm(Hardware& hardware)
        : RedoScheme(hardware,
                     {.block_entries = &thynvm_blocks,
                      .page_entries = &thynvm_pages,
                      .page_threshold = static_cast<unsigned>(hardware.config[thynvm_threshold]),
                      .overlap = true}) {}
};

const SchemeType journaling("journaling", "redo logging of lines",
                            std::type_identity<Journaling>{});
const SchemeType shadow("shadow", "copy-on-write of pages", std::type_identity<Shadow>{});
const SchemeType thynvm("thynvm", "redo of lines and pages, with one checkpoint overlapped",
                        std::type_identity<Thynvm>{});

}  // namespace
}  // namespace pecos::sim
