/* SPDX-License-Identifier: MIT */
/* Standard output as a screen that is drawn again and again. */
#ifndef ZYGOTE_CLI_SCREEN_H
#define ZYGOTE_CLI_SCREEN_H

#include "lib/util.h"

/*
 * Take over the terminal, if output goes to one that can be drawn on. It is put back by
 * screen_close(), by a signal that ends the process, and for as long as the process is stopped.
 */
void screen_open(void);
void screen_close(void);
bool screen_is_open(void);

/* Clear it, and give the number of its lines; SIZE_MAX if it is not open. */
size_t screen_clear(void);

enum screen_event {
	SCREEN_DUE,
	SCREEN_REDRAW,
	SCREEN_QUIT
};

/* Until @due_ns at most. It works without a screen, too. */
enum screen_event screen_wait(uint64_t due_ns);

#endif
