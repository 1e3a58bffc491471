// SPDX-License-Identifier: MIT
#include "region/direct_engine.hpp"

#include <sys/mman.h>
#include <unistd.h>
#include <atomic>

#include "region/address_range.hpp"
#include "region/device.hpp"
#include "region/overflow_guard.hpp"
#include "region/registry.hpp"
#include "support/fail.hpp"
#include "support/text.hpp"

namespace pecos::region {
namespace {

class DirectEngine final : public Engine {
public:
    DirectEngine(const std::string& name, DaemonCalls daemon)
        : owner_(name),
          owner_in_child_(owner_.file()),
          bystander_(name, O_RDONLY),
          daemon_(std::move(daemon)) {
        owner_.own_cuts();
        owner_.sync();
        opened_ = owner_.status();
        size_ = opened_.size;
        guard_against_log_overflow();
    }

    [[nodiscard]] std::uint64_t size() const override { return size_; }
    [[nodiscard]] std::chrono::nanoseconds stored_epoch_length() const override {
        return std::chrono::nanoseconds(opened_.epoch_ns);
    }
    [[nodiscard]] std::string_view tracking() const override { return "module"; }
    [[nodiscard]] std::uint64_t bytes_logged() const override {
        return owner_.status().bytes_logged - opened_.bytes_logged;
    }
    [[nodiscard]] Epoch first_persisted() const override { return opened_.persisted_epoch; }
    [[nodiscard]] int urgency_descriptor() const override { return owner_.file().get(); }

    void read(std::uint64_t offset, std::span<std::byte> bytes) override {
        owner_.file().read_at(offset, bytes);
    }

    void map(std::byte* base) override {
        base_ = base;
        map_part(0, size_);
    }

    void grow(std::uint64_t size) override {
        daemon_.grow(size);
        if (base_ != nullptr)
            map_part(size_, size);
        size_ = size;
    }

    std::uint64_t largest_loggable_size() override { return daemon_.largest_loggable_size(); }

    /// The module does not tell which pages were written.
    std::vector<media::ByteRange> find_writes() override {
        const pecos_status status = owner_.status();
        if (status.written_epoch != status.executing_epoch && status.error == 0)
            return {};
        return {{0, size_}};
    }

    void capture() override { owner_.cut(); }

    /// The owner's own fsync would cut again, in the middle of a section.
    void persist() override {
        if (::fsync(bystander_.file().get()) != 0)
            fail_errno("cannot sync {}", bystander_.file().name());
    }

private:
    void map_part(std::uint64_t from, std::uint64_t to) {
        map_fixed(base_ + from, to - from, PROT_READ | PROT_WRITE, MAP_SHARED, owner_.file().get(),
                  from);
    }

    Device owner_;
    CloseOnFork owner_in_child_;
    Device bystander_;
    DaemonCalls daemon_;
    pecos_status opened_{};
    std::atomic<std::uint64_t> size_ = 0;
    std::byte* base_ = nullptr;
};

}  // namespace

std::unique_ptr<Engine> open_direct_engine(const std::string& name, DaemonCalls daemon) {
    try {
        return std::make_unique<DirectEngine>(name, std::move(daemon));
    } catch (const Error& error) {
        if (error.kind() == ErrorKind::busy)
            fail(ErrorKind::busy, "region {} is in use: a program has it open for writing",
                 quote(name));
        throw;
    }
}

}  // namespace pecos::region
