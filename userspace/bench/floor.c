// SPDX-License-Identifier: MIT
/*
 * The least that a request through a daemon can take: a byte wakes one process, which wakes
 * another. That one answers with the time.
 */
#include <fcntl.h>

#include "bench/spawn.h"

static struct {
	int to_relay[2], to_sleeper[2], back[2];
	struct process relay, sleeper;
} self;

static int relay(void *data, int link)
{
	int ret = process_report(link, 0);
	char byte;

	while (!ret && read(self.to_relay[0], &byte, 1) == 1)
		ret = write(self.to_sleeper[1], &byte, 1) == 1 ? 0 :
								 fail(-errno, "cannot relay: %m");
	return ret;
}

static int sleeper(void *data, int link)
{
	int ret = process_report(link, 0);
	char byte;

	while (!ret && read(self.to_sleeper[0], &byte, 1) == 1) {
		uint64_t now = now_ns();

		if (write(self.back[1], &now, sizeof(now)) < 0)
			ret = fail(-errno, "cannot answer: %m");
	}
	return ret;
}

static void floor_stop(void *state)
{
	process_kill(&self.relay);
	process_kill(&self.sleeper);
}

/* Each pipe has one writer, so that the end of either process is seen here. */
static int floor_start(const void *work, const void *means, void **state)
{
	int ret;

	if (pipe2(self.to_relay, O_CLOEXEC) < 0 || pipe2(self.to_sleeper, O_CLOEXEC) < 0)
		return fail(-errno, "cannot make a pipe: %m");
	ret = process_start(&self.relay, relay, NULL);
	close(self.to_sleeper[1]);
	if (ret == 0 && pipe2(self.back, O_CLOEXEC) < 0)
		ret = fail(-errno, "cannot make a pipe: %m");
	ret = ret ?: process_start(&self.sleeper, sleeper, NULL);
	if (ret < 0)
		floor_stop(NULL);
	else
		close(self.back[1]);
	*state = NULL;
	return ret;
}

static int floor_turn(void *state, struct turn *turn)
{
	while (turn_begin(turn, 1)) {
		uint64_t began = now_ns(), woken;

		if (write(self.to_relay[1], "", 1) != 1 ||
		    read(self.back[0], &woken, sizeof(woken)) != sizeof(woken))
			return fail(-EPIPE, "a process has ended instead of waking");
		turn_record(turn, woken - began);
		rest(turn, NULL);
	}
	return 0;
}

static int floor_cpu(void *state, struct cpu_time *used)
{
	used->processes_ns = cpu_of(self.relay.pid) + cpu_of(self.sleeper.pid);
	return 0;
}

const struct variant_ops floor_ops = {
	.start = floor_start,
	.take_turn = floor_turn,
	.others_cpu = floor_cpu,
	.stop = floor_stop,
};
