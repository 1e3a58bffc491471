// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "direct.h"

static __u32 page_size(const struct pecos_direct *direct)
{
	return 1U << direct->page_shift;
}

static __u64 home_of_page(const struct pecos_direct *direct, __u32 page)
{
	return pecos_home_offset(&direct->place, (__u64)page << direct->page_shift);
}

static int latch_error(struct pecos_direct *direct, int err)
{
	if (!direct->error)
		direct->error = err;
	return direct->error;
}

static bool is_listed(const struct pecos_tag *tags, __u32 link)
{
	return tags[link].newer || tags[0].older == link;
}

static void unlist(struct pecos_tag *tags, __u32 link)
{
	tags[tags[link].older].newer = tags[link].newer;
	tags[tags[link].newer].older = tags[link].older;
	tags[link] = (struct pecos_tag){ 0 };
}

static void list_as_newest(struct pecos_tag *tags, __u32 link, __u64 epoch)
{
	tags[link] = (struct pecos_tag){ .epoch = (__u32)epoch, .older = tags[0].older };
	tags[tags[0].older].newer = link;
	tags[0].older = link;
}

static __u64 tagged_epoch(const struct pecos_direct *direct, __u32 link)
{
	__u64 executing = direct->epochs.executing;

	return executing - ((__u32)executing - direct->tags[link].epoch);
}

int pecos_direct_init(struct pecos_direct *direct, const struct pecos_place *place,
		      __u32 page_shift, struct pecos_tag *tags, void *old_page)
{
	int err;

	*direct = (struct pecos_direct){
		.place = *place,
		.retention = { .pinned = PECOS_NOT_PINNED },
		.tags = tags,
		.old_page = old_page,
		.page_shift = page_shift,
	};
	pecos_log_init(&direct->log, &direct->place);
	err = pecos_epochs_read(&direct->place, &direct->epochs);
	direct->scanned = direct->epochs.state.persisted;
	direct->last_cut_ns = direct->epochs.state.persisted_ns;
	return err;
}

__u32 pecos_direct_shortfall(const struct pecos_direct *direct, __u32 first, __u32 count)
{
	/* The epoch's mark counts as one. */
	__u32 page, unlogged = !pecos_direct_is_dirty(direct);

	for (page = first; page < first + count; page++)
		unlogged += !pecos_direct_is_written(direct, page);
	return pecos_log_shortfall(&direct->log, unlogged, page_size(direct));
}

static int log_page(struct pecos_direct *direct, __u32 page)
{
	__u32 link = page + 1;
	bool listed = is_listed(direct->tags, link);
	struct pecos_undo_entry entry = {
		.offset = (__u64)page << direct->page_shift,
		.length = page_size(direct),
		.valid_from = listed ? tagged_epoch(direct, link) : direct->scanned,
		.valid_till = direct->epochs.executing,
	};
	int err = pecos_load(direct->place.medium, home_of_page(direct, page), direct->old_page,
			     entry.length);

	if (!err)
		err = pecos_log_append(&direct->log, &entry, direct->old_page);
	if (err)
		return err;
	if (listed)
		unlist(direct->tags, link);
	list_as_newest(direct->tags, link, entry.valid_till);
	direct->pages_logged++;
	return 0;
}

int pecos_direct_prepare(struct pecos_direct *direct, __u32 first, __u32 count)
{
	int err = direct->error;
	__u32 page;

	if (!err && pecos_direct_shortfall(direct, first, count))
		return -ENOSPC;
	if (!err && !pecos_direct_is_dirty(direct))
		err = pecos_log_mark(&direct->log, direct->epochs.executing, direct->last_cut_ns);
	for (page = first; page < first + count && !err; page++)
		if (!pecos_direct_is_written(direct, page))
			err = log_page(direct, page);
	if (!err)
		err = pecos_log_commit(&direct->log);
	return latch_error(direct, err);
}

int pecos_direct_cut(struct pecos_direct *direct)
{
	struct pecos_epochs *epochs = &direct->epochs;

	if (direct->error)
		return direct->error;
	if (epochs->executing > PECOS_MAX_EPOCH)
		return latch_error(direct, -EOVERFLOW);
	if (epochs->executing - epochs->state.persisted > PECOS_MAX_UNPERSISTED)
		return -EAGAIN;
	epochs->executing++;
	direct->last_cut_ns = direct->log.now_ns;
	return 0;
}

bool pecos_direct_scan(struct pecos_direct *direct, __u64 target, __u32 most)
{
	__u32 link;

	if (direct->scanned < target)
		direct->scanned = target;
	while ((link = direct->tags[0].newer) && tagged_epoch(direct, link) <= target) {
		if (!most--)
			return false;
		pecos_flush(direct->place.medium, home_of_page(direct, link - 1),
			    page_size(direct));
		unlist(direct->tags, link);
		direct->pages_flushed++;
	}
	return true;
}

int pecos_direct_persist(struct pecos_direct *direct, __u64 target)
{
	if (direct->error || target <= direct->epochs.state.persisted)
		return direct->error;
	pecos_direct_scan(direct, target, ~0U);
	return latch_error(
		direct, pecos_persist(&direct->log, &direct->epochs, &direct->retention, target));
}

int pecos_direct_shed(struct pecos_direct *direct)
{
	int err = direct->error ? direct->error : pecos_shed(&direct->log, &direct->epochs);

	return err == -EAGAIN ? err : latch_error(direct, err);
}

int pecos_direct_undo_chunk(struct pecos_direct *direct, const struct pecos_log_chunk *chunk)
{
	const struct pecos_place *place = &direct->place;
	__u32 position = PECOS_LOG_ENTRIES_OFFSET;
	struct pecos_undo_entry entry;

	if (direct->error || chunk->state.greatest_valid_till < direct->epochs.executing)
		return direct->error;
	for (; position < chunk->state.tail; position += pecos_entry_size(&entry)) {
		int err = pecos_entry_read(place, chunk, position, &entry, direct->old_page);

		if (err)
			return latch_error(direct, err);
		if (entry.valid_till != direct->epochs.executing || entry.kind == PECOS_ENTRY_MARK)
			continue;
		if (entry.length != page_size(direct) || entry.offset % entry.length ||
		    !pecos_direct_is_written(direct, entry.offset >> direct->page_shift))
			return latch_error(direct, -EUCLEAN);
		pecos_store(place->medium, pecos_home_offset(place, entry.offset), direct->old_page,
			    entry.length);
	}
	return 0;
}
