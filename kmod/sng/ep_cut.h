/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* When the pool's EP-cut record may be believed. The module and the library both ask this. */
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

#endif /* PECOS_SNG_EP_CUT_H */
