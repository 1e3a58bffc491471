/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Stop-and-Go.
 *
 * One thread runs a Stop from end to end. It enters the kernel's suspend-to-idle path, which brings
 * tasks to rest and calls the drivers in order but leaves the cores online. A device of ours, the
 * anchor, is put at the head of the kernel's list, so it is prepared first, suspended last and
 * completed last. Its callbacks do what a suspend does not:
 *
 *   prepare		tasks are at rest: persist the regions, and say so in the pool
 *   suspend_noirq	devices are stopped: draw the EP-cut. It returns at Go.
 *   complete		devices are back, tasks not yet: take back what the pool says
 *
 * Whatever fails, the kernel unwinds as from a failed suspend, which includes the last of these.
 */
#ifndef PECOS_SNG_H
#define PECOS_SNG_H

#include <linux/device.h>
#include <linux/wait.h>

#include "uapi/pecos_sng.h"

/* A Stop under way. */
struct pecos_stop {
	struct pecos_power_settings settings;
	struct pecos_stop_report report;
	u64 go_after_ns;
	u64 phase_began;
	u64 cut_id;
	bool may_go; /* through the loader */
	struct pecos_medium *pool;
	unsigned long slots_behind[BITS_TO_LONGS(1024)];
};

static inline void pecos_end_phase(struct pecos_stop *stop, enum pecos_phase phase)
{
	u64 now = ktime_get_mono_fast_ns();

	stop->report.phase_ns[phase] += now - stop->phase_began;
	stop->phase_began = now;
}

static inline bool pecos_is_frozen(const struct task_struct *task)
{
	return READ_ONCE(task->__state) & TASK_FROZEN;
}

/* node.c */
int pecos_power_init(void);
void pecos_power_exit(void);
bool pecos_listeners_are_ready(void);

/* stop.c */
extern wait_queue_head_t pecos_power_wait; /* a Stop began or ended */
/* Odd during a Stop. */
unsigned long pecos_stop_sequence(void);
int pecos_stop_configure(const struct pecos_power_settings *settings);
int pecos_stop_arm(void);
void pecos_stop_disarm(void);
/* In any context, once armed. Returns the Stop's sequence number, or -EBUSY. */
long pecos_stop_begin(enum pecos_source source, u64 go_after_ns);
/* In any context. Unwinds a Stop from one of @sources, a bit for each. */
int pecos_stop_cancel(unsigned long sources);
void pecos_stop_status(struct pecos_power_status *status);
int pecos_stop_device(u32 index, struct pecos_device_block *block);

/* suspend.c */
int pecos_suspend_init(void);
void pecos_suspend_exit(void);
/* From Drive-to-Idle to the end of Go. Fills in the outcome. */
void pecos_stop_and_go(struct pecos_stop *stop);
/* In any context. The first reason given is kept. */
__printf(1, 2) void pecos_unwind(const char *format, ...);
bool pecos_is_unwinding(void);
void pecos_forget_unwinding(void);

/* thaw.c */
int pecos_thaw_init(void);
void pecos_thaw_exit(void);
/* Around one suspend, on the thread that calls it. */
void pecos_order_next_thaw(void);
void pecos_thaw_is_over(void);

/* devices.c */
int pecos_devices_init(void);
void pecos_devices_exit(void);
void pecos_devices_forget(void);
void pecos_devices_start_recording(const struct device *except);
void pecos_devices_stop_recording(void);
void pecos_devices_summarize(struct pecos_stop_report *report);
const struct pecos_device_block *pecos_device_block(u32 index);

/* rcu_pump.c. Stopping one that does not run does nothing. */
void pecos_rcu_pump_start(void);
void pecos_rcu_pump_stop(void);

/* regions.c */
void pecos_regions_warn(void);
bool pecos_sections_have_ended(void);
/* The rest only while user tasks are at rest. */
int pecos_regions_persist(struct pecos_stop *stop);
void pecos_ep_cut_write(const struct pecos_stop *stop, enum pecos_outcome outcome);
bool pecos_ep_cut_stands(const struct pecos_stop *stop);
void pecos_ep_cut_erase(struct pecos_stop *stop);

/* cut.c */
int pecos_cut_init(void);
void pecos_cut_exit(void);
/* With devices stopped. Returns at Go, with the outcome filled in, or else with an error. */
int pecos_draw_cut(struct pecos_stop *stop);

/* boot_area.c */
void pecos_boot_area_init(void);
void pecos_boot_area_exit(void);
enum pecos_go pecos_go_readiness(void);
enum pecos_cold_boot pecos_cold_boot_reason(void);
/* The rest only if Go is ready. */
void pecos_write_control_block(void);
void pecos_set_boot_state(u32 state);

/* sources.c */
int pecos_watch_sources(u32 watch, u64 ride_through_ns);

#endif /* PECOS_SNG_H */
