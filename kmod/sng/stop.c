// SPDX-License-Identifier: GPL-2.0
/* The thread that takes a warning through a Stop, and what is known of the last one. */
#include <linux/delay.h>
#include <linux/kthread.h>
#include <linux/module.h>

#include "boot_area.h"
#include "sng.h"

#define GRACE_POLL_US 250

DECLARE_WAIT_QUEUE_HEAD(pecos_power_wait);

static DEFINE_MUTEX(setup_lock);
static struct task_struct *thread;

static DEFINE_SPINLOCK(state_lock); /* the rest, but for what the thread does with the Stop */
static unsigned long sequence;
static struct pecos_stop stop;
static struct pecos_stop_report last;
static struct warning {
	bool waiting;
	enum pecos_source source;
	u64 go_after_ns;
} next;
static struct pecos_power_settings settings = {
	.hold_up_ns = PECOS_DEFAULT_HOLD_UP_NS,
	.grace_ns = PECOS_DEFAULT_GRACE_NS,
	.patience_ns = PECOS_DEFAULT_PATIENCE_NS,
	.ride_through_ns = PECOS_DEFAULT_RIDE_THROUGH_NS,
};

unsigned long pecos_stop_sequence(void)
{
	return READ_ONCE(sequence);
}

static long begin_locked(enum pecos_source source, u64 go_after_ns)
{
	if ((sequence & 1) || !try_module_get(THIS_MODULE))
		return -EBUSY;
	memset(&stop, 0, sizeof(stop));
	stop.settings = settings;
	stop.go_after_ns = go_after_ns;
	stop.phase_began = ktime_get_mono_fast_ns();
	stop.report.source = source;
	stop.report.warned_ns = ktime_get_real_ns();
	stop.report.hold_up_ns = settings.hold_up_ns;
	pecos_forget_unwinding();
	smp_store_release(&sequence, sequence + 1);
	return sequence;
}

/* Not if it is a test, has been called off, or is already on its way back. */
static bool stop_answers_warning(void)
{
	return stop.go_after_ns && !pecos_is_unwinding() && !READ_ONCE(stop.report.outcome);
}

long pecos_stop_begin(enum pecos_source source, u64 go_after_ns)
{
	unsigned long flags;
	long begun;

	spin_lock_irqsave(&state_lock, flags);
	begun = begin_locked(source, go_after_ns);
	/* A command is told, and can try again. An interrupt comes only once. */
	if (begun < 0 && source != PECOS_SOURCE_COMMAND && !stop_answers_warning())
		next = (struct warning){ true, source, go_after_ns };
	spin_unlock_irqrestore(&state_lock, flags);
	wake_up_all(&pecos_power_wait);
	return begun;
}

int pecos_stop_cancel(unsigned long sources)
{
	unsigned long flags;
	int err = -ESRCH;

	spin_lock_irqsave(&state_lock, flags);
	if (sources & BIT(next.source))
		next.waiting = false;
	if ((sequence & 1) && (sources & BIT(stop.report.source))) {
		pecos_unwind("the power came back");
		err = 0;
	}
	spin_unlock_irqrestore(&state_lock, flags);
	return err;
}

static bool grace_may_end(void)
{
	return pecos_is_unwinding() || (pecos_listeners_are_ready() && pecos_sections_have_ended());
}

static void give_grace(void)
{
	u64 deadline = stop.phase_began + stop.settings.grace_ns;

	pecos_regions_warn();
	while (!grace_may_end() && ktime_get_mono_fast_ns() < deadline)
		usleep_range_state(GRACE_POLL_US, GRACE_POLL_US, TASK_IDLE);
	pecos_end_phase(&stop, PECOS_PHASE_GRACE);
}

static void log_outcome(const struct pecos_stop_report *report)
{
	u64 total = 0;
	int phase;

	for (phase = 0; phase <= PECOS_PHASE_EP_CUT; phase++)
		total += report->phase_ns[phase];
	if (report->outcome == PECOS_OUTCOME_UNWOUND)
		pr_warn("the Stop was unwound: %s\n", report->message);
	else
		pr_info("stopped in %llu us, and %s\n", total / NSEC_PER_USEC,
			report->outcome == PECOS_OUTCOME_RESUMED
				? "resumed after a loss of power"
				: "went on without a loss of power");
}

static void run_stop(void)
{
	bool has_loader = pecos_go_readiness() == PECOS_GO_READY;

	if (has_loader)
		pecos_set_boot_state(PECOS_STATE_STOPPING);
	give_grace();
	pecos_stop_and_go(&stop);
	if (has_loader || stop.may_go)
		pecos_set_boot_state(PECOS_STATE_RUNNING);
	/* The power may yet fail. */
	if (stop.report.outcome == PECOS_OUTCOME_UNWOUND)
		pecos_regions_warn();
	log_outcome(&stop.report);

	spin_lock_irq(&state_lock);
	last = stop.report;
	WRITE_ONCE(sequence, sequence + 1);
	if (next.waiting)
		begin_locked(next.source, next.go_after_ns);
	next.waiting = false;
	spin_unlock_irq(&state_lock);
	wake_up_all(&pecos_power_wait);
	module_put(THIS_MODULE);
}

static int serve_warnings(void *unused)
{
	for (;;) {
		wait_event_idle(pecos_power_wait,
				(smp_load_acquire(&sequence) & 1) || kthread_should_stop());
		if (kthread_should_stop())
			return 0;
		run_stop();
	}
}

static int arm(void)
{
	struct task_struct *started;
	int err;

	if (thread)
		return 0;
	err = pecos_cut_init();
	if (err)
		return err;
	err = pecos_devices_init();
	if (err)
		goto exit_cut;
	err = pecos_suspend_init();
	if (err)
		goto exit_devices;
	started = kthread_run(serve_warnings, NULL, "pecos-stop");
	if (!IS_ERR(started)) {
		thread = started;
		sched_set_fifo(thread);
		return 0;
	}

	err = PTR_ERR(started);
	pecos_suspend_exit();
exit_devices:
	pecos_devices_exit();
exit_cut:
	pecos_cut_exit();
	return err;
}

int pecos_stop_arm(void)
{
	int err;

	mutex_lock(&setup_lock);
	err = arm();
	mutex_unlock(&setup_lock);
	return err;
}

void pecos_stop_disarm(void)
{
	if (!thread)
		return;
	pecos_watch_sources(0, 0);
	kthread_stop(thread);
	pecos_suspend_exit();
	pecos_devices_exit();
	pecos_cut_exit();
}

static bool settings_are_valid(const struct pecos_power_settings *wanted)
{
	return wanted->hold_up_ns && wanted->hold_up_ns <= PECOS_MAX_POWER_NS &&
	       wanted->grace_ns <= PECOS_MAX_POWER_NS &&
	       wanted->ride_through_ns <= PECOS_MAX_POWER_NS && wanted->patience_ns &&
	       wanted->patience_ns <= PECOS_MAX_PATIENCE_NS &&
	       !(wanted->watch & ~(PECOS_WATCH_BUTTON | PECOS_WATCH_MAINS)) &&
	       !memchr_inv(wanted->reserved, 0, sizeof(wanted->reserved));
}

int pecos_stop_configure(const struct pecos_power_settings *wanted)
{
	int err;

	if (!settings_are_valid(wanted))
		return -EINVAL;
	mutex_lock(&setup_lock);
	err = arm() ?: pecos_watch_sources(wanted->watch, wanted->ride_through_ns);
	if (!err) {
		spin_lock_irq(&state_lock);
		settings = *wanted;
		spin_unlock_irq(&state_lock);
	}
	mutex_unlock(&setup_lock);
	return err;
}

void pecos_stop_status(struct pecos_power_status *status)
{
	memset(status, 0, sizeof(*status));
	status->go = pecos_go_readiness();
	status->cold_boot = pecos_cold_boot_reason();
	spin_lock_irq(&state_lock);
	status->settings = settings;
	status->stops = sequence / 2;
	status->last = last;
	spin_unlock_irq(&state_lock);
}

int pecos_stop_device(u32 index, struct pecos_device_block *block)
{
	const struct pecos_device_block *found;

	spin_lock_irq(&state_lock);
	found = sequence & 1 ? NULL : pecos_device_block(index);
	if (found)
		*block = *found;
	spin_unlock_irq(&state_lock);
	return found ? 0 : -ENOENT;
}
