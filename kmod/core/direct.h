/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * The steps of the direct engine: PiCL, with pages for cache lines. Writers change home itself.
 *
 *   prepare	before the first write to a page in an epoch, log the old page and retag it
 *   cut	the host write-protects this epoch's pages; SystemEID advances; nothing is flushed
 *   scan	flush the pages that still carry the tag of an epoch to be persisted (the ACS)
 *   persist	commit PersistedEID, which turns older entries into garbage
 *
 * The scan skips a page that a later epoch has retagged: its entry holds what recovery needs.
 * Pages that await the scan are on one list, in the order of their tags, so that no step looks at
 * a page that was not written.
 *
 * The host runs one step at a time. After the first error every step fails.
 */
#ifndef PECOS_CORE_DIRECT_H
#define PECOS_CORE_DIRECT_H

#include "history.h"

PECOS_BEGIN_C

/*
 * Links are page numbers plus one, into an array whose element 0 is the list's head. A page that
 * is not on the list has zeros for links. Tags on the list are at most PECOS_MAX_UNPERSISTED
 * apart, so their low 32 bits suffice.
 */
struct pecos_tag {
	__u32 epoch;
	__u32 older, newer;
};

#define PECOS_MAX_UNPERSISTED 65536U

struct pecos_direct {
	struct pecos_place place;
	struct pecos_epochs epochs;
	struct pecos_log log;
	struct pecos_retention retention;
	struct pecos_tag *tags;
	void *old_page;
	__u32 page_shift;
	__u64 scanned; /* no page off the list was written after this epoch */
	__u64 last_cut_ns;
	__u64 pages_logged, pages_flushed;
	int error;
};

/* @tags is zeroed, with one element per page and one more. @old_page has PECOS_PAGE_SIZE bytes. */
int pecos_direct_init(struct pecos_direct *direct, const struct pecos_place *place,
		      __u32 page_shift, struct pecos_tag *tags, void *old_page);

/* Visits the pages written in the executing epoch, the latest first. */
#define pecos_for_each_written_page(direct, page)                                                  \
	for ((page) = (direct)->tags[0].older - 1; pecos_direct_is_written(direct, page);          \
	     (page) = (direct)->tags[(page) + 1].older - 1)

static inline bool pecos_direct_is_written(const struct pecos_direct *direct, __u32 page)
{
	__u32 link = page + 1;
	const struct pecos_tag *tag = &direct->tags[link];

	return link && (tag->newer || direct->tags[0].older == link) &&
	       tag->epoch == (__u32)direct->epochs.executing;
}

/* Whether the executing epoch has written anything. */
static inline bool pecos_direct_is_dirty(const struct pecos_direct *direct)
{
	return pecos_direct_is_written(direct, direct->tags[0].older - 1);
}

static inline __u64 pecos_direct_committed(const struct pecos_direct *direct)
{
	return direct->epochs.executing - 1;
}

/* How many more log chunks it would take to prepare these pages. */
__u32 pecos_direct_shortfall(const struct pecos_direct *direct, __u32 first, __u32 count);

/* On success the pages may be written until the next cut. -ENOSPC changes nothing. */
int pecos_direct_prepare(struct pecos_direct *direct, __u32 first, __u32 count);

/* -EAGAIN while PECOS_MAX_UNPERSISTED epochs await the scan. */
int pecos_direct_cut(struct pecos_direct *direct);

/* Flushes up to @most pages for the committed epoch @target. Returns whether it has finished. */
bool pecos_direct_scan(struct pecos_direct *direct, __u64 target, __u32 most);

/* Finishes the scan for @target, if any is left, and makes it the persisted epoch. */
int pecos_direct_persist(struct pecos_direct *direct, __u64 target);

/* As pecos_shed(). */
int pecos_direct_shed(struct pecos_direct *direct);

/*
 * Puts back what the executing epoch overwrote, as far as @chunk holds it; the host calls it for
 * each live chunk, with no writer left. The entries and tags stay, so to a crash this is one more
 * write in the epoch.
 */
int pecos_direct_undo_chunk(struct pecos_direct *direct, const struct pecos_log_chunk *chunk);

PECOS_END_C

#endif /* PECOS_CORE_DIRECT_H */
