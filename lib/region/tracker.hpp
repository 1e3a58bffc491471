// SPDX-License-Identifier: MIT
#pragma once

#include <functional>
#include <memory>
#include <string_view>

#include "kmod/uapi/pecos_format.h"
#include "media/medium.hpp"
#include "tracking/heat.hpp"

namespace pecos::region {

/// Finds the pages of a working copy that were written since it last looked.
class Tracker {
public:
    Tracker() = default;
    Tracker(const Tracker&) = delete;
    virtual ~Tracker() = default;

    [[nodiscard]] virtual std::string_view name() const = 0;
    /// The working copy now has this size, and its new part is as home has it.
    virtual void extend(std::uint64_t size) = 0;
    /// With no section open, and home up to date. Ascending runs of whole pages.
    virtual std::vector<media::ByteRange> collect(std::uint64_t from, std::uint64_t to) = 0;
    /// The same for all of it, but the pages that `heat` keeps open are found next time too.
    virtual std::vector<media::ByteRange> collect_all(tracking::Heat& heat) = 0;
    /// Nanoseconds for each written page that was not open.
    [[nodiscard]] virtual double cost_of_finding() const = 0;
    /// At any time: the pages that the program has mapped in, by reading or writing.
    virtual std::vector<media::ByteRange> touched(std::uint64_t from, std::uint64_t to) = 0;
};

/// Pages must come in rising order.
inline void add_page(std::vector<media::ByteRange>& runs, std::uint64_t offset) {
    if (!runs.empty() && runs.back().offset + runs.back().length == offset)
        runs.back().length += PECOS_PAGE_SIZE;
    else
        runs.push_back({offset, PECOS_PAGE_SIZE});
}

/// Null where tracking::open_write_faults() has nothing.
std::unique_ptr<Tracker> track_by_faults(std::byte* base);

/// Maps a part of home, shared and read-only, at `at`.
using MapHome = std::function<void(std::byte* at, std::uint64_t offset, std::uint64_t length)>;

/// Compares with home each page that the working copy has made its own. Works anywhere.
/// `maps_home` says that the working copy is a private mapping of home, to which pages can return.
std::unique_ptr<Tracker> track_by_comparing(std::byte* base, bool maps_home, MapHome map_home);

}  // namespace pecos::region
