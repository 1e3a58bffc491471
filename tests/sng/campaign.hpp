// SPDX-License-Identifier: MIT
#pragma once

#include <random>

#include "tests/sng/rig.hpp"

namespace pecos::sng {

enum class Cut { after_stop, inside_stop, inside_go, ram_wiped, without_warning };

const char* cut_name(Cut cut);

/// One machine under load, and one power cut after another.
class Campaign {
public:
    Campaign(vm::VmOptions options, std::uint64_t seed);

    /// Says how it ended. Throws if that is not how it had to.
    std::string cut(Cut kind);

private:
    using Clock = std::chrono::steady_clock;

    void pause_up_to(Clock::duration longest);
    void timed_stop();
    void timed_resume();
    void run_into_go();
    std::string judge();

    std::mt19937_64 random_;
    Rig rig_;
    Clock::duration stop_takes_ = std::chrono::milliseconds(100);
    Clock::duration go_takes_ = std::chrono::milliseconds(200);
};

}  // namespace pecos::sng
