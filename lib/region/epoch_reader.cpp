// SPDX-License-Identifier: MIT
#include "region/epoch_reader.hpp"

#include <algorithm>
#include <thread>

#include "control/pool_path.hpp"
#include "pool/pool_file.hpp"
#include "pool/pool_locks.hpp"
#include "pool/recovery.hpp"
#include "region/device.hpp"
#include "region/log_pin.hpp"
#include "region/store.hpp"
#include "support/fail.hpp"
#include "support/text.hpp"

namespace pecos::region {
namespace {

[[noreturn]] void fail_lost_epoch(const std::string& region, const char* why) {
    fail(ErrorKind::busy, "lost hold of the epoch of region {}: {}; try again", quote(region), why);
}

class NodeReader final : public EpochReader {
public:
    NodeReader(const std::string& region, std::uint64_t epoch)
        : region_(region), device_(region, O_RDONLY) {
        const pool::Epoch pinned = device_.pin(pool::Epoch{epoch});
        const pecos_status status = device_.status();
        facts_ = {region,
                  status.size,
                  raw(pinned),
                  status.persisted_epoch,
                  status.persisted_ns,
                  std::chrono::nanoseconds(status.epoch_ns),
                  {static_cast<std::uint32_t>(status.keep_epochs),
                   std::chrono::nanoseconds(status.keep_ns)}};
    }

    [[nodiscard]] const Facts& facts() const override { return facts_; }
    void read_home(std::uint64_t offset, std::span<std::byte> bytes) override {
        device_.file().read_at(offset, bytes);
    }

    void read_new_entries(const VisitEntry& visit) override {
        // Up to the epoch that is executing now, or a busy writer could keep us here for ever.
        const std::uint64_t last = device_.status().executing_epoch;
        for (pecos_read_entry read{}; read.entry.valid_till <= last;) {
            const int code = device_.next_entry(read);
            if (code == ENODATA)
                return;
            if (code == ESTALE)
                fail_lost_epoch(region_, "its writer needed the room in the log");
            if (code != 0)
                throw system_error(code, "cannot read the log of region " + quote(region_));
            visit(read.entry, std::as_bytes(std::span(read.old).first(read.entry.length)));
        }
    }

private:
    std::string region_;
    Device device_;
    Facts facts_;
};

/// Reads a pool that another process may be changing. Each look reads the metadata afresh, and is
/// made again if it has met a commit halfway.
class FileReader final : public EpochReader {
public:
    FileReader(const std::string& path, std::string region, std::uint64_t epoch, Hold hold)
        : file_(pool::open_unlocked(path, pool::Access::read_only)), name_(std::move(region)) {
        is_ours_ = hold == Hold::idle_pool && pool::try_lock_pool(file_, pool::PoolUser::reader);
        look([&](pool::Pool& pool, const pool::Region& found) {
            if (!pin_)
                pin_.emplace(file_, found.slot, LogPin::Role::reader);
            const pecos_epoch_record epochs = survey_chunks(pool, found).epochs;
            const pecos_descriptor& stored = found.descriptor;
            facts_ = {name_,
                      stored.size,
                      std::clamp<std::uint64_t>(epoch, epochs.oldest_kept, epochs.persisted),
                      epochs.persisted,
                      epochs.persisted_ns,
                      std::chrono::nanoseconds(stored.epoch_ns),
                      {stored.keep_epochs, std::chrono::nanoseconds(stored.keep_ns)},
                      pool::HomeSeal::of(found, epochs)};
            region_id_ = stored.id;
            recoveries_ = epochs.recoveries;
            if (recoveries_ % 2 != 0 && !is_ours_)
                fail_lost_epoch(name_, "it is being recovered");
            if (pool.unsafe_shutdown())
                throw Error(ErrorKind::io, *pool.unsafe_shutdown());
        });
        // It may have grown between the reading of its size and that of its epoch.
        look([&](pool::Pool&, const pool::Region& found) { facts_.size = found.descriptor.size; });
    }

    [[nodiscard]] const Facts& facts() const override { return facts_; }

    void read_home(std::uint64_t offset, std::span<std::byte> bytes) override {
        pool::read_home(*pool_, pool_->region(name_), offset, bytes);
    }

    void read_new_entries(const VisitEntry& visit) override {
        if (is_ours_ && std::exchange(has_read_log_, true))
            return;
        // Two looks, since chunks are read one by one: once the first has seen a chunk begun, the
        // second sees every earlier one finished.
        std::uint64_t newest = 0;
        look([&](pool::Pool& pool, const pool::Region& region) {
            for (const auto& live : survey_chunks(pool, region).live)
                newest = std::max<std::uint64_t>(newest, live.chunk.state.sequence);
        });
        look([&](pool::Pool& pool, const pool::Region& region) {
            for (const auto& live : survey_chunks(pool, region).live) {
                if (live.chunk.state.sequence <= newest &&
                    !pecos_log_chunk_is_garbage(&live.chunk, facts_.epoch))
                    read_chunk(pool.place(region), live.chunk, visit);
            }
            // Again at the end, since what we have just read may have been overwritten meanwhile.
            require_epoch_is_held(pool, region);
        });
    }

private:
    void require_epoch_is_held(pool::Pool& pool, const pool::Region& region) const {
        if (region.descriptor.id != region_id_)
            fail_lost_epoch(name_, "it has been replaced");
        const pecos_epoch_record epochs = survey_chunks(pool, region).epochs;
        if (epochs.recoveries != recoveries_)
            fail_lost_epoch(name_, "it was recovered or rewound meanwhile");
        if (epochs.oldest_kept > facts_.epoch)
            fail_lost_epoch(name_, "its writer needed the room in the log");
    }

    template <typename Look>
    void look(const Look& at) {
        for (int attempt = 0;; ++attempt) {
            try {
                pool_.reset();
                if (!medium_ || medium_->can_grow())
                    medium_ = pool::medium_for(file_.duplicate());
                pool_.emplace(*medium_, pool::Access::read_only);
                const pool::Region& region = pool_->region(name_);
                if (region_id_)
                    require_epoch_is_held(*pool_, region);
                return at(*pool_, region);
            } catch (const Error& error) {
                if (error.kind() != ErrorKind::damaged || is_ours_ || attempt == 100)
                    throw;
            }
            std::this_thread::sleep_for(std::chrono::milliseconds(1));
        }
    }

    void read_chunk(const pecos_place& place, const pecos_log_chunk& chunk,
                    const VisitEntry& visit) {
        if (chunk.state.sequence < sequence_)
            return;
        if (std::exchange(sequence_, chunk.state.sequence) != chunk.state.sequence)
            position_ = PECOS_LOG_ENTRIES_OFFSET;
        std::array<std::byte, PECOS_PAGE_SIZE> old;
        for (pecos_undo_entry entry{}; position_ < chunk.state.tail;
             position_ += pecos_entry_size(&entry)) {
            if (const int result = pecos_entry_read(&place, &chunk, position_, &entry, old.data()))
                fail(ErrorKind::damaged, "the log of region {} {}", quote(name_),
                     place.medium->explain(result));
            if (entry.valid_till > facts_.epoch)
                visit(entry, std::span(old).first(entry.length));
        }
    }

    FileDescriptor file_;
    std::string name_;
    /// No one else has the pool, or can take it.
    bool is_ours_ = false;
    bool has_read_log_ = false;
    std::optional<LogPin> pin_;
    std::unique_ptr<media::Medium> medium_;
    std::optional<pool::Pool> pool_;
    std::optional<std::uint64_t> region_id_;
    std::uint64_t recoveries_ = 0;
    Facts facts_;
    std::uint64_t sequence_ = 0;
    std::uint32_t position_ = PECOS_LOG_ENTRIES_OFFSET;
};

}  // namespace

std::unique_ptr<EpochReader> EpochReader::open(const std::string& pool, const std::string& region,
                                               std::uint64_t epoch, Hold hold) {
    if (!control::is_served(pool))
        return std::make_unique<FileReader>(pool, region, epoch, hold);
    if (!Store::open(pool)->has_region(region))
        fail(ErrorKind::not_found, "{} has no region {}", pool, quote(region));
    return std::make_unique<NodeReader>(region, epoch);
}

}  // namespace pecos::region
