/* SPDX-License-Identifier: GPL-2.0 */
/*
 * An attached region: the core's direct engine, with locks, page tables and a timer around it.
 *
 * The invariant: a page can be written, through a mapping or by write(), only while it carries the
 * executing epoch's tag. Both the tags and the write permissions change under ->lock alone.
 *
 * Lock order:
 *   pecos_regions_lock
 *     ->cut_gate		shared by each write(), exclusive for a cut
 *       mmap_lock		of a task that faults, or whose write() reads its buffer
 *         ->scan_lock		one scan at a time
 *           ->lock
 *             i_mmap_rwsem
 *               page-table locks
 * A fault that must wait for log space drops its mmap_lock first.
 */
#ifndef PECOS_EPOCH_REGION_H
#define PECOS_EPOCH_REGION_H

#include <linux/device.h>
#include <linux/fs.h>
#include <linux/hrtimer.h>
#include <linux/workqueue.h>

#include "core/direct.h"
#include "pool.h"
#include "uapi/pecos_ioctl.h"

/* The pool chunk of each chunk of a region. Those who take no lock may still be using an older one.
 */
struct pecos_home {
	struct pecos_home *older;
	u32 capacity;
	u32 chunks[];
};

/* An open file's place in the log; see PECOS_IOC_PIN. */
struct pecos_reader {
	struct list_head link;
	u64 pinned;
	const struct pecos_log_chunk *chunk;
	u32 position;
};

struct pecos_region {
	struct device device;
	struct inode *inode; /* every open file shares its list of mappings */
	struct pecos_home *home;
	kuid_t uid;
	kgid_t gid;
	umode_t mode;
	atomic_t openers;

	struct rw_semaphore cut_gate;
	struct mutex scan_lock;
	struct hrtimer timer;
	struct work_struct tick_work, scan_work, hurry_work;
	wait_queue_head_t changed; /* an epoch persisted, the log grew, or an error came */

	struct mutex lock; /* the rest */
	struct pecos_direct direct;
	cpumask_var_t stale_tlbs;
	u64 epoch_ns;
	u32 acs_gap;
	u32 writers;
	struct file *cut_owner;
	bool ticking, stopped;
	bool empty_cut_wanted;
	bool owner_should_cut;
	u64 committed_at_tick;
	u64 scan_target;
	u64 announced_epoch; /* the persisted epoch, for those who read it without the lock */

	struct list_head readers;

	bool epoch_denied;
	u32 space_waiters, chunks_wanted;
	unsigned long space_changes, denials;

	u64 write_faults, cuts, early_persists, log_waits;
	u64 pause_last_ns, pause_max_ns, pause_total_ns;
};

static inline const char *pecos_region_name(const struct pecos_region *region)
{
	return dev_name(&region->device);
}

/* These need no lock: a region only grows, and its home is in place before its size says so. */
static inline u64 pecos_region_size(const struct pecos_region *region)
{
	return smp_load_acquire(&region->direct.place.size);
}

static inline u32 pecos_region_pages(const struct pecos_region *region)
{
	return pecos_region_size(region) >> PAGE_SHIFT;
}

static inline struct page *pecos_region_page(const struct pecos_region *region, u64 offset)
{
	u64 chunk = smp_load_acquire(&region->home)->chunks[offset >> PECOS_CHUNK_SHIFT];

	return pecos_pool_page(region->direct.place.medium,
			       chunk << PECOS_CHUNK_SHIFT | offset % PECOS_CHUNK_SIZE);
}

/* attach.c. The callers hold pecos_regions_lock. */
extern struct mutex pecos_regions_lock;
extern struct pecos_region *pecos_regions[PECOS_SLOTS];
int pecos_region_attach(struct pecos_medium *pool, u32 slot);
void pecos_region_detach(struct pecos_region *region);
int pecos_region_refresh(struct pecos_region *region);

/* engine.c */
int pecos_engine_init(void);
void pecos_engine_exit(void);
void pecos_engine_start(struct pecos_region *region);
void pecos_engine_stop(struct pecos_region *region);
/* With ->lock held. */
int pecos_region_prepare(struct pecos_region *region, u32 first, u32 count);
/* With ->lock held. Passes @err on, after telling everyone if it has just failed the region. */
int pecos_region_note_result(struct pecos_region *region, bool had_failed, int err);

enum pecos_cut_when {
	PECOS_CUT_IF_WRITTEN,
	PECOS_CUT_ALWAYS,
};

/* With ->cut_gate and ->lock held, whoever owns the cuts. */
int pecos_region_cut_locked(struct pecos_region *region, enum pecos_cut_when when);
/* @by is the open file that asks, if any. Both give the last committed epoch in @epoch. */
int pecos_region_cut(struct pecos_region *region, struct file *by, enum pecos_cut_when when,
		     u64 *epoch);
int pecos_region_sync(struct pecos_region *region, struct file *by, u64 *epoch);
int pecos_region_persist(struct pecos_region *region, u64 epoch);
void pecos_region_hurry(struct pecos_region *region);
/* Someone will wait for @epoch: see that it ends even if nothing is written in it. */
int pecos_region_expect(struct pecos_region *region, u64 epoch);
int pecos_region_set_timing(struct pecos_region *region, u64 epoch_ns, u32 acs_gap);

/* owner.c */
/* Asks the owner of the cuts, if it has written, to sync. Hurrying does this too. */
void pecos_region_ask_owner(struct pecos_region *region);
int pecos_region_own_cuts(struct pecos_region *region, struct file *file);
int pecos_region_add_writer(struct pecos_region *region);
void pecos_region_remove_writer(struct pecos_region *region, struct file *file);

/* space.c */
int pecos_region_make_room(struct pecos_region *region, u32 first, u32 count);
int pecos_region_supply(struct pecos_region *region, u32 index);
int pecos_region_reclaim(struct pecos_region *region, u32 *index);
void pecos_region_deny(struct pecos_region *region);
int pecos_region_shed(struct pecos_region *region);
void pecos_region_drop_log(struct pecos_region *region);
/* With ->lock held. */
void pecos_region_announce(struct pecos_region *region);

/* reader.c */
long pecos_reader_pin(struct pecos_region *region, struct pecos_reader *reader,
		      u64 __user *argument);
long pecos_reader_next(struct pecos_region *region, struct pecos_reader *reader,
		       void __user *argument);
void pecos_reader_unpin(struct pecos_region *region, struct pecos_reader *reader);

/* mapping.c */
int pecos_region_mmap(struct pecos_region *region, struct vm_area_struct *vma);
/* With ->lock held. */
void pecos_region_write_protect(struct pecos_region *region);

/* file.c */
extern const struct file_operations pecos_region_operations;

/* node.c */
int pecos_nodes_init(void);
void pecos_nodes_exit(void);
/* From here on put_device() frees the region. */
void pecos_node_init(struct pecos_region *region, u32 slot);
int pecos_node_add(struct pecos_region *region, const char *name);
void pecos_region_status(struct pecos_region *region, struct pecos_status *status);

#endif /* PECOS_EPOCH_REGION_H */
