// SPDX-License-Identifier: MIT
#include "region/overflow_guard.hpp"

#include <sys/mman.h>
#include <csignal>
#include <cstring>

#include "kmod/uapi/pecos_format.h"
#include "region/open_region.hpp"

namespace pecos::region {
namespace {

struct sigaction earlier_action;
std::atomic_flag replacing_page;

bool make_page_private(void* page) {
    // The module's pages cannot be populated in advance; so this one is another thread's work.
    if (::madvise(page, PECOS_PAGE_SIZE, MADV_POPULATE_READ) == 0)
        return true;
    void* copy = ::mmap(nullptr, PECOS_PAGE_SIZE, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (copy == MAP_FAILED)
        return false;
    std::memcpy(copy, page, PECOS_PAGE_SIZE);
    return ::mremap(copy, PECOS_PAGE_SIZE, PECOS_PAGE_SIZE, MREMAP_MAYMOVE | MREMAP_FIXED, page) !=
           MAP_FAILED;
}

bool absorb_overflow(const siginfo_t& fault) {
    OpenRegion* region = fault.si_code == BUS_ADRERR ? region_containing(fault.si_addr) : nullptr;
    if (region == nullptr || region->engine().urgency_descriptor() < 0)
        return false;
    region->gate().fail_from_signal(SectionGate::overflowed);

    const int code = errno;
    while (replacing_page.test_and_set(std::memory_order_acquire)) {
    }
    const auto address = reinterpret_cast<std::uintptr_t>(fault.si_addr);
    const bool replaced =
        make_page_private(reinterpret_cast<void*>(address - address % PECOS_PAGE_SIZE));
    replacing_page.clear(std::memory_order_release);
    errno = code;
    return replaced;
}

void on_bus_error(int signal, siginfo_t* fault, void* context) {
    if (absorb_overflow(*fault))
        return;
    if (earlier_action.sa_handler == SIG_DFL || earlier_action.sa_handler == SIG_IGN) {
        ::sigaction(SIGBUS, &earlier_action, nullptr);
        ::raise(signal);
    } else if ((earlier_action.sa_flags & SA_SIGINFO) != 0) {
        earlier_action.sa_sigaction(signal, fault, context);
    } else {
        earlier_action.sa_handler(signal);
    }
}

}  // namespace

void guard_against_log_overflow() {
    static std::once_flag installed;
    std::call_once(installed, [] {
        struct sigaction action {};
        action.sa_sigaction = on_bus_error;
        action.sa_flags = SA_SIGINFO | SA_ONSTACK | SA_RESTART;
        ::sigaction(SIGBUS, &action, &earlier_action);
    });
}

}  // namespace pecos::region
