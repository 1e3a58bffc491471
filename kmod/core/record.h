/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * The two ways in which metadata changes. A sealed word is 32 bits of value and their checksum in
 * one atomic store. A record is anything larger: a new copy is written beside the live one, and
 * then a sealed word switches over. So no crash leaves either with a bad checksum, and a bad
 * checksum always means damage.
 */
#ifndef PECOS_CORE_RECORD_H
#define PECOS_CORE_RECORD_H

#include "host.h"

PECOS_BEGIN_C

/* The checksum covers the offset too, so that a word in the wrong place does not pass. */
__u64 pecos_seal(__u64 offset, __u32 value);

static inline bool pecos_is_sealed(__u64 offset, __u64 word)
{
	return word == pecos_seal(offset, (__u32)word);
}

int pecos_word_read(struct pecos_medium *medium, __u64 offset, __u32 *value);
/* Durable after the next fence. */
void pecos_word_write(struct pecos_medium *medium, __u64 offset, __u32 value);

struct pecos_record {
	__u64 offset;
	__u32 size; /* of one copy, whose last four bytes are its checksum */
	__u32 generation;
};

__u32 pecos_record_checksum(const struct pecos_record *record, const void *copy);
__u64 pecos_record_copy_offset(const struct pecos_record *record);

/* Fills in the generation. -ENOENT if there is no record, -EUCLEAN if it is damaged. */
int pecos_record_read(struct pecos_medium *medium, struct pecos_record *record, void *copy);

/* Writes a record that nothing refers to yet. Durable after the next fence. */
void pecos_record_create(struct pecos_medium *medium, struct pecos_record *record, void *copy);

/*
 * Makes @copy the live one, durably. Whatever was flushed or streamed before the call is durable
 * before the switch is.
 */
int pecos_record_commit(struct pecos_medium *medium, struct pecos_record *record, void *copy);

PECOS_END_C

#endif /* PECOS_CORE_RECORD_H */
