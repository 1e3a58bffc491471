// SPDX-License-Identifier: MIT
#include <random>

#include "control/client.hpp"
#include "region/device.hpp"
#include "region/direct_engine.hpp"
#include "region/log_room.hpp"
#include "region/store.hpp"
#include "support/fail.hpp"
#include "support/text.hpp"

namespace pecos::region {
namespace {

using control::ask_running_daemon;
using control::Json;

class ServedStore final : public Store {
public:
    explicit ServedStore(bool durable) : durable_(durable) {}

    [[nodiscard]] pecos::Engine engine() const override { return pecos::Engine::direct; }
    [[nodiscard]] bool is_durable() const override { return durable_; }

    bool has_region(const std::string& name) override {
        return ask_running_daemon({{"command", "region-find"}, {"name", name}}).at("exists");
    }

    void create_region(const pool::RegionSpec& spec) override {
        Json request = with_history("region-create", spec.name, spec.history);
        request.update({{"size", spec.size},
                        {"epoch_ns", spec.epoch.count()},
                        {"incomplete", spec.incomplete}});
        ask_running_daemon(request);
    }

    void import_region(const pool::RegionSpec& spec,
                       const std::function<void(const Fill&)>& content) override {
        if (has_region(spec.name))
            fail(ErrorKind::exists, "pecosd's pool already has a region {}", quote(spec.name));
        pool::RegionSpec stand_in = stand_in_for(spec);
        stand_in.history = {};
        create_region(stand_in);
        try {
            fill(stand_in.name, content);
            ask_running_daemon(
                {{"command", "region-complete"}, {"name", stand_in.name}, {"new_name", spec.name}});
        } catch (...) {
            // Without a daemon it stays until the next boot, or until someone removes it.
            control::ask_daemon({{"command", "region-remove"}, {"name", stand_in.name}});
            throw;
        }
    }

    void remove_region(const std::string& name) override {
        ask_running_daemon({{"command", "region-remove"}, {"name", name}});
    }

    void grow_region(const std::string& name, std::uint64_t size) override {
        ask_running_daemon({{"command", "region-grow"}, {"name", name}, {"size", size}});
    }

    void set_history(const std::string& name, const pool::History& history) override {
        ask_running_daemon(with_history("region-keep", name, history));
    }

    void rewind_region(const std::string& name, Epoch epoch) override {
        ask_running_daemon({{"command", "region-rewind"}, {"name", name}, {"epoch", epoch}});
    }

    std::unique_ptr<Engine> open_engine(const std::string& name,
                                        const RegionOptions& /*options*/) override {
        if (!has_region(name))
            fail(ErrorKind::not_found, "pecosd's pool has no region {}", quote(name));
        return open_direct_engine(name,
                                  {[this, name](std::uint64_t size) { grow_region(name, size); },
                                   [name] { return largest_loggable_size(name); }});
    }

private:
    static std::uint64_t largest_loggable_size(const std::string& name) {
        const auto chunks = [](const Json& bytes) {
            return pecos_home_chunks(PECOS_CHUNK_SHIFT, bytes.get<std::uint64_t>());
        };
        const Json pool = ask_running_daemon({{"command", "status"}}).at("pool");
        LogRoom room(chunks(pool.at("free_bytes")), chunks(Device(name, O_RDONLY).status().size));
        for (const Json& region : pool.at("regions"))
            room.count_region(chunks(region.at("size")), chunks(region.at("log_bytes")));
        return room.largest_size();
    }

    static Json with_history(const char* command, const std::string& name,
                             const pool::History& history) {
        return {{"command", command},
                {"name", name},
                {"keep_epochs", history.epochs},
                {"keep_ns", history.age.count()}};
    }

    static void fill(const std::string& name, const std::function<void(const Fill&)>& content) {
        const Device device(name);
        content([&](std::uint64_t offset, std::span<const std::byte> bytes) {
            device.file().write_at(offset, bytes);
        });
        device.sync();
    }

    bool durable_;
};

}  // namespace

std::shared_ptr<Store> Store::open(const std::string& path) {
    if (path.empty())
        fail(ErrorKind::invalid, "a pool needs a path");
    if (const auto served = control::served_pool(path))
        return std::make_shared<ServedStore>(served->at("durable").get<bool>());
    return open_file_store(path);
}

pool::RegionSpec Store::stand_in_for(pool::RegionSpec spec) {
    spec.name = fmt::format("import-{:08x}", std::random_device()());
    spec.incomplete = true;
    return spec;
}

}  // namespace pecos::region
