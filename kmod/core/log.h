/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * The multi-undo log (PiCL section III-D): entries of several epochs in one sequence of chunks,
 * in the order of their ValidTill.
 *
 * A chunk's state record says where its committed entries end. That costs a second fence per
 * commit, and tells a torn tail from a damaged last entry: dropping the latter would give a wrong
 * region in silence.
 *
 * A chunk whose entries are all garbage is never read, so the writer fills it again without asking
 * anyone. That keeps writers going while no daemon runs.
 */
#ifndef PECOS_CORE_LOG_H
#define PECOS_CORE_LOG_H

#include "region.h"

PECOS_BEGIN_C

struct pecos_log_chunk {
	struct pecos_log_chunk *next;
	struct pecos_record record;
	struct pecos_log_state state;
};

static inline __u32 pecos_log_chunk_index(const struct pecos_place *place,
					  const struct pecos_log_chunk *chunk)
{
	return chunk->record.offset >> place->chunk_shift;
}

static inline bool pecos_log_chunk_is_garbage(const struct pecos_log_chunk *chunk,
					      __u64 oldest_kept)
{
	return chunk->state.greatest_valid_till <= oldest_kept;
}

/* Makes an empty log chunk of one that is free. Durable after the next fence. */
void pecos_log_chunk_create(const struct pecos_place *place, __u32 index);
int pecos_log_chunk_read(const struct pecos_place *place, __u32 index,
			 struct pecos_log_chunk *chunk);

/* The bytes that an entry takes up in the log. */
static inline __u32 pecos_entry_size(const struct pecos_undo_entry *entry)
{
	return sizeof(*entry) + (entry->kind == PECOS_ENTRY_BYTES ? entry->length : 0);
}

__u32 pecos_entry_checksum(const struct pecos_log_state *state, __u32 position,
			   const struct pecos_undo_entry *entry, const void *old);

/* Reads and checks the entry at @position. @old needs room for a page. */
int pecos_entry_read(const struct pecos_place *place, const struct pecos_log_chunk *chunk,
		     __u32 position, struct pecos_undo_entry *entry, void *old);

/* The writing end. The host owns the memory of the chunks that it adds. */
struct pecos_log {
	const struct pecos_place *place;
	struct pecos_log_chunk *oldest, *newest; /* live chunks; entries go into the newest */
	struct pecos_log_chunk *spare;
	__u32 live_chunks, spare_chunks;
	__u64 sequence;
	__u64 bytes_appended;
	__u64 now_ns; /* the wall clock, which the host keeps up to date */
	bool uncommitted;
};

void pecos_log_init(struct pecos_log *log, const struct pecos_place *place);
/* Takes up a chunk. -EUCLEAN if it has something to undo, as none has once recovery is done. */
int pecos_log_adopt(struct pecos_log *log, const struct pecos_epochs *epochs, __u32 index,
		    struct pecos_log_chunk *chunk);
struct pecos_log_chunk *pecos_log_take_spare(struct pecos_log *log);

/* How many entries of @length old bytes fit into an empty chunk. */
__u32 pecos_log_entries_per_chunk(const struct pecos_log *log, __u32 length);
/* How many more chunks the log needs to be sure of room for @entries such entries. */
__u32 pecos_log_shortfall(const struct pecos_log *log, __u64 entries, __u32 length);

/*
 * @entry gives the offset, length and epochs. The home bytes must not change until
 * pecos_log_commit() has succeeded: the cache may evict them at any time.
 */
int pecos_log_append(struct pecos_log *log, struct pecos_undo_entry *entry, const void *old);
/* The first entry of each epoch: it dates the epoch before. */
int pecos_log_mark(struct pecos_log *log, __u64 epoch, __u64 previous_cut_ns);
int pecos_log_commit(struct pecos_log *log);

/* Turns garbage into spare chunks. @oldest_kept must be durable. */
void pecos_log_collect(struct pecos_log *log, __u64 oldest_kept);

PECOS_END_C

#endif /* PECOS_CORE_LOG_H */
