// SPDX-License-Identifier: MIT
/*
 * The descriptor that an event loop polls. The socket alone would not do: a thread in a blocking
 * call may read the very reply that the loop is asleep for.
 */
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/timerfd.h>

#include "lib/client/connection.h"
#include "lib/client/files.h"

static int watch_fd(const struct watch *watch, int operation, int fd, uint32_t events)
{
	struct epoll_event event = { .events = events };

	return fd < 0 ? fd : or_errno(epoll_ctl(watch->epoll, operation, fd, &event));
}

void watch_update(struct zygote_client *client)
{
	bool wants_out = client->outgoing.first && !client->stalled;
	bool changed = !TAILQ_EMPTY(&client->changed);
	struct watch *watch = &client->watch;
	eventfd_t count;

	if (watch->epoll < 0)
		return;
	if (changed && !watch->shows_changed)
		eventfd_write(watch->changed, 1);
	if (!changed && watch->shows_changed)
		eventfd_read(watch->changed, &count);
	if (wants_out != watch->wants_out)
		watch_fd(watch, EPOLL_CTL_MOD, client->socket,
			 EPOLLIN | (wants_out ? EPOLLOUT : 0));
	if (client->stalled || watch->timer_runs) {
		struct itimerspec when = {
			.it_value.tv_nsec = client->stalled ? STALL_MS * NSEC_PER_MSEC : 0,
		};

		timerfd_settime(watch->timer, 0, &when, NULL);
	}
	watch->shows_changed = changed;
	watch->wants_out = wants_out;
	watch->timer_runs = client->stalled;
}

void watch_close(struct watch *watch)
{
	close_fd(&watch->epoll);
	close_fd(&watch->changed);
	close_fd(&watch->timer);
}

static int watch_open(struct watch *watch, int socket)
{
	int ret;

	watch->epoll = private_fd(epoll_create1(EPOLL_CLOEXEC));
	if (watch->epoll < 0)
		return watch->epoll;
	watch->changed = private_fd(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
	watch->timer = private_fd(timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK));
	ret = watch_fd(watch, EPOLL_CTL_ADD, watch->changed, EPOLLIN);
	if (!ret)
		ret = watch_fd(watch, EPOLL_CTL_ADD, watch->timer, EPOLLIN);
	return ret < 0 ? ret : watch_fd(watch, EPOLL_CTL_ADD, socket, EPOLLIN);
}

PUBLIC int zygote_fd(const struct zygote_client *client)
{
	HOLD(client);
	struct watch *watch = &hold.client->watch;
	int ret;

	if (watch->epoll >= 0)
		return watch->epoll;
	ret = watch_open(watch, client->socket);
	if (ret < 0) {
		watch_close(watch);
		return fail(ret, "cannot make a descriptor to poll: %s", strerror(-ret));
	}
	watch_update(hold.client);
	return watch->epoll;
}

PUBLIC short zygote_events(struct zygote_client *client)
{
	/* The epoll set turns room in the socket into input. */
	return POLLIN;
}

PUBLIC struct zygote_job *zygote_next_job(struct zygote_client *client)
{
	HOLD(client);
	struct zygote_job *job = TAILQ_FIRST(&client->changed);

	if (!job)
		return NULL;
	TAILQ_REMOVE(&client->changed, job, link);
	job->changed = false;
	watch_update(client);
	return job;
}
