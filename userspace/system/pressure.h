/* SPDX-License-Identifier: MIT */
/* Noticing that memory is short. */
#ifndef ZYGOTE_SYSTEM_PRESSURE_H
#define ZYGOTE_SYSTEM_PRESSURE_H

#include "system/protocol.h"

/* Look, if that is due and any service could be stopped. Returns when the next step is due. */
uint64_t pressure_step(const struct system_setup *setup);

#endif
