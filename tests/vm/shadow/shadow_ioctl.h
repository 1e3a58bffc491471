/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* What the test build of the module adds to the control node. */
#ifndef PECOS_SHADOW_IOCTL_H
#define PECOS_SHADOW_IOCTL_H

#include <linux/ioctl.h>
#include <linux/types.h>

struct pecos_shadow_start {
	__u64 cached; /* the address of the pool that everyone uses */
	__u64 durable; /* the address of the image that outlives the power */
	__u64 length;
};

struct pecos_shadow_range {
	__u64 offset;
	__u64 length;
};

/* EBUSY if it has started already. */
#define PECOS_SHADOW_START _IOW(0xBE, 0xf0, struct pecos_shadow_start)
#define PECOS_SHADOW_FLUSH _IOW(0xBE, 0xf1, struct pecos_shadow_range)
#define PECOS_SHADOW_FENCE _IO(0xBE, 0xf2)

#endif /* PECOS_SHADOW_IOCTL_H */
