// SPDX-License-Identifier: GPL-2.0
/* How a region shows itself: its node in /dev/pecos and its files in /sys/class/pecos. */
#include <linux/mount.h>
#include <linux/pseudo_fs.h>
#include <linux/slab.h>

#include "compat.h"
#include "region.h"

#define PECOS_FS_MAGIC 0x7065636f

static int major;
static struct vfsmount *inode_mount;

static struct pecos_region *to_region(const struct device *device)
{
	return container_of(device, struct pecos_region, device);
}

static u64 kernel_bytes(const struct pecos_region *region)
{
	const struct pecos_direct *direct = &region->direct;
	u64 log_chunks = direct->log.live_chunks + direct->log.spare_chunks;

	return sizeof(*region) + PAGE_SIZE + log_chunks * sizeof(struct pecos_log_chunk) +
	       PAGE_ALIGN((pecos_region_pages(region) + 1ULL) * sizeof(*direct->tags)) +
	       region->home->capacity * sizeof(u32);
}

void pecos_region_status(struct pecos_region *region, struct pecos_status *status)
{
	const struct pecos_direct *direct = &region->direct;

	mutex_lock(&region->lock);
	*status = (struct pecos_status){
		.size = direct->place.size,
		.executing_epoch = direct->epochs.executing,
		.written_epoch = pecos_direct_committed(direct) + pecos_direct_is_dirty(direct),
		.persisted_epoch = direct->epochs.state.persisted,
		.persisted_ns = direct->epochs.state.persisted_ns,
		.oldest_epoch = direct->epochs.state.oldest_kept,
		.keep_epochs = direct->retention.keep_epochs,
		.keep_ns = direct->retention.keep_ns,
		.epoch_ns = region->epoch_ns,
		.acs_gap = region->acs_gap,
		.error = -direct->error,
		.openers = atomic_read(&region->openers),
		.cuts_owned = !!region->cut_owner,
		.log_live_chunks = direct->log.live_chunks,
		.log_spare_chunks = direct->log.spare_chunks,
		.log_wanted_chunks = region->chunks_wanted,
		.kernel_bytes = kernel_bytes(region),
		.write_faults = region->write_faults,
		.pages_logged = direct->pages_logged,
		.bytes_logged = direct->log.bytes_appended,
		.pages_flushed = direct->pages_flushed,
		.cuts = region->cuts,
		.early_persists = region->early_persists,
		.log_waits = region->log_waits,
		.pause_last_ns = region->pause_last_ns,
		.pause_max_ns = region->pause_max_ns,
		.pause_total_ns = region->pause_total_ns,
	};
	mutex_unlock(&region->lock);
}

struct status_attribute {
	struct device_attribute attribute;
	size_t offset;
};

static size_t field_offset(struct device_attribute *attribute)
{
	return container_of(attribute, struct status_attribute, attribute)->offset;
}

static ssize_t show_field(struct device *device, struct device_attribute *attribute, char *text)
{
	struct pecos_status status;

	pecos_region_status(to_region(device), &status);
	return sysfs_emit(text, "%llu\n", *(u64 *)((char *)&status + field_offset(attribute)));
}

static ssize_t store_timing(struct device *device, struct device_attribute *attribute,
			    const char *text, size_t length)
{
	struct pecos_status status;
	int err;

	pecos_region_status(to_region(device), &status);
	err = kstrtou64(text, 10, (u64 *)((char *)&status + field_offset(attribute)));
	if (!err)
		err = pecos_region_set_timing(to_region(device), status.epoch_ns,
					      min_t(u64, status.acs_gap, U32_MAX));
	return err ?: length;
}

#define FIELD(field, mode, store)                                                                  \
	(&(&(struct status_attribute){ __ATTR(field, mode, show_field, store),                     \
				       offsetof(struct pecos_status, field) })                     \
		  ->attribute.attr)
#define COUNTER(field) FIELD(field, 0444, NULL)
#define SETTING(field) FIELD(field, 0644, store_timing)

static struct attribute *region_attrs[] = {
	COUNTER(size),
	COUNTER(executing_epoch),
	COUNTER(written_epoch),
	COUNTER(persisted_epoch),
	COUNTER(persisted_ns),
	COUNTER(oldest_epoch),
	COUNTER(keep_epochs),
	COUNTER(keep_ns),
	SETTING(epoch_ns),
	SETTING(acs_gap),
	COUNTER(error),
	COUNTER(openers),
	COUNTER(cuts_owned),
	COUNTER(log_live_chunks),
	COUNTER(log_spare_chunks),
	COUNTER(log_wanted_chunks),
	COUNTER(kernel_bytes),
	COUNTER(write_faults),
	COUNTER(pages_logged),
	COUNTER(bytes_logged),
	COUNTER(pages_flushed),
	COUNTER(cuts),
	COUNTER(early_persists),
	COUNTER(log_waits),
	COUNTER(pause_last_ns),
	COUNTER(pause_max_ns),
	COUNTER(pause_total_ns),
	NULL,
};
ATTRIBUTE_GROUPS(region);

static char *region_devnode(PECOS_DEVNODE_CONST struct device *device, umode_t *mode, kuid_t *uid,
			    kgid_t *gid)
{
	const struct pecos_region *region = to_region(device);

	/* devtmpfs takes a mode of 0 to mean 0600; the type bit keeps it from that. */
	if (mode)
		*mode = region->mode | S_IFCHR;
	if (uid)
		*uid = region->uid;
	if (gid)
		*gid = region->gid;
	return kasprintf(GFP_KERNEL, "pecos/%s", dev_name(device));
}

static void region_free(struct device *device)
{
	kfree(to_region(device));
}

static const struct device_type region_type = {
	.name = "region",
	.groups = region_groups,
	.devnode = region_devnode,
	.release = region_free,
};

static struct class region_class = {
	.name = "pecos",
};

void pecos_node_init(struct pecos_region *region, u32 slot)
{
	device_initialize(&region->device);
	region->device.class = &region_class;
	region->device.type = &region_type;
	region->device.devt = MKDEV(major, slot);
}

int pecos_node_add(struct pecos_region *region, const char *name)
{
	struct device *namesake = class_find_device_by_name(&region_class, name);
	struct inode *inode;

	if (namesake) {
		put_device(namesake);
		return -EUCLEAN;
	}
	inode = alloc_anon_inode(inode_mount->mnt_sb);
	if (IS_ERR(inode))
		return PTR_ERR(inode);
	region->inode = inode;
	return dev_set_name(&region->device, "%s", name) ?: device_add(&region->device);
}

static int init_inode_fs(struct fs_context *context)
{
	return init_pseudo(context, PECOS_FS_MAGIC) ? 0 : -ENOMEM;
}

/* No owner: the module's own mount would keep it from ever unloading. */
static struct file_system_type inode_fs = {
	.name = "pecos",
	.init_fs_context = init_inode_fs,
	.kill_sb = kill_anon_super,
};

int pecos_nodes_init(void)
{
	int err;

	inode_mount = kern_mount(&inode_fs);
	if (IS_ERR(inode_mount))
		return PTR_ERR(inode_mount);
	err = class_register(&region_class);
	if (err)
		goto unmount;
	major = __register_chrdev(0, 0, PECOS_SLOTS, "pecos", &pecos_region_operations);
	if (major >= 0)
		return 0;

	err = major;
	class_unregister(&region_class);
unmount:
	kern_unmount(inode_mount);
	return err;
}

void pecos_nodes_exit(void)
{
	__unregister_chrdev(major, 0, PECOS_SLOTS, "pecos");
	class_unregister(&region_class);
	kern_unmount(inode_mount);
}
