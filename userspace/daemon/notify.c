// SPDX-License-Identifier: MIT
#include "daemon/notify.h"

#include <inttypes.h>
#include <stdarg.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "daemon/log.h"
#include "daemon/loop.h"
#include "lib/text.h"

#define NS_PER_US 1000
#define RETRY_NS (100 * NSEC_PER_MSEC)
#define MIN_WATCHDOG_US 4000
#define MAX_WATCHDOG_US (INT64_MAX / NS_PER_US)
/* So one late or lost sign of life does no harm. */
#define SIGNS_PER_PERIOD 4

static struct sockaddr_un address = { .sun_family = AF_UNIX };
static socklen_t address_size;
/* Made at the start, because a daemon that is out of descriptors is still alive. */
static int sender = -1;

static enum {
	STARTING,
	READY,
	STOPPING
} state;
static char last_status[256];
static char latest[512]; /* what init has to know; it replaces any that has not got through */
static struct loop_timer retry, watchdog;
static uint64_t watchdog_ns;

static int send_text(const char *text)
{
	return or_errno((int)sendto(sender, text, strlen(text), MSG_NOSIGNAL,
				    (const struct sockaddr *)&address, address_size));
}

static void send_latest(struct loop_timer *timer)
{
	int ret = send_text(latest);

	if (ret == -EAGAIN)
		return timer_start(&retry, RETRY_NS);
	timer_stop(&retry);
	if (ret < 0)
		log_line("cannot tell init %.*s: %s", (int)strcspn(latest, "\n"), latest,
			 strerror(-ret));
}

static PRINTF(1, 2) void tell(const char *format, ...)
{
	va_list arguments;

	if (sender < 0)
		return;
	va_start(arguments, format);
	vsnprintf(latest, sizeof(latest), format, arguments);
	va_end(arguments);
	send_latest(NULL);
}

/* A timer of the loop and no thread, so a loop that is stuck falls silent. */
static void feed_watchdog(struct loop_timer *timer)
{
	bool is_full = send_text("WATCHDOG=1") == -EAGAIN;

	timer_start(&watchdog, is_full && watchdog_ns > RETRY_NS ? RETRY_NS : watchdog_ns);
}

static void open_sender(const char *name)
{
	size_t length = strlen(name);

	if ((*name != '/' && *name != '@') || length >= sizeof(address.sun_path))
		return log_line("NOTIFY_SOCKET is ignored: '%.200s' names no Unix socket", name);
	memcpy(address.sun_path, name, length);
	address.sun_path[0] = *name == '@' ? '\0' : '/';
	address_size = offsetof(struct sockaddr_un, sun_path) + length;
	sender = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	if (sender < 0)
		log_fatal("cannot make a socket for NOTIFY_SOCKET: %m");
}

static void start_watchdog(const char *period, const char *pid)
{
	int64_t number;

	/* With another pid, it was meant for an ancestor. */
	if (pid && (parse_int(pid, 10, 1, INT32_MAX, &number) < 0 || number != getpid()))
		return;
	if (parse_int(period, 10, MIN_WATCHDOG_US, MAX_WATCHDOG_US, &number) < 0)
		return log_line("WATCHDOG_USEC is ignored: '%.60s' is no number from %d up", period,
				MIN_WATCHDOG_US);
	watchdog_ns = number * NS_PER_US / SIGNS_PER_PERIOD;
	timer_start(&watchdog, 0);
}

void notify_init(void)
{
	const char *name = getenv("NOTIFY_SOCKET"), *period = getenv("WATCHDOG_USEC");

	timer_init(&retry, send_latest);
	timer_init(&watchdog, feed_watchdog);
	if (name && *name)
		open_sender(name);
	if (sender >= 0 && period)
		start_watchdog(period, getenv("WATCHDOG_PID"));
	unsetenv("NOTIFY_SOCKET");
	unsetenv("WATCHDOG_USEC");
	unsetenv("WATCHDOG_PID");
}

void notify_ready(const char *status)
{
	if (state == STOPPING)
		return;
	state = READY;
	text_escape(last_status, sizeof(last_status), status);
	notify_reloaded();
}

void notify_reloading(void)
{
	if (state == READY)
		tell("RELOADING=1\nMONOTONIC_USEC=%" PRIu64, now_ns() / NS_PER_US);
}

void notify_reloaded(void)
{
	if (state == READY)
		tell("READY=1\nSTATUS=%s", last_status);
}

void notify_stopping(void)
{
	state = STOPPING;
	tell("STOPPING=1\nSTATUS=waiting for jobs to end");
}
