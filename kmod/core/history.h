/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* Advancing the persisted epoch, and how much of the log outlives that. */
#ifndef PECOS_CORE_HISTORY_H
#define PECOS_CORE_HISTORY_H

#include "log.h"

PECOS_BEGIN_C

#define PECOS_NOT_PINNED (~0ULL)

/* An epoch is kept while any of the three wants it. */
struct pecos_retention {
	__u64 keep_epochs;
	__u64 keep_ns;
	__u64 pinned; /* someone is reading this epoch */
};

/* Commits PersistedEID, and turns what need not be kept into spare chunks. */
int pecos_persist(struct pecos_log *log, struct pecos_epochs *epochs,
		  const struct pecos_retention *retention, __u64 epoch);

/* Whether the oldest chunk holds nothing but history. */
static inline bool pecos_can_shed(const struct pecos_log *log, const struct pecos_epochs *epochs)
{
	return log->oldest && pecos_log_chunk_is_garbage(log->oldest, epochs->state.persisted);
}

/* Gives that chunk up, whoever wants it: history never stops a writer. -EAGAIN if it cannot. */
int pecos_shed(struct pecos_log *log, struct pecos_epochs *epochs);

PECOS_END_C

#endif /* PECOS_CORE_HISTORY_H */
