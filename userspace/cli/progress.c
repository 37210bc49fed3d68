// SPDX-License-Identifier: MIT
#include "cli/progress.h"

#include <inttypes.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#define INTERVAL_NS (100 * NSEC_PER_MSEC)
#define BAR_WIDTH 24
#define ERASE_REST "\033[K"

void progress_begin(struct progress *progress, int input)
{
	const char *terminal = getenv("TERM");
	off_t offset = lseek(input, 0, SEEK_CUR);
	struct stat status;

	*progress = (struct progress){
		/* It would draw over lines that are being typed. */
		.enabled = isatty(STDERR_FILENO) && !isatty(input) &&
			   !(terminal && streq(terminal, "dumb")),
		.shares_screen = isatty(STDOUT_FILENO),
	};
	if (fstat(input, &status) == 0 && S_ISREG(status.st_mode) && offset >= 0 &&
	    status.st_size > offset)
		progress->total_bytes = status.st_size - offset;
}

static int format_bar(const struct progress *progress, char *text, size_t size)
{
	char bar[BAR_WIDTH + 1] = { 0 };
	int percent = 100;

	if (!progress->total_bytes)
		return 0;
	if (progress->done_bytes < progress->total_bytes)
		percent = 100 * progress->done_bytes / progress->total_bytes;
	memset(bar, '-', BAR_WIDTH);
	memset(bar, '#', BAR_WIDTH * percent / 100);
	return snprintf(text, size, "[%s] %3d%%  ", bar, percent);
}

static bool in_background(void)
{
	pid_t foreground = tcgetpgrp(STDERR_FILENO);

	return foreground > 0 && foreground != getpgrp();
}

static void draw(struct progress *progress)
{
	struct winsize window = { 0 };
	char text[192];
	int length;

	progress->shown_done = progress->done;
	progress->shown_running = progress->running;
	progress->drawn_ns = now_ns();
	progress->visible = !in_background();
	if (!progress->visible)
		return;
	length = format_bar(progress, text, sizeof(text));
	snprintf(text + length, sizeof(text) - length,
		 "%" PRIu64 " done, %" PRIu64 " failed, %" PRIu64 " running", progress->done,
		 progress->failed, progress->running);
	/* A line that wraps cannot be drawn over. */
	ioctl(STDERR_FILENO, TIOCGWINSZ, &window);
	fprintf(stderr, "\r%.*s" ERASE_REST, window.ws_col ? window.ws_col - 1 : 79, text);
}

int progress_update(struct progress *progress)
{
	uint64_t elapsed;

	if (!progress->enabled || (progress->shown_done == progress->done &&
				   progress->shown_running == progress->running))
		return -1;
	elapsed = now_ns() - progress->drawn_ns;
	if (elapsed < INTERVAL_NS)
		return (INTERVAL_NS - elapsed) / NSEC_PER_MSEC + 1;
	draw(progress);
	return -1;
}

void progress_make_way(struct progress *progress)
{
	if (!progress->visible || !progress->shares_screen)
		return;
	fputs("\r" ERASE_REST, stderr);
	progress->visible = false;
}

void progress_end(struct progress *progress, bool complete)
{
	if (!progress->enabled)
		return;
	if (complete)
		progress->done_bytes = progress->total_bytes;
	draw(progress);
	if (progress->visible)
		fputc('\n', stderr);
}
