// SPDX-License-Identifier: MIT
#pragma once

#include "daemon/service.hpp"

namespace pecos::daemon {

/// Gives the module the settings, and puts the loader's reason for a cold boot in the journal.
void set_up_stop_and_go(const Config& config);

/// The record of the Stop that ended the pool's last use, if one did.
class EpCut {
public:
    /// Opening the pool for writing voids the record, so this reads it just before `next` runs.
    Interposer read_before(Interposer next);
    /// Once the regions are recovered: says in the journal what the record means for them.
    void report(const Service& service);
    /// Adds the same to a reply that describes the pool.
    [[nodiscard]] control::Json added_to(control::Json reply) const;

private:
    std::optional<pecos_ep_cut> record_;
    bool nothing_lost_ = false;
};

}  // namespace pecos::daemon
