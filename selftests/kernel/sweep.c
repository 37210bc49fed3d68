// SPDX-License-Identifier: GPL-2.0
#include <poll.h>

#include "sweep.h"

#define DEBUGFS "/sys/kernel/debug/"
#define MAX_FAULTS 2000
#define MAX_PASSES 3
#define MAX_INFO 2048

struct attempt *attempt;
struct io_uring ring;
int bystander = -1;

static char remembered[3 * MAX_INFO];

void sweeps_init(bool on_ring)
{
	write_text(DEBUGFS "failslab/verbose", "0");
	write_text(DEBUGFS "failslab/ignore-gfp-wait", "N");
	write_text(DEBUGFS "fail_page_alloc/verbose", "0");
	write_text(DEBUGFS "fail_page_alloc/ignore-gfp-wait", "N");
	write_text(DEBUGFS "fail_page_alloc/min-order", "0");
	write_text(DEBUGFS "fail_usercopy/verbose", "0");
	attempt = map_anonymous(sizeof(*attempt), MAP_SHARED | MAP_POPULATE);
	attempt->on_ring = on_ring;
	must(!io_uring_queue_init(2, &ring,
				  IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN));
}

static int run_pass(void (*trial)(void))
{
	uint32_t fds = open_fds();

	attempt->nth = 0;
	do {
		must(++attempt->nth < MAX_FAULTS);
		attempt->came = false;
		trial();
	} while (attempt->came);
	stop_template();
	must(open_fds() == fds);
	return attempt->nth - 1;
}

/* The allocators' own refills count too, and can shift a pass so that it steps over a fault. */
int sweep(void (*trial)(void), unsigned int kinds)
{
	int passes = 0, faults = 0;

	do {
		faults += run_pass(trial);
	} while (kinds & ~attempt->reported && ++passes < MAX_PASSES);
	return faults;
}

int arm(pid_t pid, unsigned long cmd)
{
	char path[64], text[16];
	int fd, size = snprintf(text, sizeof(text), "%d", attempt->nth);

	attempt->cmd = cmd;
	snprintf(path, sizeof(path), "/proc/%d/fail-nth", pid);
	fd = open(path, O_RDWR | O_CLOEXEC);
	must(write(fd, text, size) == size);
	return fd;
}

/* A fault that is still to come may hit these calls. */
void disarm(int fd)
{
	char left[16] = "";

	attempt->came |= pread(fd, left, sizeof(left) - 1, 0) > 0 && !strcmp(left, "0\n");
	if (write(fd, "0", 1) != 1)
		must(write(fd, "0", 1) == 1);
	close(fd);
}

bool is_fault(long ret)
{
	if (!attempt->came || (ret != -EFAULT && ret != -ENOMEM))
		return false;
	attempt->reported |= ret == -EFAULT ? COPIES : ALLOCATIONS;
	return true;
}

int faulty_wait(unsigned long cmd)
{
	int fault = arm(getpid(), cmd);

	io_uring_submit_and_wait(&ring, 1);
	disarm(fault);
	return next_result(&ring);
}

int faulty_call(int fd, unsigned long cmd, void *arg)
{
	int fault, ret;

	if (attempt->on_ring) {
		queue_cmd(&ring, fd, cmd, arg);
		return faulty_wait(cmd);
	}
	fault = arm(getpid(), cmd);
	ret = call(fd, cmd, arg);
	disarm(fault);
	return ret;
}

/* One call, since /proc is slow under the checkers. */
uint32_t open_fds(void)
{
	struct pollfd fds[32] = {};
	uint32_t open = 0;

	for (int fd = 0; fd < 32; fd++)
		fds[fd].fd = fd;
	must(poll(fds, 32, 0) >= 0);
	for (int fd = 0; fd < 32; fd++)
		open |= (uint32_t)(fds[fd].revents != POLLNVAL) << fd;
	return open;
}

static char *describe_fd(char *text, int fd)
{
	char path[32], *failures;
	ssize_t size;
	int info;

	snprintf(path, sizeof(path), "/proc/self/fdinfo/%d", fd);
	info = open(path, O_RDONLY);
	size = read(info, text, MAX_INFO);
	must(size > 0 && size < MAX_INFO && !close(info));
	text[size] = '\0';
	failures = strstr(text, "failed_sends");
	if (failures)
		memset(failures, ' ', strcspn(failures, "\n"));
	return text + size;
}

static void describe_state(char *text, int fd)
{
	text = describe_fd(text + sprintf(text, "open: %#x\n", open_fds()), fd);
	if (bystander >= 0 && bystander != fd)
		describe_fd(text, bystander);
}

void remember_state(int fd)
{
	describe_state(remembered, fd);
}

bool state_is_unchanged(int fd)
{
	static char now[sizeof(remembered)];

	describe_state(now, fd);
	if (!strcmp(now, remembered))
		return true;
	fprintf(stderr, "before fault %d:\n%s\nafter it:\n%s\n", attempt->nth, remembered, now);
	return false;
}

int whole_call(int fd, unsigned long cmd, void *arg)
{
	int ret;

	remember_state(fd);
	ret = faulty_call(fd, cmd, arg);
	if (ret < 0) {
		must(is_fault(ret) && state_is_unchanged(fd));
		ret = call(fd, cmd, arg);
	}
	must(ret >= 0);
	return ret;
}
