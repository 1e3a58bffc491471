// SPDX-License-Identifier: GPL-2.0
/* The regions' part in a Stop, and the record in the pool that vouches for them. */
#include <linux/random.h>

#include "control.h"
#include "ep_cut.h"
#include "epoch/region.h"
#include "sng.h"

static_assert(PECOS_SLOTS <= BITS_PER_BYTE * sizeof_field(struct pecos_ep_cut, slots_behind));
static_assert(sizeof_field(struct pecos_stop, slots_behind) ==
	      sizeof_field(struct pecos_ep_cut, slots_behind));

#define for_each_region(slot, region)                                                              \
	for ((slot) = 0; (slot) < PECOS_SLOTS; (slot)++)                                           \
		if (((region) = pecos_regions[slot]))

void pecos_regions_warn(void)
{
	struct pecos_region *region;
	u32 slot;

	mutex_lock(&pecos_regions_lock);
	for_each_region(slot, region) {
		/* Here and not on the worker, so that pecos_sections_have_ended() sees it. */
		pecos_region_ask_owner(region);
		pecos_region_hurry(region);
	}
	mutex_unlock(&pecos_regions_lock);
}

bool pecos_sections_have_ended(void)
{
	struct pecos_region *region;
	bool ended = true;
	u32 slot;

	if (!mutex_trylock(&pecos_regions_lock))
		return false;
	for_each_region(slot, region)
		if (READ_ONCE(region->cut_owner) && READ_ONCE(region->owner_should_cut))
			ended = false;
	mutex_unlock(&pecos_regions_lock);
	return ended;
}

enum progress {
	PERSISTED,
	PERSISTING,
	BEHIND
};

static enum progress progress_of(struct pecos_region *region)
{
	struct pecos_direct *direct = &region->direct;
	enum progress progress = PERSISTED;

	mutex_lock(&region->lock);
	if (direct->error)
		progress = BEHIND;
	else if (direct->epochs.state.persisted < pecos_direct_committed(direct))
		progress = PERSISTING;
	else if (pecos_direct_is_dirty(direct))
		progress = region->cut_owner ? BEHIND : PERSISTING;
	mutex_unlock(&region->lock);
	return progress;
}

/* A large region may take long. Only one that stands still for @patience is given up. */
static bool becomes_persisted(struct pecos_region *region, unsigned long patience)
{
	unsigned long changes, waited = 1;
	enum progress progress;
	u64 flushed = U64_MAX;

	for (;;) {
		changes = READ_ONCE(region->space_changes);
		progress = progress_of(region);
		if (progress != PERSISTING ||
		    (!waited && flushed == READ_ONCE(region->direct.pages_flushed)))
			return progress == PERSISTED;
		flushed = READ_ONCE(region->direct.pages_flushed);
		waited = wait_event_timeout(region->changed,
					    READ_ONCE(region->space_changes) != changes, patience);
	}
}

/* Workers do it, side by side. A task that rests inside a write() then holds up only its region. */
int pecos_regions_persist(struct pecos_stop *stop)
{
	unsigned long patience = nsecs_to_jiffies(stop->settings.patience_ns) + 1;
	struct pecos_region *region;
	u32 slot;

	/* Only user tasks take it, so whoever has it now will keep it until Go. */
	if (!mutex_trylock(&pecos_regions_lock))
		return -EBUSY;
	for_each_region(slot, region)
		if (progress_of(region) == PERSISTING)
			pecos_region_hurry(region);

	stop->report.regions = 0;
	memset(stop->slots_behind, 0, sizeof(stop->slots_behind));
	for_each_region(slot, region) {
		stop->report.regions++;
		__assign_bit(slot, stop->slots_behind, !becomes_persisted(region, patience));
	}
	stop->report.regions_behind = bitmap_weight(stop->slots_behind, PECOS_SLOTS);
	stop->pool = pecos_lent_pool();
	stop->cut_id = get_random_u64();
	mutex_unlock(&pecos_regions_lock);
	return 0;
}

static struct pecos_ep_cut copy; /* too large for the stack */

void pecos_ep_cut_write(const struct pecos_stop *stop, enum pecos_outcome outcome)
{
	if (!stop->pool)
		return;
	memset(&copy, 0, sizeof(copy));
	copy.cut_id = stop->cut_id;
	memcpy(copy.slots_behind, stop->slots_behind, sizeof(copy.slots_behind));
	copy.report = stop->report;
	copy.report.outcome = outcome;
	pecos_ep_cut_commit(stop->pool, &copy);
}

/* Whether the pool is still the one that this kernel left, untouched. */
bool pecos_ep_cut_stands(const struct pecos_stop *stop)
{
	return !stop->pool || (pecos_ep_cut_read(stop->pool, &copy) && copy.cut_id == stop->cut_id);
}

void pecos_ep_cut_erase(struct pecos_stop *stop)
{
	if (!stop->pool)
		return;
	pecos_ep_cut_revoke(stop->pool);
	stop->pool = NULL;
}
