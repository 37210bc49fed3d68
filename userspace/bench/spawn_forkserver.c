// SPDX-License-Identifier: MIT
/* The other end of helpers/forkserver_peer.py, which runs one job at a time. */
#include <sys/socket.h>
#include <sys/wait.h>

#include "bench/spawn.h"

struct reply {
	uint64_t began_ns, ended_ns;
	int64_t exitcode; /* or minus a signal */
};

static pid_t peer;
static int link_to_peer = -1;

static int forkserver_start(struct workshop *shop)
{
	/* With -c there is no main module for each child to import again. */
	const char *const argv[] = { python_path, "-B", "-c",
				     "import forkserver_peer; forkserver_peer.serve()", NULL };
	int ends[2];

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
		return fail(-errno, "cannot make a socket pair: %m");
	peer = program_start(argv, (const int[]){ ends[1], shop->output, STDERR_FILENO });
	close(ends[1]);
	link_to_peer = ends[0];
	return peer < 0 ? peer : 0;
}

static int forkserver_submit(struct workshop *shop, struct ticket *ticket)
{
	if (write(link_to_peer, &ticket->serial, sizeof(ticket->serial)) < 0)
		return fail(-errno, "cannot ask for a job: %m");
	return 0;
}

static int forkserver_collect(struct workshop *shop)
{
	struct ticket *ticket = shop->tickets;
	struct reply reply;

	if (read(link_to_peer, &reply, sizeof(reply)) != sizeof(reply))
		return fail(-EPIPE, "the forkserver's client has ended");
	ticket_end(shop, ticket,
		   (int)(reply.exitcode < 0 ? -reply.exitcode : W_EXITCODE(reply.exitcode, 0)));
	ticket->began_ns = reply.began_ns;
	ticket->ended_ns = reply.ended_ns;
	return 0;
}

static uint64_t forkserver_cpu(struct workshop *shop)
{
	return cpu_of(peer) + sum_over_children(peer, cpu_of) +
	       sum_over_children(peer, cpu_of_reaped);
}

static int forkserver_inspect(struct workshop *shop, struct findings *findings)
{
	findings_add(findings, "pss_kb", (double)sum_over_children(peer, pss_of));
	return 0;
}

/* At the end of its input it removes its socket, which a signal would leave behind. */
static void forkserver_stop(void)
{
	close_fd(&link_to_peer);
	if (peer > 0)
		waitpid(peer, NULL, 0);
}

const struct spawner forkserver_spawner = {
	.start = forkserver_start,
	.submit = forkserver_submit,
	.collect = forkserver_collect,
	.cpu = forkserver_cpu,
	.stop = forkserver_stop,
	.inspect = forkserver_inspect,
};
