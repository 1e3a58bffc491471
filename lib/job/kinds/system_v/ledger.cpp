// SPDX-License-Identifier: MIT
#include "job/kinds/system_v/ledger.hpp"

namespace pecos::job {
namespace {

/// They must fit in the image's first page.
constexpr std::size_t most_noted = 40;

struct MadeObject {
    IpcType type{};
    std::uint32_t key = 0;
    /// Until it has one, the second at which it is being made.
    std::optional<int> id;
    std::int64_t time = 0;

    auto fields() { return std::tie(type, key, id, time); }
};

struct MadeObjects {
    static constexpr std::string_view tag = "ipc";
    std::string boot;
    std::vector<MadeObject> objects;

    auto fields() { return std::tie(boot, objects); }
};

std::optional<IpcStatus> status_if_ours(IpcType type, int id, key_t key) {
    try {
        const auto status = id < 0 ? std::nullopt : status_of_object(type, id);
        return status && status->access.__key == key &&
                       (status->access.cuid == ::geteuid() || ::geteuid() == 0)
                   ? status
                   : std::nullopt;
    } catch (const Error&) {
        return std::nullopt;
    }
}

/// Without those that have gone again.
MadeObjects still_there(const Records& notes) {
    auto made = notes.get<MadeObjects>();
    if (made.boot != this_boot())
        made = {this_boot(), {}};
    std::erase_if(made.objects, [](const MadeObject& object) {
        return object.id &&
               !status_if_ours(object.type, *object.id, static_cast<key_t>(object.key));
    });
    return made;
}

}  // namespace

void IpcLedger::pair_up(IpcType type, int jobs, int kernels) {
    const int other_jobs = jobs_id(type, kernels), other_kernels = kernels_id(type, jobs);
    for (const auto& [job, kernel] : {std::pair(other_jobs, other_kernels), {jobs, kernels}}) {
        to_kernel_[{type, job}] = kernel;
        to_job_[{type, kernel}] = job;
    }
}

void IpcLedger::before_making(IpcType type, key_t key) {
    // One with no key is in no one's way.
    if (key == IPC_PRIVATE)
        return;
    bool is_noted = false;
    around_.amend_notes([&](Records& notes) {
        MadeObjects made = still_there(notes);
        if ((is_noted = made.objects.size() < most_noted))
            made.objects.push_back({type, static_cast<std::uint32_t>(key), {}, ::time(nullptr)});
        notes.put(made);
    });
    if (!is_noted && !around_.tracer.processes().empty())
        around_.note_gap(
            fmt::format("it has made over {} System V objects since its last cut", most_noted));
}

void IpcLedger::after_making(IpcType type, key_t key, int id) {
    if (id >= 0)
        own.emplace(type, id);
    around_.amend_notes([&](Records& notes) {
        MadeObjects made = still_there(notes);
        std::erase_if(made.objects, [&](const MadeObject& object) {
            return !object.id && object.type == type && static_cast<key_t>(object.key) == key;
        });
        if (id >= 0 && made.objects.size() < (key == IPC_PRIVATE ? most_noted / 2 : most_noted))
            made.objects.push_back({type, static_cast<std::uint32_t>(key), id});
        notes.put(made);
    });
}

void IpcLedger::remove_leftovers(const std::string& boot, std::span<const IpcObject> objects,
                                 const Records& notes) {
    for (const IpcObject& object : boot == this_boot() ? objects : std::span<const IpcObject>()) {
        if (status_if_ours(object.type, object.kernels_id, object.key))
            remove_object(object.type, object.kernels_id);
    }
    for (const auto& [type, key, noted_id, time] : still_there(notes).objects) {
        constexpr int seconds_to_make_one = 10;
        const int id = noted_id.value_or(find_object(type, static_cast<key_t>(key)));
        const auto status = status_if_ours(type, id, static_cast<key_t>(key));
        if (status && (noted_id || (status->changed_at >= time &&
                                    status->changed_at <= time + seconds_to_make_one)))
            remove_object(type, id);
    }
}

}  // namespace pecos::job
