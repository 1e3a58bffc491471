// SPDX-License-Identifier: GPL-2.0
#include <linux/bitmap.h>
#include <linux/file.h>
#include <linux/magic.h>
#include <linux/slab.h>

#include "compat.h"
#include "core/record.h"
#include "pool.h"

static bool is_on_tmpfs(const struct file *file)
{
	const struct inode *inode = file_inode(file);

	return S_ISREG(inode->i_mode) && inode->i_sb->s_magic == TMPFS_MAGIC;
}

/* Pages of any other file may be written back or moved under a pin. */
static bool is_lendable(struct vm_area_struct *vma, u64 address, u64 length)
{
	if (!vma || !vma->vm_file || !(vma->vm_flags & VM_SHARED) || vma->vm_start != address ||
	    vma->vm_pgoff || length > vma->vm_end - vma->vm_start)
		return false;
	return is_on_tmpfs(vma->vm_file) ||
	       (vma_is_dax(vma) && S_ISCHR(file_inode(vma->vm_file)->i_mode));
}

static int pin_chunk(struct pecos_chunk *chunk, unsigned long address, struct page **pages)
{
	long pinned, i;

	pinned =
		pecos_pin_user_pages(address, PECOS_CHUNK_PAGES, FOLL_WRITE | FOLL_LONGTERM, pages);
	if (pinned < 0)
		return pinned;
	if (pinned < PECOS_CHUNK_PAGES) {
		unpin_user_pages(pages, pinned);
		return -EFAULT;
	}

	for (i = 1; i < pinned && page_to_pfn(pages[i]) == page_to_pfn(pages[0]) + i; i++)
		;
	if (i < pinned) {
		chunk->scattered = kmemdup(pages, pinned * sizeof(*pages), GFP_KERNEL);
		if (!chunk->scattered) {
			unpin_user_pages(pages, pinned);
			return -ENOMEM;
		}
	}
	chunk->first = pages[0];
	return 0;
}

/* With the mmap lock held throughout, so that what is pinned is what was checked. */
static int pin_mapping(struct pecos_medium *pool, u64 address, u64 length)
{
	struct vm_area_struct *vma = vma_lookup(current->mm, address);
	u32 count = length / PECOS_CHUNK_SIZE;
	struct page **pages;
	int err = 0;

	if (!is_lendable(vma, address, length))
		return -EINVAL;
	pool->file = get_file(vma->vm_file);
	pool->chunks = kvcalloc(count, sizeof(*pool->chunks), GFP_KERNEL);
	pool->held = kvcalloc(BITS_TO_LONGS(count), sizeof(long), GFP_KERNEL);
	pages = kcalloc(PECOS_CHUNK_PAGES, sizeof(*pages), GFP_KERNEL);
	if (!pool->chunks || !pool->held || !pages)
		err = -ENOMEM;

	while (!err && pool->chunk_count < count) {
		err = pin_chunk(&pool->chunks[pool->chunk_count],
				address + pool->chunk_count * PECOS_CHUNK_SIZE, pages);
		if (!err)
			pool->chunk_count++;
		cond_resched();
	}
	kfree(pages);
	return err;
}

struct pecos_medium *pecos_pool_pin(u64 address, u64 length)
{
	struct pecos_medium *pool;
	int err;

	if (!length || length % PECOS_CHUNK_SIZE || length / PECOS_CHUNK_SIZE > U32_MAX)
		return ERR_PTR(-EINVAL);
	pool = kzalloc(sizeof(*pool), GFP_KERNEL);
	if (!pool)
		return ERR_PTR(-ENOMEM);

	mmap_read_lock(current->mm);
	err = pin_mapping(pool, address, length);
	mmap_read_unlock(current->mm);
	if (err) {
		pecos_pool_unpin(pool);
		return ERR_PTR(err);
	}
	pool->node = page_to_nid(pool->chunks[0].first);
	return pool;
}

void pecos_pool_unpin(struct pecos_medium *pool)
{
	/* tmpfs must learn that its pages changed, or it could drop them. */
	bool dirty = pool->file && is_on_tmpfs(pool->file);
	u32 i;

	for (i = 0; i < pool->chunk_count; i++) {
		struct pecos_chunk *chunk = &pool->chunks[i];

		if (chunk->scattered)
			unpin_user_pages_dirty_lock(chunk->scattered, PECOS_CHUNK_PAGES, dirty);
		else
			unpin_user_page_range_dirty_lock(chunk->first, PECOS_CHUNK_PAGES, dirty);
		kfree(chunk->scattered);
		cond_resched();
	}
	if (pool->file)
		fput(pool->file);
	kvfree(pool->held);
	kvfree(pool->chunks);
	kfree(pool);
}

int pecos_pool_hold(struct pecos_medium *pool, u32 chunk, u32 owner)
{
	u32 recorded;
	int err;

	if (chunk >= pool->chunk_count || pecos_is_metadata_chunk(PECOS_CHUNK_SHIFT, chunk))
		return -EINVAL;
	err = pecos_word_read(pool, pecos_table_offset(PECOS_CHUNK_SHIFT, chunk, 0), &recorded);
	if (err)
		return err;
	if (recorded != owner)
		return -EUCLEAN;
	return test_and_set_bit(chunk, pool->held) ? -EEXIST : 0;
}

void pecos_pool_drop(struct pecos_medium *pool, u32 chunk)
{
	clear_bit(chunk, pool->held);
}
