# SPDX-License-Identifier: MIT
# shellcheck shell=bash
# Where scripts/setup keeps what it unpacks. The Makefile has the same default.
ZYGOTE_CACHE=${ZYGOTE_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/zygote}
export ZYGOTE_CACHE
