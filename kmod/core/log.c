// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "log.h"

static __u32 chunk_size(const struct pecos_place *place)
{
	return 1U << place->chunk_shift;
}

static struct pecos_record state_record_of(const struct pecos_place *place, __u32 index)
{
	return (struct pecos_record){ .offset = (__u64)index << place->chunk_shift,
				      .size = sizeof(struct pecos_log_state) };
}

void pecos_log_chunk_create(const struct pecos_place *place, __u32 index)
{
	struct pecos_log_state state = { .region_id = place->id, .tail = PECOS_LOG_ENTRIES_OFFSET };
	struct pecos_record record = state_record_of(place, index);

	pecos_record_create(place->medium, &record, &state);
}

int pecos_log_chunk_read(const struct pecos_place *place, __u32 index,
			 struct pecos_log_chunk *chunk)
{
	const struct pecos_log_state *state = &chunk->state;
	int err;

	chunk->next = NULL;
	chunk->record = state_record_of(place, index);
	err = pecos_record_read(place->medium, &chunk->record, &chunk->state);
	if (err)
		return err == -ENOENT ? -EUCLEAN : err;
	if (state->region_id != place->id || state->sequence > PECOS_MAX_EPOCH ||
	    state->tail < PECOS_LOG_ENTRIES_OFFSET || state->tail > chunk_size(place) ||
	    state->tail % PECOS_ENTRY_ALIGN)
		return -EUCLEAN;
	return 0;
}

__u32 pecos_entry_checksum(const struct pecos_log_state *state, __u32 position,
			   const struct pecos_undo_entry *entry, const void *old)
{
	/* An entry left by an earlier use of the chunk must not pass for one of this use. */
	const __u64 context[] = { state->region_id, state->sequence, position };
	__u32 crc = pecos_crc32c(~0U, context, sizeof(context));

	crc = pecos_crc32c(crc, entry, offsetof(struct pecos_undo_entry, checksum));
	return ~pecos_crc32c(crc, old, pecos_entry_size(entry) - sizeof(*entry));
}

static bool entry_makes_sense(const struct pecos_place *place, const struct pecos_undo_entry *entry)
{
	if (entry->kind == PECOS_ENTRY_MARK)
		return !entry->length && entry->valid_from + 1 == entry->valid_till;
	return (entry->kind == PECOS_ENTRY_BYTES || entry->kind == PECOS_ENTRY_ZEROS) &&
	       entry->length && (entry->offset | entry->length) % PECOS_ENTRY_ALIGN == 0 &&
	       entry->offset < place->size &&
	       entry->offset % PECOS_PAGE_SIZE + entry->length <= PECOS_PAGE_SIZE &&
	       entry->valid_from < entry->valid_till;
}

int pecos_entry_read(const struct pecos_place *place, const struct pecos_log_chunk *chunk,
		     __u32 position, struct pecos_undo_entry *entry, void *old)
{
	__u64 offset = chunk->record.offset + position;
	int err;

	if (position + sizeof(*entry) > chunk->state.tail)
		return -EUCLEAN;
	err = pecos_load(place->medium, offset, entry, sizeof(*entry));
	if (err)
		return err;
	if (!entry_makes_sense(place, entry) ||
	    position + pecos_entry_size(entry) > chunk->state.tail)
		return -EUCLEAN;

	if (entry->kind != PECOS_ENTRY_BYTES)
		memset(old, 0, entry->length);
	else
		err = pecos_load(place->medium, offset + sizeof(*entry), old, entry->length);
	if (err)
		return err;
	if (entry->checksum != pecos_entry_checksum(&chunk->state, position, entry, old))
		return -EUCLEAN;
	return 0;
}

void pecos_log_init(struct pecos_log *log, const struct pecos_place *place)
{
	*log = (struct pecos_log){ .place = place };
}

static void add_spare(struct pecos_log *log, struct pecos_log_chunk *chunk)
{
	chunk->next = log->spare;
	log->spare = chunk;
	log->spare_chunks++;
}

/* In the order of the sequence numbers, which for most is at the end. */
static void add_live(struct pecos_log *log, struct pecos_log_chunk *chunk)
{
	struct pecos_log_chunk **link = &log->oldest;

	if (log->newest && log->newest->state.sequence < chunk->state.sequence)
		link = &log->newest->next;
	while (*link && (*link)->state.sequence < chunk->state.sequence)
		link = &(*link)->next;
	chunk->next = *link;
	*link = chunk;
	if (!chunk->next)
		log->newest = chunk;
	log->live_chunks++;
}

int pecos_log_adopt(struct pecos_log *log, const struct pecos_epochs *epochs, __u32 index,
		    struct pecos_log_chunk *chunk)
{
	int err = pecos_log_chunk_read(log->place, index, chunk);

	if (err)
		return err;
	if (chunk->state.greatest_valid_till > epochs->state.persisted)
		return -EUCLEAN;
	if (log->sequence < chunk->state.sequence)
		log->sequence = chunk->state.sequence;
	if (pecos_log_chunk_is_garbage(chunk, epochs->state.oldest_kept))
		add_spare(log, chunk);
	else
		add_live(log, chunk);
	return 0;
}

struct pecos_log_chunk *pecos_log_take_spare(struct pecos_log *log)
{
	struct pecos_log_chunk *chunk = log->spare;

	if (chunk) {
		log->spare = chunk->next;
		log->spare_chunks--;
		chunk->next = NULL;
	}
	return chunk;
}

static __u32 room_in_newest(const struct pecos_log *log)
{
	return log->newest ? chunk_size(log->place) - log->newest->state.tail : 0;
}

__u32 pecos_log_entries_per_chunk(const struct pecos_log *log, __u32 length)
{
	return (chunk_size(log->place) - PECOS_LOG_ENTRIES_OFFSET) /
	       (sizeof(struct pecos_undo_entry) + length);
}

__u32 pecos_log_shortfall(const struct pecos_log *log, __u64 entries, __u32 length)
{
	__u64 size = sizeof(struct pecos_undo_entry) + length, per_chunk, room;

	/* Nearly every fault ends here, with no division. */
	if (entries * size <= room_in_newest(log))
		return 0;
	per_chunk = pecos_log_entries_per_chunk(log, length);
	room = room_in_newest(log) / size + log->spare_chunks * per_chunk;
	return entries <= room ? 0 : (entries - room + per_chunk - 1) / per_chunk;
}

/* The medium keeps the chunk's old state, which says garbage, until the first commit. */
static int start_next_chunk(struct pecos_log *log)
{
	struct pecos_log_chunk *chunk;
	int err = pecos_log_commit(log);

	if (err)
		return err;
	chunk = pecos_log_take_spare(log);
	if (!chunk)
		return -ENOSPC;
	chunk->state = (struct pecos_log_state){
		.region_id = log->place->id,
		.sequence = ++log->sequence,
		.tail = PECOS_LOG_ENTRIES_OFFSET,
	};
	add_live(log, chunk);
	return 0;
}

static bool is_all_zero(const void *bytes, __u32 length)
{
	const char *at = bytes, *end = at + length;
	__u64 word = 0;

	for (; at < end && !word; at += sizeof(word))
		__builtin_memcpy(&word, at, sizeof(word));
	return !word;
}

static int append_entry(struct pecos_log *log, struct pecos_undo_entry *entry, const void *old)
{
	struct pecos_medium *medium = log->place->medium;
	__u32 size = pecos_entry_size(entry);
	struct pecos_log_state *state;
	__u64 offset;

	if (size > room_in_newest(log)) {
		int err = start_next_chunk(log);

		if (err)
			return err;
	}

	state = &log->newest->state;
	offset = log->newest->record.offset + state->tail;
	entry->checksum = pecos_entry_checksum(state, state->tail, entry, old);
	pecos_stream(medium, offset, entry, sizeof(*entry));
	if (entry->kind == PECOS_ENTRY_BYTES)
		pecos_stream(medium, offset + sizeof(*entry), old, entry->length);

	state->tail += size;
	state->greatest_valid_till = entry->valid_till;
	state->appended_ns = log->now_ns;
	log->bytes_appended += size;
	log->uncommitted = true;
	return 0;
}

int pecos_log_append(struct pecos_log *log, struct pecos_undo_entry *entry, const void *old)
{
	entry->kind = is_all_zero(old, entry->length) ? PECOS_ENTRY_ZEROS : PECOS_ENTRY_BYTES;
	return append_entry(log, entry, old);
}

int pecos_log_mark(struct pecos_log *log, __u64 epoch, __u64 previous_cut_ns)
{
	struct pecos_undo_entry mark = {
		.offset = previous_cut_ns,
		.valid_from = epoch - 1,
		.valid_till = epoch,
		.kind = PECOS_ENTRY_MARK,
	};

	return append_entry(log, &mark, "");
}

int pecos_log_commit(struct pecos_log *log)
{
	struct pecos_log_chunk *chunk = log->newest;

	if (!log->uncommitted)
		return 0;
	log->uncommitted = false;
	return pecos_record_commit(log->place->medium, &chunk->record, &chunk->state);
}

void pecos_log_collect(struct pecos_log *log, __u64 oldest_kept)
{
	while (log->oldest && pecos_log_chunk_is_garbage(log->oldest, oldest_kept)) {
		struct pecos_log_chunk *chunk = log->oldest;

		log->oldest = chunk->next;
		log->live_chunks--;
		add_spare(log, chunk);
	}
	if (!log->oldest)
		log->newest = NULL;
}
