// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <unistd.h>
#include <thread>

#include "media/mapped_medium.hpp"
#include "media/ring_medium.hpp"
#include "pool/pool_file.hpp"
#include "region/locked_pool.hpp"
#include "region/store.hpp"
#include "support/fail.hpp"
#include "support/text.hpp"

namespace pecos::region {
namespace {

/// A process that has just been killed holds its lock for a moment longer.
FileDescriptor lock_patiently(const std::string& path) {
    for (int attempt = 0;; ++attempt) {
        try {
            return pool::open_locked(path, pool::Access::read_write);
        } catch (const Error& error) {
            if (error.kind() != ErrorKind::busy || attempt == 25)
                throw;
        }
        std::this_thread::sleep_for(std::chrono::milliseconds(20));
    }
}

std::unique_ptr<media::Medium> fastest_medium(const FileDescriptor& file) {
    const struct stat status = file.status();
    if (S_ISCHR(status.st_mode))
        return pool::medium_for(file.duplicate());

    // Before anything is allocated or mapped, know that it is a pool and is all there.
    media::FileMedium plain(file.duplicate());
    pecos_medium host(plain);
    std::vector<std::string> notes;
    const pool::Superblock superblock(host, notes);
    if (plain.size() % PECOS_PAGE_SIZE != 0)
        return media::RingMedium::open(file.duplicate());

    // A copy may have holes, and filling one on a full disk would fail in mid-epoch or raise
    // SIGBUS.
    if (status.st_blocks * 512 < status.st_size)
        media::allocate_file(file, status.st_size);
    auto mapped = std::make_unique<media::MappedMedium>(file.duplicate(), true);
    if (mapped->durability() != media::Durability::disk)
        return mapped;
    return media::RingMedium::open(file.duplicate());
}

class FileStore final : public Store {
public:
    explicit FileStore(const std::string& path) : locked_(path) {
        pool().remove_incomplete_regions();
    }

    ~FileStore() override {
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
        pool().create_region(as_ours(spec));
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
            throw;
        }
        pool().complete_region(region.slot, spec.name);
    }

    void remove_region(const std::string& name) override {
        const auto lock = take_lock();
        pool().remove_region(closed_region(name).slot);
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

}  // namespace

LockedPool::LockedPool(const std::string& path)
    : lock(lock_patiently(path)),
      lock_in_child(lock),
      file(lock.reopen(O_RDWR)),
      medium(fastest_medium(file)),
      pool(*medium, pool::Access::read_write) {}

std::shared_ptr<Store> open_file_store(const std::string& path) {
    return std::make_shared<FileStore>(path);
}

}  // namespace pecos::region
