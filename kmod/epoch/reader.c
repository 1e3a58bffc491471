// SPDX-License-Identifier: GPL-2.0
/* Lets whoever may read a region read its log too, and so an epoch, while writers go on. */
#include <linux/slab.h>
#include <linux/uaccess.h>

#include "region.h"

static void update_retention(struct pecos_region *region)
{
	struct pecos_direct *direct = &region->direct;
	struct pecos_reader *reader;

	direct->retention.pinned = PECOS_NOT_PINNED;
	list_for_each_entry(reader, &region->readers, link)
		if (reader->pinned >= direct->epochs.state.oldest_kept)
			direct->retention.pinned = min(direct->retention.pinned, reader->pinned);
}

long pecos_reader_pin(struct pecos_region *region, struct pecos_reader *reader,
		      u64 __user *argument)
{
	const struct pecos_epoch_record *epochs = &region->direct.epochs.state;
	u64 epoch;

	if (get_user(epoch, argument) || put_user(epoch, argument))
		return -EFAULT;
	mutex_lock(&region->lock);
	epoch = clamp(epoch, epochs->oldest_kept, epochs->persisted);
	reader->pinned = epoch;
	reader->chunk = NULL;
	list_move(&reader->link, &region->readers);
	update_retention(region);
	mutex_unlock(&region->lock);
	return put_user(epoch, argument);
}

void pecos_reader_unpin(struct pecos_region *region, struct pecos_reader *reader)
{
	if (list_empty(&reader->link))
		return;
	mutex_lock(&region->lock);
	list_del_init(&reader->link);
	update_retention(region);
	mutex_unlock(&region->lock);
}

/* A chunk with entries beyond the pinned epoch stays live for as long as that epoch is kept. */
static bool find_unread_entry(const struct pecos_log *log, struct pecos_reader *reader)
{
	const struct pecos_log_chunk *next;

	if (reader->chunk && reader->position < reader->chunk->state.tail)
		return true;
	next = reader->chunk ? reader->chunk->next : log->oldest;
	while (next && pecos_log_chunk_is_garbage(next, reader->pinned))
		next = next->next;
	if (next) {
		reader->chunk = next;
		reader->position = PECOS_LOG_ENTRIES_OFFSET;
	}
	return next;
}

static int read_next(struct pecos_direct *direct, struct pecos_reader *reader,
		     struct pecos_read_entry *read)
{
	if (direct->error)
		return -EIO;
	if (list_empty(&reader->link) || reader->pinned < direct->epochs.state.oldest_kept)
		return -ESTALE;
	while (find_unread_entry(&direct->log, reader)) {
		int err = pecos_entry_read(&direct->place, reader->chunk, reader->position,
					   &read->entry, read->old);

		if (err)
			return err;
		reader->position += pecos_entry_size(&read->entry);
		if (read->entry.valid_till > reader->pinned)
			return 0;
	}
	return -ENODATA;
}

long pecos_reader_next(struct pecos_region *region, struct pecos_reader *reader,
		       void __user *argument)
{
	struct pecos_read_entry *read = kmalloc(sizeof(*read), GFP_KERNEL);
	int err;

	if (!read)
		return -ENOMEM;
	mutex_lock(&region->lock);
	err = read_next(&region->direct, reader, read);
	mutex_unlock(&region->lock);
	if (!err && copy_to_user(argument, read, sizeof(read->entry) + read->entry.length))
		err = -EFAULT;
	kfree(read);
	return err;
}
