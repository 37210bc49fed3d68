/* SPDX-License-Identifier: MIT */
/*
 * Dispositions through the system call. libc keeps two signals for itself and refuses to touch
 * them, but those too are inherited: its own posix_spawn() leaves one ignored.
 */
#ifndef ZYGOTE_SIGNALS_H
#define ZYGOTE_SIGNALS_H

#include <signal.h>
#include <stdint.h>
#include <sys/syscall.h>
#include <unistd.h>

#define SIGNAL_BIT(signal) (1ULL << ((signal)-1))

struct raw_action {
	void (*handler)(int);
	uint64_t rest[3];
};

static inline int raw_sigaction(int signal, const struct raw_action *action, struct raw_action *old)
{
	return (int)syscall(SYS_rt_sigaction, signal, action, old, sizeof(uint64_t));
}

/* Ignore the signals of @ignored, and give all others their default. */
static inline void signals_reset(uint64_t ignored)
{
	for (int signal = 1; signal < NSIG; signal++) {
		struct raw_action action = { .handler = ignored & SIGNAL_BIT(signal) ? SIG_IGN :
										       SIG_DFL };

		raw_sigaction(signal, &action, NULL);
	}
}

#endif
