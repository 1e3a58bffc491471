// SPDX-License-Identifier: GPL-2.0
/* The system calls on /dev/pecos/NAME. */
#include <linux/module.h>
#include <linux/poll.h>
#include <linux/slab.h>
#include <linux/uio.h>

#include "region.h"

struct opener {
	struct pecos_region *region;
	struct pecos_reader reader;
	u64 watched_epoch;
};

static struct pecos_region *region_of(const struct file *file)
{
	return ((struct opener *)file->private_data)->region;
}

static int region_open(struct inode *inode, struct file *file)
{
	struct opener *opener = kmalloc(sizeof(*opener), GFP_KERNEL_ACCOUNT);
	struct pecos_region *region;
	int err = 0;

	if (!opener)
		return -ENOMEM;
	mutex_lock(&pecos_regions_lock);
	region = pecos_regions[iminor(inode)];
	/* An unlinked node was checked against the owner of an earlier region in this slot. */
	if (!region || !inode->i_nlink)
		err = -ENODEV;
	else if (file->f_mode & FMODE_WRITE)
		err = pecos_region_add_writer(region);
	if (!err)
		atomic_inc(&region->openers);
	mutex_unlock(&pecos_regions_lock);
	if (err) {
		kfree(opener);
		return err;
	}

	*opener = (struct opener){ .region = region, .watched_epoch = U64_MAX };
	INIT_LIST_HEAD(&opener->reader.link);
	file->private_data = opener;
	file->f_mapping = region->inode->i_mapping;
	file->f_mode |= FMODE_ATOMIC_POS;
	return 0;
}

static int region_release(struct inode *inode, struct file *file)
{
	struct opener *opener = file->private_data;
	struct pecos_region *region = opener->region;

	pecos_reader_unpin(region, &opener->reader);
	if (file->f_mode & FMODE_WRITE)
		pecos_region_remove_writer(region, file);
	kfree(opener);
	/* Last: from here on the region may be detached. */
	atomic_dec_return_release(&region->openers);
	return 0;
}

static loff_t region_llseek(struct file *file, loff_t offset, int whence)
{
	return fixed_size_llseek(file, offset, whence, pecos_region_size(region_of(file)));
}

/* Shortens @iter to what lies inside the region, and returns that length. */
static size_t clip_to_region(const struct kiocb *iocb, struct iov_iter *iter)
{
	u64 size = pecos_region_size(region_of(iocb->ki_filp));

	iov_iter_truncate(iter, (u64)iocb->ki_pos < size ? size - iocb->ki_pos : 0);
	return iov_iter_count(iter);
}

/* The unchecked copies, as in the pmem driver: hardened usercopy knows nothing of DAX pages. */
static ssize_t transfer(struct kiocb *iocb, struct iov_iter *iter)
{
	const struct pecos_region *region = region_of(iocb->ki_filp);
	ssize_t done = 0;

	while (iov_iter_count(iter)) {
		void *home = page_address(pecos_region_page(region, iocb->ki_pos)) +
			     offset_in_page(iocb->ki_pos);
		size_t piece =
			min_t(size_t, iov_iter_count(iter), PAGE_SIZE - offset_in_page(home));
		size_t copied = iov_iter_rw(iter) == WRITE ? _copy_from_iter(home, piece, iter)
							   : _copy_mc_to_iter(home, piece, iter);

		done += copied;
		iocb->ki_pos += copied;
		if (copied < piece)
			return done ?: -EFAULT;
		cond_resched();
	}
	return done;
}

static ssize_t region_read(struct kiocb *iocb, struct iov_iter *to)
{
	clip_to_region(iocb, to);
	return transfer(iocb, to);
}

/* On success the pages are logged and ->cut_gate is held. Any wait comes before the first byte. */
static int begin_write(struct pecos_region *region, u64 offset, size_t length)
{
	u32 first = offset >> PAGE_SHIFT;
	u32 count = DIV_ROUND_UP(offset + length, PAGE_SIZE) - first;
	int err;

	do {
		if (down_read_killable(&region->cut_gate))
			return -EINTR;
		mutex_lock(&region->lock);
		err = pecos_region_prepare(region, first, count);
		mutex_unlock(&region->lock);
		if (!err)
			return 0;
		up_read(&region->cut_gate);
		if (err == -ENOSPC)
			err = pecos_region_make_room(region, first, count);
	} while (!err);
	return err;
}

static ssize_t region_write(struct kiocb *iocb, struct iov_iter *from)
{
	struct pecos_region *region = region_of(iocb->ki_filp);
	ssize_t done;
	u64 epoch;
	int err;

	if (!iov_iter_count(from))
		return 0;
	if ((iocb->ki_flags & IOCB_APPEND) || !clip_to_region(iocb, from))
		return -ENOSPC;

	err = begin_write(region, iocb->ki_pos, iov_iter_count(from));
	if (err)
		return err;
	done = transfer(iocb, from);
	up_read(&region->cut_gate);

	if (done > 0 && iocb_is_dsync(iocb))
		return pecos_region_sync(region, iocb->ki_filp, &epoch) ?: done;
	return done;
}

static int region_fsync(struct file *file, loff_t start, loff_t end, int datasync)
{
	u64 epoch;

	return pecos_region_sync(region_of(file), file, &epoch);
}

static int region_mmap(struct file *file, struct vm_area_struct *vma)
{
	return pecos_region_mmap(region_of(file), vma);
}

static bool is_persisted(struct pecos_region *region, u64 epoch)
{
	return READ_ONCE(region->announced_epoch) >= epoch;
}

static bool has_failed(struct pecos_region *region)
{
	return READ_ONCE(region->direct.error);
}

static __poll_t region_poll(struct file *file, poll_table *table)
{
	struct opener *opener = file->private_data;
	struct pecos_region *region = opener->region;
	__poll_t events = DEFAULT_POLLMASK;

	poll_wait(file, &region->changed, table);
	if (is_persisted(region, READ_ONCE(opener->watched_epoch)))
		events |= EPOLLPRI;
	if (READ_ONCE(region->owner_should_cut))
		events |= EPOLLRDBAND;
	if (has_failed(region))
		events |= EPOLLERR;
	return events;
}

static long await_epoch(struct file *file, unsigned int command, const u64 __user *argument)
{
	struct opener *opener = file->private_data;
	struct pecos_region *region = opener->region;
	u64 epoch;
	int err = get_user(epoch, argument) ?: pecos_region_expect(region, epoch);

	if (err)
		return err;
	if (command == PECOS_IOC_WATCH) {
		WRITE_ONCE(opener->watched_epoch, epoch);
		wake_up_all(&region->changed);
		return 0;
	}
	err = wait_event_interruptible(region->changed,
				       is_persisted(region, epoch) || has_failed(region));
	return err ?: is_persisted(region, epoch) ? 0 : -EIO;
}

static long end_epoch(struct file *file, unsigned int command, u64 __user *argument)
{
	u64 epoch = 0;
	/* A bad pointer must not cost a cut. */
	int err = put_user(epoch, argument);

	if (err)
		return err;
	if (command == PECOS_IOC_CUT)
		err = pecos_region_cut(region_of(file), file, PECOS_CUT_ALWAYS, &epoch);
	else
		err = pecos_region_sync(region_of(file), file, &epoch);
	return err ?: put_user(epoch, argument);
}

static long set_timing(struct pecos_region *region, const void __user *argument)
{
	struct pecos_timing timing;

	if (copy_from_user(&timing, argument, sizeof(timing)))
		return -EFAULT;
	if (timing.reserved)
		return -EINVAL;
	return pecos_region_set_timing(region, timing.epoch_ns, timing.acs_gap);
}

static long report_status(struct pecos_region *region, void __user *argument)
{
	struct pecos_status status;

	pecos_region_status(region, &status);
	return copy_to_user(argument, &status, sizeof(status)) ? -EFAULT : 0;
}

static long region_ioctl(struct file *file, unsigned int command, unsigned long address)
{
	void __user *argument = (void __user *)address;
	struct pecos_reader *reader = &((struct opener *)file->private_data)->reader;
	bool readable = file->f_mode & FMODE_READ, writable = file->f_mode & FMODE_WRITE;

	switch (command) {
	case PECOS_IOC_STATUS:
		return report_status(region_of(file), argument);
	case PECOS_IOC_WAIT:
	case PECOS_IOC_WATCH:
		return await_epoch(file, command, argument);
	case PECOS_IOC_PIN:
		return readable ? pecos_reader_pin(region_of(file), reader, argument) : -EBADF;
	case PECOS_IOC_NEXT_ENTRY:
		return readable ? pecos_reader_next(region_of(file), reader, argument) : -EBADF;
	case PECOS_IOC_CUT:
	case PECOS_IOC_SYNC:
		return writable ? end_epoch(file, command, argument) : -EBADF;
	case PECOS_IOC_SET_TIMING:
		return writable ? set_timing(region_of(file), argument) : -EBADF;
	case PECOS_IOC_OWN_CUTS:
		return writable ? pecos_region_own_cuts(region_of(file), file) : -EBADF;
	default:
		return -ENOTTY;
	}
}

const struct file_operations pecos_region_operations = {
	.owner = THIS_MODULE,
	.open = region_open,
	.release = region_release,
	.llseek = region_llseek,
	.read_iter = region_read,
	.write_iter = region_write,
	.fsync = region_fsync,
	.mmap = region_mmap,
	.poll = region_poll,
	.unlocked_ioctl = region_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
};
