// SPDX-License-Identifier: MIT
// A job's region in pecosd's pool. The module logs what we write, and undoes it if we die.
#include <unistd.h>

#include "control/client.hpp"
#include "job/image/page_index.hpp"
#include "job/image/volume_kinds.hpp"
#include "pool/pool_locks.hpp"
#include "region/device.hpp"
#include "region/store.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

class DirectVolume final : public Volume {
public:
    explicit DirectVolume(const VolumeRequest& request)
        : store_(region::Store::open(request.pool)), name_(request.region.name) {
        if (!store_->has_region(name_)) {
            if (request.if_missing == IfMissing::refuse)
                request.refuse_missing();
            store_->create_region(request.region);
        }
        try {
            open_device();
        } catch (const Error& error) {
            if (error.kind() == ErrorKind::busy)
                request.refuse_running();
            if (!request.only_to_remove)
                throw;
        }
    }

    [[nodiscard]] std::uint64_t size() const override { return size_; }
    [[nodiscard]] bool is_on_disk() const override { return false; }

    void read(std::uint64_t offset, std::span<std::byte> bytes) override {
        device_->file().read_at(offset, bytes);
    }

    void grow(std::uint64_t size) override {
        store_->grow_region(name_, size);
        size_ = device_->status().size;
    }

    void write(std::span<const Page> pages) override {
        for (std::size_t first = 0, count = 0; first < pages.size(); first += count) {
            const Page& start = pages[first];
            for (count = 1; first + count < pages.size() &&
                            pages[first + count].offset == start.offset + count * page_size &&
                            pages[first + count].bytes == start.bytes + count * page_size;)
                ++count;
            device_->file().write_at(start.offset, {start.bytes, count * page_size});
        }
    }

    void commit() override { device_->sync(); }

    void roll_back() override {
        device_.reset();
        pool::patiently([&] { open_device(); });
    }

    void remove() override {
        device_.reset();
        // Someone who lists the jobs has it open for a moment.
        pool::patiently([&] { store_->remove_region(name_); });
    }

private:
    void open_device() {
        auto device = std::make_unique<region::Device>(name_);
        const struct stat node = device->file().status();
        if (node.st_uid != ::geteuid() || (node.st_mode & 066) != 0)
            fail(ErrorKind::denied, "region {} is not private to this user", quote(name_));
        device->own_cuts();
        size_ = device->status().size;
        device_ = std::move(device);
    }

    std::shared_ptr<region::Store> store_;
    std::string name_;
    std::unique_ptr<region::Device> device_;
    std::uint64_t size_ = 0;
};

}  // namespace

std::unique_ptr<Volume> open_direct_volume(const VolumeRequest& request) {
    return std::make_unique<DirectVolume>(request);
}

std::vector<JobGlimpse> glimpse_direct_jobs() {
    std::vector<JobGlimpse> jobs;
    const control::Json status = control::ask_running_daemon({{"command", "status"}});
    for (const control::Json& described : status.at("pool").at("regions")) {
        const std::string region = described.at("name");
        const auto name = job_in_region(region);
        if (!name)
            continue;
        JobGlimpse job{*name, false, std::string(page_size, '\0'), described.value("problem", "")};
        try {
            if (job.problem.empty()) {
                const region::Device device(region, O_RDONLY);
                device.file().read_at(0, std::as_writable_bytes(std::span(job.first_page)));
                const pecos_status now = device.status();
                job.running = now.cuts_owned != 0;
                job.persisted_ns = static_cast<std::int64_t>(now.persisted_ns);
            }
        } catch (const Error& error) {
            if (error.kind() == ErrorKind::not_found)
                continue;
            job.problem = error.what();
        }
        jobs.push_back(std::move(job));
    }
    return jobs;
}

}  // namespace pecos::job
