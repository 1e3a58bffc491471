// SPDX-License-Identifier: GPL-2.0
/* Builds a region from what the medium says of its slot, checking all of it, and takes it down. */
#include <linux/slab.h>
#include <linux/vmalloc.h>

#include "region.h"

DEFINE_MUTEX(pecos_regions_lock);
struct pecos_region *pecos_regions[PECOS_SLOTS];

static int read_descriptor(struct pecos_region *region, struct pecos_medium *pool, u32 slot,
			   struct pecos_descriptor *descriptor)
{
	struct pecos_record record;
	int err = pecos_descriptor_read(pool, PECOS_CHUNK_SHIFT, slot, &record, descriptor);

	if (err)
		return err;
	if (descriptor->uid == (u32)-1 || descriptor->gid == (u32)-1)
		return -EUCLEAN;
	region->uid = make_kuid(&init_user_ns, descriptor->uid);
	region->gid = make_kgid(&init_user_ns, descriptor->gid);
	region->mode = descriptor->mode;
	return 0;
}

static u32 home_chunks(const struct pecos_region *region)
{
	return pecos_home_chunks(PECOS_CHUNK_SHIFT, region->direct.place.size);
}

static int set_up_engine(struct pecos_region *region, struct pecos_medium *pool, u32 slot,
			 const struct pecos_descriptor *descriptor)
{
	u32 chunks = pecos_home_chunks(PECOS_CHUNK_SHIFT, descriptor->size);
	struct pecos_direct *direct = &region->direct;
	struct pecos_place place = {
		.medium = pool,
		.id = descriptor->id,
		.size = descriptor->size,
		.slot = slot,
		.chunk_shift = PECOS_CHUNK_SHIFT,
	};

	if (chunks >= pool->chunk_count)
		return -EUCLEAN;
	region->home = kvcalloc(chunks, sizeof(*region->home), GFP_KERNEL);
	direct->tags = __vmalloc(((place.size >> PAGE_SHIFT) + 1) * sizeof(*direct->tags),
				 GFP_KERNEL | __GFP_ZERO | __GFP_RETRY_MAYFAIL | __GFP_NOWARN);
	direct->old_page = kmalloc(PAGE_SIZE, GFP_KERNEL);
	if (!region->home || !direct->tags || !direct->old_page ||
	    !zalloc_cpumask_var(&region->stale_tlbs, GFP_KERNEL))
		return -ENOMEM;

	place.home = region->home;
	region->epoch_ns = descriptor->epoch_ns;
	region->acs_gap = descriptor->acs_gap;
	return pecos_direct_init(direct, &place, PAGE_SHIFT, direct->tags, direct->old_page);
}

static int take_chunk(struct pecos_region *region, u32 chunk, u32 owner)
{
	u32 place = pecos_owner_place(owner);
	int err;

	if (place == PECOS_OWNER_LOG)
		return pecos_region_supply(region, chunk);
	if (place >= home_chunks(region) || region->home[place])
		return -EUCLEAN;
	err = pecos_pool_hold(region->direct.place.medium, chunk, owner);
	if (!err)
		region->home[place] = chunk;
	return err;
}

/* Taking the whole log, and not only what the daemon offers, proves that recovery has run. */
static int take_chunks(struct pecos_region *region)
{
	const struct pecos_place *place = &region->direct.place;
	u32 chunk, i;

	for (chunk = 1; chunk < place->medium->chunk_count; chunk++) {
		u32 owner;
		int err = pecos_word_read(place->medium,
					  pecos_table_offset(PECOS_CHUNK_SHIFT, chunk, 0), &owner);

		if (!err && pecos_owner_slot(owner) == place->slot)
			err = take_chunk(region, chunk, owner);
		if (err)
			return err;
		cond_resched();
	}
	for (i = 0; i < home_chunks(region); i++)
		if (!region->home[i])
			return -EUCLEAN;
	return 0;
}

static void free_region(struct pecos_region *region)
{
	u32 i;

	pecos_region_drop_log(region);
	for (i = 0; i < home_chunks(region); i++)
		if (region->home[i])
			pecos_pool_drop(region->direct.place.medium, region->home[i]);
	free_cpumask_var(region->stale_tlbs);
	kfree(region->direct.old_page);
	vfree(region->direct.tags);
	kvfree(region->home);
	iput(region->inode);
	put_device(&region->device);
}

int pecos_region_attach(struct pecos_medium *pool, u32 slot)
{
	struct pecos_region *region = kzalloc(sizeof(*region), GFP_KERNEL);
	struct pecos_descriptor descriptor;
	int err;

	if (!region)
		return -ENOMEM;
	pecos_node_init(region, slot);
	pecos_engine_start(region);

	err = read_descriptor(region, pool, slot, &descriptor);
	if (!err)
		err = set_up_engine(region, pool, slot, &descriptor);
	region->announced_epoch = region->direct.epochs.state.persisted;
	if (!err)
		err = take_chunks(region);
	if (!err)
		err = pecos_node_add(region, descriptor.name);
	if (err) {
		free_region(region);
		return err;
	}
	pecos_regions[slot] = region;
	return 0;
}

void pecos_region_detach(struct pecos_region *region)
{
	pecos_regions[region->direct.place.slot] = NULL;
	device_del(&region->device);
	pecos_engine_stop(region);
	free_region(region);
}

int pecos_region_refresh(struct pecos_region *region)
{
	const struct pecos_place *place = &region->direct.place;
	struct pecos_descriptor descriptor;

	return read_descriptor(region, place->medium, place->slot, &descriptor);
}
