// SPDX-License-Identifier: MIT
// test-daemon plain|shadow never|recovery|collection|creation N
//
// pecosd, but it halts before its Nth write of that phase, so that the power can go just there.
// With "shadow" it works on a copy of the pool in RAM; see shadow/shadow.c.
#include <fcntl.h>
#include <sys/ioctl.h>
#include <unistd.h>
#include <filesystem>

#include "daemon/daemon.hpp"
#include "support/fail.hpp"
#include "tests/vm/shadow/shadow_ioctl.h"

namespace pecos::daemon {
namespace {

constexpr const char* device_path = "/dev/dax0.0";
constexpr const char* cached_path = "/dev/shm/cached.pool";
constexpr std::uint64_t chunk_size = std::uint64_t{1} << PECOS_CHUNK_SHIFT;

class TestMedium final : public media::Medium {
public:
    TestMedium(media::MappedMedium& pool, int shadow, std::string phase, std::uint64_t writes)
        : pool_(pool), shadow_(shadow), phase_(std::move(phase)), writes_left_(writes) {}

    [[nodiscard]] std::string name() const override { return pool_.name(); }
    [[nodiscard]] std::uint64_t size() const override { return pool_.size(); }
    [[nodiscard]] media::Durability durability() const override { return pool_.durability(); }

    void load(std::uint64_t offset, std::span<std::byte> bytes) override {
        pool_.load(offset, bytes);
    }

    void store(std::uint64_t offset, std::span<const std::byte> bytes) override {
        std::uint32_t owner = 1;
        if (offset >= chunk_size / 2 && offset < chunk_size)
            memcpy(&owner, bytes.data(), sizeof owner);
        count_write(offset, owner == PECOS_OWNER_FREE);
        pool_.store(offset, bytes);
    }

    void stream(std::uint64_t offset, std::span<const std::byte> bytes) override {
        count_write(offset, false);
        pool_.stream(offset, bytes);
        tell_shadow(offset, bytes.size());
    }

    void stream_zeros(std::uint64_t offset, std::uint64_t length) override {
        creating_ = true;
        count_write(offset, false);
        pool_.stream_zeros(offset, length);
        tell_shadow(offset, length);
    }

    void flush(std::uint64_t offset, std::uint64_t length) override {
        pool_.flush(offset, length);
        tell_shadow(offset, length);
    }

    void fence() override {
        pool_.fence();
        if (shadow_ >= 0 && ::ioctl(shadow_, PECOS_SHADOW_FENCE) != 0)
            fail_errno("cannot fence the shadow");
    }

private:
    void tell_shadow(std::uint64_t offset, std::uint64_t length) const {
        pecos_shadow_range range{offset, length};
        if (shadow_ >= 0 && ::ioctl(shadow_, PECOS_SHADOW_FLUSH, &range) != 0)
            fail_errno("cannot flush the shadow");
    }

    void count_write(std::uint64_t offset, bool frees_chunk) {
        const bool counts = (phase_ == "recovery" && offset >= chunk_size) ||
                            (phase_ == "collection" && frees_chunk) ||
                            (phase_ == "creation" && creating_);
        if (!counts || --writes_left_ != 0)
            return;
        fmt::print(stderr, "halted in {}\n", phase_);
        for (;;)
            ::pause();
    }

    media::MappedMedium& pool_;
    int shadow_;
    std::string phase_;
    std::uint64_t writes_left_;
    bool creating_ = false;
};

int run_test_daemon(bool shadow, const std::string& phase, std::uint64_t writes) {
    Config config;
    std::optional<media::MappedMedium> durable;
    if (shadow) {
        config.pool_path = cached_path;
        durable.emplace(FileDescriptor::open(device_path, O_RDWR));
        if (!std::filesystem::exists(cached_path))
            FileDescriptor::open(cached_path, O_WRONLY | O_CREAT).write_at(0, durable->bytes());
    }
    run_daemon(config, [&](media::MappedMedium& pool, const Module& module) {
        if (shadow) {
            pecos_shadow_start start{reinterpret_cast<std::uintptr_t>(pool.bytes().data()),
                                     reinterpret_cast<std::uintptr_t>(durable->bytes().data()),
                                     pool.size()};
            if (::ioctl(module.descriptor(), PECOS_SHADOW_START, &start) != 0 && errno != EBUSY)
                fail_errno("cannot start the shadow");
        }
        return std::make_unique<TestMedium>(pool, shadow ? module.descriptor() : -1, phase, writes);
    });
    return 0;
}

}  // namespace
}  // namespace pecos::daemon

int main(int argc, char** argv) {
    return pecos::run_main("test-daemon", [&] {
        const std::vector<std::string> words(argv + 1, argv + argc);
        return pecos::daemon::run_test_daemon(words.at(0) == "shadow", words.at(1),
                                              std::stoull(words.at(2)));
    });
}
