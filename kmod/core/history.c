// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "history.h"

/* To the chunk, so a little more is kept than is asked for. */
static __u64 oldest_by_age(const struct pecos_log *log, __u64 oldest, __u64 keep_ns)
{
	const struct pecos_log_chunk *chunk = log->oldest;

	for (; chunk && log->now_ns > keep_ns && chunk->state.appended_ns < log->now_ns - keep_ns;
	     chunk = chunk->next)
		oldest = chunk->state.greatest_valid_till;
	return oldest;
}

static __u64 earlier_of(__u64 epoch, __u64 other)
{
	return epoch < other ? epoch : other;
}

static int commit_and_collect(struct pecos_log *log, struct pecos_epochs *epochs,
			      struct pecos_epoch_record state)
{
	int err = pecos_epochs_commit(log->place, epochs, state);

	if (!err)
		pecos_log_collect(log, state.oldest_kept);
	return err;
}

int pecos_persist(struct pecos_log *log, struct pecos_epochs *epochs,
		  const struct pecos_retention *retention, __u64 epoch)
{
	struct pecos_epoch_record state = epochs->state;
	__u64 oldest = epoch - earlier_of(epoch, retention->keep_epochs);

	oldest = earlier_of(oldest, retention->pinned);
	if (retention->keep_ns)
		oldest = earlier_of(oldest,
				    oldest_by_age(log, state.oldest_kept, retention->keep_ns));
	/* It never goes back: what was garbage may have been overwritten. */
	if (state.oldest_kept < oldest)
		state.oldest_kept = oldest;
	state.persisted = epoch;
	state.persisted_ns = log->now_ns;
	return commit_and_collect(log, epochs, state);
}

int pecos_shed(struct pecos_log *log, struct pecos_epochs *epochs)
{
	struct pecos_epoch_record state = epochs->state;

	if (!pecos_can_shed(log, epochs))
		return -EAGAIN;
	state.oldest_kept = log->oldest->state.greatest_valid_till;
	return commit_and_collect(log, epochs, state);
}
