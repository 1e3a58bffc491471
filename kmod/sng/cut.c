// SPDX-License-Identifier: GPL-2.0
/*
 * The EP-cut, and the first part of Go. All cores run this at once with interrupts off. The first
 * is the master and the rest are workers.
 *
 * RAM may be frozen at any instant from the commit until it is consumed. In that time nothing may
 * be written that the way back from pecos_park() reads: no lock, no counter, not even by a tracer.
 */
#include <linux/acpi.h>
#include <linux/sched/clock.h>
#include <linux/stop_machine.h>
#include <linux/suspend.h>
#include <linux/syscore_ops.h>
#include <asm/apic.h>
#include <asm/cacheflush.h>
#include <asm/fpu/api.h>
#include <asm/tsc.h>

#include "boot_area.h"
#include "cpu.h"
#include "sng.h"

#define RESET_PORT 0xcf9
#define HARD_RESET 0x06

enum step {
	GATHER,
	PARK,
	RUN
};

static struct pecos_cpu __percpu *states;

static struct {
	struct pecos_stop *stop;
	struct pecos_cpu *master;
	enum step step;
	atomic_t workers_parked;
	u64 began; /* by sched_clock(): the other clocks stand still for most of this */
} cut;

static __always_inline void stay_stopped(void)
{
	for (;;)
		native_halt();
}

static notrace void wait_as_worker(void)
{
	bool for_good = cut.stop->go_after_ns == PECOS_STAY_STOPPED;

	native_wbinvd();
	atomic_inc(&cut.workers_parked);
	if (for_good)
		stay_stopped();
	while (smp_load_acquire(&cut.step) != RUN)
		cpu_relax();
}

static notrace void commit_and_wait(struct pecos_stop *stop)
{
	u64 cycles = stop->go_after_ns / NSEC_PER_MSEC * (tsc_khz ?: USEC_PER_SEC), start;

	while (atomic_read(&cut.workers_parked) < num_online_cpus() - 1)
		cpu_relax();
	x86_platform.save_sched_clock_state();
	native_wbinvd();
	stop->report.phase_ns[PECOS_PHASE_EP_CUT] += sched_clock() - cut.began;
	clflush_cache_range(&stop->report, sizeof(stop->report));
	pecos_ep_cut_write(stop, PECOS_OUTCOME_STOPPED);

	if (stop->may_go)
		pecos_set_boot_state(PECOS_STATE_COMMITTED);
	if (stop->go_after_ns == PECOS_STAY_STOPPED)
		stay_stopped();
	for (start = rdtsc(); rdtsc() - start < cycles;)
		cpu_relax();
	if (stop->may_go)
		pecos_set_boot_state(PECOS_STATE_GOING);
}

notrace void pecos_parked(struct pecos_cpu *state)
{
	if (state == cut.master)
		commit_and_wait(cut.stop);
	else
		wait_as_worker();
}

/* Returns whether the power was lost. */
static bool park(struct pecos_cpu *state)
{
	bool has_apic = boot_cpu_has(X86_FEATURE_APIC), woke;
	u32 counter_interrupt = has_apic ? apic->read(APIC_LVTPC) : 0;

	/* The lockup detector's NMI would both write to RAM and take this for a lockup. */
	if (has_apic)
		apic->write(APIC_LVTPC, counter_interrupt | APIC_LVT_MASKED);
	/* From here on the kernel expects nothing of what the FPU holds. */
	kernel_fpu_begin();
	if (cut.stop->may_go)
		pecos_cpu_save(state);
	woke = pecos_park(state);
	if (woke)
		pecos_cpu_restore(state);
	kernel_fpu_end();
	if (has_apic)
		apic->write(APIC_LVTPC, counter_interrupt);
	return woke;
}

static void cut_as_worker(struct pecos_cpu *state)
{
	enum step step;

	while ((step = smp_load_acquire(&cut.step)) == GATHER)
		cpu_relax();
	if (step == RUN || !park(state))
		return;
	smp_store_release(&pecos_waking_cpu, NULL);
	while (smp_load_acquire(&cut.step) != RUN)
		cpu_relax();
	pecos_cpu_replay(state);
}

/* The cut is consumed, so the loader will let the machine boot cold. */
static void give_up_going(u32 state)
{
	pecos_set_boot_state(state);
	outb(HARD_RESET, RESET_PORT);
	stay_stopped();
}

static void wake_workers(void)
{
	unsigned int cpu;

	for_each_online_cpu(cpu) {
		if (cpu == smp_processor_id())
			continue;
		if (!pecos_cpu_start(cpu, per_cpu_ptr(states, cpu)))
			give_up_going(PECOS_STATE_GOING);
	}
}

static int cut_as_master(struct pecos_stop *stop)
{
	enum system_states running = system_state;
	bool woke;
	int err;

	pecos_end_phase(stop, PECOS_PHASE_EP_CUT);
	cut.began = sched_clock();
	system_state = SYSTEM_SUSPEND;
	err = pecos_is_unwinding() ? -ECANCELED : syscore_suspend();
	if (err)
		goto run;

	/* No more IPIs are sent, so the workers can note which are pending. */
	smp_store_release(&cut.step, PARK);
	if (stop->may_go)
		pecos_write_control_block();
	woke = park(cut.master);

	x86_platform.restore_sched_clock_state();
	cut.began = sched_clock();
	if (woke) {
		if (!pecos_ep_cut_stands(stop))
			give_up_going(PECOS_STATE_POOL_CHANGED);
		wake_workers();
	}
	syscore_resume();
	if (woke)
		pecos_cpu_replay(cut.master);
	stop->report.outcome = woke ? PECOS_OUTCOME_RESUMED : PECOS_OUTCOME_WENT_ON;
	stop->report.phase_ns[PECOS_PHASE_GO_CORES] = sched_clock() - cut.began;
	stop->phase_began = ktime_get_mono_fast_ns();
run:
	system_state = running;
	smp_store_release(&cut.step, RUN);
	return err;
}

static int cut_on_this_cpu(void *unused)
{
	struct pecos_cpu *state = this_cpu_ptr(states);

	if (state == cut.master)
		return cut_as_master(cut.stop);
	cut_as_worker(state);
	return 0;
}

/* The firmware leaves these as for a cold boot, and no driver puts them back. */
static const u32 acpi_enables[] = {
	ACPI_BITREG_SCI_ENABLE,
	ACPI_BITREG_GLOBAL_LOCK_ENABLE,
	ACPI_BITREG_POWER_BUTTON_ENABLE,
	ACPI_BITREG_SLEEP_BUTTON_ENABLE,
};

int pecos_draw_cut(struct pecos_stop *stop)
{
	u32 enabled[ARRAY_SIZE(acpi_enables)] = {};
	unsigned int i;
	int err;

	for (i = 0; stop->may_go && !acpi_disabled && i < ARRAY_SIZE(enabled); i++)
		acpi_read_bit_register(acpi_enables[i], &enabled[i]);

	/* The kernel refuses to suspend without CPU 0, which is the one that the firmware runs on.
	 */
	cut.master = pecos_waking_cpu = per_cpu_ptr(states, 0);
	cut.stop = stop;
	cut.step = GATHER;
	atomic_set(&cut.workers_parked, 0);
	err = stop_machine(cut_on_this_cpu, NULL, cpu_online_mask);
	if (err || stop->report.outcome != PECOS_OUTCOME_RESUMED)
		return err;

	pm_set_resume_via_firmware();
	for (i = 0; i < ARRAY_SIZE(enabled); i++)
		if (enabled[i])
			acpi_write_bit_register(acpi_enables[i], 1);
	return 0;
}

int pecos_cut_init(void)
{
	states = alloc_percpu(struct pecos_cpu);
	return states ? 0 : -ENOMEM;
}

void pecos_cut_exit(void)
{
	free_percpu(states);
}
