/* SPDX-License-Identifier: MIT */
/*
 * The essentials of pecos.hpp for C. A call that fails returns NULL or -1, sets errno, and leaves
 * its message for pecos_error().
 */
#ifndef PECOS_PECOS_H
#define PECOS_PECOS_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct pecos_pool pecos_pool;
typedef struct pecos_region pecos_region;
typedef struct pecos_snapshot pecos_snapshot;

/* Of this thread's last failure. */
const char* pecos_error(void);

/* With a `size` of 0 the pool, or the region, must exist. Otherwise it is made if need be. */
pecos_pool* pecos_pool_open(const char* path, uint64_t size);
pecos_region* pecos_region_open(pecos_pool* pool, const char* name, uint64_t size);
/* Not one that is open. */
int pecos_region_remove(pecos_pool* pool, const char* name);
/* Its regions stay open. */
void pecos_pool_close(pecos_pool* pool);
/* Syncs. The region is closed even if this fails. */
int pecos_region_close(pecos_region* region);

/* Zeros the first time. Fails if the region holds a root of another `type` or `size`. */
void* pecos_root(pecos_region* region, const char* type, size_t size);

/*
 * The same for any number of named objects, of which the root is the one named "". A layout has a
 * `version`, from 1 on. pecos_find() makes none, and sets errno to ENOENT.
 */
void* pecos_object(pecos_region* region, const char* name, const char* type, size_t size,
                   uint32_t version);
void* pecos_find(pecos_region* region, const char* name, const char* type, size_t size,
                 uint32_t version);
/* Frees the object, but nothing that it points to. */
int pecos_remove(pecos_region* region, const char* name, const char* type, size_t size,
                 uint32_t version);
/* 0 if there is no such object. */
int64_t pecos_version_of(pecos_region* region, const char* name);
/* Calls `visit` with each name but the root's, in order. */
int pecos_names(pecos_region* region, void (*visit)(const char* name, void* context),
                void* context);
/*
 * If the object is at `version`, replaces it with one of the next, which starts as zeros and which
 * `fill` fills, and returns 1; otherwise returns 0. After a crash it is done or not done. If `fill`
 * does not return 0, the region fails.
 */
int pecos_convert(pecos_region* region, const char* name, uint32_t version, size_t old_size,
                  const char* type, size_t size, int (*fill)(void* old, void* made, void* context),
                  void* context);

/* A section. They nest; each thread ends its own. A thread that exits inside one fails the region.
 */
int pecos_begin(pecos_region* region);
int pecos_end(pecos_region* region);

int pecos_sync(pecos_region* region);
uint64_t pecos_epoch(pecos_region* region);
uint64_t pecos_persisted_epoch(pecos_region* region);
int pecos_wait(pecos_region* region, uint64_t epoch);
/* An eventfd that counts up whenever an epoch is persisted or the region fails. */
int pecos_persisted_descriptor(pecos_region* region);

void* pecos_malloc(pecos_region* region, size_t size);
int pecos_free(pecos_region* region, void* memory);
int pecos_grow(pecos_region* region, uint64_t size);

/* A copy of a region's persisted epoch, for reading while another process goes on writing. */
pecos_snapshot* pecos_snapshot_open(const char* pool, const char* region);
void pecos_snapshot_close(pecos_snapshot* snapshot);
/* As pecos_find(). */
const void* pecos_snapshot_find(const pecos_snapshot* snapshot, const char* name, const char* type,
                                size_t size, uint32_t version);
uint64_t pecos_snapshot_epoch(const pecos_snapshot* snapshot);
/* 1 if it has moved on to another epoch, and objects must be found again; 0 if there is none. */
int pecos_snapshot_refresh(pecos_snapshot* snapshot);

#ifdef __cplusplus
}
#endif

#endif /* PECOS_PECOS_H */
