// SPDX-License-Identifier: GPL-2.0
/* Builds a region from what the medium says of its slot, checking all of it, and takes it down. */
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/vmalloc.h>

#include "region.h"

DEFINE_MUTEX(pecos_regions_lock);
struct pecos_region *pecos_regions[PECOS_SLOTS];

static int read_descriptor(struct pecos_medium *pool, u32 slot, struct pecos_descriptor *descriptor)
{
	struct pecos_record record;
	int err = pecos_descriptor_read(pool, PECOS_CHUNK_SHIFT, slot, &record, descriptor);

	if (!err && (descriptor->uid == (u32)-1 || descriptor->gid == (u32)-1 ||
		     pecos_home_chunks(PECOS_CHUNK_SHIFT, descriptor->size) >= pool->chunk_count))
		return -EUCLEAN;
	return err;
}

/* The region starts with no pages; apply_descriptor() gives it its size. */
static int set_up_engine(struct pecos_region *region, struct pecos_medium *pool, u32 slot,
			 const struct pecos_descriptor *descriptor)
{
	struct pecos_direct *direct = &region->direct;
	struct pecos_place place = {
		.medium = pool,
		.id = descriptor->id,
		.slot = slot,
		.chunk_shift = PECOS_CHUNK_SHIFT,
	};
	int err =
		pecos_direct_init(direct, &place, PAGE_SHIFT, NULL, kmalloc(PAGE_SIZE, GFP_KERNEL));

	if (!direct->old_page || !zalloc_cpumask_var(&region->stale_tlbs, GFP_KERNEL))
		return -ENOMEM;
	region->epoch_ns = descriptor->epoch_ns;
	region->acs_gap = descriptor->acs_gap;
	region->announced_epoch = direct->epochs.state.persisted;
	return err;
}

/* Doubles, so that the older maps, which stay until the end, take no more than the newest. */
static int widen_home(struct pecos_region *region, u32 chunks)
{
	struct pecos_home *older = region->home, *home;
	u32 capacity = older ? older->capacity : 0;

	if (chunks <= capacity)
		return 0;
	chunks = max(chunks, 2 * capacity);
	home = kvzalloc(struct_size(home, chunks, chunks), GFP_KERNEL);
	if (!home)
		return -ENOMEM;
	home->older = older;
	home->capacity = chunks;
	if (older)
		memcpy(home->chunks, older->chunks, capacity * sizeof(u32));
	smp_store_release(&region->home, home);
	return 0;
}

static int take_chunk(struct pecos_region *region, u32 chunk, u32 owner, u32 home_chunks)
{
	u32 place = pecos_owner_place(owner);
	int err;

	/* Taking the whole log, and not only what the daemon offers, proves that recovery has run.
	 */
	if (place == PECOS_OWNER_LOG) {
		err = pecos_region_supply(region, chunk);
		return err == -EEXIST ? 0 : err;
	}
	if (place >= home_chunks)
		return -EUCLEAN;
	if (region->home->chunks[place])
		return region->home->chunks[place] == chunk ? 0 : -EUCLEAN;
	err = pecos_pool_hold(region->direct.place.medium, chunk, owner);
	if (!err)
		region->home->chunks[place] = chunk;
	return err;
}

static int take_chunks(struct pecos_region *region, u32 home_chunks)
{
	const struct pecos_place *place = &region->direct.place;
	int err = widen_home(region, home_chunks);
	u32 chunk, owner, i;

	for (chunk = 1; !err && chunk < place->medium->chunk_count; chunk++) {
		err = pecos_word_read(place->medium,
				      pecos_table_offset(PECOS_CHUNK_SHIFT, chunk, 0), &owner);
		if (!err && pecos_owner_slot(owner) == place->slot)
			err = take_chunk(region, chunk, owner, home_chunks);
		cond_resched();
	}
	for (i = 0; !err && i < home_chunks; i++)
		if (!region->home->chunks[i])
			err = -EUCLEAN;
	return err;
}

static size_t tags_size(u64 region_size)
{
	return ((region_size >> PAGE_SHIFT) + 1) * sizeof(struct pecos_tag);
}

/* A large region is refused rather than paid for by the OOM killer. A small one waits its turn. */
static struct pecos_tag *alloc_tags(size_t size)
{
	return __vmalloc(size, GFP_KERNEL | __GFP_ZERO | __GFP_NOWARN |
				       (size > SZ_1M ? __GFP_RETRY_MAYFAIL : 0));
}

static int grow(struct pecos_region *region, u64 size)
{
	struct pecos_direct *direct = &region->direct;
	int err = take_chunks(region, pecos_home_chunks(PECOS_CHUNK_SHIFT, size));
	struct pecos_tag *tags;

	if (err)
		return err;
	tags = alloc_tags(tags_size(size));
	if (!tags)
		return -ENOMEM;

	mutex_lock(&region->lock);
	if (direct->tags)
		memcpy(tags, direct->tags, tags_size(direct->place.size));
	swap(direct->tags, tags);
	direct->place.home = region->home->chunks;
	smp_store_release(&direct->place.size, size);
	mutex_unlock(&region->lock);
	vfree(tags);
	return 0;
}

static int apply_descriptor(struct pecos_region *region, const struct pecos_descriptor *descriptor)
{
	struct pecos_direct *direct = &region->direct;

	if (descriptor->id != direct->place.id || descriptor->size < direct->place.size)
		return -EUCLEAN;
	region->uid = make_kuid(&init_user_ns, descriptor->uid);
	region->gid = make_kgid(&init_user_ns, descriptor->gid);
	region->mode = descriptor->mode;

	mutex_lock(&region->lock);
	direct->retention.keep_epochs = descriptor->keep_epochs;
	direct->retention.keep_ns = descriptor->keep_ns;
	mutex_unlock(&region->lock);
	return descriptor->size > direct->place.size ? grow(region, descriptor->size) : 0;
}

static void free_region(struct pecos_region *region)
{
	struct pecos_home *home = region->home;
	u32 i;

	pecos_region_drop_log(region);
	for (i = 0; home && i < home->capacity; i++)
		if (home->chunks[i])
			pecos_pool_drop(region->direct.place.medium, home->chunks[i]);
	while ((home = region->home)) {
		region->home = home->older;
		kvfree(home);
	}
	free_cpumask_var(region->stale_tlbs);
	kfree(region->direct.old_page);
	vfree(region->direct.tags);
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

	err = read_descriptor(pool, slot, &descriptor);
	if (!err)
		err = set_up_engine(region, pool, slot, &descriptor);
	if (!err)
		err = apply_descriptor(region, &descriptor);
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

	return read_descriptor(place->medium, place->slot, &descriptor)
		       ?: apply_descriptor(region, &descriptor);
}
