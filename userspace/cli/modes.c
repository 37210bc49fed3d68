// SPDX-License-Identifier: MIT
/* The modes of the pty and of the user's terminal: whichever changes, the other follows. */
#include "cli/terminal.h"

bool modes_equal(const struct termios *a, const struct termios *b)
{
	return a->c_iflag == b->c_iflag && a->c_oflag == b->c_oflag && a->c_cflag == b->c_cflag &&
	       a->c_lflag == b->c_lflag && memcmp(a->c_cc, b->c_cc, sizeof(a->c_cc)) == 0;
}

static bool is_as_last_seen(const struct terminal *terminal)
{
	struct termios now;

	return tcgetattr(terminal->user, &now) == 0 && modes_equal(&now, &terminal->modes.outer);
}

void modes_adopt(struct terminal *terminal)
{
	struct modes *modes = &terminal->modes;

	/* They are still the job's own. */
	if (modes->changed && is_as_last_seen(terminal))
		return;
	modes->changed = false;
	if (tcgetattr(terminal->user, &modes->outer) == 0)
		tcsetattr(terminal->master, TCSANOW, &modes->outer);
	tcgetattr(terminal->master, &modes->inner);
}

void modes_refresh(struct terminal *terminal)
{
	if (!terminal->modes.changed && !is_as_last_seen(terminal))
		modes_adopt(terminal);
}

void modes_mirror(struct terminal *terminal)
{
	struct modes *modes = &terminal->modes;
	struct termios wanted, now;

	if (terminal->in_background || tcgetattr(terminal->master, &wanted) < 0 ||
	    modes_equal(&wanted, &modes->inner) || tcgetattr(terminal->user, &now) < 0)
		return;
	modes->inner = wanted;
	if (!modes->changed)
		modes->found = now;
	/* The line's speed and framing mean nothing to a pty. */
	wanted.c_cflag = now.c_cflag;
	modes->changed = !modes_equal(&wanted, &modes->found);
	/* Single characters are echoed by the pty, when it gets them. */
	if (modes->changed && !(wanted.c_lflag & ICANON))
		wanted.c_lflag &= ~ECHO;
	tcsetattr(terminal->user, TCSANOW, &wanted);
	tcgetattr(terminal->user, &modes->outer);
}

void modes_restore(struct terminal *terminal)
{
	struct modes *modes = &terminal->modes;

	/* Not if a shell or a pager has set its own since. */
	if (modes->changed && is_as_last_seen(terminal))
		tcsetattr(terminal->user, TCSANOW, &modes->found);
	modes->changed = false;
}
