// SPDX-License-Identifier: MIT
#pragma once

#include <stdexcept>
#include <vector>

#include "tests/vm/workload.hpp"

namespace pecos::workload {

/// What a control must provoke, as against a test that broke for some other reason.
struct WrongRegion : std::runtime_error {
    using std::runtime_error::runtime_error;
};

/// The host's account of one region, through any number of power cuts.
class Oracle {
public:
    Oracle(std::string region, std::uint64_t seed) : region_(std::move(region)), seed_(seed) {}

    [[nodiscard]] const std::string& region() const { return region_; }

    /// Throws WrongRegion unless `actual` is exactly what `epoch` held, and `epoch` is no older
    /// than any that `samples` or an earlier call showed as persisted.
    void judge(std::uint64_t epoch, const std::string& actual, const std::vector<Sample>& samples);

private:
    void judge_counts(std::uint64_t epoch, const Header& header,
                      const std::vector<Sample>& samples);
    void replay(unsigned thread, std::uint64_t done, const std::string& actual);
    [[noreturn]] void reject(std::uint64_t epoch, const std::string& why) const;

    std::string region_;
    std::uint64_t seed_;
    std::string expected_ = std::string(region_size, '\0');
    Counts done_{};
    std::uint64_t acknowledged_ = 0;
};

}  // namespace pecos::workload
