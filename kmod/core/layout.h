/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * Where metadata lies. Chunks form groups, and the first chunk of each holds the group's part of
 * the table in its second half; so a pool can grow without moving anything. The first half of
 * chunk 0 holds the superblocks and the directory.
 */
#ifndef PECOS_CORE_LAYOUT_H
#define PECOS_CORE_LAYOUT_H

#include "host.h"

#define PECOS_TABLE_COPIES 2U

static inline __u32 pecos_slot_count(__u32 chunk_shift)
{
	return ((1U << chunk_shift) / 2 - PECOS_DIRECTORY_OFFSET) / PECOS_SLOT_SIZE;
}

static inline __u64 pecos_descriptor_offset(__u32 slot)
{
	return PECOS_DIRECTORY_OFFSET + (__u64)slot * PECOS_SLOT_SIZE;
}

static inline __u64 pecos_epoch_record_offset(__u32 slot)
{
	return pecos_descriptor_offset(slot) + PECOS_EPOCH_RECORD_OFFSET;
}

static inline __u32 pecos_group_chunks(__u32 chunk_shift)
{
	return (1U << chunk_shift) / 2 / PECOS_TABLE_COPIES / sizeof(__u64);
}

static inline bool pecos_is_metadata_chunk(__u32 chunk_shift, __u32 chunk)
{
	return chunk % pecos_group_chunks(chunk_shift) == 0;
}

static inline __u64 pecos_table_offset(__u32 chunk_shift, __u32 chunk, __u32 copy)
{
	__u32 group = pecos_group_chunks(chunk_shift);
	__u32 place = chunk % group;

	return ((__u64)(chunk - place) << chunk_shift) + (1U << chunk_shift) / 2 +
	       ((__u64)copy * group + place) * sizeof(__u64);
}

/* @place is an index into the home, or PECOS_OWNER_LOG. */
static inline __u32 pecos_owner(__u32 slot, __u32 place)
{
	return (slot + 1) << PECOS_OWNER_SLOT_SHIFT | place;
}

static inline __u32 pecos_owner_slot(__u32 owner)
{
	return (owner >> PECOS_OWNER_SLOT_SHIFT) - 1;
}

static inline __u32 pecos_owner_place(__u32 owner)
{
	return owner & PECOS_OWNER_LOG;
}

static inline __u64 pecos_max_region_size(__u32 chunk_shift)
{
	return (__u64)PECOS_OWNER_LOG << chunk_shift;
}

static inline __u32 pecos_home_chunks(__u32 chunk_shift, __u64 size)
{
	return (size + (1U << chunk_shift) - 1) >> chunk_shift;
}

#endif /* PECOS_CORE_LAYOUT_H */
