// SPDX-License-Identifier: MIT
#include "region/open_region.hpp"

#include <algorithm>
#include <bit>

#include "region/guessed_blocks.hpp"
#include "region/heap_full.hpp"
#include "region/pointer_check.hpp"
#include "region/sanitizers.hpp"
#include "support/fail.hpp"
#include "support/no_cancel.hpp"
#include "support/text.hpp"
#include "support/units.hpp"

namespace pecos::region {

constinit thread_local OpenRegion* OpenRegion::innermost = nullptr;

class OpenRegion::HeapLock {
public:
    explicit HeapLock(OpenRegion& region) : lock_(region.heap_lock_) {
        // Nearly every hold is a few nanoseconds, but one that grows the region is long.
        for (unsigned spins = 0; lock_.test_and_set(std::memory_order_acquire); ++spins) {
            if (spins < 100) {
                __builtin_ia32_pause();
            } else {
                const NoCancel no_cancel;
                std::this_thread::sleep_for(std::chrono::microseconds(20));
            }
        }
        sanitizers::note_locked(&lock_);
    }
    HeapLock(const HeapLock&) = delete;
    ~HeapLock() {
        sanitizers::note_unlocking(&lock_);
        lock_.clear(std::memory_order_release);
    }

private:
    std::atomic_flag& lock_;
};

/// Inside a section, so that no cut sees half a change, and alone.
class OpenRegion::HeapAccess {
public:
    explicit HeapAccess(OpenRegion& region) : entered_(region.gate_), lock_(region) {}

private:
    Entered entered_;
    HeapLock lock_;
};

OpenRegion::OpenRegion(std::shared_ptr<Store> store, std::unique_ptr<Engine> engine,
                       const std::string& name, std::uint64_t size, const RegionOptions& options)
    : gate_(name),
      name_(name),
      store_(std::move(store)),
      engine_(std::move(engine)),
      max_size_(options.max_size),
      checks_pointers_(pointers_are_to_be_checked()),
      addresses_(place_mapping(size)),
      heap_(addresses_.base()),
      size_(engine_->size()),
      objects_(heap_, name),
      registration_(*this, addresses_.base(), size_),
      notifier_(engine_->first_persisted()) {
    {
        const HeapAccess access(*this);
        if (is_new_)
            heap_.create();
        temporaries_.take_back(heap_, size_, notifier_.persisted() + 1, name_);
    }
    checkpointer_.emplace(*engine_, gate_, notifier_,
                          options.epoch.value_or(engine_->stored_epoch_length()),
                          [this](auto written) { inspect(written); });
    if (sanitizers::watches_addresses())
        heap_.for_each_block([](std::span<const std::byte> block, bool is_free) {
            if (is_free)
                sanitizers::poison(block);
        });
}

OpenRegion::~OpenRegion() {
    // Callbacks may still use the region.
    notifier_.finish();
    checkpointer_.reset();
    guessed_blocks::forget_gate(gate_.id());
    if (gate_.has_failed()) {
        const HeapLock lock(*this);
        temporaries_.leave_behind(heap_, notifier_.persisted());
    }
    // Whatever is mapped here next is another matter.
    sanitizers::unpoison({addresses_.base(), size_});
}

void OpenRegion::inspect(std::span<const media::ByteRange> written) {
    guessed_blocks::refuse_in(gate_.id(), addresses_.base(), heap_.header().top, written);
    if (checks_pointers_)
        check_pointers(heap_, size_, objects_, written);
}

AddressRange OpenRegion::place_mapping(std::uint64_t size) {
    alignas(HeapHeader) std::array<std::byte, PECOS_PAGE_SIZE> page{};
    engine_->read(0, page);
    HeapHeader header{};
    std::memcpy(&header, page.data(), sizeof header);
    is_new_ = page == decltype(page){};
    if (!is_new_)
        check_heap_header(header, engine_->size(), name_);

    if (whole_pages(size) > engine_->size())
        engine_->grow(whole_pages(size));
    auto addresses = is_new_ ? AddressRange::reserve_lasting(engine_->size())
                             : AddressRange::reserve_again(header.base, engine_->size(), name_);
    engine_->map(addresses.base());
    return addresses;
}

void OpenRegion::grow_for(std::size_t size, std::size_t alignment) {
    const NoCancel no_cancel;
    const auto refuse = [&](const std::string& advice) {
        throw_heap_full(fmt::format(
            "region {} is full: it has {}, with {} in use, and no room for {}; {}", quote(name_),
            format_size(size_), format_size(heap_.header().in_use), format_size(size), advice));
    };
    const std::uint64_t needed = whole_pages(heap_.limit_for(size, alignment));
    if (needed > max_size_)
        refuse("open it with a larger size or max_size");
    const std::uint64_t most =
        std::min(max_size_ - max_size_ % PECOS_PAGE_SIZE, engine_->largest_loggable_size());
    if (needed > most)
        refuse("the rest of its pool is kept for the log, so that it can still be emptied");
    try {
        grow_locked(std::clamp(whole_pages(size_ + size_ / 2), needed, most));
    } catch (const Error& error) {
        if (error.kind() != ErrorKind::no_space)
            throw;
        refuse(error.what());
    }
}

void* OpenRegion::allocate_locked(std::size_t size, std::size_t alignment) {
    if (!std::has_single_bit(alignment))
        pecos::fail(ErrorKind::invalid, "an alignment of {} is not a power of two", alignment);
    void* memory = heap_.allocate(size, alignment, size_);
    if (memory == nullptr) {
        grow_for(size, alignment);
        memory = heap_.allocate(size, alignment, size_);
    }
    if (checks_pointers_) [[unlikely]] {
        // What an earlier block left there must not be taken for the new one's.
        const auto block = heap_.extent_of(memory);
        sanitizers::unpoison(block);
        std::ranges::fill(block, std::byte{});
    }
    return memory;
}

void* OpenRegion::allocate(std::size_t size, std::size_t alignment) {
    const HeapAccess access(*this);
    return allocate_locked(size, alignment);
}

void* OpenRegion::allocate_temporary(std::size_t size, std::size_t alignment) {
    const HeapAccess access(*this);
    void* memory = allocate_locked(size, alignment);
    temporaries_.add(memory, size, checkpointer_->executing(), notifier_.persisted());
    for (const std::uint64_t other : gate_.others_entered())
        guessed_blocks::add(memory, other);
    return memory;
}

bool OpenRegion::deallocate(void* memory) {
    guessed_blocks::forget_block(memory);
    try {
        if (!gate_.has_failed()) {
            const HeapAccess access(*this);
            temporaries_.remove(memory);
            return memory == nullptr || heap_.deallocate(memory);
        }
    } catch (const Error&) {
        // It has failed just now.
    }
    const HeapLock lock(*this);
    temporaries_.remove(memory);
    return true;
}

void OpenRegion::grow_locked(std::uint64_t size) {
    if (size <= size_)
        return;
    if (size > pecos_max_region_size(PECOS_CHUNK_SHIFT) || !addresses_.extend(size))
        pecos::fail(ErrorKind::no_space,
                    "region {} cannot grow to {}: that is past the limit, or the addresses after "
                    "it are in use",
                    quote(name_), format_size(size));
    engine_->grow(size);
    size_ = size;
    registration_.resize(size);
}

void OpenRegion::grow(std::uint64_t size) {
    const NoCancel no_cancel;
    const HeapAccess access(*this);
    grow_locked(whole_pages(size));
}

std::uint64_t OpenRegion::heap_in_use() {
    if (gate_.has_failed())
        return 0;
    const HeapAccess access(*this);
    return heap_.header().in_use;
}

void OpenRegion::require_outside_section(const char* call) {
    if (gate_.is_forked())
        gate_.throw_if_failed();
    if (gate_.is_inside())
        pecos::fail(ErrorKind::invalid,
                    "{} inside a section of region {} would wait for ever; end the section first",
                    call, quote(name_));
}

void OpenRegion::fail(const Error& reason) noexcept {
    if (gate_.is_forked())
        return;
    const NoCancel no_cancel;
    gate_.fail(reason);
    notifier_.announce_failure();
}

}  // namespace pecos::region
