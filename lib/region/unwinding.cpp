// SPDX-License-Identifier: MIT
#include "region/unwinding.hpp"

#include <cxxabi.h>
#include <dlfcn.h>
#include <pthread.h>
#include <cstdint>

namespace pecos::region {
namespace {

/// As section 2.2.2 of the Itanium C++ ABI's exception handling lays it out.
struct ExceptionGlobals {
    void* caught;
    unsigned uncaught;
};

/// How glibc describes a field of its thread structure to debuggers (nptl_db/structs.def).
struct DescribedField {
    std::uint32_t bits;
    std::uint32_t count;
    std::uint32_t offset;
};

const unsigned* find_thread_flags() {
    static const auto* const field = static_cast<const DescribedField*>(
        ::dlsym(RTLD_DEFAULT, "_thread_db_pthread_cancelhandling"));
    // Other C libraries end a thread without unwinding it, which the gate notices by itself.
    static constexpr unsigned never_set = 0;
    if (field == nullptr || field->bits != 8 * sizeof(unsigned))
        return &never_set;
    return reinterpret_cast<const unsigned*>(::pthread_self() + field->offset);
}

}  // namespace

Unwinding::Unwinding()
    : exceptions_(&reinterpret_cast<ExceptionGlobals*>(abi::__cxa_get_globals())->uncaught),
      thread_flags_(find_thread_flags()) {}

}  // namespace pecos::region
