/* SPDX-License-Identifier: GPL-2.0 */
/* Endpoints are named by their id in fdinfo. A send and its receive have the same @to and @id. */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM zygote

#if !defined(ZYGOTE_CHANNEL_TRACE_H) || defined(TRACE_HEADER_MULTI_READ)
#define ZYGOTE_CHANNEL_TRACE_H

#include <linux/tracepoint.h>

#include "channel.h"

#define show_type(type) \
	__print_symbolic(type, { 1, "call" }, { 2, "oneway" }, { 3, "reply" }, { 4, "released" }, \
			 { 5, "dead" })

TRACE_EVENT(zygote_send,
	    TP_PROTO(const struct zygote_endpoint *sender, const struct zygote_message *message,
		     u32 type),
	    TP_ARGS(sender, message, type),
	    TP_STRUCT__entry(__field(u64, from) __field(u64, to) __field(u64, id)
			     __field(u32, type) __field(u32, code) __field(u32, size)),
	    TP_fast_assign(__entry->from = sender->id;
			   __entry->to = message->receiver->id;
			   __entry->id = message->key.id;
			   __entry->type = type;
			   __entry->code = message->code;
			   __entry->size = message->payload_size;),
	    TP_printk("%s from=%llu to=%llu id=%llu code=%u size=%u", show_type(__entry->type),
		      __entry->from, __entry->to, __entry->id, __entry->code, __entry->size));

TRACE_EVENT(zygote_receive,
	    TP_PROTO(const struct zygote_endpoint *receiver, const struct zygote_received *result),
	    TP_ARGS(receiver, result),
	    TP_STRUCT__entry(__field(u64, to) __field(u64, id) __field(u64, call)
			     __field(u32, type) __field(int, error)),
	    TP_fast_assign(__entry->to = receiver->id;
			   __entry->id = result->id;
			   __entry->call = result->call;
			   __entry->type = result->type;
			   __entry->error = result->error;),
	    TP_printk("%s to=%llu id=%llu call=%llu error=%d", show_type(__entry->type),
		      __entry->to, __entry->id, __entry->call, __entry->error));

TRACE_EVENT(zygote_send_failed,
	    TP_PROTO(const struct zygote_endpoint *sender, const struct zygote_send *send, int err),
	    TP_ARGS(sender, send, err),
	    TP_STRUCT__entry(__field(u64, from) __field(u32, type) __field(u32, handle)
			     __field(int, error)),
	    TP_fast_assign(__entry->from = sender->id;
			   __entry->type = send->type;
			   __entry->handle = send->handle;
			   __entry->error = -err;),
	    TP_printk("%s from=%llu handle=%u error=%d", show_type(__entry->type), __entry->from,
		      __entry->handle, __entry->error));

TRACE_EVENT(zygote_call_failed,
	    TP_PROTO(const struct zygote_call *failed, int err),
	    TP_ARGS(failed, err),
	    TP_STRUCT__entry(__field(u64, from) __field(u64, to) __field(u64, call)
			     __field(int, error)),
	    TP_fast_assign(__entry->from = failed->caller->id;
			   __entry->to = failed->server->id;
			   __entry->call = failed->key.id;
			   __entry->error = -err;),
	    TP_printk("from=%llu to=%llu call=%llu error=%d", __entry->from, __entry->to,
		      __entry->call, __entry->error));

#endif /* ZYGOTE_CHANNEL_TRACE_H */

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH channel
#define TRACE_INCLUDE_FILE trace
#include <trace/define_trace.h>
