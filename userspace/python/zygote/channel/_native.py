# SPDX-License-Identifier: MIT
"""The prototypes of <zygote/channel.h>, and how arguments are made fit for them."""
from __future__ import annotations

import ctypes
import operator
import weakref
from collections.abc import Callable
from ctypes import (CFUNCTYPE, POINTER, c_char_p, c_double, c_int, c_int32, c_int64, c_size_t,
                    c_uint, c_uint32, c_uint64, c_void_p)

from .._library import _declare, blocking, quick

__all__ = ["blocking", "quick"]

CALLBACK = CFUNCTYPE(None, c_void_p)
HANDLER = CFUNCTYPE(c_int, c_void_p, c_void_p, c_void_p, c_void_p)
REPLY = CFUNCTYPE(None, c_void_p, c_int, c_void_p)
READY = CFUNCTYPE(None, c_void_p, c_int, c_int)
OUT = POINTER(c_void_p)

ACCEPT_FDS = 1 << 0
AS_REGISTRY = 1 << 1

libc = ctypes.CDLL(None, use_errno=True)

_declare(libc, [
    (c_void_p, "mremap", c_void_p, c_size_t, c_size_t, c_int, c_void_p),
    (c_int, "madvise", c_void_p, c_size_t, c_int),
    (c_int, "munmap", c_void_p, c_size_t),
])

# Whatever may join the bus can block.
_declare(blocking, [
    (c_int, "zygote_channel_join", c_size_t),
    (c_int, "zygote_channel_adopt", c_int, c_size_t),
    (c_int, "zygote_channel_fd"),
    (c_int, "zygote_channel_dispatch"),
    (c_int, "zygote_pool_start", c_uint),
    (c_int, "zygote_object_new", c_void_p, c_void_p, c_void_p, c_void_p, c_uint, OUT),
    (c_int, "zygote_call_reply", c_void_p, c_int, c_void_p),
    (c_int, "zygote_handle_call", c_void_p, c_uint32, c_void_p, c_void_p, c_uint64),
    (c_int, "zygote_handle_send", c_void_p, c_uint32, c_void_p),
    (c_int, "zygote_handle_call_async", c_void_p, c_uint32, c_void_p, c_uint64, c_void_p, c_void_p,
     POINTER(c_uint64)),
    (None, "zygote_watch_free", c_void_p),
    (c_int, "zygote_buffer_new", c_size_t, OUT),
    (c_int, "zygote_registry_add", c_char_p, c_void_p),
    (c_int, "zygote_registry_find", c_char_p, c_uint64, OUT),
    (c_int, "zygote_registry_call", c_char_p, c_uint32, c_void_p, c_void_p, c_uint64),
    (c_int, "zygote_registry_wait", c_char_p, c_uint64, OUT),
    (c_int, "zygote_registry_list", c_void_p),
    (c_int, "zygote_registry_handle", OUT),
    (c_int, "zygote_looper_run", c_void_p),
])

_declare(quick, [
    (c_int, "zygote_pool_set_limit", c_uint),
    (c_int, "zygote_object_destroy", c_void_p),
    (c_void_p, "zygote_object_data", c_void_p),
    (c_uint32, "zygote_call_code", c_void_p),
    (c_int, "zygote_call_pid", c_void_p),
    (c_uint, "zygote_call_uid", c_void_p),
    (c_uint, "zygote_call_gid", c_void_p),
    (c_int, "zygote_call_is_oneway", c_void_p),
    (c_uint64, "zygote_call_time_left", c_void_p),
    (c_int, "zygote_call_is_cancelled", c_void_p),
    (c_int, "zygote_call_fail", c_void_p, c_int, c_char_p),
    (c_int, "zygote_call_defer", c_void_p, OUT),
    (None, "zygote_handle_unref", c_void_p),
    (c_int, "zygote_remote_errno"),
    (c_int, "zygote_async_cancel", c_uint64),
    (c_int, "zygote_handle_watch", c_void_p, c_void_p, c_void_p, OUT),
    (c_void_p, "zygote_buffer_data", c_void_p),
    (None, "zygote_buffer_free", c_void_p),

    (c_int, "zygote_parcel_new", OUT),
    (None, "zygote_parcel_free", c_void_p),
    (c_int, "zygote_parcel_put_bool", c_void_p, c_int),
    (c_int, "zygote_parcel_put_i32", c_void_p, c_int32),
    (c_int, "zygote_parcel_put_u32", c_void_p, c_uint32),
    (c_int, "zygote_parcel_put_i64", c_void_p, c_int64),
    (c_int, "zygote_parcel_put_u64", c_void_p, c_uint64),
    (c_int, "zygote_parcel_put_double", c_void_p, c_double),
    (c_int, "zygote_parcel_put_string", c_void_p, c_char_p),
    (c_int, "zygote_parcel_put_bytes", c_void_p, c_char_p, c_size_t),
    (c_int, "zygote_parcel_put_handle", c_void_p, c_void_p),
    (c_int, "zygote_parcel_put_fd", c_void_p, c_int),
    (c_int, "zygote_parcel_put_shared", c_void_p, c_void_p, c_size_t, c_size_t),
    (c_int, "zygote_parcel_next_type", c_void_p),
    (c_int, "zygote_parcel_skip", c_void_p),
    *((c_int, f"zygote_parcel_get_{name}", c_void_p, c_void_p)
      for name in ("bool", "i32", "u32", "i64", "u64", "double", "string", "handle")),
    (c_int, "zygote_parcel_take_fd", c_void_p, c_void_p),
    (c_int, "zygote_parcel_get_bytes", c_void_p, OUT, POINTER(c_size_t)),
    (c_int, "zygote_parcel_get_shared", c_void_p, OUT, POINTER(c_size_t)),

    (c_int, "zygote_looper_new", OUT),
    (None, "zygote_looper_free", c_void_p),
    (None, "zygote_looper_quit", c_void_p),
    (c_int, "zygote_looper_post", c_void_p, c_void_p, c_void_p),
    (c_int, "zygote_looper_add_timer", c_void_p, c_uint64, c_uint64, c_void_p, c_void_p, OUT),
    (c_int, "zygote_looper_add_fd", c_void_p, c_int, c_int, c_void_p, c_void_p, OUT),
    (None, "zygote_source_free", c_void_p),
])


def unsigned(value: int, bits: int, what: str) -> int:
    """ctypes would cut a number that does not fit, without a word."""
    if not 0 <= operator.index(value) < 1 << bits:
        raise OverflowError(f"{what} must be from 0 to {(1 << bits) - 1}, not {value}")
    return value


def nanoseconds(seconds: float | None) -> int:
    """To the library 0 is no limit, so a time that has run out is 1."""
    if seconds is None:
        return 0
    if not seconds >= 0:
        raise ValueError(f"a time must be 0 or more seconds, not {seconds}")
    return max(1, int(min(seconds * 1e9, 1 << 62)))


def when_collected(owner: object, free: Callable[..., object],
                   *args: object) -> Callable[[], object]:
    """Not at exit, when other threads may still use it. Calling the result frees it at once."""
    finalizer = weakref.finalize(owner, free, *args)
    finalizer.atexit = False
    return finalizer
