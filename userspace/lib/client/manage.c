// SPDX-License-Identifier: MIT
/* The requests that run no job, and have one reply. */
#include <fcntl.h>
#include <signal.h>

#include "lib/client/command.h"
#include "lib/client/connection.h"
#include "lib/client/files.h"

/* Send @message, with *@fd if that is not NULL, and wait. On success the caller frees @reply. */
static int call(struct zygote_client *client, struct wire_message *message, int *fd,
		struct zygote_job **reply)
{
	HOLD(client);
	struct zygote_job *job = job_new(client);
	int ret;

	if (!job)
		return -ENOMEM;
	message->id = job->id;
	message->fds = fd;
	message->nr_fds = fd != NULL;
	ret = client_queue(client, message);
	if (!ret) {
		if (fd)
			take_fd(fd);
		client_wait(client, job_is_closed, job);
		ret = job_error(job);
	}
	if (ret < 0 || !reply)
		job_destroy(job);
	else
		*reply = job;
	return ret;
}

static int pack_settings(struct block *body, const char *name, const char *const *settings)
{
	int ret = block_add_string(body, name);

	for (; !ret && settings && settings[0]; settings += 2) {
		if (!settings[0][0] || !settings[1])
			return fail(-EINVAL, "each setting needs a key and a value");
		ret = block_add_string(body, settings[0]);
		if (!ret)
			ret = block_add_string(body, settings[1]);
	}
	if (!ret)
		ret = block_add_string(body, "");
	for (char **entry = environ; !ret && entry && *entry; entry++)
		ret = block_add_string(body, *entry);
	return ret;
}

PUBLIC int zygote_start_template(struct zygote_client *client, const char *name,
				 const char *const *settings)
{
	CLEANUP(block_free) struct block body = { 0 };
	CLEANUP(close_fd) int directory = -1;
	struct wire_message message = { .type = WIRE_START };
	int ret;

	ret = check_template_name(name);
	if (!ret)
		ret = pack_settings(&body, name, settings);
	if (ret < 0)
		return ret;
	directory = private_fd(open(".", O_PATH | O_DIRECTORY | O_CLOEXEC));
	if (directory < 0)
		return fail(directory, "cannot open the working directory: %s",
			    strerror(-directory));
	message.head = body.data;
	message.head_size = body.size;
	return call(client, &message, &directory, NULL);
}

static int call_with_name(struct zygote_client *client, enum wire_type type, const char *name)
{
	struct wire_message message = { .type = type, .head = name };
	int ret = check_template_name(name);

	if (ret < 0)
		return ret;
	message.head_size = strlen(name) + 1;
	return call(client, &message, NULL, NULL);
}

PUBLIC int zygote_stop_template(struct zygote_client *client, const char *name)
{
	return call_with_name(client, WIRE_STOP, name);
}

static int ask_for_text(struct zygote_client *client, struct wire_message message, char **answer)
{
	struct zygote_job *reply;
	char *text;
	int ret;

	ret = call(client, &message, NULL, &reply);
	if (ret < 0)
		return ret;
	text = reply->text;
	reply->text = NULL;
	zygote_job_free(reply);
	if (!text)
		return fail(-EPROTO, "the daemon's answer is empty");
	*answer = text;
	return 0;
}

int client_begin_reload(struct zygote_client *client, const char *name, char **names)
{
	struct wire_message message = { .type = WIRE_RELOAD, .head = name ? name : "" };
	int ret = name ? check_template_name(name) : 0;

	message.head_size = strlen(message.head) + 1;
	return ret < 0 ? ret : ask_for_text(client, message, names);
}

int client_await_template(struct zygote_client *client, const char *name)
{
	return call_with_name(client, WIRE_AWAIT, name);
}

PUBLIC int zygote_reload(struct zygote_client *client, const char *name)
{
	CLEANUP(free_pointer) char *names = NULL;
	char errors[MAX_MESSAGE] = "", *next;
	int ret = client_begin_reload(client, name, &names);

	if (ret < 0)
		return ret;
	for (next = names; (name = strsep(&next, "\n")) && *name;) {
		int error = client_await_template(client, name);
		size_t used = strlen(errors);

		if (!error)
			continue;
		snprintf(errors + used, sizeof(errors) - used, "%s%s", used ? "\n" : "",
			 zygote_error());
		ret = error;
	}
	return ret < 0 ? fail_as(zygote_failure(), ret, "%s", errors) : 0;
}

int client_ask(struct zygote_client *client, enum wire_type type, char **json)
{
	return ask_for_text(client, (struct wire_message){ .type = type }, json);
}

PUBLIC int zygote_status(struct zygote_client *client, char **json)
{
	return client_ask(client, WIRE_STATUS, json);
}

PUBLIC int zygote_list_jobs(struct zygote_client *client, char **json)
{
	return client_ask(client, WIRE_LIST, json);
}

static int check_pid(pid_t pid)
{
	return pid > 0 ? 0 : fail(-EINVAL, "%d is not a pid", pid);
}

PUBLIC int zygote_kill_pid(struct zygote_client *client, pid_t pid, int signal, int group)
{
	struct wire_kill kill = {
		.size = sizeof(kill),
		.flags = group ? WIRE_KILL_GROUP : 0,
		.pid = pid,
		.signal = signal,
	};
	struct wire_message message = { .type = WIRE_KILL,
					.head = &kill,
					.head_size = sizeof(kill) };
	int ret = check_pid(pid);

	if (signal < 0 || signal >= NSIG)
		return fail(-EINVAL, "there is no signal %d", signal);
	return ret < 0 ? ret : call(client, &message, NULL, NULL);
}

PUBLIC int zygote_wait_pid(struct zygote_client *client, pid_t pid, struct zygote_job **job)
{
	struct wire_wait wait = { .size = sizeof(wait), .pid = pid };
	struct wire_message message = { .type = WIRE_WAIT,
					.head = &wait,
					.head_size = sizeof(wait) };
	int ret = check_pid(pid);

	return ret < 0 ? ret : call(client, &message, NULL, job);
}
