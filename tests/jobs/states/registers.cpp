// SPDX-License-Identifier: MIT
// Registers, held by a thread that spins so that no call can save them to memory.
#include <asm/prctl.h>
#include <sys/auxv.h>
#include <cstddef>

#include "tests/jobs/states/state.hpp"

namespace pecos::test::state {
namespace {

/// The loop leaves at 1, and at 2 harms a register first.
struct Spin {
    alignas(64) std::uint64_t before[1024];
    alignas(64) std::uint64_t after[1024];
    volatile int entered;
    volatile int leave;
};

#define SPIN(load, harm, store, ...)                                                          \
    asm volatile(load                                                                         \
                 "\nmovl $1, %c[entered](%%rdi)\n"                                            \
                 "1: pause\ncmpl $1, %c[leave](%%rdi)\njb 1b\nje 2f\n" harm "\n2:\n" store    \
                 :                                                                            \
                 : "D"(&spin), [after] "i"(offsetof(Spin, after)),                            \
                   [entered] "i"(offsetof(Spin, entered)), [leave] "i"(offsetof(Spin, leave)) \
                 : "memory", "cc" __VA_OPT__(, ) __VA_ARGS__)

#define EIGHT "0,1,2,3,4,5,6,7"
#define SIXTEEN EIGHT ",8,9,10,11,12,13,14,15"
#define THIRTY_TWO SIXTEEN ",16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31"
#define FOR_EACH(numbers, line) ".irp n," numbers "\n" line "\n.endr\n"

void spin_over_crash(std::size_t size, void (*body)(Spin&)) {
    static Spin spin;
    fill(spin.before, size, 1);
    const pthread_t thread = start_thread([&] { body(spin); });
    while (spin.entered == 0)
        nap();
    await_crash();
    spin.leave = spoiling() ? 2 : 1;
    join(thread);
    CHECK(holds(spin.after, size, 1));
}

PROGRAM(restored, general_registers) {
    spin_over_crash(13 * 8, [](Spin& spin) {
#define OTHERS(line) \
    ".set at, 0\n" FOR_EACH("ax,bx,cx,dx,si,8,9,10,11,12,13,14,15", line "\n.set at, at + 8")
        SPIN(OTHERS("mov at(%%rdi), %%r\\n"), "xor %%r11, %%r11",
             OTHERS("mov %%r\\n, %c[after] + at(%%rdi)"), "rax", "rbx", "rcx", "rdx", "rsi", "r8",
             "r9", "r10", "r11", "r12", "r13", "r14", "r15");
    });
}

PROGRAM(restored, red_zone) {
    spin_over_crash(
        16 * 8, [](Spin& spin) {
            SPIN("sub $256, %%rsp\n" FOR_EACH(SIXTEEN, "mov 8*\\n(%%rdi), %%rax\nmov %%rax, 8*\\n-128(%%rsp)"),
             "movq $0, -128(%%rsp)",
             FOR_EACH(SIXTEEN, "mov 8*\\n-128(%%rsp), %%rax\nmov %%rax, %c[after]+8*\\n(%%rdi)") "add $256, %%rsp",
             "rax");
        });
}

PROGRAM(restored, x87_registers) {
    spin_over_crash(8 * 8, [](Spin& spin) {
        SPIN(FOR_EACH(EIGHT, "fildq 8*\\n(%%rdi)"), "fchs",
             FOR_EACH(EIGHT, "fistpq %c[after]+8*(7-\\n)(%%rdi)"));
    });
}

PROGRAM(restored, sse_registers) {
    spin_over_crash(16 * 16, [](Spin& spin) {
        SPIN(FOR_EACH(SIXTEEN, "movdqa 16*\\n(%%rdi), %%xmm\\n"), "pxor %%xmm15, %%xmm15",
             FOR_EACH(SIXTEEN, "movdqa %%xmm\\n, %c[after]+16*\\n(%%rdi)"));
    });
}

PROGRAM(restored, avx_registers) {
    if (!__builtin_cpu_supports("avx"))
        skip("this CPU has no AVX");
    spin_over_crash(16 * 32, [](Spin& spin) {
        SPIN(FOR_EACH(SIXTEEN, "vmovdqa 32*\\n(%%rdi), %%ymm\\n"), "vzeroupper",
             FOR_EACH(SIXTEEN, "vmovdqa %%ymm\\n, %c[after]+32*\\n(%%rdi)"));
    });
}

PROGRAM(restored, avx512_registers) {
    if (!__builtin_cpu_supports("avx512bw"))
        skip("this CPU has no AVX-512");
    spin_over_crash(32 * 64 + 8 * 8, [](Spin& spin) {
        SPIN(FOR_EACH(THIRTY_TWO, "vmovdqa64 64*\\n(%%rdi), %%zmm\\n")
                 FOR_EACH(EIGHT, "kmovq 2048+8*\\n(%%rdi), %%k\\n"),
             "vpxorq %%zmm31, %%zmm31, %%zmm31",
             FOR_EACH(THIRTY_TWO, "vmovdqa64 %%zmm\\n, %c[after]+64*\\n(%%rdi)")
                 FOR_EACH(EIGHT, "kmovq %%k\\n, %c[after]+2048+8*\\n(%%rdi)"));
    });
}

void ask_for_tiles() {
    constexpr int request_permission = 0x1023;
    constexpr int tile_data = 18;
    if (syscall(SYS_arch_prctl, request_permission, tile_data) != 0)
        skip("this CPU or kernel has no AMX");
}

void configure_tiles() {
    alignas(64) std::uint8_t shapes[64] = {1};
    for (int tile = 0; tile < 8; ++tile) {
        shapes[16 + 2 * tile] = 64;
        shapes[48 + tile] = 16;
    }
    asm volatile("ldtilecfg %0" : : "m"(shapes));
}

PROGRAM(restored, amx_tiles) {
    ask_for_tiles();
    spin_over_crash(8 * 1024, [](Spin& spin) {
        configure_tiles();
        SPIN("mov $64, %%eax\n" FOR_EACH(EIGHT, "tileloadd 1024*\\n(%%rdi,%%rax), %%tmm\\n"),
             "tilezero %%tmm7",
             FOR_EACH(EIGHT, "tilestored %%tmm\\n, %c[after]+1024*\\n(%%rdi,%%rax)"), "rax");
    });
}

PROGRAM(restored, amx_permission_not_yet_used) {
    ask_for_tiles();
    await_crash();
    if (!spoiling())
        configure_tiles();
    asm volatile("tilezero %tmm0\ntilerelease");
}

PROGRAM(restored, rounding_mode) {
    constexpr unsigned toward_zero_and_flush = 0x1f80 | 0x6000 | 0x8000;
    constexpr std::uint16_t single_precision = 0x007f;
    __builtin_ia32_ldmxcsr(toward_zero_and_flush);
    asm volatile("fldcw %0" : : "m"(single_precision));
    await_crash([] { __builtin_ia32_ldmxcsr(0x1f80); });
    std::uint16_t control = 0;
    asm volatile("fnstcw %0" : "=m"(control));
    CHECK(__builtin_ia32_stmxcsr() == toward_zero_and_flush && control == single_precision);
}

PROGRAM(restored, segment_base) {
    static const std::uint64_t words[2] = {17, 4};
    MUST(syscall(SYS_arch_prctl, ARCH_SET_GS, words));
    await_crash([] { syscall(SYS_arch_prctl, ARCH_SET_GS, words + 1); });
    std::uint64_t seen = 0;
    asm volatile("mov %%gs:0, %0" : "=r"(seen));
    CHECK(seen == 17);
}

PROGRAM(restored, vdso) {
    void* image = reinterpret_cast<void*>(getauxval(AT_SYSINFO_EHDR));
    await_crash([&] { map(page, MAP_PRIVATE | MAP_ANONYMOUS, -1, image); });
    CHECK(std::memcmp(image, "\177ELF", 4) == 0);
    // A copy of its data page would stand still.
    for (const clockid_t clock : {CLOCK_REALTIME, CLOCK_MONOTONIC, CLOCK_BOOTTIME}) {
        const std::int64_t before = now(clock);
        timespec kernel{};
        MUST(syscall(SYS_clock_gettime, clock, &kernel));
        const std::int64_t between = kernel.tv_sec * 1000 * millisecond + kernel.tv_nsec;
        CHECK(before <= between && between <= now(clock));
    }
}

}  // namespace
}  // namespace pecos::test::state
