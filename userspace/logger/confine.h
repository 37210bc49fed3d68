/* SPDX-License-Identifier: MIT */
#ifndef ZYGOTE_LOGGER_CONFINE_H
#define ZYGOTE_LOGGER_CONFINE_H

/* Give up all system calls but those that move bytes between the descriptors that are open. */
int filter_system_calls(void);

#endif
