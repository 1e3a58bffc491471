/* SPDX-License-Identifier: GPL-2.0 */
/* The memory that pecosd has lent to the module. */
#ifndef PECOS_POOL_H
#define PECOS_POOL_H

#include <linux/mm.h>

#include "core/layout.h"

#define PECOS_CHUNK_SIZE (1UL << PECOS_CHUNK_SHIFT)
#define PECOS_CHUNK_PAGES (PECOS_CHUNK_SIZE / PAGE_SIZE)
#define PECOS_SLOTS ((PECOS_CHUNK_SIZE / 2 - PECOS_DIRECTORY_OFFSET) / PECOS_SLOT_SIZE)

/* On DAX a chunk is contiguous and costs no memory per page. On tmpfs it seldom is. */
struct pecos_chunk {
	struct page *first;
	struct page **scattered;
};

struct pecos_medium {
	struct file *file;
	struct pecos_chunk *chunks;
	unsigned long *held; /* chunks that an attached region uses, as home or log */
	u32 chunk_count;
	int node;
};

struct pecos_medium *pecos_pool_pin(u64 address, u64 length);
void pecos_pool_unpin(struct pecos_medium *pool);

/* Marks a chunk as held. -EUCLEAN unless the table gives it to @owner, -EEXIST if it is held. */
int pecos_pool_hold(struct pecos_medium *pool, u32 chunk, u32 owner);
void pecos_pool_drop(struct pecos_medium *pool, u32 chunk);

static inline struct page *pecos_pool_page(const struct pecos_medium *pool, u64 offset)
{
	const struct pecos_chunk *chunk = &pool->chunks[offset >> PECOS_CHUNK_SHIFT];
	unsigned long index = offset % PECOS_CHUNK_SIZE / PAGE_SIZE;

	return chunk->scattered ? chunk->scattered[index] : nth_page(chunk->first, index);
}

/* Good up to the end of the page. */
static inline void *pecos_pool_address(const struct pecos_medium *pool, u64 offset)
{
	return page_address(pecos_pool_page(pool, offset)) + offset_in_page(offset);
}

/* The test build watches every flush and fence; see tests/vm/shadow. */
#ifdef PECOS_SHADOW
void pecos_shadow_flush(struct pecos_medium *pool, u64 offset, size_t length);
void pecos_shadow_fence(struct pecos_medium *pool);
long pecos_shadow_ioctl(struct pecos_medium *pool, unsigned int command, void __user *argument);
void pecos_shadow_release(void);
#else
#define pecos_shadow_flush(pool, offset, length) ((void)0)
#define pecos_shadow_fence(pool) ((void)0)
#define pecos_shadow_release() ((void)0)
#endif

#endif /* PECOS_POOL_H */
