// SPDX-License-Identifier: GPL-2.0 OR MIT
#include "region.h"

bool pecos_name_is_valid(const char *name, size_t length)
{
	size_t i;

	if (length == 0 || length > PECOS_NAME_MAX || name[0] == '.' || name[0] == '-')
		return false;
	for (i = 0; i < length; i++) {
		char c = name[i];

		if (!(c >= 'a' && c <= 'z') && !(c >= 'A' && c <= 'Z') && !(c >= '0' && c <= '9') &&
		    c != '_' && c != '.' && c != '-')
			return false;
	}
	return true;
}

bool pecos_timing_is_valid(__u64 epoch_ns, __u32 acs_gap)
{
	return epoch_ns >= PECOS_MIN_EPOCH_NS && epoch_ns <= PECOS_MAX_EPOCH_NS &&
	       acs_gap <= PECOS_MAX_ACS_GAP;
}

int pecos_descriptor_read(struct pecos_medium *medium, __u32 chunk_shift, __u32 slot,
			  struct pecos_record *record, struct pecos_descriptor *descriptor)
{
	size_t length = 0;
	int err;

	record->offset = pecos_descriptor_offset(slot);
	record->size = sizeof(*descriptor);
	err = pecos_record_read(medium, record, descriptor);
	if (err)
		return err;

	while (length < sizeof(descriptor->name) && descriptor->name[length])
		length++;
	if (!pecos_name_is_valid(descriptor->name, length) ||
	    !pecos_timing_is_valid(descriptor->epoch_ns, descriptor->acs_gap) ||
	    descriptor->size == 0 || descriptor->size % PECOS_PAGE_SIZE ||
	    descriptor->size > pecos_max_region_size(chunk_shift) || descriptor->mode & ~0777U ||
	    descriptor->flags & ~PECOS_REGION_INCOMPLETE)
		return -EUCLEAN;
	return 0;
}

static struct pecos_record epoch_record_of(const struct pecos_place *place)
{
	return (struct pecos_record){ .offset = pecos_epoch_record_offset(place->slot),
				      .size = sizeof(struct pecos_epoch_record) };
}

void pecos_epochs_create(const struct pecos_place *place, __u64 now_ns)
{
	struct pecos_epoch_record state = { .region_id = place->id, .persisted_ns = now_ns };
	struct pecos_record record = epoch_record_of(place);

	pecos_record_create(place->medium, &record, &state);
}

int pecos_epochs_read(const struct pecos_place *place, struct pecos_epochs *epochs)
{
	const struct pecos_epoch_record *state = &epochs->state;
	int err;

	epochs->record = epoch_record_of(place);
	err = pecos_record_read(place->medium, &epochs->record, &epochs->state);
	if (err)
		return err == -ENOENT ? -EUCLEAN : err;
	if (state->region_id != place->id || state->persisted > PECOS_MAX_EPOCH ||
	    state->oldest_kept > state->persisted)
		return -EUCLEAN;
	epochs->executing = state->persisted + 1;
	return 0;
}

int pecos_epochs_commit(const struct pecos_place *place, struct pecos_epochs *epochs,
			struct pecos_epoch_record state)
{
	int err = pecos_record_commit(place->medium, &epochs->record, &state);

	if (!err)
		epochs->state = state;
	return err;
}
