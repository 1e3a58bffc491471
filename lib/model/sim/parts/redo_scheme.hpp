// SPDX-License-Identifier: MIT
#pragma once

#include "model/sim/machine/scheme.hpp"
#include "model/sim/parts/translation_table.hpp"

namespace pecos::sim {

/// What Journaling, Shadow paging and ThyNVM share.
///
/// Evictions go to a redo area, and a table finds them again; a full set forces an early commit.
/// A commit stops the world and flushes the caches there too. Its checkpoint then makes a directory
/// of the area and a commit record durable, copies the area home, and marks the record as applied.
class RedoScheme : public Scheme {
public:
    struct Policy {
        const Setting* block_entries = nullptr;
        const Setting* page_entries = nullptr;
        unsigned page_threshold = 1;  ///< so many lines of a page in one epoch earn a page entry
        bool overlap = false;         ///< the checkpoint runs beside the next epoch
    };

    RedoScheme(Hardware& hardware, const Policy& policy);

    Time fetch(Line& line, Time now) override;
    Time write_back(const Line& line, Time now) override;
    void end_epoch(Time now) override { commit_epoch(nullptr, now); }
    void wake(Time now) override;
    static Recovered recover(const Config& config, Nvm& image);
    void report(Stats& stats, Time duration) const override;

private:
    /// A page's lines in a redo area, which mirrors home.
    struct Redirected {
        std::uint64_t lines = 0;
        bool whole = false;
    };
    struct DirectoryEntry {
        Address page;
        std::uint64_t lines;
    };

    [[nodiscard]] Address locate(Address address) const;
    bool redirect(Address address, bool flushing, Time now);
    void copy_on_write(Address page, Time now);
    void release_blocks(Address page, std::uint64_t lines, unsigned generation);
    Time commit_epoch(const Line* victim, Time now);
    Time write_directory(Time now);
    Time copy_next_home(Time now);
    Time finish_checkpoint(Time now);

    Policy policy_;
    TranslationTable blocks_, pages_;
    unsigned generation_ = 0;  ///< the executing epoch's redo area; it alternates under overlap
    AddressMap<Redirected> executing_;

    bool checkpointing_ = false;
    std::uint64_t checkpoint_epoch_ = 0;
    unsigned checkpoint_generation_ = 0;
    AddressMap<Redirected> checkpoint_;
    std::vector<DirectoryEntry> to_copy_;
    Time recorded_ = 0;  ///< when the newest commit record, or its mark, is durable
    std::uint64_t forced_commits_ = 0;
};

}  // namespace pecos::sim
