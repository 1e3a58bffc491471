// SPDX-License-Identifier: GPL-2.0
/*
 * When epochs end and when they are persisted.
 *
 * The timer runs only while there is work: the first write starts it, and it stops once all is
 * persisted. Each cut sends the scan after the epoch that is now acs_gap behind. A tick with no cut
 * since the last one sends it after all that are left, or they would wait for the next write.
 */
#include <linux/ktime.h>

#include "control.h"
#include "region.h"
#include "trace.h"

/* How many pages the scan or a write() handles before it lets others run. */
#define BATCH_PAGES 32U
#define LOW_SPARE_CHUNKS 2U

static struct workqueue_struct *engine_queue;

static void queue_near_pool(struct pecos_region *region, struct work_struct *work)
{
	queue_work_node(region->direct.place.medium->node, engine_queue, work);
}

static void start_ticking(struct pecos_region *region)
{
	if (region->ticking || region->stopped)
		return;
	region->ticking = true;
	hrtimer_start(&region->timer, ns_to_ktime(region->epoch_ns), HRTIMER_MODE_REL);
}

static void request_scan(struct pecos_region *region, u64 target)
{
	if (target <= max(region->scan_target, region->direct.epochs.state.persisted))
		return;
	region->scan_target = target;
	queue_near_pool(region, &region->scan_work);
}

int pecos_region_note_result(struct pecos_region *region, bool had_failed, int err)
{
	if (!region->direct.error)
		return err;
	if (!had_failed) {
		pr_err("region %s has failed with error %d, and stays at epoch %llu\n",
		       pecos_region_name(region), region->direct.error,
		       region->direct.epochs.state.persisted);
		pecos_region_announce(region);
	}
	return -EIO;
}

int pecos_region_prepare(struct pecos_region *region, u32 first, u32 count)
{
	struct pecos_direct *direct = &region->direct;
	u32 live_before = direct->log.live_chunks;
	u32 end = first + count;
	int err = 0;

	if (direct->error)
		return -EIO;
	direct->log.now_ns = ktime_get_coarse_real_ns();
	if (count > BATCH_PAGES && pecos_direct_shortfall(direct, first, count))
		return -ENOSPC;
	for (; first < end && !err; first += BATCH_PAGES) {
		err = pecos_direct_prepare(direct, first, min(end - first, BATCH_PAGES));
		if (count > BATCH_PAGES)
			cond_resched();
	}
	if (err)
		return pecos_region_note_result(region, false, err);

	/* Asking at half the live size keeps the daemon ahead of a fast writer. */
	if (direct->log.live_chunks != live_before &&
	    direct->log.spare_chunks < max(LOW_SPARE_CHUNKS, direct->log.live_chunks / 2)) {
		pecos_ask_daemon(direct->place.slot);
		if (region->cut_owner && !pecos_daemon_is_present())
			pecos_region_hurry(region);
	}
	start_ticking(region);
	return 0;
}

/*
 * Pages are protected one by one while their writers run. The result is still one instant: a writer
 * that meets a protected page waits for ->lock, and so stores nothing more until the cut is over.
 */
int pecos_region_cut_locked(struct pecos_region *region, enum pecos_cut_when when)
{
	struct pecos_direct *direct = &region->direct;
	u64 start = ktime_get_ns(), committed = direct->epochs.executing, pause;
	bool dirty = pecos_direct_is_dirty(direct);
	int err;

	if (direct->error)
		return -EIO;
	if (!dirty && when == PECOS_CUT_IF_WRITTEN && !region->empty_cut_wanted)
		return 0;
	if (dirty)
		pecos_region_write_protect(region);
	direct->log.now_ns = ktime_get_real_ns();
	err = pecos_direct_cut(direct);
	if (err)
		return pecos_region_note_result(region, false, err);

	pause = ktime_get_ns() - start;
	region->empty_cut_wanted = false;
	region->epoch_denied = false;
	WRITE_ONCE(region->owner_should_cut, false);
	region->cuts++;
	region->pause_last_ns = pause;
	region->pause_total_ns += pause;
	region->pause_max_ns = max(region->pause_max_ns, pause);
	trace_pecos_cut(pecos_region_name(region), committed, pause);

	if (committed > region->acs_gap)
		request_scan(region, committed - region->acs_gap);
	start_ticking(region);
	return 0;
}

int pecos_region_cut(struct pecos_region *region, struct file *by, enum pecos_cut_when when,
		     u64 *epoch)
{
	for (;;) {
		int err = 0;

		if (down_write_killable(&region->cut_gate))
			return -EINTR;
		mutex_lock(&region->lock);
		if (!region->cut_owner || region->cut_owner == by)
			err = pecos_region_cut_locked(region, when);
		*epoch = pecos_direct_committed(&region->direct);
		mutex_unlock(&region->lock);
		up_write(&region->cut_gate);

		if (err != -EAGAIN)
			return err;
		err = pecos_region_persist(region, *epoch);
		if (err)
			return err;
	}
}

int pecos_region_persist(struct pecos_region *region, u64 epoch)
{
	struct pecos_direct *direct = &region->direct;
	int err = 0;

	if (mutex_lock_killable(&region->scan_lock))
		return -EINTR;
	mutex_lock(&region->lock);
	if (epoch > direct->epochs.state.persisted) {
		u64 flushed_before = direct->pages_flushed;
		bool had_failed;

		while (!pecos_direct_scan(direct, epoch, BATCH_PAGES)) {
			mutex_unlock(&region->lock);
			cond_resched();
			mutex_lock(&region->lock);
		}
		had_failed = direct->error;
		direct->log.now_ns = ktime_get_real_ns();
		err = pecos_direct_persist(direct, epoch);
		err = pecos_region_note_result(region, had_failed, err);
		if (!err)
			trace_pecos_persist(pecos_region_name(region), epoch,
					    direct->pages_flushed - flushed_before);
		pecos_region_announce(region);
	}
	mutex_unlock(&region->lock);
	mutex_unlock(&region->scan_lock);
	return err;
}

int pecos_region_sync(struct pecos_region *region, struct file *by, u64 *epoch)
{
	return pecos_region_cut(region, by, PECOS_CUT_IF_WRITTEN, epoch)
		       ?: pecos_region_persist(region, *epoch);
}

void pecos_region_hurry(struct pecos_region *region)
{
	queue_near_pool(region, &region->hurry_work);
}

int pecos_region_expect(struct pecos_region *region, u64 epoch)
{
	int err = 0;

	mutex_lock(&region->lock);
	if (epoch > region->direct.epochs.executing) {
		err = -EINVAL;
	} else if (epoch == region->direct.epochs.executing) {
		region->empty_cut_wanted = true;
		start_ticking(region);
	}
	mutex_unlock(&region->lock);
	return err;
}

int pecos_region_set_timing(struct pecos_region *region, u64 epoch_ns, u32 acs_gap)
{
	if (!pecos_timing_is_valid(epoch_ns, acs_gap))
		return -EINVAL;
	mutex_lock(&region->lock);
	/* A shorter epoch takes effect at once. A longer one never puts off a cut that is due. */
	if (region->ticking && ktime_to_ns(hrtimer_get_remaining(&region->timer)) > (s64)epoch_ns)
		hrtimer_start(&region->timer, ns_to_ktime(epoch_ns), HRTIMER_MODE_REL);
	region->epoch_ns = epoch_ns;
	region->acs_gap = acs_gap;
	mutex_unlock(&region->lock);
	return 0;
}

static enum hrtimer_restart on_timer(struct hrtimer *timer)
{
	struct pecos_region *region = container_of(timer, struct pecos_region, timer);

	queue_near_pool(region, &region->tick_work);
	return HRTIMER_NORESTART;
}

static void on_tick(struct work_struct *work)
{
	struct pecos_region *region = container_of(work, struct pecos_region, tick_work);
	struct pecos_direct *direct = &region->direct;
	u64 committed;

	pecos_region_cut(region, NULL, PECOS_CUT_IF_WRITTEN, &committed);

	mutex_lock(&region->lock);
	committed = pecos_direct_committed(direct);
	if (committed == region->committed_at_tick)
		request_scan(region, committed);
	region->ticking = false;
	if (!direct->error &&
	    (committed != region->committed_at_tick ||
	     (!region->cut_owner && (pecos_direct_is_dirty(direct) || region->empty_cut_wanted))))
		start_ticking(region);
	region->committed_at_tick = committed;
	mutex_unlock(&region->lock);
}

static void on_scan(struct work_struct *work)
{
	struct pecos_region *region = container_of(work, struct pecos_region, scan_work);

	pecos_region_persist(region, READ_ONCE(region->scan_target));
}

static void on_hurry(struct work_struct *work)
{
	struct pecos_region *region = container_of(work, struct pecos_region, hurry_work);
	u64 epoch;

	pecos_region_ask_owner(region);
	pecos_region_sync(region, NULL, &epoch);
}

void pecos_engine_start(struct pecos_region *region)
{
	init_rwsem(&region->cut_gate);
	mutex_init(&region->scan_lock);
	mutex_init(&region->lock);
	INIT_LIST_HEAD(&region->readers);
	init_waitqueue_head(&region->changed);
	hrtimer_init(&region->timer, CLOCK_MONOTONIC, HRTIMER_MODE_REL);
	region->timer.function = on_timer;
	INIT_WORK(&region->tick_work, on_tick);
	INIT_WORK(&region->scan_work, on_scan);
	INIT_WORK(&region->hurry_work, on_hurry);
}

/* With no open file left. */
void pecos_engine_stop(struct pecos_region *region)
{
	/* On a worker, where no signal can cut the last sync short. */
	pecos_region_hurry(region);
	flush_work(&region->hurry_work);

	mutex_lock(&region->lock);
	region->stopped = true;
	mutex_unlock(&region->lock);
	hrtimer_cancel(&region->timer);
	flush_work(&region->tick_work);
	flush_work(&region->scan_work);
}

int pecos_engine_init(void)
{
	engine_queue = alloc_workqueue("pecos", WQ_UNBOUND | WQ_HIGHPRI, WQ_MAX_ACTIVE);
	return engine_queue ? 0 : -ENOMEM;
}

void pecos_engine_exit(void)
{
	destroy_workqueue(engine_queue);
}
