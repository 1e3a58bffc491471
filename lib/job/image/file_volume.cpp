// SPDX-License-Identifier: MIT
// A job's region through the buffered engine's writer, in a pool that other jobs may share.
#include <sys/mman.h>
#include <unistd.h>

#include "job/image/page_index.hpp"
#include "job/image/volume_kinds.hpp"
#include "media/mapped_medium.hpp"
#include "pool/recovery.hpp"
#include "pool/shared_pool.hpp"
#include "region/log_pin.hpp"
#include "support/units.hpp"

namespace pecos::job {
namespace {

/// An image holds the job's secrets, and whoever can write it can run anything as its resumer.
const std::string& require_private(const std::string& path) {
    const struct stat status = pool::open_unlocked(path, pool::Access::read_write).status();
    if (status.st_uid != ::geteuid())
        fail(ErrorKind::denied, "{} belongs to user {}, and only its owner may keep jobs in it",
             path, status.st_uid);
    if ((status.st_mode & 066) != 0)
        fail(ErrorKind::denied, "{0} is open to other users; close it with: chmod 600 {0}", path);
    return path;
}

class FileVolume final : public Volume {
public:
    explicit FileVolume(const VolumeRequest& request)
        : pool_(require_private(request.pool)), is_device_(S_ISCHR(pool_.file().status().st_mode)) {
        pool_.change([&](pool::Pool& pool) {
            const pool::Region* found = pool.find(request.region.name);
            if (found == nullptr && request.if_missing == IfMissing::refuse)
                request.refuse_missing();
            region_ = found != nullptr ? *found : pool.create_region(request.region);
            if (!pool_.claim(region_.slot))
                request.refuse_running();
        });
        if (!request.only_to_remove)
            roll_back();
    }

    [[nodiscard]] std::uint64_t size() const override { return region_.descriptor.size; }
    [[nodiscard]] bool is_on_disk() const override { return is_on_disk_; }

    void read(std::uint64_t offset, std::span<std::byte> bytes) override {
        const pecos_place place = pool_.view().place(region_);
        const std::uint64_t chunk = pool_.view().chunk_size();
        while (!bytes.empty()) {
            const auto part = bytes.first(std::min(bytes.size(), chunk - offset % chunk));
            // Not through the mapping, where it would count as this process's memory.
            if (is_device_)
                pool_.view().medium().load(pecos_home_offset(&place, offset), part);
            else
                pool_.file().read_at(pecos_home_offset(&place, offset), part);
            offset += part.size();
            bytes = bytes.subspan(part.size());
        }
    }

    void grow(std::uint64_t size) override {
        // In steps, between which other jobs get their turn.
        while (this->size() < size) {
            change([&](pool::Pool& pool) {
                pool.grow_region(region_.slot, std::min(size, this->size() + 32 * MiB));
            });
            unmap_pool_pages();
        }
    }

    void write(std::span<const Page> pages) override {
        writer_->write(pages, pool::wall_clock_ns());
        written_ += pages.size() * page_size;
        if (written_ - unmapped_at_ > 64 * MiB) {
            unmap_pool_pages();
            unmapped_at_ = written_;
        }
    }

    void commit() override {
        const region::LogPin pin(pool_.file(), region_.slot, region::LogPin::Role::writer);
        writer_->persist(pool::wall_clock_ns(), pin.has_reader());
        usual_ = std::max(written_, usual_ - usual_ / 8);
        written_ = unmapped_at_ = 0;
        if (mapped_file_bytes() > 32 * MiB + 4 * std::min(usual_, 64 * MiB))
            unmap_pool_pages();
    }

    void roll_back() override {
        writer_.reset();
        // The log is ours alone, so others need not wait for its recovery.
        change([](pool::Pool&) {});
        recover(pool_.view(), region_);
        change([&](pool::Pool& pool) { collect_garbage(pool, pool.regions().at(region_.slot)); });
        unmap_pool_pages();
        writer_.emplace(pool_.view(), region_, [this](std::uint32_t most) {
            std::vector<pool::Chunk> added;
            pool_.change(
                [&](pool::Pool& pool) { added = pool.add_log_chunks(region_.slot, most); });
            return added;
        });
    }

    void remove() override {
        writer_.reset();
        pool_.change([&](pool::Pool& pool) {
            pool.remove_region(region_.slot);
            pool_.release(region_.slot);
        });
    }

private:
    void change(const std::function<void(pool::Pool&)>& body) {
        pool_.change([&](pool::Pool& pool) {
            body(pool);
            region_ = pool.regions().at(region_.slot);
        });
    }

    /// Mapped pages of the pool count as ours, and would in time add up to the job's size.
    void unmap_pool_pages() {
        if (const auto* mapped = dynamic_cast<media::MappedMedium*>(&pool_.view().medium()))
            ::madvise(mapped->bytes().data(), mapped->bytes().size(), MADV_DONTNEED);
    }

    [[nodiscard]] std::uint64_t mapped_file_bytes() const {
        std::array<char, 128> text{};
        unsigned long pages = 0;
        if (::pread(memory_use_.get(), text.data(), text.size() - 1, 0) > 0)
            std::sscanf(text.data(), "%*u %*u %lu", &pages);
        return pages * page_size;
    }

    pool::SharedPool pool_;
    bool is_device_;
    bool is_on_disk_ = pool_.view().medium().durability() == media::Durability::disk;
    FileDescriptor memory_use_ = FileDescriptor::open("/proc/self/statm", O_RDONLY);
    pool::Region region_;
    std::optional<pool::EpochWriter> writer_;
    /// Bytes of this epoch, and of recent ones.
    std::uint64_t written_ = 0, unmapped_at_ = 0, usual_ = 0;
};

}  // namespace

std::unique_ptr<Volume> open_file_volume(const VolumeRequest& request) {
    return std::make_unique<FileVolume>(request);
}

std::vector<JobGlimpse> glimpse_file_jobs(const std::string& path) {
    std::vector<JobGlimpse> jobs;
    pool::look_at_shared_pool(
        path, [&](pool::Pool& pool, const pool::Region& region, bool claimed) {
            const auto name = job_in_region(region.name);
            if (!name)
                return;
            JobGlimpse job{*name, claimed, std::string(page_size, '\0'), {}};
            try {
                const auto page = std::as_writable_bytes(std::span(job.first_page));
                (claimed ? pool::read_home : pool::read_persisted)(pool, region, 0, page);
                const pecos_place place = pool.place(region);
                if (pecos_epochs epochs{}; claimed)
                    job.persisted_ns =
                        pecos_epochs_read(&place, &epochs) == 0 ? epochs.state.persisted_ns : 0;
            } catch (const Error& error) {
                job.problem = error.what();
            }
            jobs.push_back(std::move(job));
        });
    return jobs;
}

}  // namespace pecos::job
