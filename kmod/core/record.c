// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "record.h"

static __u32 start_checksum(__u64 offset, __u32 value)
{
	const __u32 words[] = { (__u32)offset, (__u32)(offset >> 32), value };

	return pecos_crc32c(~0U, words, sizeof(words));
}

__u64 pecos_seal(__u64 offset, __u32 value)
{
	return (__u64)~start_checksum(offset, value) << 32 | value;
}

int pecos_word_read(struct pecos_medium *medium, __u64 offset, __u32 *value)
{
	__u64 word;
	int err = pecos_load(medium, offset, &word, sizeof(word));

	if (err)
		return err;
	if (!pecos_is_sealed(offset, word))
		return -EUCLEAN;
	*value = (__u32)word;
	return 0;
}

void pecos_word_write(struct pecos_medium *medium, __u64 offset, __u32 value)
{
	__u64 word = pecos_seal(offset, value);

	pecos_store(medium, offset, &word, sizeof(word));
	pecos_flush(medium, offset, sizeof(word));
}

__u32 pecos_record_checksum(const struct pecos_record *record, const void *copy)
{
	return ~pecos_crc32c(start_checksum(record->offset, record->generation), copy,
			     record->size - sizeof(__u32));
}

__u64 pecos_record_copy_offset(const struct pecos_record *record)
{
	return record->offset + PECOS_RECORD_COPIES_OFFSET +
	       (record->generation & 1) * record->size;
}

static __u32 *checksum_field(const struct pecos_record *record, void *copy)
{
	return (__u32 *)((char *)copy + record->size) - 1;
}

int pecos_record_read(struct pecos_medium *medium, struct pecos_record *record, void *copy)
{
	int err = pecos_word_read(medium, record->offset, &record->generation);

	if (err)
		return err;
	if (record->generation == PECOS_NO_RECORD)
		return -ENOENT;
	err = pecos_load(medium, pecos_record_copy_offset(record), copy, record->size);
	if (err)
		return err;
	return *checksum_field(record, copy) == pecos_record_checksum(record, copy) ? 0 : -EUCLEAN;
}

static void write_next_copy(struct pecos_medium *medium, struct pecos_record *record, void *copy)
{
	/* Skip two on wrapping, so that the copies still alternate. */
	if (++record->generation == PECOS_NO_RECORD)
		record->generation += 2;
	*checksum_field(record, copy) = pecos_record_checksum(record, copy);
	pecos_stream(medium, pecos_record_copy_offset(record), copy, record->size);
}

void pecos_record_create(struct pecos_medium *medium, struct pecos_record *record, void *copy)
{
	record->generation = PECOS_NO_RECORD;
	write_next_copy(medium, record, copy);
	pecos_word_write(medium, record->offset, record->generation);
}

int pecos_record_commit(struct pecos_medium *medium, struct pecos_record *record, void *copy)
{
	int err;

	write_next_copy(medium, record, copy);
	/* The copy, and all that it vouches for, must be durable before the word can be. */
	err = pecos_fence(medium);
	if (err)
		return err;
	pecos_word_write(medium, record->offset, record->generation);
	return pecos_fence(medium);
}
