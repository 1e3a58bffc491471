// SPDX-License-Identifier: GPL-2.0
/*
 * Makes RCU's grace periods short while devices stop.
 *
 * A suspend expedites synchronize_rcu(), but not call_rcu(), on which a disk's queue waits when it
 * freezes. That advances only at ticks, and takes four or five of them: alone more than the hold-up
 * time. So a fast timer on each core does what the tick would, which is always safe to do early.
 */
#include <linux/hrtimer.h>
#include <linux/interrupt.h>
#include <linux/kernel_stat.h>

#include "compat.h"
#include "sng.h"

#define PERIOD_NS (250 * NSEC_PER_USEC)

static DEFINE_PER_CPU(struct hrtimer, pumps);
static struct cpumask pumping;

static enum hrtimer_restart pump(struct hrtimer *timer)
{
	rcu_force_quiescent_state();
	or_softirq_pending(BIT(RCU_SOFTIRQ));
	hrtimer_forward_now(timer, PERIOD_NS);
	return HRTIMER_RESTART;
}

static void start_here(void *unused)
{
	struct hrtimer *timer = this_cpu_ptr(&pumps);

	/* With rcutree.use_softirq=0 this softirq has no handler, and has never run. */
	if (!kstat_softirqs_cpu(RCU_SOFTIRQ, smp_processor_id()))
		return;
	hrtimer_init(timer, CLOCK_MONOTONIC, HRTIMER_MODE_REL_PINNED_HARD);
	timer->function = pump;
	hrtimer_start(timer, PERIOD_NS, HRTIMER_MODE_REL_PINNED_HARD);
	cpumask_set_cpu(smp_processor_id(), &pumping);
}

void pecos_rcu_pump_start(void)
{
	on_each_cpu(start_here, NULL, true);
}

void pecos_rcu_pump_stop(void)
{
	unsigned int cpu;

	for_each_cpu(cpu, &pumping)
		hrtimer_cancel(per_cpu_ptr(&pumps, cpu));
	cpumask_clear(&pumping);
}
