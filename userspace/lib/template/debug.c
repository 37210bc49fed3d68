// SPDX-License-Identifier: MIT
/* Letting a debugger in. */
#include <signal.h>
#include <sys/prctl.h>

#include "lib/template/embryo.h"

void debug_begin(uint64_t cookie)
{
	if (cookie & TEMPLATE_COOKIE_DUMPABLE)
		prctl(PR_SET_DUMPABLE, 1UL);
	/*
	 * Yama would admit only the daemon and its ancestors. Without Yama this fails, harmlessly.
	 */
	if (cookie & TEMPLATE_COOKIE_DEBUGGABLE)
		prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY, 0UL, 0UL, 0UL);
	if (!(cookie & TEMPLATE_COOKIE_WAIT_FOR_DEBUGGER))
		return;
	dprintf(STDERR_FILENO, "zygote: pid %d stops for a debugger; attach one, or send SIGCONT\n",
		getpid());
	kill(getpid(), SIGSTOP);
}
