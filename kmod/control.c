// SPDX-License-Identifier: GPL-2.0
/*
 * The node through which pecosd lends the pool and supplies the logs. Closing it detaches nothing,
 * so writers outlive the daemon. No call here waits for a writer: one user cannot stall the daemon.
 */
#include <linux/file.h>
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/nospec.h>
#include <linux/poll.h>

#include "control.h"
#include "epoch/region.h"

static struct pecos_medium *pool; /* under pecos_regions_lock */
static atomic_t daemon_present;
static DECLARE_BITMAP(requests, PECOS_SLOTS);
static DECLARE_WAIT_QUEUE_HEAD(daemon_wait);

struct pecos_medium *pecos_lent_pool(void)
{
	return pool;
}

void pecos_ask_daemon(u32 slot)
{
	if (!test_and_set_bit(slot, requests))
		wake_up(&daemon_wait);
}

bool pecos_daemon_is_present(void)
{
	return atomic_read(&daemon_present);
}

static long next_request(u32 __user *argument)
{
	static u32 next; /* round robin, so that a busy region starves no other */
	u32 slot = find_next_bit_wrap(requests, PECOS_SLOTS, next);

	if (slot >= PECOS_SLOTS)
		return -EAGAIN;
	if (put_user(slot, argument))
		return -EFAULT;
	clear_bit(slot, requests);
	next = slot + 1;
	return 0;
}

static long lend_pool(const void __user *argument)
{
	struct pecos_mapping mapping;
	struct pecos_medium *pinned;

	if (copy_from_user(&mapping, argument, sizeof(mapping)))
		return -EFAULT;
	if (pool)
		return -EBUSY;
	pinned = pecos_pool_pin(mapping.address, mapping.length);
	if (IS_ERR(pinned))
		return PTR_ERR(pinned);
	pool = pinned;
	return 0;
}

static long reopen_pool(void)
{
	int fd = get_unused_fd_flags(O_CLOEXEC);

	if (fd >= 0)
		fd_install(fd, get_file(pool->file));
	return fd;
}

static long release_pool(void)
{
	u32 slot;

	for (slot = 0; slot < PECOS_SLOTS; slot++)
		if (pecos_regions[slot] && atomic_read(&pecos_regions[slot]->openers))
			return -EBUSY;
	for (slot = 0; slot < PECOS_SLOTS; slot++)
		if (pecos_regions[slot])
			pecos_region_detach(pecos_regions[slot]);
	bitmap_zero(requests, PECOS_SLOTS);
	pecos_shadow_release();
	pecos_pool_unpin(pool);
	pool = NULL;
	return 0;
}

static long report_status(struct pecos_region *region, struct pecos_slot_status __user *argument)
{
	struct pecos_status status;
	u32 reserved;

	if (get_user(reserved, &argument->reserved))
		return -EFAULT;
	if (reserved)
		return -EINVAL;
	pecos_region_status(region, &status);
	return copy_to_user(&argument->status, &status, sizeof(status)) ? -EFAULT : 0;
}

static long move_chunk(struct pecos_region *region, unsigned int command, u32 __user *argument)
{
	u32 chunk;
	int err;

	if (get_user(chunk, argument))
		return -EFAULT;
	if (command == PECOS_CTL_SUPPLY)
		return pecos_region_supply(region, chunk);
	/* Fail before taking a chunk that the caller would never hear of. */
	err = put_user(chunk, argument) ?: pecos_region_reclaim(region, &chunk);
	return err ?: put_user(chunk, argument);
}

/* The argument of each of these starts with a slot. */
static long slot_command(unsigned int command, void __user *argument)
{
	struct pecos_region *region;
	u32 slot;

	if (get_user(slot, (u32 __user *)argument))
		return -EFAULT;
	if (slot >= PECOS_SLOTS)
		return -EINVAL;
	slot = array_index_nospec(slot, PECOS_SLOTS);
	region = pecos_regions[slot];
	if (command == PECOS_CTL_ATTACH)
		return region ? -EEXIST : pecos_region_attach(pool, slot);
	if (!region)
		return -ENOENT;

	switch (command) {
	case PECOS_CTL_DETACH:
		if (atomic_read(&region->openers))
			return -EBUSY;
		pecos_region_detach(region);
		return 0;
	case PECOS_CTL_REFRESH:
		return pecos_region_refresh(region);
	case PECOS_CTL_STATUS:
		return report_status(region, argument);
	case PECOS_CTL_SHED:
		return pecos_region_shed(region);
	case PECOS_CTL_DENY:
		pecos_region_deny(region);
		return 0;
	case PECOS_CTL_HURRY:
		pecos_region_hurry(region);
		return 0;
	default:
		return move_chunk(region, command,
				  &((struct pecos_slot_chunk __user *)argument)->chunk);
	}
}

static long run_command(unsigned int command, void __user *argument)
{
	switch (command) {
	case PECOS_CTL_LEND_POOL:
		return lend_pool(argument);
	case PECOS_CTL_NEXT_REQUEST:
		return next_request(argument);
	case PECOS_CTL_REOPEN_POOL:
		return pool ? reopen_pool() : -ENODEV;
	case PECOS_CTL_RELEASE_POOL:
		return pool ? release_pool() : -ENODEV;
	case PECOS_CTL_ATTACH:
	case PECOS_CTL_DETACH:
	case PECOS_CTL_REFRESH:
	case PECOS_CTL_STATUS:
	case PECOS_CTL_SUPPLY:
	case PECOS_CTL_RECLAIM:
	case PECOS_CTL_SHED:
	case PECOS_CTL_DENY:
	case PECOS_CTL_HURRY:
		return pool ? slot_command(command, argument) : -ENODEV;
	default:
#ifdef PECOS_SHADOW
		return pecos_shadow_ioctl(pool, command, argument);
#else
		return -ENOTTY;
#endif
	}
}

static long control_ioctl(struct file *file, unsigned int command, unsigned long argument)
{
	long result;

	if (mutex_lock_killable(&pecos_regions_lock))
		return -EINTR;
	result = run_command(command, (void __user *)argument);
	mutex_unlock(&pecos_regions_lock);
	return result;
}

static __poll_t control_poll(struct file *file, poll_table *table)
{
	poll_wait(file, &daemon_wait, table);
	return bitmap_empty(requests, PECOS_SLOTS) ? 0 : EPOLLIN;
}

static int control_open(struct inode *inode, struct file *file)
{
	if (!capable(CAP_SYS_ADMIN))
		return -EPERM;
	return atomic_xchg(&daemon_present, 1) ? -EBUSY : 0;
}

static int control_release(struct inode *inode, struct file *file)
{
	u32 slot;

	mutex_lock(&pecos_regions_lock);
	atomic_set(&daemon_present, 0);
	/* Writers that counted on the daemon may be able to help themselves. */
	for (slot = 0; slot < PECOS_SLOTS; slot++) {
		struct pecos_region *region = pecos_regions[slot];

		if (region) {
			mutex_lock(&region->lock);
			pecos_region_announce(region);
			mutex_unlock(&region->lock);
		}
	}
	mutex_unlock(&pecos_regions_lock);
	return 0;
}

static const struct file_operations control_operations = {
	.owner = THIS_MODULE,
	.open = control_open,
	.release = control_release,
	.unlocked_ioctl = control_ioctl,
	.poll = control_poll,
};

static struct miscdevice control_device = {
	.minor = MISC_DYNAMIC_MINOR,
	.name = "pecos-control",
	.fops = &control_operations,
	.mode = 0600,
};

int pecos_control_init(void)
{
	return misc_register(&control_device);
}

void pecos_control_exit(void)
{
	misc_deregister(&control_device);
	/* Every open file holds the module, so no region is open. */
	mutex_lock(&pecos_regions_lock);
	if (pool)
		release_pool();
	mutex_unlock(&pecos_regions_lock);
}
