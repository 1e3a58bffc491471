// SPDX-License-Identifier: GPL-2.0
#include <linux/module.h>

#include "control.h"
#include "epoch/region.h"
#include "sng/sng.h"

#define CREATE_TRACE_POINTS
#include "trace.h"

static int __init pecos_init(void)
{
	int err = pecos_engine_init();

	if (err)
		return err;
	err = pecos_nodes_init();
	if (err)
		goto exit_engine;
	err = pecos_control_init();
	if (err)
		goto exit_nodes;
	err = pecos_power_init();
	if (err)
		goto exit_control;
	return 0;

exit_control:
	pecos_control_exit();
exit_nodes:
	pecos_nodes_exit();
exit_engine:
	pecos_engine_exit();
	return err;
}

static void __exit pecos_exit(void)
{
	pecos_power_exit();
	pecos_control_exit();
	pecos_nodes_exit();
	pecos_engine_exit();
}

module_init(pecos_init);
module_exit(pecos_exit);

MODULE_DESCRIPTION("Epoch checkpoints of DAX memory, and Stop-and-Go");
MODULE_LICENSE("GPL");
