// SPDX-License-Identifier: GPL-2.0
/* Device control blocks: the outcome and time of each device's callbacks, from their tracepoints.
 */
#include <linux/hash.h>
#include <linux/slab.h>
#include <linux/tracepoint.h>

#include "sng.h"

/* Only devices that have callbacks count. Any beyond this many are stopped, but not recorded. */
#define MOST_DEVICES 4096U
#define INDEX_BITS 13U

struct entry {
	const struct device *device;
	u64 began;
	struct pecos_device_block block;
};

static struct table {
	u16 index[1U << INDEX_BITS]; /* an entry's place plus one */
	struct entry entries[MOST_DEVICES];
} * table;

static u32 count;
static const struct device *unrecorded;
static enum {
	OFF,
	STOPPING,
	GOING
} recording;

static u16 *place_of(const struct device *device)
{
	u32 i = hash_ptr(device, INDEX_BITS);

	while (table->index[i] && table->entries[table->index[i] - 1].device != device)
		i = (i + 1) % ARRAY_SIZE(table->index);
	return &table->index[i];
}

static struct entry *entry_of(const struct device *device)
{
	u16 place;

	if (READ_ONCE(recording) == OFF || device->power.no_pm_callbacks || device == unrecorded)
		return NULL;
	place = *place_of(device);
	return place ? &table->entries[place - 1] : NULL;
}

/* Devices are prepared one at a time and before all else, so the table needs no lock. */
static void add_entry(const struct device *device)
{
	struct entry *entry = &table->entries[count];

	if (count == MOST_DEVICES || *place_of(device))
		return;
	*entry = (struct entry){ .device = device };
	strscpy(entry->block.name, dev_name(device), sizeof(entry->block.name));
	strscpy(entry->block.driver, dev_driver_string(device), sizeof(entry->block.driver));
	*place_of(device) = ++count;
}

static void on_callback_start(void *unused, struct device *device, const char *kind, int event)
{
	struct entry *entry;

	if (READ_ONCE(recording) == STOPPING && event == PM_EVENT_SUSPEND &&
	    !device->power.is_prepared && !device->power.no_pm_callbacks && device != unrecorded)
		add_entry(device);
	entry = entry_of(device);
	if (!entry)
		return;
	/* After a refusal the kernel turns back without telling us. */
	if (event == PM_EVENT_RESUME)
		WRITE_ONCE(recording, GOING);
	entry->began = ktime_get_mono_fast_ns();
}

static void on_callback_end(void *unused, struct device *device, int result)
{
	struct entry *entry = entry_of(device);
	bool stopping = READ_ONCE(recording) == STOPPING;

	if (!entry)
		return;
	*(stopping ? &entry->block.stop_ns : &entry->block.go_ns) +=
		ktime_get_mono_fast_ns() - entry->began;
	/* From prepare, a positive result is a hint and EAGAIN asks for another try. */
	if (result >= 0 || (result == -EAGAIN && !device->power.is_prepared) || entry->block.error)
		return;
	entry->block.error = result;
	if (stopping)
		pecos_unwind("device %s (%s) refused with error %d", entry->block.name,
			     entry->block.driver, result);
}

void pecos_devices_forget(void)
{
	count = 0;
}

void pecos_devices_start_recording(const struct device *except)
{
	memset(table->index, 0, sizeof(table->index));
	count = 0;
	unrecorded = except;
	WRITE_ONCE(recording, STOPPING);
}

void pecos_devices_stop_recording(void)
{
	WRITE_ONCE(recording, OFF);
}

const struct pecos_device_block *pecos_device_block(u32 index)
{
	return index < count ? &table->entries[index].block : NULL;
}

void pecos_devices_summarize(struct pecos_stop_report *report)
{
	struct pecos_device_block *slowest = report->slowest;
	u32 i, rank;

	report->devices = count;
	memset(slowest, 0, sizeof(report->slowest));
	for (i = 0; i < count; i++) {
		const struct pecos_device_block *block = &table->entries[i].block;

		for (rank = PECOS_SLOWEST_DEVICES;
		     rank && block->stop_ns > slowest[rank - 1].stop_ns; rank--)
			if (rank < PECOS_SLOWEST_DEVICES)
				slowest[rank] = slowest[rank - 1];
		if (rank < PECOS_SLOWEST_DEVICES)
			slowest[rank] = *block;
	}
}

/* The kernel does not export these two by name. */
static struct probe {
	const char *name;
	void *function;
	struct tracepoint *attached;
} probes[] = {
	{ "device_pm_callback_start", on_callback_start },
	{ "device_pm_callback_end", on_callback_end },
};

static void attach_probe(struct tracepoint *tracepoint, void *unused)
{
	struct probe *probe;

	for (probe = probes; probe < probes + ARRAY_SIZE(probes); probe++)
		if (!strcmp(tracepoint->name, probe->name) &&
		    !tracepoint_probe_register(tracepoint, probe->function, NULL))
			probe->attached = tracepoint;
}

int pecos_devices_init(void)
{
	table = kvmalloc(sizeof(*table), GFP_KERNEL);
	if (!table)
		return -ENOMEM;
	for_each_kernel_tracepoint(attach_probe, NULL);
	if (probes[0].attached && probes[1].attached)
		return 0;
	pecos_devices_exit();
	return -EOPNOTSUPP;
}

void pecos_devices_exit(void)
{
	struct probe *probe;

	for (probe = probes; probe < probes + ARRAY_SIZE(probes); probe++) {
		if (probe->attached)
			tracepoint_probe_unregister(probe->attached, probe->function, NULL);
		probe->attached = NULL;
	}
	tracepoint_synchronize_unregister();
	kvfree(table);
}
