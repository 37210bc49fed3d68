/* SPDX-License-Identifier: GPL-2.0 */
/* Process ids are those of the initial namespace, as in the scheduler's events. */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM zygote

#if !defined(ZYGOTE_TRACE_H) || defined(TRACE_HEADER_MULTI_READ)
#define ZYGOTE_TRACE_H

#include <linux/tracepoint.h>

#include "core.h"

TRACE_EVENT(zygote_fork,
	    TP_PROTO(const struct zygote_template *template, struct pid *pid, int err),
	    TP_ARGS(template, pid, err),
	    TP_STRUCT__entry(__field(pid_t, template) __field(pid_t, pid) __field(int, error)),
	    TP_fast_assign(__entry->template = pid_nr(template->pid);
			   __entry->pid = pid_nr(pid);
			   __entry->error = -err;),
	    TP_printk("template=%d pid=%d error=%d",
		      __entry->template, __entry->pid, __entry->error));

TRACE_EVENT(zygote_claim,
	    TP_PROTO(const struct zygote_embryo *embryo, bool waited),
	    TP_ARGS(embryo, waited),
	    TP_STRUCT__entry(__field(pid_t, template) __field(pid_t, pid) __field(bool, waited)),
	    TP_fast_assign(__entry->template = pid_nr(embryo->template->pid);
			   __entry->pid = pid_nr(embryo->pid);
			   __entry->waited = waited;),
	    TP_printk("template=%d pid=%d waited=%d",
		      __entry->template, __entry->pid, __entry->waited));

TRACE_EVENT(zygote_entry,
	    TP_PROTO(const struct zygote_embryo *embryo, u32 step, int err),
	    TP_ARGS(embryo, step, err),
	    TP_STRUCT__entry(__field(pid_t, pid) __field(u32, step) __field(int, error)),
	    TP_fast_assign(__entry->pid = pid_nr(embryo->pid);
			   __entry->step = step;
			   __entry->error = -err;),
	    TP_printk("pid=%d step=%u error=%d", __entry->pid, __entry->step, __entry->error));

TRACE_EVENT(zygote_exit,
	    TP_PROTO(const struct zygote_embryo *embryo, bool exec, bool late),
	    TP_ARGS(embryo, exec, late),
	    TP_STRUCT__entry(__field(pid_t, pid) __field(bool, exec) __field(bool, late)),
	    TP_fast_assign(__entry->pid = pid_nr(embryo->pid);
			   __entry->exec = exec;
			   __entry->late = late;),
	    TP_printk("pid=%d exec=%d late=%d", __entry->pid, __entry->exec, __entry->late));

#endif /* ZYGOTE_TRACE_H */

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH .
#define TRACE_INCLUDE_FILE trace
#include <trace/define_trace.h>
