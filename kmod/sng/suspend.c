// SPDX-License-Identifier: GPL-2.0
/* Drive-to-Idle, Auto-Stop and their undoing: the way through the kernel's suspend path. */
#include <linux/async.h>
#include <linux/file.h>
#include <linux/freezer.h>
#include <linux/fs.h>
#include <linux/pm_domain.h>
#include <linux/sched/signal.h>
#include <linux/suspend.h>

#include "sng.h"

/* A key press or a network packet may abort a suspend. It must not call off a Stop. */
#define MOST_TRIES 4

static struct device *anchor;
static struct pecos_stop *stop;
static struct task_struct *stopper;

static DEFINE_SPINLOCK(reason_lock);
static char reason[sizeof_field(struct pecos_stop_report, message)];

void pecos_unwind(const char *format, ...)
{
	unsigned long flags;
	va_list arguments;

	va_start(arguments, format);
	spin_lock_irqsave(&reason_lock, flags);
	if (!reason[0])
		vsnprintf(reason, sizeof(reason), format, arguments);
	spin_unlock_irqrestore(&reason_lock, flags);
	va_end(arguments);
	if (READ_ONCE(stopper))
		pm_system_wakeup();
}

bool pecos_is_unwinding(void)
{
	return READ_ONCE(reason[0]);
}

void pecos_forget_unwinding(void)
{
	WRITE_ONCE(reason[0], '\0');
}

static void on_patience_lost(struct timer_list *timer)
{
	struct task_struct *process, *task;

	rcu_read_lock();
	for_each_process_thread(process, task)
		if (freezing(task) && !pecos_is_frozen(task))
			pecos_unwind("task %s (%d) is stuck in the kernel", task->comm, task->pid);
	rcu_read_unlock();
	pecos_unwind("the kernel's own work did not come to rest in time");
	/* The freezer forgets a wakeup that came before it began. */
	mod_timer(timer, jiffies + HZ / 10);
}

static DEFINE_TIMER(patience_timer, on_patience_lost);

/* The anchor takes no part in an ordinary suspend. */
static bool is_ours(void)
{
	return current == READ_ONCE(stopper);
}

static void put_anchor_first(struct device *device, void *done)
{
	if (!*(bool *)done && device != anchor)
		list_move_tail(&anchor->power.entry, &device->power.entry);
	*(bool *)done = true;
}

/* Here no other suspend can be under way, so the kernel's list of devices is whole. */
static int on_suspend_event(struct notifier_block *block, unsigned long event, void *unused)
{
	bool done = false;

	if (event == PM_SUSPEND_PREPARE && is_ours())
		dpm_for_each_dev(&done, put_anchor_first);
	return NOTIFY_DONE;
}

static struct notifier_block suspend_notifier = { .notifier_call = on_suspend_event };

static int on_tasks_at_rest(struct device *device)
{
	if (!is_ours())
		return 0;
	del_timer_sync(&patience_timer);
	pecos_end_phase(stop, PECOS_PHASE_DRIVE_TO_IDLE);

	if (pecos_regions_persist(stop)) {
		pecos_unwind("a task came to rest in the middle of a call to the module");
		return 0;
	}
	pecos_end_phase(stop, PECOS_PHASE_REGIONS);
	pecos_ep_cut_write(stop, PECOS_OUTCOME_REGIONS_PERSISTED);
	pecos_end_phase(stop, PECOS_PHASE_REGIONS);

	/* Drivers must expect their devices to lose power, as in suspend-to-RAM. */
	pm_suspend_target_state = PM_SUSPEND_MEM;
	pm_suspend_clear_flags();
	pm_set_suspend_via_firmware();
	pecos_devices_start_recording(anchor);
	pecos_rcu_pump_start();
	if (pecos_is_unwinding())
		pm_system_wakeup();
	return 0;
}

static int on_devices_stopped(struct device *device)
{
	int err;

	if (!is_ours())
		return 0;
	async_synchronize_full();
	pecos_rcu_pump_stop();
	pecos_devices_summarize(&stop->report);
	pecos_end_phase(stop, PECOS_PHASE_AUTO_STOP);

	/* Asked again, now that no task can change the answer. */
	stop->may_go = pecos_go_readiness() == PECOS_GO_READY;
	err = pecos_draw_cut(stop);
	if (err && err != -EBUSY)
		pecos_unwind("the kernel's core refused with error %d", err);
	pecos_end_phase(stop, err ? PECOS_PHASE_EP_CUT : PECOS_PHASE_GO_CORES);
	/* With this pending, the kernel turns back without going idle. */
	pm_system_wakeup();
	return 0;
}

static void on_devices_back(struct device *device)
{
	if (!is_ours())
		return;
	pecos_rcu_pump_stop();
	pecos_devices_stop_recording();
	pecos_ep_cut_erase(stop);
	pecos_end_phase(stop,
			stop->report.outcome ? PECOS_PHASE_GO_DEVICES : PECOS_PHASE_AUTO_STOP);
}

static struct dev_pm_domain anchor_domain = {
	.ops.prepare = on_tasks_at_rest,
	.ops.suspend_noirq = on_devices_stopped,
	.ops.complete = on_devices_back,
};

/* There is no time to sync filesystems, and this file is the only switch. Returns what it said. */
static char set_sync_on_suspend(char setting)
{
	struct file *file = filp_open("/sys/power/sync_on_suspend", O_RDWR, 0);
	char before = setting;
	loff_t start = 0;

	if (IS_ERR(file))
		return setting;
	kernel_read(file, &before, 1, &start);
	start = 0;
	if (before != setting)
		kernel_write(file, &setting, 1, &start);
	fput(file);
	return before;
}

static int try_to_stop(void)
{
	int err;

	mod_timer(&patience_timer, jiffies + nsecs_to_jiffies(stop->settings.patience_ns) + 1);
	pecos_order_next_thaw();
	err = pm_suspend(PM_SUSPEND_TO_IDLE);
	pecos_thaw_is_over();
	if (del_timer_sync(&patience_timer))
		pecos_end_phase(stop, PECOS_PHASE_DRIVE_TO_IDLE);
	return err;
}

void pecos_stop_and_go(struct pecos_stop *under_way)
{
	struct pecos_stop_report *report = &under_way->report;
	char sync_before = set_sync_on_suspend('0');
	int tries, err = 0;

	stop = under_way;
	pecos_devices_forget();
	/*
	 * A switch of consoles waits for a worker of ordinary priority, and perhaps for a display
	 * server. With this the kernel switches only if a display driver has asked for it.
	 */
	pm_vt_switch_required(anchor, false);
	WRITE_ONCE(stopper, current);
	for (tries = 0; tries < MOST_TRIES && !report->outcome && !pecos_is_unwinding(); tries++)
		err = try_to_stop();
	WRITE_ONCE(stopper, NULL);
	pm_vt_switch_unregister(anchor);

	if (report->outcome) {
		pecos_end_phase(stop, PECOS_PHASE_GO_TASKS);
	} else {
		if (!err || err == -EBUSY)
			pecos_unwind("wakeup events, or another suspend, kept getting in the way");
		pecos_unwind("the kernel would not suspend: error %d", err);
		report->outcome = PECOS_OUTCOME_UNWOUND;
		strscpy(report->message, reason, sizeof(report->message));
	}
	pecos_devices_summarize(report);
	if (sync_before != '0')
		set_sync_on_suspend(sync_before);
}

int pecos_suspend_init(void)
{
	int err = pecos_thaw_init();

	if (err)
		return err;
	anchor = root_device_register("pecos-stop");
	if (IS_ERR(anchor)) {
		pecos_thaw_exit();
		return PTR_ERR(anchor);
	}
	dev_pm_domain_set(anchor, &anchor_domain);
	register_pm_notifier(&suspend_notifier);
	/* Or else each Stop would begin by patching the kernel's text on every core. */
	static_branch_inc(&freezer_active);
	return 0;
}

void pecos_suspend_exit(void)
{
	static_branch_dec(&freezer_active);
	unregister_pm_notifier(&suspend_notifier);
	root_device_unregister(anchor);
	pecos_thaw_exit();
}
