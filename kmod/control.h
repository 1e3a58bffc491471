/* SPDX-License-Identifier: GPL-2.0 */
#ifndef PECOS_CONTROL_H
#define PECOS_CONTROL_H

#include <linux/types.h>

int pecos_control_init(void);
/* Also persists and detaches every region, and lets go of the pool. */
void pecos_control_exit(void);

/* Under pecos_regions_lock. NULL if there is none. */
struct pecos_medium *pecos_lent_pool(void);

/* Tells the daemon, now or when it next runs, that this region's log is low. */
void pecos_ask_daemon(u32 slot);
bool pecos_daemon_is_present(void);

#endif /* PECOS_CONTROL_H */
