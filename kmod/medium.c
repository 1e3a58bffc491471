// SPDX-License-Identifier: GPL-2.0
/* What core/host.h asks of the module. Stores to memory cannot fail, so no fence does. */
#include <linux/crc32.h>
#include <linux/libnvdimm.h>
#include <linux/uaccess.h>

#include "pool.h"

/* Not through the crypto API, whose CRC32C may be a module that is not loaded. */
__u32 pecos_crc32c(__u32 crc, const void *bytes, size_t length)
{
	if (static_cpu_has(X86_FEATURE_XMM4_2)) {
		u64 wide = crc;

		for (; length >= sizeof(u64); length -= sizeof(u64), bytes += sizeof(u64))
			asm("crc32q %1, %0" : "+r"(wide) : "rm"(*(const u64 *)bytes));
		crc = wide;
	}
	return __crc32c_le(crc, bytes, length);
}

/* Steps through a range in pieces that stay within a page. */
#define FOR_EACH_PIECE(done, piece, offset, length)                                                \
	for ((done) = 0; ((piece) = min_t(size_t, (length) - (done),                               \
					  PAGE_SIZE - offset_in_page((offset) + (done))));         \
	     (done) += (piece))

int pecos_load(struct pecos_medium *medium, __u64 offset, void *bytes, size_t length)
{
	size_t done, piece;

	FOR_EACH_PIECE(done, piece, offset, length) {
		/* A plain copy of a poisoned line would take the machine down. */
		if (copy_mc_to_kernel(bytes + done, pecos_pool_address(medium, offset + done),
				      piece))
			return -EIO;
	}
	return 0;
}

void pecos_store(struct pecos_medium *medium, __u64 offset, const void *bytes, size_t length)
{
	size_t done, piece;

	if (length == sizeof(u64) && IS_ALIGNED(offset, sizeof(u64))) {
		WRITE_ONCE(*(u64 *)pecos_pool_address(medium, offset), *(const u64 *)bytes);
		return;
	}
	FOR_EACH_PIECE(done, piece, offset, length)
		memcpy(pecos_pool_address(medium, offset + done), bytes + done, piece);
}

void pecos_host_stream(struct pecos_medium *medium, __u64 offset, const void *bytes, size_t length)
{
	size_t done, piece;

	FOR_EACH_PIECE(done, piece, offset, length)
		memcpy_flushcache(pecos_pool_address(medium, offset + done), bytes + done, piece);
	pecos_shadow_flush(medium, offset, length);
}

void pecos_host_flush(struct pecos_medium *medium, __u64 offset, size_t length)
{
	size_t done, piece;

	FOR_EACH_PIECE(done, piece, offset, length)
		arch_wb_cache_pmem(pecos_pool_address(medium, offset + done), piece);
	pecos_shadow_flush(medium, offset, length);
}

/*
 * A fence orders only this CPU's flushes. If the task has moved since it made them, the locked
 * instructions of the context switch have ordered them on the CPU that it left.
 */
int pecos_host_fence(struct pecos_medium *medium)
{
	pmem_wmb();
	pecos_shadow_fence(medium);
	return 0;
}
