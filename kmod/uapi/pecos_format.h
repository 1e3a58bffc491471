/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * The bytes of a pool. docs/format.md gives the rules for reading and changing them.
 * Fields are little-endian. Reserved bytes are written as zero and ignored when read.
 */
#ifndef PECOS_UAPI_FORMAT_H
#define PECOS_UAPI_FORMAT_H

#include <linux/types.h>
#ifdef __KERNEL__
#include <linux/build_bug.h>
#include <linux/stddef.h>
#else
#include <assert.h>
#include <stddef.h>
#endif

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "pecos reads these structures in place, and so needs a little-endian machine"
#endif

#define PECOS_PIN(type, field, at) static_assert(offsetof(struct type, field) == (at), #field)
#define PECOS_PIN_SIZE(type, bytes) static_assert(sizeof(struct type) == (bytes), #type)

#define PECOS_MAGIC "PECOSPL\n"
#define PECOS_FORMAT_VERSION 1U

#define PECOS_PAGE_SIZE 4096U
/* Pools are made with 2 MiB chunks. Smaller ones let a test cross many chunks cheaply. */
#define PECOS_CHUNK_SHIFT 21U
#define PECOS_MIN_CHUNK_SHIFT 15U

/*
 * A record is a sealed word that holds a generation, and after it two copies, of which the
 * generation's lowest bit picks the live one. Each copy ends in its checksum.
 */
#define PECOS_RECORD_COPIES_OFFSET 64U
#define PECOS_NO_RECORD 0U

/* The first two pages each hold the superblock and a record of the pool's state. */
#define PECOS_SUPERBLOCK_COPIES 2U
#define PECOS_POOL_STATE_OFFSET 512U

struct pecos_superblock {
	char magic[8];
	__u32 version;
	__u32 chunk_shift;
	__u8 uuid[16];
	__u64 created_ns;
	__u64 required_features; /* a reader refuses a pool with a bit that it does not know */
	__u8 reserved[204];
	__u32 checksum;
};
PECOS_PIN(pecos_superblock, version, 8);
PECOS_PIN(pecos_superblock, chunk_shift, 12);
PECOS_PIN(pecos_superblock, uuid, 16);
PECOS_PIN(pecos_superblock, created_ns, 32);
PECOS_PIN(pecos_superblock, required_features, 40);
PECOS_PIN(pecos_superblock, checksum, 252);
PECOS_PIN_SIZE(pecos_superblock, 256);

#define PECOS_POOL_IN_USE 1U /* opened for writing, and not closed since */
#define PECOS_POOL_COUNTS_SHUTDOWNS 2U /* unsafe_shutdowns was read from the device */

struct pecos_pool_state {
	__u32 chunks;
	__u32 flags;
	__u64 unsafe_shutdowns;
	__u32 most_chunks; /* how far a pool file may grow; 0 for no limit */
	__u32 least_chunks; /* how far it may shrink; 0 for not at all */
	__u8 reserved[100];
	__u32 checksum;
};
PECOS_PIN(pecos_pool_state, flags, 4);
PECOS_PIN(pecos_pool_state, unsafe_shutdowns, 8);
PECOS_PIN(pecos_pool_state, most_chunks, 16);
PECOS_PIN(pecos_pool_state, least_chunks, 20);
PECOS_PIN(pecos_pool_state, checksum, 124);
PECOS_PIN_SIZE(pecos_pool_state, 128);

/* The directory: one slot per region, with a descriptor record and an epoch record. */
#define PECOS_DIRECTORY_OFFSET 8192U
#define PECOS_SLOT_SIZE 1024U
#define PECOS_EPOCH_RECORD_OFFSET 512U

#define PECOS_NAME_MAX 63U
#define PECOS_MIN_EPOCH_NS 1000000ULL
#define PECOS_MAX_EPOCH_NS 10000000000ULL
#define PECOS_MAX_ACS_GAP 64U

#define PECOS_REGION_INCOMPLETE 1U /* an import is filling it; it is removed after a crash */

struct pecos_descriptor {
	char name[PECOS_NAME_MAX + 1];
	__u64 id; /* random; ties the epoch record and the log to this region */
	__u64 size;
	__u64 created_ns;
	__u64 epoch_ns;
	__u32 acs_gap;
	__u32 uid;
	__u32 gid;
	__u32 mode;
	__u32 flags;
	__u32 keep_epochs; /* history: so many epochs before the persisted one */
	__u64 keep_ns; /* and every epoch that was the latest within this time */
	__u8 reserved[60];
	__u32 checksum;
};
PECOS_PIN(pecos_descriptor, id, 64);
PECOS_PIN(pecos_descriptor, size, 72);
PECOS_PIN(pecos_descriptor, created_ns, 80);
PECOS_PIN(pecos_descriptor, epoch_ns, 88);
PECOS_PIN(pecos_descriptor, acs_gap, 96);
PECOS_PIN(pecos_descriptor, uid, 100);
PECOS_PIN(pecos_descriptor, gid, 104);
PECOS_PIN(pecos_descriptor, mode, 108);
PECOS_PIN(pecos_descriptor, flags, 112);
PECOS_PIN(pecos_descriptor, keep_epochs, 116);
PECOS_PIN(pecos_descriptor, keep_ns, 120);
PECOS_PIN(pecos_descriptor, checksum, 188);
PECOS_PIN_SIZE(pecos_descriptor, 192);

#define PECOS_MAX_EPOCH (1ULL << 62)

/* A writer that does not know a feature may ignore it: it then leaves feature_stamp stale. */
#define PECOS_FEATURE_CHECKSUMS 1U /* home has a checksum for each page */
#define PECOS_ALL_COVERED (~0ULL)

struct pecos_epoch_record {
	__u64 region_id;
	__u64 persisted; /* PersistedEID: recovery goes back to this epoch */
	__u64 oldest_kept; /* entries with ValidTill at or below it are garbage */
	__u64 persisted_ns;
	__u64 recoveries; /* odd while one is under way; warns a reader that takes no lock */
	__u32 features;
	__u32 feature_stamp; /* ties the features to persisted, persisted_ns and recoveries */
	__u64 covered; /* so many bytes at the start of home have checksums */
	__u64 home_digest; /* of those checksums at the persisted epoch */
	__u8 reserved[60];
	__u32 checksum;
};
PECOS_PIN(pecos_epoch_record, persisted, 8);
PECOS_PIN(pecos_epoch_record, oldest_kept, 16);
PECOS_PIN(pecos_epoch_record, persisted_ns, 24);
PECOS_PIN(pecos_epoch_record, recoveries, 32);
PECOS_PIN(pecos_epoch_record, features, 40);
PECOS_PIN(pecos_epoch_record, feature_stamp, 44);
PECOS_PIN(pecos_epoch_record, covered, 48);
PECOS_PIN(pecos_epoch_record, home_digest, 56);
PECOS_PIN(pecos_epoch_record, checksum, 124);
PECOS_PIN_SIZE(pecos_epoch_record, 128);

/*
 * The chunk table: one sealed word per chunk, kept twice. Its value is 0 for a free chunk. Else
 * the top 10 bits are the owner's slot plus one, and the rest is the chunk's place in the owner's
 * home, or all ones for a chunk of its log.
 */
#define PECOS_OWNER_FREE 0U
#define PECOS_OWNER_SLOT_SHIFT 22U
#define PECOS_OWNER_LOG ((1U << PECOS_OWNER_SLOT_SHIFT) - 1)
/* The places from here on, where home does not reach them, hold the checksums of home. */
#define PECOS_OWNER_CHECKSUMS (PECOS_OWNER_LOG - 4096)

/* A log chunk starts with a record of its state. The entries follow. */
#define PECOS_LOG_ENTRIES_OFFSET 256U

struct pecos_log_state {
	__u64 region_id;
	__u64 sequence; /* orders the chunks of one log */
	__u64 greatest_valid_till; /* 0 in an empty chunk */
	__u64 appended_ns; /* when the last entry was written */
	__u32 tail; /* where the committed entries end; what follows is ignored */
	__u8 reserved[24];
	__u32 checksum;
};
PECOS_PIN(pecos_log_state, sequence, 8);
PECOS_PIN(pecos_log_state, greatest_valid_till, 16);
PECOS_PIN(pecos_log_state, appended_ns, 24);
PECOS_PIN(pecos_log_state, tail, 32);
PECOS_PIN(pecos_log_state, checksum, 60);
PECOS_PIN_SIZE(pecos_log_state, 64);

#define PECOS_ENTRY_BYTES 1U /* the old bytes follow */
#define PECOS_ENTRY_ZEROS 2U /* the old bytes were all zero, and nothing follows */
#define PECOS_ENTRY_MARK 3U /* covers nothing; offset is the time at which valid_from was cut */
#define PECOS_ENTRY_ALIGN 32U

/* Covers a multiple of PECOS_ENTRY_ALIGN bytes within one page. */
struct pecos_undo_entry {
	__u64 offset;
	__u64 valid_from;
	__u64 valid_till;
	__u16 length;
	__u16 kind;
	__u32 checksum;
};
PECOS_PIN(pecos_undo_entry, valid_from, 8);
PECOS_PIN(pecos_undo_entry, valid_till, 16);
PECOS_PIN(pecos_undo_entry, length, 24);
PECOS_PIN(pecos_undo_entry, kind, 26);
PECOS_PIN(pecos_undo_entry, checksum, 28);
PECOS_PIN_SIZE(pecos_undo_entry, 32);

#endif /* PECOS_UAPI_FORMAT_H */
