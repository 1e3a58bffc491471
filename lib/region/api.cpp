// SPDX-License-Identifier: MIT
// The classes of pecos.hpp, which are handles on a Store or an OpenRegion.
#include <filesystem>

#include "control/pool_path.hpp"
#include "pool/pool_file.hpp"
#include "region/open_region.hpp"
#include "support/fail.hpp"
#include "support/no_cancel.hpp"
#include "support/units.hpp"

namespace pecos {

using region::OpenRegion;

namespace {

[[gnu::cold, gnu::noinline]] void fail_by_unwinding(OpenRegion& region, bool thread_is_ending) {
    region.fail(Error(ErrorKind::failed, thread_is_ending ? "a thread ended inside a section"
                                                          : "an exception ended a section"));
}

}  // namespace

Section::Section(OpenRegion& region)
    : region_(region),
      slot_(region.gate().enter()),
      outer_(std::exchange(OpenRegion::innermost, &region)),
      unwinding_(slot_.unwinding.level()) {}

Section::~Section() {
    // Before leaving, or a cut could take the half that was done.
    if (slot_.unwinding.level() > unwinding_) [[unlikely]]
        fail_by_unwinding(region_, slot_.unwinding.thread_is_ending());
    OpenRegion::innermost = outer_;
    region_.gate().leave(slot_);
}

Region::Region(std::unique_ptr<OpenRegion> open) : open_(std::move(open)) {}
Region::Region(Region&&) noexcept = default;

Region& Region::operator=(Region&& other) noexcept {
    if (this != &other)
        const Region closed(std::exchange(open_, std::move(other.open_)));
    return *this;
}

Region::~Region() {
    try {
        close();
    } catch (const Error& error) {
        // The program may have used damaged data, and this is the last chance to say so.
        if (error.kind() == ErrorKind::damaged)
            std::fprintf(stderr, "pecos: %s\n", error.what());
    } catch (const std::exception&) {
        // The last persisted epoch stands. Whoever must know calls close().
    }
}

void Region::close() {
    if (!open_)
        return;
    const NoCancel no_cancel;
    // A child has none of the region's threads, and an open section still refers to the region.
    if (open_->gate().is_forked() || open_->gate().is_inside()) {
        OpenRegion* abandoned = open_.release();
        abandoned->fail(Error(ErrorKind::failed, "it was closed inside a section"));
        abandoned->gate().throw_if_failed();
    }
    try {
        open_->checkpointer().sync();
        // The last callbacks may use the region, and may write to it.
        open_->notifier().finish();
        open_->checkpointer().sync();
    } catch (...) {
        open_->notifier().finish();
        open_.reset();
        throw;
    }
    open_.reset();
}

OpenRegion& Region::state() const {
    if (!open_) [[unlikely]]
        fail(ErrorKind::invalid, "the region is closed");
    if (open_->gate().is_forked()) [[unlikely]]
        open_->gate().throw_if_failed();
    return *open_;
}

void* Region::root(std::string_view type, std::size_t size, std::size_t alignment,
                   void (*construct)(void*)) {
    return object(root_name, {type, size, alignment, 1, construct});
}

void* Region::object(std::string_view name, const ObjectType& type) {
    return state().object(name, type);
}

void* Region::find(std::string_view name, const ObjectType& type) {
    return state().find(name, type);
}

bool Region::remove(std::string_view name, const ObjectType& type) {
    return state().remove(name, type);
}

bool Region::convert(std::string_view name, const ObjectType& from, const ObjectType& to,
                     const std::function<void(void*, void*)>& fill) {
    return state().convert(name, from, to, fill);
}

std::uint32_t Region::version_of(std::string_view name) const {
    return state().version_of(name);
}

std::vector<std::string> Region::names() const {
    return state().names();
}

Section Region::section() {
    // The gate itself turns a forked child away.
    return Section(open_ ? *open_ : state());
}

Epoch Region::sync() {
    state().require_outside_section("sync()");
    // Here and not later, where a cut would be half done.
    ::pthread_testcancel();
    return open_->checkpointer().sync();
}

Epoch Region::epoch() const {
    return state().checkpointer().observe_epoch();
}

Epoch Region::persisted_epoch() const {
    return state().notifier().persisted();
}

void Region::wait(Epoch epoch) {
    state().require_outside_section("wait()");
    if (epoch >= open_->checkpointer().executing() && epoch > this->epoch())
        fail(ErrorKind::invalid, "epoch {} has not begun", epoch);
    if (!open_->notifier().wait(epoch))
        check();
}

void Region::when_persisted(std::function<void()> callback) {
    check();
    open_->notifier().call_when_persisted(epoch(), std::move(callback));
}

int Region::persisted_descriptor() {
    return state().notifier().descriptor();
}

void Region::check() const {
    state().gate().throw_if_failed();
}

void* Region::allocate(std::size_t size, std::size_t alignment) {
    return state().allocate(size, alignment);
}

void Region::deallocate(void* memory) {
    if (!state().deallocate(memory))
        fail(ErrorKind::invalid, "{} is not an allocated block of the region", memory);
}

void Region::grow(std::uint64_t size) {
    state().grow(size);
}

const std::string& Region::name() const {
    return state().name();
}

std::uint64_t Region::size() const {
    return state().engine().size();
}

std::string_view Region::tracking() const {
    return state().engine().tracking();
}

Statistics Region::statistics() const {
    Statistics statistics = state().checkpointer().statistics();
    statistics.bytes_logged = open_->engine().bytes_logged();
    statistics.heap_in_use = open_->heap_in_use();
    return statistics;
}

Pool Pool::open(const std::string& path) {
    const NoCancel no_cancel;
    return Pool(region::Store::open(path));
}

Pool Pool::open_or_create(const std::string& path, std::uint64_t size) {
    const NoCancel no_cancel;
    std::error_code unknown;
    if (!std::filesystem::exists(path, unknown)) {
        try {
            pool::create_pool(path, {.size = std::max(size, std::uint64_t{pool::Pool::fewest_chunks}
                                                                << PECOS_CHUNK_SHIFT)});
        } catch (const Error& error) {
            // Another process was quicker.
            if (error.kind() != ErrorKind::exists)
                throw;
        }
    }
    return open(path);
}

Pool Pool::open_default() {
    const NoCancel no_cancel;
    const control::OneStatus one_status;
    const std::string path = control::default_pool_path();
    std::error_code reported_by_opening;
    if (path == control::users_pool_path())
        std::filesystem::create_directories(std::filesystem::path(path).parent_path(),
                                            reported_by_opening);
    return open_or_create(path, 64 * MiB);
}

Region Pool::region(const std::string& name, std::uint64_t size, const RegionOptions& options) {
    const NoCancel no_cancel;
    pool::RegionSpec spec{.name = name, .size = size};
    spec.epoch = options.epoch.value_or(spec.epoch);
    pool::check_timing(spec.epoch, 0);
    if (size != 0 && !store_->has_region(name))
        store_->create_region(spec);
    auto open = std::make_unique<OpenRegion>(store_, store_->open_engine(name, options), name, size,
                                             options);
    if (options.history)
        store_->set_history(name, {options.history->epochs, options.history->age});
    return Region(std::move(open));
}

Region Pool::open_region(const std::string& name, const RegionOptions& options) {
    return region(name, 0, options);
}

bool Pool::has_region(const std::string& name) const {
    const NoCancel no_cancel;
    return store_->has_region(name);
}

void Pool::remove_region(const std::string& name) {
    const NoCancel no_cancel;
    store_->remove_region(name);
}

Engine Pool::engine() const {
    return store_->engine();
}

bool Pool::is_durable() const {
    return store_->is_durable();
}

}  // namespace pecos
