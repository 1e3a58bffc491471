// SPDX-License-Identifier: GPL-2.0
/*
 * Who may write and who may cut.
 *
 * A region has any number of writers and is cut by its timer, or else has one writer that owns the
 * cuts and so can keep them out of its sections. What an owner leaves uncut is undone.
 */
#include "region.h"

int pecos_region_own_cuts(struct pecos_region *region, struct file *file)
{
	int err = 0;

	if (down_write_killable(&region->cut_gate))
		return -EINTR;
	mutex_lock(&region->lock);
	if (region->writers > 1)
		err = -EBUSY;
	else if (!region->cut_owner)
		/* What was written before is not the owner's to lose. */
		err = pecos_region_cut_locked(region, PECOS_CUT_IF_WRITTEN);
	if (!err)
		region->cut_owner = file;
	mutex_unlock(&region->lock);
	up_write(&region->cut_gate);
	return err;
}

int pecos_region_add_writer(struct pecos_region *region)
{
	int err = 0;

	mutex_lock(&region->lock);
	if (region->cut_owner)
		err = -EBUSY;
	else
		region->writers++;
	mutex_unlock(&region->lock);
	return err;
}

/* Taking ownership cuts, so the executing epoch holds nothing but the owner's writes. */
static void undo_executing_epoch(struct pecos_region *region)
{
	struct pecos_direct *direct = &region->direct;
	const struct pecos_log_chunk *chunk;
	bool had_failed = direct->error;

	for (chunk = direct->log.oldest; chunk; chunk = chunk->next) {
		pecos_direct_undo_chunk(direct, chunk);
		cond_resched();
	}
	pecos_region_note_result(region, had_failed, 0);
}

void pecos_region_remove_writer(struct pecos_region *region, struct file *file)
{
	mutex_lock(&region->lock);
	if (region->cut_owner == file) {
		undo_executing_epoch(region);
		region->cut_owner = NULL;
		region->epoch_denied = false;
	}
	/* With no one left to write, there is nothing to gain by waiting. */
	if (!--region->writers)
		pecos_region_hurry(region);
	mutex_unlock(&region->lock);
}

void pecos_region_ask_owner(struct pecos_region *region)
{
	mutex_lock(&region->lock);
	if (region->cut_owner && pecos_direct_is_dirty(&region->direct)) {
		WRITE_ONCE(region->owner_should_cut, true);
		wake_up_all(&region->changed);
	}
	mutex_unlock(&region->lock);
}
