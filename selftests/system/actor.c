// SPDX-License-Identifier: GPL-2.0
/* A service that serves on a looper, and misbehaves as its arguments and its callers say. */
#include "lib/util.h"

#include <err.h>
#include <signal.h>
#include <sys/wait.h>
#include <zygote/channel.h>

/* As in fixture.py. */
enum {
	WHO = 1, /* -> pid, whether it is on the looper's thread, ZYGOTE_SERVICE_UID */
	EXIT,	 /* status */
	HOLD,	 /* answers as WHO does, at SIGUSR1 */
	LEAVE,	 /* whether in a new session -> the pid of a child that stays */
	DESTROY,
	TWICE,	/* name: look it up once and call it twice -> the two results */
	GETENV, /* name -> its value, if it has one */
};

static struct zygote_looper *looper;
static struct zygote_handle *self;
static struct zygote_call *held;
static volatile sig_atomic_t is_released;

static int who(struct zygote_parcel *reply)
{
	zygote_parcel_put_i32(reply, getpid());
	zygote_parcel_put_bool(reply, gettid() == getpid());
	return zygote_parcel_put_string(reply, getenv("ZYGOTE_SERVICE_UID") ?: "");
}

static int leave_child(int new_session, struct zygote_parcel *reply)
{
	pid_t pid = fork();

	if (pid == 0) {
		if (new_session)
			setsid();
		for (;;)
			pause();
	}
	while (pid > 0 && new_session && getsid(pid) != pid)
		usleep(1000);
	return zygote_parcel_put_i32(reply, pid);
}

static int call_twice(const char *name, struct zygote_parcel *reply)
{
	struct zygote_handle *other;
	int ret = zygote_registry_get(name, &other);

	for (int i = 0; ret == 0 && i < 2; i++)
		ret = zygote_parcel_put_bool(reply, !zygote_handle_call(other, WHO, NULL, NULL, 0));
	return ret;
}

static int handle(void *data, struct zygote_call *call, struct zygote_parcel *request,
		  struct zygote_parcel *reply)
{
	const char *text = "";
	int32_t number = 0;

	zygote_parcel_get_i32(request, &number);
	zygote_parcel_get_string(request, &text);
	switch (zygote_call_code(call)) {
	case EXIT:
		_exit(number);
	case HOLD:
		dprintf(STDOUT_FILENO, "holding\n");
		return zygote_call_defer(call, &held);
	case LEAVE:
		return leave_child(number, reply);
	case DESTROY:
		return zygote_object_destroy(self);
	case TWICE:
		return call_twice(text, reply);
	case GETENV:
		return getenv(text) ? zygote_parcel_put_string(reply, getenv(text)) : 0;
	default:
		return who(reply);
	}
}

static void release(int signal)
{
	is_released = true;
}

static void answer_held(void *data)
{
	struct zygote_parcel *reply;

	if (!held || !is_released || zygote_parcel_new(&reply) < 0)
		return;
	zygote_call_reply(held, who(reply), reply);
	held = NULL;
}

/* The child goes on, and its parent ends as it does. */
static void delegate(void)
{
	int status;

	if (fork() > 0 && wait(&status) > 0)
		_exit(WEXITSTATUS(status));
}

static void act(const char *word)
{
	const char *value = strchrnul(word, '=') + !!strchr(word, '=');

	if (starts_with(word, "await="))
		while (access(value, F_OK) < 0)
			usleep(10000);
	else if (starts_with(word, "crash-without=") && access(value, F_OK) < 0)
		raise(SIGSEGV);
	else if (starts_with(word, "exit="))
		_exit((int)strtol(value, NULL, 10));
	else if (starts_with(word, "name="))
		setenv("ZYGOTE_SERVICE", value, 1);
	else if (streq(word, "stubborn"))
		signal(SIGTERM, SIG_IGN);
	else if (streq(word, "delegate"))
		delegate();
}

int zygote_main(int argc, char **argv)
{
	for (int i = 1; i < argc; i++)
		act(argv[i]);
	signal(SIGUSR1, release);
	if (zygote_looper_new(&looper) < 0 ||
	    zygote_looper_add_timer(looper, 0, 200 * NSEC_PER_MSEC, answer_held, NULL, NULL) < 0 ||
	    zygote_object_new(handle, NULL, NULL, looper, 0, &self) < 0 ||
	    zygote_registry_add(getenv("ZYGOTE_SERVICE"), self) < 0 ||
	    zygote_looper_run(looper) < 0)
		errx(1, "%s", zygote_error());
	return 0;
}
