// SPDX-License-Identifier: MIT
#pragma once

namespace pecos::region {

/// Tells a destructor whether its scope has come to its end, or is being left by force.
///
/// An exception shows in the C++ runtime's count. pthread_exit() and pthread_cancel() unwind the
/// stack without one, and show only in a flag of glibc's. Both are read in place, since the calls
/// would cost more than all the rest of a section.
class Unwinding {
public:
    /// For the calling thread, and of use only on it.
    Unwinding();

    /// Greater at a scope's end than at its start only if the scope is being unwound.
    [[nodiscard]] unsigned level() const { return *exceptions_ + (thread_flags() & is_exiting); }
    [[nodiscard]] bool thread_is_ending() const { return (thread_flags() & is_exiting) != 0; }

private:
    /// EXITING_BITMASK in glibc's nptl/descr.h.
    static constexpr unsigned is_exiting = 0x10;

    [[nodiscard]] unsigned thread_flags() const {
        return __atomic_load_n(thread_flags_, __ATOMIC_RELAXED);
    }

    const unsigned* exceptions_;
    const unsigned* thread_flags_;
};

}  // namespace pecos::region
