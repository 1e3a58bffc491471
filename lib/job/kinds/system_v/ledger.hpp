// SPDX-License-Identifier: MIT
#pragma once

#include "job/kinds/kind.hpp"
#include "job/kinds/system_v/objects.hpp"

namespace pecos::job {

/// Which System V objects are the job's, and by which ids it knows them.
///
/// They live in the machine's namespace, where other programs find them by their keys. Only root
/// can choose an id there, so the job's calls are translated. They also outlive a crash, so each is
/// noted durably as it is made, for the next resume to remove.
class IpcLedger {
public:
    using Name = std::pair<IpcType, int>;

    explicit IpcLedger(const Surroundings& surroundings) : around_(surroundings) {}

    /// By the kernel's ids.
    std::set<Name> own;

    [[nodiscard]] int kernels_id(IpcType type, int id) const {
        return look_up(to_kernel_, {type, id});
    }
    [[nodiscard]] int jobs_id(IpcType type, int id) const { return look_up(to_job_, {type, id}); }
    /// Whatever had either id gets the other's place.
    void pair_up(IpcType type, int jobs, int kernels);

    void before_making(IpcType type, key_t key);
    /// `id` is negative if that has failed.
    void after_making(IpcType type, key_t key, int id);
    /// What the last run has left: those of its cut, and those that it made afterwards.
    static void remove_leftovers(const std::string& boot, std::span<const IpcObject> objects,
                                 const Records& notes);

private:
    static int look_up(const std::map<Name, int>& ids, Name name) {
        return ids.contains(name) ? ids.at(name) : name.second;
    }

    const Surroundings& around_;
    std::map<Name, int> to_kernel_, to_job_;
};

}  // namespace pecos::job
