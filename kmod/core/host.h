/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * All that the core needs from its host, which is either the module or the library. The core
 * allocates nothing and takes no locks. Its functions return 0 or a negative errno.
 */
#ifndef PECOS_CORE_HOST_H
#define PECOS_CORE_HOST_H

#ifdef __KERNEL__
#include <linux/errno.h>
#include <linux/string.h>
#else
#include <errno.h>
#include <stdbool.h>
#include <string.h>
#endif

#include "../uapi/pecos_format.h"

#ifdef __cplusplus
#define PECOS_BEGIN_C extern "C" {
#define PECOS_END_C }
#else
#define PECOS_BEGIN_C
#define PECOS_END_C
#endif

PECOS_BEGIN_C

/* CRC32C without the inversions at either end. */
__u32 pecos_crc32c(__u32 crc, const void *bytes, size_t length);

/*
 * The medium follows the rules of x86. A store is durable after a flush and then a fence, a stream
 * after a fence; either may be durable sooner, in aligned pieces of 8 bytes and in any order.
 * The host latches a failed write: nothing is written after it, and every fence fails.
 */
struct pecos_medium;

int pecos_load(struct pecos_medium *medium, __u64 offset, void *bytes, size_t length);
void pecos_store(struct pecos_medium *medium, __u64 offset, const void *bytes, size_t length);
void pecos_host_stream(struct pecos_medium *medium, __u64 offset, const void *bytes, size_t length);
void pecos_host_flush(struct pecos_medium *medium, __u64 offset, size_t length);
int pecos_host_fence(struct pecos_medium *medium);

/* Mutation tests find each use of the three macros below in the source, and drop it in turn. */
#ifdef PECOS_MUTANTS
bool pecos_site_is_dropped(const char *file, int line);
#define PECOS_DROPPED pecos_site_is_dropped(__FILE__, __LINE__)
#else
#define PECOS_DROPPED false
#endif

#define pecos_stream(...)                                                                          \
	(PECOS_DROPPED ? pecos_store(__VA_ARGS__) : pecos_host_stream(__VA_ARGS__))
#define pecos_flush(...) (PECOS_DROPPED ? (void)0 : pecos_host_flush(__VA_ARGS__))
#define pecos_fence(medium) (PECOS_DROPPED ? 0 : pecos_host_fence(medium))

PECOS_END_C

#endif /* PECOS_CORE_HOST_H */
