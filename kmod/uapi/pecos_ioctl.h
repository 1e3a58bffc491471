/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * The ioctls of pecos.ko. Reserved fields must be zero going in, and are zero coming out.
 * Besides the errors named here, any call may give EFAULT, and EIO once the region has failed.
 */
#ifndef PECOS_UAPI_IOCTL_H
#define PECOS_UAPI_IOCTL_H

#include <linux/ioctl.h>
#include <linux/types.h>

#include "pecos_format.h"

#define PECOS_REGION_FOLDER "/dev/pecos"
#define PECOS_CONTROL_NODE "/dev/pecos-control"
#define PECOS_IOC_MAGIC 0xBE

/* Every field is also a file in /sys/class/pecos/NAME; docs/regions.md describes each. */
struct pecos_status {
	__u64 size;
	__u64 executing_epoch;
	__u64 written_epoch;
	__u64 persisted_epoch;
	__u64 persisted_ns;
	__u64 oldest_epoch;
	__u64 keep_epochs;
	__u64 keep_ns;
	__u64 epoch_ns;
	__u64 acs_gap;
	__u64 error;
	__u64 openers;
	__u64 cuts_owned;
	__u64 log_live_chunks;
	__u64 log_spare_chunks;
	__u64 log_wanted_chunks;
	__u64 kernel_bytes;
	__u64 write_faults;
	__u64 pages_logged;
	__u64 bytes_logged;
	__u64 pages_flushed;
	__u64 cuts;
	__u64 early_persists;
	__u64 log_waits;
	__u64 pause_last_ns;
	__u64 pause_max_ns;
	__u64 pause_total_ns;
	__u64 reserved[13];
};

struct pecos_timing {
	__u64 epoch_ns; /* 1 ms to 10 s */
	__u32 acs_gap; /* 0 to 64 */
	__u32 reserved;
};

/* On a region, opened in any mode. */

#define PECOS_IOC_STATUS _IOR(PECOS_IOC_MAGIC, 0x01, struct pecos_status)
/* Sleeps until the epoch is persisted, without hurrying it. EINVAL if it has not begun. EINTR. */
#define PECOS_IOC_WAIT _IOW(PECOS_IOC_MAGIC, 0x02, __u64)
/* Makes poll() on this open file give POLLPRI once the epoch is persisted. EINVAL as above. */
#define PECOS_IOC_WATCH _IOW(PECOS_IOC_MAGIC, 0x03, __u64)

/* On a region that is open for reading; EBADF otherwise. */

struct pecos_read_entry {
	struct pecos_undo_entry entry;
	__u8 old[PECOS_PAGE_SIZE];
};

/*
 * Keeps the log back to the kept epoch that is nearest to the argument, and returns that epoch. The
 * pin lasts until this open file is closed or pins again, or until a writer needs the room.
 */
#define PECOS_IOC_PIN _IOWR(PECOS_IOC_MAGIC, 0x08, __u64)
/*
 * Returns the entries beyond the pinned epoch, oldest first. Read the region, then these until
 * ENODATA: where the first entry for each byte is laid over what was read, that is the pinned
 * epoch. ESTALE if there is no pin, or a writer has broken it.
 */
#define PECOS_IOC_NEXT_ENTRY _IOR(PECOS_IOC_MAGIC, 0x09, struct pecos_read_entry)

/* On a region that is open for writing; EBADF otherwise. */

/* Commits the executing epoch, even an empty one, and returns its id. Flushes nothing. */
#define PECOS_IOC_CUT _IOR(PECOS_IOC_MAGIC, 0x04, __u64)
/* What fsync does. Returns the persisted epoch, which holds every write made before the call. */
#define PECOS_IOC_SYNC _IOR(PECOS_IOC_MAGIC, 0x05, __u64)
/* Lasts until the region is next attached. EINVAL outside the limits. */
#define PECOS_IOC_SET_TIMING _IOW(PECOS_IOC_MAGIC, 0x06, struct pecos_timing)
/*
 * From now on only this open file cuts: neither the timer nor a full log does. When its last
 * descriptor and mapping go, what was written since its last cut is undone. EBUSY unless it is the
 * only writer; while it lasts, opening for writing gives EBUSY. poll() gives POLLRDBAND when it
 * should sync as soon as it can, because the log or the power is running out.
 */
#define PECOS_IOC_OWN_CUTS _IO(PECOS_IOC_MAGIC, 0x07)

/*
 * On the control node, which one process with CAP_SYS_ADMIN may hold open. A region is named by
 * its directory slot: EINVAL if there is no such slot, ENOENT if it is not attached, ENODEV if no
 * pool is lent. EUCLEAN means that the medium does not bear out what the caller says.
 */

struct pecos_mapping {
	__u64 address;
	__u64 length;
};

struct pecos_slot_chunk {
	__u32 slot;
	__u32 chunk;
};

struct pecos_slot_status {
	__u32 slot;
	__u32 reserved;
	struct pecos_status status;
};

/*
 * Pins a shared, writable mapping of a device-DAX device or tmpfs file, in whole chunks from its
 * start. The module keeps the open file, and with it the pool's lock. EBUSY if it has a pool.
 */
#define PECOS_CTL_LEND_POOL _IOW(PECOS_IOC_MAGIC, 0x40, struct pecos_mapping)
/* Returns a new descriptor of that open file, for a daemon that has restarted. */
#define PECOS_CTL_REOPEN_POOL _IO(PECOS_IOC_MAGIC, 0x41)
/* Detaches every region and lets go of the pool. EBUSY if any region is open. */
#define PECOS_CTL_RELEASE_POOL _IO(PECOS_IOC_MAGIC, 0x42)
/* Gives a region its node and takes up its log chunks. EUCLEAN unless it is recovered. EEXIST. */
#define PECOS_CTL_ATTACH _IOW(PECOS_IOC_MAGIC, 0x43, __u32)
/* Persists a region and removes its node. EBUSY if it is open. */
#define PECOS_CTL_DETACH _IOW(PECOS_IOC_MAGIC, 0x44, __u32)
/* Reads the descriptor again, for the owner, mode, history and a larger size. */
#define PECOS_CTL_REFRESH _IOW(PECOS_IOC_MAGIC, 0x45, __u32)
#define PECOS_CTL_STATUS _IOWR(PECOS_IOC_MAGIC, 0x46, struct pecos_slot_status)
/* Returns a region whose log runs low, or EAGAIN. poll() gives POLLIN while there is one. */
#define PECOS_CTL_NEXT_REQUEST _IOR(PECOS_IOC_MAGIC, 0x47, __u32)
/* Hands over a chunk that the table gives to this log. EEXIST if the module has it already. */
#define PECOS_CTL_SUPPLY _IOW(PECOS_IOC_MAGIC, 0x48, struct pecos_slot_chunk)
/* Takes back a spare chunk, but never the log's last one. EAGAIN if there is none. */
#define PECOS_CTL_RECLAIM _IOWR(PECOS_IOC_MAGIC, 0x49, struct pecos_slot_chunk)
/* Fails the writers that now wait for log space: with ENOSPC, or SIGBUS in a mapping. */
#define PECOS_CTL_DENY _IOW(PECOS_IOC_MAGIC, 0x4a, __u32)
/* Starts to persist all that may be persisted, and returns at once. */
#define PECOS_CTL_HURRY _IOW(PECOS_IOC_MAGIC, 0x4b, __u32)
/* Gives up the oldest chunk of history. EAGAIN if there is none. */
#define PECOS_CTL_SHED _IOW(PECOS_IOC_MAGIC, 0x4c, __u32)

#endif /* PECOS_UAPI_IOCTL_H */
