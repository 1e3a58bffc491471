/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* A region as it lies in the pool: its descriptor, its home and its epoch record. */
#ifndef PECOS_CORE_REGION_H
#define PECOS_CORE_REGION_H

#include "layout.h"
#include "record.h"

PECOS_BEGIN_C

struct pecos_place {
	struct pecos_medium *medium;
	const __u32 *home; /* the pool chunk that holds each chunk of the region */
	__u64 id;
	__u64 size;
	__u32 slot;
	__u32 chunk_shift;
};

static inline __u64 pecos_home_offset(const struct pecos_place *place, __u64 offset)
{
	return (__u64)place->home[offset >> place->chunk_shift] << place->chunk_shift |
	       (offset & ((1U << place->chunk_shift) - 1));
}

/* Letters, digits, '_', '.' and '-', starting with neither of the last two. */
bool pecos_name_is_valid(const char *name, size_t length);
bool pecos_timing_is_valid(__u64 epoch_ns, __u32 acs_gap);

/* -ENOENT for a free slot, -EUCLEAN for a damaged or senseless descriptor. */
int pecos_descriptor_read(struct pecos_medium *medium, __u32 chunk_shift, __u32 slot,
			  struct pecos_record *record, struct pecos_descriptor *descriptor);

/* Epochs above state.persisted and below executing are committed. */
struct pecos_epochs {
	struct pecos_record record;
	struct pecos_epoch_record state;
	__u64 executing; /* SystemEID */
};

/* Epoch 0, which holds the new region's zeros, is persisted. Durable after the next fence. */
void pecos_epochs_create(const struct pecos_place *place, __u64 now_ns);
int pecos_epochs_read(const struct pecos_place *place, struct pecos_epochs *epochs);

/* All that the persisted epoch in @state wrote to home must have been flushed, or logged again. */
int pecos_epochs_commit(const struct pecos_place *place, struct pecos_epochs *epochs,
			struct pecos_epoch_record state);

PECOS_END_C

#endif /* PECOS_CORE_REGION_H */
