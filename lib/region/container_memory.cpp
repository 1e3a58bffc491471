// SPDX-License-Identifier: MIT
// What stands behind pecos::Allocator. It has no state, so all goes by where it lies.
#include "region/open_region.hpp"
#include "support/fail.hpp"

namespace pecos {
namespace {

[[gnu::tls_model("initial-exec")]] constinit thread_local const void* next_origin = nullptr;

/// The region that holds the container, if one does.
region::OpenRegion* region_of_allocator(const void* allocator) {
    // A copy that never allocated must not speak for a later one.
    next_origin = nullptr;
    return region::region_containing(allocator);
}

}  // namespace

void detail::stand_in_for(const void* origin) noexcept {
    next_origin = origin;
}

const void* detail::origin_of(const void* allocator) noexcept {
    const void* origin = std::exchange(next_origin, nullptr);
    return origin == nullptr || region::region_containing(allocator) != nullptr ? allocator
                                                                                : origin;
}

bool detail::is_in_another_region(const void* memory, const void* than) noexcept {
    const region::OpenRegion* its = region::region_containing(memory);
    return its != nullptr && its != region::region_containing(than);
}

void* detail::allocate(std::size_t size, std::size_t alignment, const void* allocator) {
    if (region::OpenRegion* own = region_of_allocator(allocator))
        return own->allocate(size, alignment);
    region::OpenRegion* innermost = region::OpenRegion::innermost;
    region::OpenRegion* region = innermost != nullptr ? innermost : region::only_open_region();
    if (region == nullptr)
        fail(ErrorKind::invalid,
             "a pecos container outside a region can allocate only inside a section, or while "
             "exactly one region is open");
    return region->allocate_temporary(size, alignment);
}

void detail::deallocate(void* memory, const void* allocator) noexcept {
    // With none, it is a temporary that has outlived its region.
    region::OpenRegion* region = region::region_containing(memory);
    if (region::Temporaries::absorbs_free(memory, region != nullptr,
                                          region_of_allocator(allocator) == nullptr))
        return;
    if (region != nullptr && !region->deallocate(memory))
        region->fail(
            Error(ErrorKind::damaged, "a container freed what was not an allocated block"));
}

/// For programs whose headers did not yet say where the container is.
void detail::deallocate(void* memory) noexcept {
    deallocate(memory, nullptr);
}

}  // namespace pecos
