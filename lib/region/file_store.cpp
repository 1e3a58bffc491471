// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <unistd.h>

#include "pool/home_checksums.hpp"
#include "pool/pool_file.hpp"
#include "pool/pool_locks.hpp"
#include "region/locked_pool.hpp"
#include "region/store.hpp"
#include "support/fail.hpp"
#include "support/no_cancel.hpp"
#include "support/text.hpp"

namespace pecos::region {
namespace {

class FileStore final : public Store {
public:
    explicit FileStore(const std::string& path) : locked_(path) {
        pool().remove_incomplete_regions();
    }

    ~FileStore() override {
        const NoCancel no_cancel;
        try {
            if (::getpid() == opener_)
                pool().close();
        } catch (const Error&) {
            // It stays marked as in use, which is the truth about a pool that could not be closed.
        }
    }

    [[nodiscard]] pecos::Engine engine() const override { return pecos::Engine::buffered; }
    [[nodiscard]] bool is_durable() const override { return durable_; }

    bool has_region(const std::string& name) override {
        const auto lock = take_lock();
        return pool().find(name) != nullptr;
    }

    void create_region(const pool::RegionSpec& spec) override {
        const auto lock = take_lock();
        start_checksums(pool(), pool().create_region(as_ours(spec)), true);
    }

    void import_region(const pool::RegionSpec& spec,
                       const std::function<void(const Fill&)>& content) override {
        const auto lock = take_lock();
        pool().check_room_for(spec);
        const pool::Region& region = pool().create_region(stand_in_for(as_ours(spec)));
        try {
            content([&](std::uint64_t offset, std::span<const std::byte> bytes) {
                fill_home(pool(), region, offset, bytes);
            });
        } catch (...) {
            pool().remove_region(region.slot);
            pool().trim();
            throw;
        }
        pool().complete_region(region.slot, spec.name);
    }

    void remove_region(const std::string& name) override {
        const auto lock = take_lock();
        pool().remove_region(closed_region(name).slot);
        pool().trim();
    }

    void grow_region(const std::string& name, std::uint64_t size) override {
        const auto lock = take_lock();
        pool().grow_region(closed_region(name).slot, size);
    }

    void set_history(const std::string& name, const pool::History& history) override {
        const auto lock = take_lock();
        pool().set_history(pool().region(name).slot, history);
    }

    void rewind_region(const std::string& name, Epoch epoch) override {
        const auto lock = take_lock();
        const pool::Region& region = closed_region(name);
        rewind(pool(), region, pool::Epoch{epoch});
        collect_garbage(pool(), region);
        pool().trim();
    }

    std::unique_ptr<Engine> open_engine(const std::string& name,
                                        const RegionOptions& options) override {
        const auto lock = take_lock();
        const pool::Region& region = closed_region(name);
        recover(pool(), region);
        return open_buffered_engine(locked_, region.slot, options);
    }

private:
    pool::Pool& pool() { return locked_.pool; }

    std::unique_lock<std::mutex> take_lock() {
        if (::getpid() != opener_)
            fail(ErrorKind::invalid, "{} was opened before a fork, and belongs to the parent",
                 locked_.file.name());
        return std::unique_lock(locked_.mutex);
    }

    const pool::Region& closed_region(const std::string& name) {
        const pool::Region& region = pool().region(name);
        if (locked_.open_regions.contains(region.slot))
            fail(ErrorKind::busy, "region {} is in use: this program has it open", quote(name));
        return region;
    }

    static pool::RegionSpec as_ours(pool::RegionSpec spec) {
        spec.ownership = {::geteuid(), ::getegid(), 0600};
        return spec;
    }

    LockedPool locked_;
    bool durable_ = locked_.medium->durability() != media::Durability::none;
    pid_t opener_ = ::getpid();
};

FileDescriptor lock_for_this_process(const std::string& path) {
    FileDescriptor file = pool::open_unlocked(path, pool::Access::read_write);
    pool::patiently([&] {
        if (CloseOnFork::holds_same_file(file))
            fail(ErrorKind::busy,
                 "{} is in use: this program has it open already; share that Pool, or close it and "
                 "its regions first",
                 path);
        pool::lock_pool(file, pool::PoolUser::sole_writer);
    });
    return file;
}

}  // namespace

LockedPool::LockedPool(const std::string& path)
    : lock(lock_for_this_process(path)),
      lock_in_child(lock),
      file(lock.reopen(O_RDWR)),
      medium(pool::fastest_medium_for(file)),
      pool(*medium, pool::Access::read_write) {}

std::shared_ptr<Store> open_file_store(const std::string& path) {
    return std::make_shared<FileStore>(path);
}

}  // namespace pecos::region
