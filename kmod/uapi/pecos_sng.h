/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * Stop-and-Go: the ioctls of its node, and the record that a Stop leaves in the pool.
 * Reserved fields must be zero going in, and are zero coming out.
 */
#ifndef PECOS_UAPI_SNG_H
#define PECOS_UAPI_SNG_H

#include "pecos_format.h"
#include "pecos_ioctl.h"

#define PECOS_POWER_NODE "/dev/pecos-power"

enum pecos_phase {
	PECOS_PHASE_GRACE,
	PECOS_PHASE_DRIVE_TO_IDLE,
	PECOS_PHASE_REGIONS,
	PECOS_PHASE_AUTO_STOP,
	PECOS_PHASE_EP_CUT,
	PECOS_PHASE_GO_CORES,
	PECOS_PHASE_GO_DEVICES,
	PECOS_PHASE_GO_TASKS,
	PECOS_PHASES,
};

enum pecos_source {
	PECOS_SOURCE_COMMAND,
	PECOS_SOURCE_BUTTON,
	PECOS_SOURCE_MAINS,
};

enum pecos_outcome {
	PECOS_OUTCOME_NONE,
	PECOS_OUTCOME_UNWOUND, /* the message says why */
	PECOS_OUTCOME_WENT_ON, /* the Stop was complete, but the power never failed */
	PECOS_OUTCOME_RESUMED, /* through the loader */
	/* Only in the pool's record: how far the Stop had come when the power failed. */
	PECOS_OUTCOME_REGIONS_PERSISTED,
	PECOS_OUTCOME_STOPPED,
};

/* Whether this machine gets a whole-machine Go, or else why not. */
enum pecos_go {
	PECOS_GO_READY,
	PECOS_GO_NOT_SET_UP,
	PECOS_GO_NO_LOADER,
	PECOS_GO_FIRMWARE_RAM_IN_USE,
	PECOS_GO_PARAVIRTUAL,
	PECOS_GO_HOSTS_GUESTS,
};

/* Why the loader let the machine boot cold. */
enum pecos_cold_boot {
	PECOS_COLD_UNKNOWN,
	PECOS_COLD_NO_CUT,
	PECOS_COLD_STOP_UNFINISHED,
	PECOS_COLD_GO_UNFINISHED,
	PECOS_COLD_TORN,
	PECOS_COLD_VERSION,
	PECOS_COLD_STALE,
	PECOS_COLD_RAM_CHANGED,
	PECOS_COLD_CPUS_CHANGED,
	PECOS_COLD_HARDWARE_CHANGED,
	PECOS_COLD_POOL_CHANGED,
};

/* A device control block. The strings here and below end in a NUL. */
struct pecos_device_block {
	char name[48];
	char driver[28];
	__s32 error; /* the first that one of its callbacks returned */
	__u64 stop_ns;
	__u64 go_ns;
};
PECOS_PIN_SIZE(pecos_device_block, 96);

#define PECOS_SLOWEST_DEVICES 5U

struct pecos_stop_report {
	__u32 outcome;
	__u32 source;
	__u64 warned_ns; /* by the wall clock */
	__u64 hold_up_ns;
	__u64 phase_ns[PECOS_PHASES];
	__u32 regions;
	__u32 regions_behind; /* that hold writes which a cold boot would undo */
	__u32 devices;
	__u8 reserved[28];
	char message[128];
	struct pecos_device_block slowest[PECOS_SLOWEST_DEVICES];
};
PECOS_PIN(pecos_stop_report, phase_ns, 24);
PECOS_PIN(pecos_stop_report, regions, 88);
PECOS_PIN(pecos_stop_report, message, 128);
PECOS_PIN_SIZE(pecos_stop_report, 736);

/*
 * A record in the pool's first page. It is there only while no user task can run, and it is true
 * only while the pool's two state records keep these generations: whoever opens the pool for
 * writing advances them.
 */
#define PECOS_EP_CUT_OFFSET 1024U
#define PECOS_EP_CUT_MAGIC "PECOSEP\n"
#define PECOS_EP_CUT_VERSION 1U

struct pecos_ep_cut {
	char magic[8];
	__u32 version;
	__u32 state_generations[PECOS_SUPERBLOCK_COPIES];
	__u32 reserved;
	__u64 cut_id; /* random */
	__u8 slots_behind[128]; /* a bit for each slot, the lowest first */
	struct pecos_stop_report report;
	__u8 reserved_too[124];
	__u32 checksum;
};
PECOS_PIN(pecos_ep_cut, cut_id, 24);
PECOS_PIN(pecos_ep_cut, report, 160);
PECOS_PIN_SIZE(pecos_ep_cut, 1024);

#define PECOS_WATCH_BUTTON 1U
#define PECOS_WATCH_MAINS 2U

#define PECOS_DEFAULT_HOLD_UP_NS 16000000ULL
#define PECOS_DEFAULT_GRACE_NS 4000000ULL
#define PECOS_DEFAULT_PATIENCE_NS 1000000000ULL
#define PECOS_DEFAULT_RIDE_THROUGH_NS 10000000000ULL
#define PECOS_MAX_PATIENCE_NS 10000000000ULL
#define PECOS_MAX_POWER_NS 3600000000000ULL /* for every other time */
#define PECOS_STAY_STOPPED (~0ULL)

/* configs/pecosd.toml describes each. */
struct pecos_power_settings {
	__u64 hold_up_ns;
	__u64 grace_ns;
	__u64 patience_ns;
	__u64 ride_through_ns;
	__u32 watch;
	__u32 reserved[7];
};

struct pecos_power_status {
	struct pecos_power_settings settings;
	__u32 go;
	__u32 cold_boot;
	__u64 stops;
	__u64 reserved[6];
	struct pecos_stop_report last;
};

struct pecos_device_query {
	__u32 index;
	__u32 reserved;
	struct pecos_device_block block;
};

/* For anyone. */

#define PECOS_POWER_STATUS _IOR(PECOS_IOC_MAGIC, 0x80, struct pecos_power_status)
/* A device of the last Stop, in the order in which they were prepared. ENOENT past the last. */
#define PECOS_POWER_DEVICE _IOWR(PECOS_IOC_MAGIC, 0x81, struct pecos_device_query)
/*
 * From now on poll() on this open file gives POLLIN at a warning, and the Stop waits for its READY,
 * or its close, until the grace time is up.
 */
#define PECOS_POWER_LISTEN _IO(PECOS_IOC_MAGIC, 0x82)
/* Lets the Stop proceed, and sleeps until the machine runs on. Does nothing without a warning. */
#define PECOS_POWER_READY _IO(PECOS_IOC_MAGIC, 0x83)
/*
 * As LISTEN, but POLLIN comes only once the other listeners of the calling process have answered.
 * The library holds sections off this way, after a program's own last writes.
 */
#define PECOS_POWER_LISTEN_LAST _IO(PECOS_IOC_MAGIC, 0x87)

/* With CAP_SYS_BOOT; EPERM otherwise. */

/* EINVAL outside the limits. */
#define PECOS_POWER_CONFIGURE _IOW(PECOS_IOC_MAGIC, 0x84, struct pecos_power_settings)
/*
 * Stops the machine. If it still has power after this many nanoseconds, it goes again by itself.
 * Returns once it runs on, for whatever reason: the status tells. EBUSY during another Stop.
 */
#define PECOS_POWER_STOP _IOW(PECOS_IOC_MAGIC, 0x85, __u64)
/* Says that the power is back, and so unwinds a Stop. ESRCH if there is none. */
#define PECOS_POWER_CANCEL _IO(PECOS_IOC_MAGIC, 0x86)

#endif /* PECOS_UAPI_SNG_H */
