/* SPDX-License-Identifier: GPL-2.0 */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM pecos

#if !defined(PECOS_TRACE_H) || defined(TRACE_HEADER_MULTI_READ)
#define PECOS_TRACE_H

#include <linux/tracepoint.h>

#include "compat.h"

/* clang-format off */
#define PECOS_EVENT(event, detail)						\
	TRACE_EVENT(event,							\
		TP_PROTO(const char *region, u64 epoch, u64 detail),		\
		TP_ARGS(region, epoch, detail),					\
		TP_STRUCT__entry(						\
			__string(region, region)				\
			__field(u64, epoch)					\
			__field(u64, detail)),					\
		TP_fast_assign(							\
			pecos_assign_str(region, region);			\
			__entry->epoch = epoch;					\
			__entry->detail = detail;),				\
		TP_printk("region=%s epoch=%llu " #detail "=%llu",		\
			  __get_str(region), __entry->epoch, __entry->detail))
/* clang-format on */

PECOS_EVENT(pecos_write_fault, page);
PECOS_EVENT(pecos_cut, pause_ns);
PECOS_EVENT(pecos_persist, pages_flushed);
PECOS_EVENT(pecos_log_wait, chunks_wanted);

#endif /* PECOS_TRACE_H */

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH .
#define TRACE_INCLUDE_FILE trace
#include <trace/define_trace.h>
