// SPDX-License-Identifier: GPL-2.0
/* A region's log chunks: taking them from the daemon, giving them back, and waiting for room. */
#include <linux/slab.h>

#include "control.h"
#include "region.h"
#include "trace.h"

void pecos_region_announce(struct pecos_region *region)
{
	WRITE_ONCE(region->announced_epoch, region->direct.epochs.state.persisted);
	WRITE_ONCE(region->space_changes, region->space_changes + 1);
	wake_up_all(&region->changed);
}

int pecos_region_supply(struct pecos_region *region, u32 index)
{
	const struct pecos_place *place = &region->direct.place;
	struct pecos_log_chunk *chunk;
	int err = pecos_pool_hold(place->medium, index, pecos_owner(place->slot, PECOS_OWNER_LOG));

	if (err)
		return err;
	chunk = kmalloc(sizeof(*chunk), GFP_KERNEL);

	mutex_lock(&region->lock);
	err = chunk ? pecos_log_adopt(&region->direct.log, &region->direct.epochs, index, chunk)
		    : -ENOMEM;
	if (!err)
		pecos_region_announce(region);
	mutex_unlock(&region->lock);

	if (err) {
		kfree(chunk);
		pecos_pool_drop(place->medium, index);
	}
	return err;
}

static u32 drop_chunk(struct pecos_region *region, struct pecos_log_chunk *chunk)
{
	u32 index = pecos_log_chunk_index(&region->direct.place, chunk);

	pecos_pool_drop(region->direct.place.medium, index);
	kfree(chunk);
	return index;
}

int pecos_region_reclaim(struct pecos_region *region, u32 *index)
{
	struct pecos_log *log = &region->direct.log;
	struct pecos_log_chunk *chunk = NULL;

	mutex_lock(&region->lock);
	/* With one chunk a writer can always go on, by persisting early. */
	if (log->live_chunks + log->spare_chunks > 1)
		chunk = pecos_log_take_spare(log);
	mutex_unlock(&region->lock);
	if (!chunk)
		return -EAGAIN;
	*index = drop_chunk(region, chunk);
	return 0;
}

void pecos_region_drop_log(struct pecos_region *region)
{
	struct pecos_log *log = &region->direct.log;
	struct pecos_log_chunk *chunk;

	pecos_log_collect(log, U64_MAX);
	while ((chunk = pecos_log_take_spare(log)))
		drop_chunk(region, chunk);
}

void pecos_region_deny(struct pecos_region *region)
{
	mutex_lock(&region->lock);
	region->denials++;
	pecos_region_announce(region);
	mutex_unlock(&region->lock);
}

int pecos_region_shed(struct pecos_region *region)
{
	int err;

	mutex_lock(&region->lock);
	err = pecos_direct_shed(&region->direct);
	if (err != -EAGAIN)
		pecos_region_announce(region);
	mutex_unlock(&region->lock);
	return err;
}

/* Whether cutting now, and so emptying the whole log, would leave room for @count pages. */
static bool cut_makes_room(const struct pecos_region *region, u32 count)
{
	const struct pecos_log *log = &region->direct.log;
	u64 chunks = log->live_chunks + log->spare_chunks;

	return !region->cut_owner && pecos_direct_is_dirty(&region->direct) &&
	       count < chunks * pecos_log_entries_per_chunk(log, PAGE_SIZE);
}

/* One try at getting nearer to room. Drops ->lock meanwhile. */
static int seek_room(struct pecos_region *region, u32 count, unsigned long denials)
{
	struct pecos_direct *direct = &region->direct;
	u64 committed = pecos_direct_committed(direct);
	/* While history holds the oldest chunk, persisting frees nothing. */
	bool history = pecos_can_shed(&direct->log, &direct->epochs);
	bool unpersisted = !history && committed > direct->epochs.state.persisted;
	bool may_cut = !history && cut_makes_room(region, count);
	unsigned long changes = region->space_changes;
	int err;

	/* The daemon would rather give more chunks than lose history, so it decides if it can. */
	if (history && !pecos_daemon_is_present())
		return pecos_direct_shed(direct);
	if (unpersisted || may_cut) {
		region->early_persists++;
	} else if (!history && (region->denials != denials || region->epoch_denied)) {
		/* An owner that goes on after the error need not wait for it on every page. */
		region->epoch_denied = region->cut_owner;
		pr_warn_ratelimited(
			"region %s: epoch %llu is too large for the log, and the pool has no more room; epoch %llu is intact\n",
			pecos_region_name(region), committed + 1, committed);
		return -ENOSPC;
	} else {
		region->log_waits++;
		trace_pecos_log_wait(pecos_region_name(region), committed + 1,
				     region->chunks_wanted);
	}

	mutex_unlock(&region->lock);
	pecos_ask_daemon(direct->place.slot);
	if (unpersisted)
		err = pecos_region_persist(region, committed);
	else if (may_cut)
		err = pecos_region_sync(region, NULL, &committed);
	else /* freezable: in a Stop, the daemon may come to rest before it answers */
		err = wait_event_state(region->changed, READ_ONCE(region->space_changes) != changes,
				       (TASK_KILLABLE | TASK_FREEZABLE));
	mutex_lock(&region->lock);
	return err;
}

/* Returns once the pages would fit. Another writer may still take the room first. */
int pecos_region_make_room(struct pecos_region *region, u32 first, u32 count)
{
	struct pecos_direct *direct = &region->direct;
	unsigned long denials;
	u32 shortfall;
	int err = 0;

	mutex_lock(&region->lock);
	denials = region->denials;
	region->space_waiters++;
	while (!err && (shortfall = pecos_direct_shortfall(direct, first, count))) {
		region->chunks_wanted =
			max(region->chunks_wanted, direct->log.spare_chunks + shortfall);
		if (direct->error)
			err = -EIO;
		else if (fatal_signal_pending(current))
			err = -EINTR;
		else
			err = seek_room(region, count, denials);
	}
	if (!--region->space_waiters)
		region->chunks_wanted = 0;
	mutex_unlock(&region->lock);
	return err;
}
