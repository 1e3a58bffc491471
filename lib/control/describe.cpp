// SPDX-License-Identifier: MIT
#include "control/describe.hpp"

#include "control/node_path.hpp"
#include "pool/home_checksums.hpp"
#include "support/fail.hpp"

namespace pecos::control {
namespace {

const char* medium_name(media::Durability durability) {
    switch (durability) {
        case media::Durability::persistent_memory:
            return "persistent_memory";
        case media::Durability::disk:
            return "disk";
        case media::Durability::none:
            break;
    }
    return "ram";
}

Json describe_region(const pool::Pool& pool, const pool::Region& region, const char* state) {
    const pecos_descriptor& descriptor = region.descriptor;
    return {{"name", region.name},
            {"state", region.is_incomplete() ? "importing" : state},
            {"size", descriptor.size},
            {"uid", descriptor.uid},
            {"gid", descriptor.gid},
            {"mode", fmt::format("{:04o}", descriptor.mode)},
            {"epoch_ns", descriptor.epoch_ns},
            {"acs_gap", descriptor.acs_gap},
            {"keep_epochs", descriptor.keep_epochs},
            {"keep_ns", descriptor.keep_ns},
            {"log_bytes", region.log.size() * pool.chunk_size()},
            {"checksummed_bytes", 0},
            {"persisted_epoch", nullptr}};
}

}  // namespace

Json describe_pool(const pool::Pool& pool) {
    const media::Health health = pool.medium().health();
    const media::Durability durability = pool.medium().durability();

    Json warnings = pool.notes();
    if (durability == media::Durability::none)
        warnings.push_back(
            "this pool is in RAM and is not durable: a reboot or a power cut loses it");
    if (!health.bad_blocks.empty())
        warnings.push_back(
            fmt::format("the device has bad blocks ({}); their chunks are not given out",
                        health.bad_blocks.size()));
    if (health.bad_blocks_are_hidden)
        warnings.push_back("only root can list the device's bad blocks, so none is avoided");
    return {
        {"path", pool.name()},
        {"uuid", pool.uuid()},
        {"format_version", pool.identity().version},
        {"medium", medium_name(durability)},
        {"durable", durability != media::Durability::none},
        {"size", pool.table().size() * pool.chunk_size()},
        {"max_size",
         pool.most_chunks() == UINT32_MAX ? Json() : Json(pool.most_chunks() * pool.chunk_size())},
        {"free_bytes", pool.table().available() * pool.chunk_size()},
        {"chunk_size", pool.chunk_size()},
        {"closed_cleanly", !pool.was_in_use()},
        {"unsafe_shutdowns", health.unsafe_shutdowns ? Json(*health.unsafe_shutdowns) : Json()},
        {"bad_blocks", health.bad_blocks.size()},
        {"warnings", warnings}};
}

Json describe_recovery(const pool::Recovery& recovery) {
    return {{"epoch", raw(recovery.epoch)},
            {"entries_undone", recovery.entries_undone},
            {"bytes_undone", recovery.bytes_undone},
            {"duration_ns", recovery.duration.count()}};
}

Json describe_stored_region(pool::Pool& pool, const pool::Region& region, bool is_open) {
    try {
        const pool::LogSurvey survey =
            is_open ? survey_chunks(pool, region) : survey_log(pool, region);
        Json json = describe_region(pool, region,
                                    is_open                       ? "open"
                                    : survey.entries_to_undo == 0 ? "clean"
                                                                  : "needs_recovery");
        json["persisted_epoch"] = survey.epochs.persisted;
        if (!is_open)
            json["bytes_to_undo"] = survey.bytes_to_undo;
        if (const auto seal = pool::HomeSeal::of(region, survey.epochs))
            json["checksummed_bytes"] =
                std::min<std::uint64_t>(seal->covered, region.descriptor.size);
        return json;
    } catch (const Error& error) {
        if (error.kind() != ErrorKind::damaged)
            throw;
        return describe_damaged_region(pool, region, error.what());
    }
}

Json describe_damaged_region(const pool::Pool& pool, const pool::Region& region,
                             const std::string& problem) {
    Json json = describe_region(pool, region, "damaged");
    json["problem"] = problem;
    return json;
}

Json describe_attached_region(const pool::Pool& pool, const pool::Region& region,
                              const pecos_status& status) {
    Json json = describe_region(pool, region, status.error == 0 ? "attached" : "failed");
    if (status.error != 0)
        json["problem"] =
            system_error(status.error, "region \"" + region.name + "\" has failed").what();
    json["node"] = node_path(region.name);
    json["epoch_ns"] = status.epoch_ns;
    json["acs_gap"] = status.acs_gap;
    json["persisted_epoch"] = status.persisted_epoch;
    json["written_epoch"] = status.written_epoch;
    json["executing_epoch"] = status.executing_epoch;
    json["openers"] = status.openers;
    json["log_live_bytes"] = status.log_live_chunks * pool.chunk_size();
    json["counters"] = {{"write_faults", status.write_faults},
                        {"pages_logged", status.pages_logged},
                        {"bytes_logged", status.bytes_logged},
                        {"pages_flushed", status.pages_flushed},
                        {"cuts", status.cuts},
                        {"early_persists", status.early_persists},
                        {"log_waits", status.log_waits},
                        {"pause_last_ns", status.pause_last_ns},
                        {"pause_max_ns", status.pause_max_ns},
                        {"pause_total_ns", status.pause_total_ns}};
    return json;
}

}  // namespace pecos::control
