/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* What the module and the Go loader leave in RAM for each other. */
#ifndef PECOS_SNG_BOOT_AREA_H
#define PECOS_SNG_BOOT_AREA_H

/* Fixed, so that the loader finds and consumes a cut even after the size of RAM has changed. */
#define PECOS_BOOT_AREA 0xf00000

/*
 * The code at which every core wakes, and its page tables. Linux leaves this memory alone, and the
 * firmware clears it just before it boots anything. So a cut does not outlive a boot that went
 * past the loader, or that had none.
 */
#define PECOS_WAKE_AREA 0x60000
#define PECOS_WAKE_AREA_SIZE 0x5000

/* The firmware works in the top of the RAM below 4 GiB, so Linux must keep out of it. */
#define PECOS_FIRMWARE_RAM 0x2000000

#ifndef __ASSEMBLY__
#include "../uapi/pecos_sng.h"

#define PECOS_BOOT_VERSION 1U
#define PECOS_NOTE_MAGIC 0x0a4f47534f434550ULL /* "PECOSGO\n" */
#define PECOS_BLOCK_MAGIC 0x0a4243534f434550ULL /* "PECOSCB\n" */

#define PECOS_STATE_RUNNING 0x206e7572U /* "run " */
#define PECOS_STATE_STOPPING 0x706f7473U /* "stop" */
#define PECOS_STATE_COMMITTED 0x20747563U /* "cut " */
#define PECOS_STATE_GOING 0x20206f67U /* "go  " */
#define PECOS_STATE_POOL_CHANGED 0x6c6f6f70U /* "pool" */

struct pecos_machine {
	__u64 ram;
	__u32 cpus;
	__u32 hardware; /* a checksum of the CPU's model and features, and of the PCI devices */
};

/* Written by the loader at each cold boot. Each checksum is the CRC32C of what comes before it. */
struct pecos_loader_note {
	__u64 magic;
	__u32 version;
	__u32 cold_boot;
	struct pecos_machine machine;
	__u32 low_ram_end;
	__u8 reserved[24];
	__u32 checksum;
};
PECOS_PIN_SIZE(pecos_loader_note, 64);

/* The bootloader control block, written by the module at each EP-cut. */
struct pecos_control_block {
	__u64 magic;
	__u32 version;
	__u32 wake_checksum;
	struct pecos_machine machine;
	__u8 reserved[28];
	__u32 checksum;
};
PECOS_PIN_SIZE(pecos_control_block, 64);

struct pecos_boot_area {
	__u32 state; /* the commit: one store, made last */
	__u8 reserved[60];
	struct pecos_control_block block;
	struct pecos_loader_note note;
};
PECOS_PIN(pecos_boot_area, block, 64);
PECOS_PIN(pecos_boot_area, note, 128);

#endif /* __ASSEMBLY__ */
#endif /* PECOS_SNG_BOOT_AREA_H */
