// SPDX-License-Identifier: GPL-2.0
/*
 * Saves each core's registers where it stands, and puts them back. The kernel's own suspend takes
 * all cores but one offline instead, which takes longer than a power supply lasts.
 */
#include <linux/delay.h>
#include <asm/apic.h>
#include <asm/debugreg.h>
#include <asm/desc.h>
#include <asm/fpu/xcr.h>
#include <asm/msr.h>
#include <asm/smp.h>

#include "boot_area.h"
#include "cpu.h"

static_assert(offsetof(struct pecos_cpu, sp) == PECOS_CPU_SP);
static_assert(offsetof(struct pecos_cpu, cr0) == PECOS_CPU_CR0);
static_assert(offsetof(struct pecos_cpu, cr3) == PECOS_CPU_CR3);
static_assert(offsetof(struct pecos_cpu, cr4) == PECOS_CPU_CR4);
static_assert(offsetof(struct pecos_cpu, gs_base) == PECOS_CPU_GS_BASE);

/* Those that a core lacks are skipped. The firmware sets the MTRRs as it did at the first boot. */
static const u32 saved_msrs[] = {
	MSR_STAR,
	MSR_LSTAR,
	MSR_CSTAR,
	MSR_SYSCALL_MASK,
	MSR_IA32_SYSENTER_CS,
	MSR_IA32_SYSENTER_ESP,
	MSR_IA32_SYSENTER_EIP,
	MSR_FS_BASE,
	MSR_KERNEL_GS_BASE,
	MSR_TSC_AUX,
	MSR_IA32_CR_PAT,
	MSR_IA32_MISC_ENABLE,
	MSR_MISC_FEATURES_ENABLES,
	MSR_IA32_FEAT_CTL,
	MSR_IA32_SPEC_CTRL,
	MSR_IA32_TSX_CTRL,
	MSR_IA32_MCU_OPT_CTRL,
	MSR_AMD64_VIRT_SPEC_CTRL,
	MSR_AMD64_DE_CFG,
	MSR_IA32_UMWAIT_CONTROL,
	MSR_IA32_XSS,
	MSR_IA32_XFD,
	MSR_IA32_S_CET,
};
static_assert(ARRAY_SIZE(saved_msrs) <= ARRAY_SIZE(((struct pecos_cpu *)0)->msrs));

/* In the order of restoring: an entry cannot be unmasked before APIC_SPIV enables the APIC. */
static const u32 saved_apic_registers[] = {
	APIC_DFR,  APIC_LDR,	APIC_TASKPRI, APIC_SPIV, APIC_LVT0,
	APIC_LVT1, APIC_LVTERR, APIC_LVTPC,   APIC_TDCR, APIC_LVTT,
};

#define START_POLL_US 200U
#define START_PATIENCE_US 10000000U

struct pecos_cpu *pecos_waking_cpu;

#define TOP_VECTORS 224U
static_assert(FIRST_SYSTEM_VECTOR >= TOP_VECTORS);

void pecos_cpu_save(struct pecos_cpu *state)
{
	unsigned int i;

	state->cr0 = native_read_cr0();
	state->cr3 = __native_read_cr3();
	state->cr4 = native_read_cr4();
	rdmsrl(MSR_GS_BASE, state->gs_base);
	store_idt(&state->idt);
	store_ldt(state->ldt);
	if (state->cr4 & X86_CR4_OSXSAVE)
		state->xcr0 = xgetbv(XCR_XFEATURE_ENABLED_MASK);

	state->msrs_present = 0;
	for (i = 0; i < ARRAY_SIZE(saved_msrs); i++)
		if (!rdmsrl_safe(saved_msrs[i], &state->msrs[i]))
			state->msrs_present |= BIT(i);

	rdmsrl(MSR_IA32_APICBASE, state->apic_base);
	for (i = 0; i < ARRAY_SIZE(saved_apic_registers); i++)
		state->apic[i] = apic->read(saved_apic_registers[i]);
	state->timer_count = apic->read(APIC_TMICT);
	state->pending_vectors = apic->read(APIC_IRR + TOP_VECTORS / 32 * 0x10);
}

static void restore_tables(const struct pecos_cpu *state)
{
	unsigned int cpu = smp_processor_id();

	/* The task register takes only a descriptor that is not busy, and writes to it. */
	load_direct_gdt(cpu);
	get_cpu_gdt_rw(cpu)[GDT_ENTRY_TSS].type = DESC_TSS;
	asm volatile("ltr %w0" : : "r"(GDT_ENTRY_TSS * 8) : "memory");
	asm volatile("lldt %w0" : : "r"(state->ldt));
	load_fixmap_gdt(cpu);
	native_load_idt(&state->idt);
}

void pecos_cpu_restore(const struct pecos_cpu *state)
{
	unsigned int i;

	restore_tables(state);
	if (state->cr4 & X86_CR4_OSXSAVE)
		xsetbv(XCR_XFEATURE_ENABLED_MASK, state->xcr0);
	for (i = 0; i < ARRAY_SIZE(saved_msrs); i++)
		if (state->msrs_present & BIT(i))
			wrmsrl_safe(saved_msrs[i], state->msrs[i]);
	hw_breakpoint_restore();

	wrmsrl(MSR_IA32_APICBASE, state->apic_base);
	for (i = 0; i < ARRAY_SIZE(saved_apic_registers); i++)
		apic->write(saved_apic_registers[i], state->apic[i]);
	apic->write(APIC_TMICT, state->timer_count);
}

/* A lost IPI is never sent again: later senders see that the core's queue is not empty. */
void pecos_cpu_replay(const struct pecos_cpu *state)
{
	unsigned int vector;

	for (vector = FIRST_SYSTEM_VECTOR; vector < SPURIOUS_APIC_VECTOR; vector++)
		if (state->pending_vectors & BIT(vector - TOP_VECTORS))
			apic->send_IPI_self(vector);
	/* An early timer interrupt does no harm, and programs the next one. */
	if (!(apic->read(APIC_LVTT) & APIC_LVT_MASKED))
		apic->send_IPI_self(LOCAL_TIMER_VECTOR);
}

bool pecos_cpu_start(unsigned int cpu, struct pecos_cpu *state)
{
	unsigned int waits;

	WRITE_ONCE(pecos_waking_cpu, state);
	/* x2APIC's registers do not wait for earlier stores. */
	weak_wrmsr_fence();
	apic->icr_write(APIC_INT_LEVELTRIG | APIC_INT_ASSERT | APIC_DM_INIT, cpu_physical_id(cpu));
	apic->icr_write(APIC_INT_LEVELTRIG | APIC_DM_INIT, cpu_physical_id(cpu));

	/* A core may miss a startup message while it resets, and ignores them once it runs. */
	for (waits = 0; waits < START_PATIENCE_US / START_POLL_US; waits++) {
		apic->icr_write(APIC_DM_STARTUP | PECOS_WAKE_AREA >> PAGE_SHIFT,
				cpu_physical_id(cpu));
		udelay(START_POLL_US);
		if (!smp_load_acquire(&pecos_waking_cpu))
			return true;
	}
	return false;
}

/* The tables map the first 2 MiB to itself, and the kernel as it is mapped now. */
void pecos_fill_wake_area(void)
{
	char *area = __va(PECOS_WAKE_AREA);
	u32 five_levels = native_read_cr4() & X86_CR4_LA57;
	unsigned long table = PECOS_WAKE_AREA + PECOS_WAKE_TABLES;
	unsigned int links;
	u64 efer;

	memset(area, 0, PECOS_WAKE_AREA_SIZE);
	memcpy(area, pecos_wake_code, pecos_wake_code_end - pecos_wake_code);
	rdmsrl(MSR_EFER, efer);
	*(void **)(area + PECOS_WAKE_ENTRY) = pecos_wake;
	*(u32 *)(area + PECOS_WAKE_CR4) = X86_CR4_PAE | five_levels;
	*(u32 *)(area + PECOS_WAKE_EFER) = efer & ~EFER_LMA;

	memcpy(__va(table + PAGE_SIZE / 2), __va(read_cr3_pa() + PAGE_SIZE / 2), PAGE_SIZE / 2);
	for (links = five_levels ? 3 : 2; links; links--, table += PAGE_SIZE)
		*(u64 *)__va(table) = (table + PAGE_SIZE) | _KERNPG_TABLE_NOENC;
	*(u64 *)__va(table) = _KERNPG_TABLE_NOENC | _PAGE_PSE;
}
