/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* The pool's EP-cut record. The module, the daemon and the crash explorer share this code. */
#ifndef PECOS_SNG_EP_CUT_H
#define PECOS_SNG_EP_CUT_H

#include "../core/record.h"
#include "../uapi/pecos_sng.h"

static inline __u32 pecos_state_generation(struct pecos_medium *medium, __u32 copy)
{
	__u32 generation = PECOS_NO_RECORD;

	pecos_word_read(medium, copy * PECOS_PAGE_SIZE + PECOS_POOL_STATE_OFFSET, &generation);
	return generation;
}

/* Returns whether there is a record, and nobody has opened the pool for writing since. */
static inline bool pecos_ep_cut_read(struct pecos_medium *medium, struct pecos_ep_cut *cut)
{
	struct pecos_record record = { PECOS_EP_CUT_OFFSET, sizeof(*cut), PECOS_NO_RECORD };

	return !pecos_record_read(medium, &record, cut) &&
	       !memcmp(cut->magic, PECOS_EP_CUT_MAGIC, sizeof(cut->magic)) &&
	       cut->version == PECOS_EP_CUT_VERSION &&
	       cut->state_generations[0] == pecos_state_generation(medium, 0) &&
	       cut->state_generations[1] == pecos_state_generation(medium, 1);
}

/* Fills in the magic, the version, the generations and the checksum. */
static inline int pecos_ep_cut_commit(struct pecos_medium *medium, struct pecos_ep_cut *cut)
{
	struct pecos_record record = { PECOS_EP_CUT_OFFSET, sizeof(*cut), PECOS_NO_RECORD };
	__u32 i;

	/* A word that cannot be read counts as no record. */
	pecos_word_read(medium, record.offset, &record.generation);
	memcpy(cut->magic, PECOS_EP_CUT_MAGIC, sizeof(cut->magic));
	cut->version = PECOS_EP_CUT_VERSION;
	for (i = 0; i < PECOS_SUPERBLOCK_COPIES; i++)
		cut->state_generations[i] = pecos_state_generation(medium, i);
	return pecos_record_commit(medium, &record, cut);
}

static inline int pecos_ep_cut_revoke(struct pecos_medium *medium)
{
	pecos_word_write(medium, PECOS_EP_CUT_OFFSET, PECOS_NO_RECORD);
	/* Once a task runs, a record that says that nothing was lost would be a lie. */
	return pecos_fence(medium);
}

#endif /* PECOS_SNG_EP_CUT_H */
