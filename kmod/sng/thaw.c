// SPDX-License-Identifier: GPL-2.0
/*
 * Go thaws kernel threads before any user task runs.
 *
 * The kernel thaws both in one pass, oldest first, and does not export thaw_kernel_threads(). That
 * pass cannot be preempted on its own core. So it is enough to hold the other cores until it has
 * reached the youngest frozen kernel thread.
 */
#include <linux/sched/signal.h>
#include <linux/sched/task.h>
#include <linux/workqueue.h>
#include <trace/events/power.h>

#include "sng.h"

#define LONGEST_WAIT_FOR_CORES_NS NSEC_PER_SEC

static DEFINE_PER_CPU(struct work_struct, holders);
static atomic_t cores_to_hold;
static struct task_struct *thawer, *youngest;

static void hold_core(struct work_struct *work)
{
	preempt_disable();
	atomic_dec(&cores_to_hold);
	/* Should the thawer sleep, it may be waiting for this core. Then the order gives way. */
	while (pecos_is_frozen(youngest) && READ_ONCE(thawer->on_cpu))
		cpu_relax();
	preempt_enable();
}

static struct task_struct *get_youngest_frozen_kernel_thread(void)
{
	struct task_struct *task, *found = NULL;

	rcu_read_lock();
	for_each_process(task) if ((task->flags & PF_KTHREAD) && pecos_is_frozen(task)) found =
		task;
	if (found)
		get_task_struct(found);
	rcu_read_unlock();
	return found;
}

/* A probe runs with preemption off. */
static void on_suspend_step(void *unused, const char *step, int value, bool begins)
{
	unsigned int cpu;
	u64 deadline;

	if (current != READ_ONCE(thawer) || !begins || youngest || strcmp(step, "thaw_processes"))
		return;
	youngest = get_youngest_frozen_kernel_thread();
	if (!youngest)
		return;
	atomic_set(&cores_to_hold, num_online_cpus() - 1);
	for_each_online_cpu(cpu)
		if (cpu != smp_processor_id())
			queue_work_on(cpu, system_highpri_wq, per_cpu_ptr(&holders, cpu));
	deadline = ktime_get_mono_fast_ns() + LONGEST_WAIT_FOR_CORES_NS;
	while (atomic_read(&cores_to_hold) && ktime_get_mono_fast_ns() < deadline)
		cpu_relax();
}

void pecos_order_next_thaw(void)
{
	WRITE_ONCE(thawer, current);
}

void pecos_thaw_is_over(void)
{
	unsigned int cpu;

	if (youngest) {
		for_each_possible_cpu(cpu) flush_work(per_cpu_ptr(&holders, cpu));
		put_task_struct(youngest);
		youngest = NULL;
	}
	WRITE_ONCE(thawer, NULL);
}

int pecos_thaw_init(void)
{
	unsigned int cpu;

	for_each_possible_cpu(cpu) INIT_WORK(per_cpu_ptr(&holders, cpu), hold_core);
	return register_trace_suspend_resume(on_suspend_step, NULL);
}

void pecos_thaw_exit(void)
{
	unregister_trace_suspend_resume(on_suspend_step, NULL);
	tracepoint_synchronize_unregister();
}
