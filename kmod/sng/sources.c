// SPDX-License-Identifier: GPL-2.0
/* Warnings that come by interrupt, with no help from user space. */
#include <linux/input.h>
#include <linux/power_supply.h>
#include <linux/slab.h>

#include "sng.h"

static u32 watched;
static u64 ride_through;
static bool had_mains;

/* Swallows the press, or logind would shut the machine down after Go. */
static bool on_button(struct input_handle *handle, unsigned int type, unsigned int code, int value)
{
	if (type != EV_KEY || code != KEY_POWER)
		return false;
	if (value == 1)
		pecos_stop_begin(PECOS_SOURCE_BUTTON, PECOS_STAY_STOPPED);
	return true;
}

/* Not a keyboard's power key. */
static bool is_acpi_button(struct input_handler *handler, struct input_dev *device)
{
	return device->phys &&
	       (strstarts(device->phys, "LNXPWRBN/") || strstarts(device->phys, "PNP0C0C/"));
}

static int connect_button(struct input_handler *handler, struct input_dev *device,
			  const struct input_device_id *id)
{
	struct input_handle *handle = kzalloc(sizeof(*handle), GFP_KERNEL);
	int err;

	if (!handle)
		return -ENOMEM;
	handle->dev = device;
	handle->handler = handler;
	handle->name = handler->name;
	err = input_register_handle(handle);
	if (!err) {
		err = input_open_device(handle);
		if (!err)
			return 0;
		input_unregister_handle(handle);
	}
	kfree(handle);
	return err;
}

static void disconnect_button(struct input_handle *handle)
{
	input_close_device(handle);
	input_unregister_handle(handle);
	kfree(handle);
}

static const struct input_device_id button_ids[] = {
	{
		.flags = INPUT_DEVICE_ID_MATCH_KEYBIT,
		.keybit = { [BIT_WORD(KEY_POWER)] = BIT_MASK(KEY_POWER) },
	},
	{},
};

static struct input_handler button_handler = {
	.name = "pecos",
	.filter = on_button,
	.match = is_acpi_button,
	.connect = connect_button,
	.disconnect = disconnect_button,
	.id_table = button_ids,
};

/* Asking a supply may sleep. Only a change counts, so a machine may start on its battery. */
static void check_mains(struct work_struct *work)
{
	bool has_mains = power_supply_is_system_supplied() > 0;

	if (had_mains && !has_mains)
		pecos_stop_begin(PECOS_SOURCE_MAINS, READ_ONCE(ride_through));
	else if (!had_mains && has_mains)
		pecos_stop_cancel(BIT(PECOS_SOURCE_MAINS));
	had_mains = has_mains;
}

static DECLARE_WORK(mains_work, check_mains);

static int on_supply_change(struct notifier_block *block, unsigned long event, void *supply)
{
	queue_work(system_highpri_wq, &mains_work);
	return NOTIFY_DONE;
}

static struct notifier_block supply_notifier = { .notifier_call = on_supply_change };

int pecos_watch_sources(u32 watch, u64 ride_through_ns)
{
	u32 added = watch & ~watched, dropped = watched & ~watch;

	if (added & PECOS_WATCH_BUTTON) {
		int err = input_register_handler(&button_handler);

		if (err)
			return err;
	}
	if (dropped & PECOS_WATCH_BUTTON)
		input_unregister_handler(&button_handler);

	WRITE_ONCE(ride_through, ride_through_ns);
	if (added & PECOS_WATCH_MAINS) {
		had_mains = power_supply_is_system_supplied() > 0;
		power_supply_reg_notifier(&supply_notifier);
	}
	if (dropped & PECOS_WATCH_MAINS) {
		power_supply_unreg_notifier(&supply_notifier);
		cancel_work_sync(&mains_work);
	}
	watched = watch;
	return 0;
}
