// SPDX-License-Identifier: GPL-2.0
/*
 * Trouble for a Stop, set through /sys/module/pecos_faults/parameters:
 *   mains	whether the machine's one power supply is online
 *   trouble	what its driver does once, at the next suspend
 *   stick	writing keeps the writer in the kernel for that many milliseconds
 *   watch_thaw	whether to count, in early_runs, user tasks that run while a kernel thread is frozen
 */
#include <linux/delay.h>
#include <linux/freezer.h>
#include <linux/kthread.h>
#include <linux/module.h>
#include <linux/platform_device.h>
#include <linux/power_supply.h>
#include <linux/suspend.h>
#include <linux/tracepoint.h>

static struct platform_device *device;
static struct power_supply *supply;
static bool mains = true;
static char trouble[32];

static int set_mains(const char *text, const struct kernel_param *parameter)
{
	int err = kstrtobool(text, &mains);

	if (supply)
		power_supply_changed(supply);
	return err;
}

static int stick(const char *text, const struct kernel_param *parameter)
{
	unsigned int milliseconds;
	int err = kstrtouint(text, 10, &milliseconds);

	if (!err)
		msleep(milliseconds);
	return err;
}

static struct task_struct *bystander;
static unsigned int early_runs;

static int stand_by(void *unused)
{
	set_freezable();
	while (!kthread_freezable_should_stop(NULL))
		schedule_timeout_interruptible(HZ);
	return 0;
}

static bool bystander_is_frozen(void)
{
	return READ_ONCE(bystander->__state) & TASK_FROZEN;
}

/* It is the youngest task, and so the last to thaw. This gives the others time to run first. */
static void on_waking(void *unused, struct task_struct *task)
{
	if (task == bystander && bystander_is_frozen() && (current->flags & PF_SUSPEND_TASK))
		mdelay(200);
}

static void on_switch(void *unused, bool preempted, struct task_struct *from,
		      struct task_struct *to, unsigned int state)
{
	if (!(to->flags & (PF_KTHREAD | PF_SUSPEND_TASK)) && bystander_is_frozen())
		early_runs++;
}

static void set_probe(struct tracepoint *tracepoint, void *on)
{
	void *probe = NULL;

	if (!strcmp(tracepoint->name, "sched_waking"))
		probe = on_waking;
	if (!strcmp(tracepoint->name, "sched_switch"))
		probe = on_switch;
	if (probe && *(bool *)on)
		tracepoint_probe_register(tracepoint, probe, NULL);
	else if (probe)
		tracepoint_probe_unregister(tracepoint, probe, NULL);
}

static int watch_thaw(const char *text, const struct kernel_param *parameter)
{
	static bool watching;
	bool on;

	if (kstrtobool(text, &on) || on == watching)
		return -EINVAL;
	if (on) {
		bystander = kthread_run(stand_by, NULL, "bystander");
		if (IS_ERR(bystander))
			return PTR_ERR(bystander);
	}
	for_each_kernel_tracepoint(set_probe, &on);
	if (!on) {
		tracepoint_synchronize_unregister();
		kthread_stop(bystander);
	}
	watching = on;
	return 0;
}

module_param_call(watch_thaw, watch_thaw, NULL, NULL, 0200);
module_param(early_runs, uint, 0400);
module_param_call(mains, set_mains, NULL, NULL, 0200);
module_param_call(stick, stick, NULL, NULL, 0200);
module_param_string(trouble, trouble, sizeof(trouble), 0600);

static bool take(const char *kind)
{
	if (!sysfs_streq(trouble, kind))
		return false;
	trouble[0] = '\0';
	return true;
}

static int on_prepare(struct device *unused)
{
	if (take("mains-flips")) {
		set_mains(mains ? "0" : "1", NULL);
		msleep(500);
	}
	return take("refuse-prepare") ? -EIO : 0;
}

static int on_suspend(struct device *unused)
{
	if (take("wakeup"))
		pm_system_wakeup();
	return take("refuse-suspend") ? -EIO : 0;
}

static int on_suspend_noirq(struct device *unused)
{
	return take("refuse-noirq") ? -EIO : 0;
}

static const struct dev_pm_ops operations = {
	.prepare = on_prepare,
	.suspend = on_suspend,
	.suspend_noirq = on_suspend_noirq,
};

static struct platform_driver driver = { .driver = { .name = "faulty", .pm = &operations } };

static int get_online(struct power_supply *unused, enum power_supply_property property,
		      union power_supply_propval *value)
{
	value->intval = mains;
	return property == POWER_SUPPLY_PROP_ONLINE ? 0 : -EINVAL;
}

static const enum power_supply_property properties[] = { POWER_SUPPLY_PROP_ONLINE };

static const struct power_supply_desc description = {
	.name = "mains",
	.type = POWER_SUPPLY_TYPE_MAINS,
	.properties = properties,
	.num_properties = ARRAY_SIZE(properties),
	.get_property = get_online,
};

/* It is never unloaded: a test's VM is thrown away. */
static int __init faults_init(void)
{
	int err = platform_driver_register(&driver);

	if (err)
		return err;
	device = platform_device_register_simple("faulty", 0, NULL, 0);
	if (IS_ERR(device))
		return PTR_ERR(device);
	supply = power_supply_register(NULL, &description, NULL);
	return PTR_ERR_OR_ZERO(supply);
}
module_init(faults_init);

MODULE_DESCRIPTION("Faults for testing Stop-and-Go");
MODULE_LICENSE("GPL");
