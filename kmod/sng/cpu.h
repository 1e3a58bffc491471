/* SPDX-License-Identifier: GPL-2.0 */
/* What a core loses with its power. */
#ifndef PECOS_SNG_CPU_H
#define PECOS_SNG_CPU_H

/* Where wake.S finds the first fields of struct pecos_cpu. */
#define PECOS_CPU_SP 0
#define PECOS_CPU_CR0 8
#define PECOS_CPU_CR3 16
#define PECOS_CPU_CR4 24
#define PECOS_CPU_GS_BASE 32

/* Where it finds its parameters in the wake area. The page tables take the other pages. */
#define PECOS_WAKE_ENTRY 0xff0
#define PECOS_WAKE_CR4 0xff8
#define PECOS_WAKE_EFER 0xffc
#define PECOS_WAKE_TABLES 0x1000

#ifndef __ASSEMBLY__
#include <linux/types.h>
#include <asm/desc_defs.h>

struct pecos_cpu {
	unsigned long sp, cr0, cr3, cr4, gs_base;
	struct desc_ptr idt;
	u16 ldt;
	u64 xcr0;
	u64 msrs[32];
	u32 msrs_present;
	u64 apic_base;
	u32 apic[16];
	u32 timer_count;
	u32 pending_vectors; /* the top 32 */
};

/* All with interrupts off, on the core itself. */
void pecos_cpu_save(struct pecos_cpu *state);
void pecos_cpu_restore(const struct pecos_cpu *state);
/* Raises the interrupts that were pending or due when the power went. */
void pecos_cpu_replay(const struct pecos_cpu *state);

/* Sends @cpu into the wake area. Returns whether it came out and cleared pecos_waking_cpu. */
bool pecos_cpu_start(unsigned int cpu, struct pecos_cpu *state);
void pecos_fill_wake_area(void);

/*
 * wake.S. Saves the registers, calls pecos_parked(), and returns false. If the power fails
 * meanwhile, the core that next enters the wake area with @state as pecos_waking_cpu returns true.
 */
bool pecos_park(struct pecos_cpu *state);
void pecos_parked(struct pecos_cpu *state);
extern struct pecos_cpu *pecos_waking_cpu;
extern const char pecos_wake_code[], pecos_wake_code_end[];
void pecos_wake(void);

#endif /* __ASSEMBLY__ */
#endif /* PECOS_SNG_CPU_H */
