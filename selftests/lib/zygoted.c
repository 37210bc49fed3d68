// SPDX-License-Identifier: MIT
#include "selftests/lib/zygoted.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "lib/util.h"
#include "selftests/lib/proc.h"
#include "selftests/lib/support.h"

char *zygoted_path(const struct zygoted *zygoted, const char *name)
{
	return format("%s/%s", zygoted->directory, name);
}

static char *log_path(const struct zygoted *zygoted, pid_t pid)
{
	return zygoted_path(zygoted, format("%d.log", pid));
}

char *zygoted_log(const struct zygoted *zygoted)
{
	if (!zygoted->pid)
		return zygoted->last_log;
	return read_file(log_path(zygoted, zygoted->pid), NULL) ?: "";
}

/* The build may be in a directory that only its owner can enter. */
static void copy_build(const struct zygoted *zygoted)
{
	static const char script[] =
		"cd \"$1\" && mkdir bin files && cp \"$2\"/bin/zygoted bin && "
		"cp -R \"$2\"/lib \"$2\"/libexec . && cp \"$3\"/*.so files && chmod -R a+rX .";

	output_of((const char *[]){ "sh", "-c", script, "sh", zygoted->directory, product_path(""),
				    test_path(""), NULL });
	MUST(chown(zygoted->directory, zygoted->user, zygoted->user));
}

void zygoted_set_up(struct zygoted *zygoted)
{
	if (zygoted->directory)
		return;
	zygoted->engine = zygoted->engine ?: getenv("ZYGOTE_TEST_ENGINE") ?: "plain";
	zygoted->loop = zygoted->loop ?: getenv("ZYGOTE_TEST_LOOP") ?: "auto";
	zygoted->directory = scratch_directory();
	zygoted->socket = zygoted_path(zygoted, "socket");
	write_file(zygoted_path(zygoted, "zygote.conf"), zygoted->config ?: "");
	if (zygoted->user)
		copy_build(zygoted);
	else
		MUST(symlink(test_path(""), zygoted_path(zygoted, "files")));
}

static void exec_daemon(const struct zygoted *zygoted)
{
	const char *program =
		zygoted->user ? zygoted_path(zygoted, "bin/zygoted") : product_path("bin/zygoted");
	int log = MUST(open(log_path(zygoted, getpid()), O_WRONLY | O_CREAT | O_APPEND, 0644));

	MUST(dup2(MUST(open("/dev/null", O_RDONLY)), 0));
	MUST(dup2(log, 1));
	MUST(dup2(log, 2));
	closefrom(3);
	if (zygoted->user)
		become(zygoted->user);
	MUST(chdir("/"));
	MUST(prctl(PR_SET_PDEATHSIG, SIGKILL));
	if (zygoted->prepare)
		zygoted->prepare();
	MUST(execl(program, program, "--socket", zygoted->socket, "--config",
		   zygoted_path(zygoted, "zygote.conf"), "--engine", zygoted->engine, "--loop",
		   zygoted->loop, zygoted->option, NULL));
}

void zygoted_launch(struct zygoted *zygoted)
{
	zygoted_set_up(zygoted);
	fflush(NULL);
	zygoted->pid = MUST(fork());
	if (!zygoted->pid)
		exec_daemon(zygoted);
}

static void check_choice(json_object *status, const char *key, const char *wanted)
{
	if (!streq(wanted, "auto") && !streq(wanted, text_at(status, key)))
		die("asked for the %s %s, but got %s", key, wanted, text_at(status, key));
}

/* A killed daemon's ring keeps its socket listening for a moment, so a connection is not enough. */
static bool answers(const struct zygoted *zygoted, char **json)
{
	struct zygote_client *client;
	int ret;

	if (process_state(zygoted->pid) == 'Z')
		die("zygoted ended at its start:\n%s", zygoted_log(zygoted));
	if (zygote_connect(zygoted->socket, ZYGOTE_CONNECT_NO_RETRY, &client) < 0)
		return false;
	ret = zygote_status(client, json);
	zygote_disconnect(client);
	return ret == 0;
}

void zygoted_start(struct zygoted *zygoted)
{
	json_object *status;
	char *json;

	zygoted_launch(zygoted);
	if (!eventually(answers(zygoted, &json)))
		die("zygoted does not answer: %s", zygote_error());
	status = json_tokener_parse(json);
	check_choice(status, "engine", zygoted->engine);
	check_choice(status, "loop", zygoted->loop);
}

int zygoted_wait(struct zygoted *zygoted)
{
	int status;

	if (!eventually(MUST(waitpid(zygoted->pid, &status, WNOHANG))))
		die("zygoted does not end");
	zygoted->last_log = zygoted_log(zygoted);
	unlink(log_path(zygoted, zygoted->pid));
	zygoted->pid = 0;
	return status;
}

void zygoted_stop(struct zygoted *zygoted)
{
	int status;

	if (!zygoted->pid)
		return;
	MUST(kill(zygoted->pid, SIGTERM));
	status = zygoted_wait(zygoted);
	if (status)
		die("zygoted ended with status %#x:\n%s", status, zygoted_log(zygoted));
}

struct zygote_client *zygoted_connect(const struct zygoted *zygoted)
{
	struct zygote_client *client;

	if (zygote_connect(zygoted->socket, ZYGOTE_CONNECT_NO_RETRY, &client) < 0)
		die("%s", zygote_error());
	return client;
}

json_object *status_of(struct zygote_client *client)
{
	json_object *status;
	char *json;

	if (zygote_status(client, &json) < 0)
		die("no status: %s", zygote_error());
	status = json_tokener_parse(json);
	if (!status)
		die("the status is not JSON: %s", json);
	free(json);
	return status;
}

static json_object *member(json_object *object, const char *key)
{
	json_object *value;

	if (!json_object_object_get_ex(object, key, &value))
		die("no \"%s\" in %s", key, json_object_to_json_string(object));
	return value;
}

const char *text_at(json_object *object, const char *key)
{
	return json_object_get_string(member(object, key)) ?: "null";
}

int64_t number_at(json_object *object, const char *key)
{
	return json_object_get_int64(member(object, key));
}

json_object *template_of(struct zygote_client *client, const char *name)
{
	json_object *templates = member(status_of(client), "templates");

	for (size_t i = 0; i < json_object_array_length(templates); i++)
		if (streq(text_at(json_object_array_get_idx(templates, i), "name"), name))
			return json_object_array_get_idx(templates, i);
	die("no template '%s' in %s", name, json_object_to_json_string(templates));
}

static bool is_settled(json_object *template)
{
	return streq(text_at(template, "state"), "ready") &&
	       number_at(template, "embryos") == number_at(template, "pool");
}

json_object *settled_template(struct zygote_client *client, const char *name)
{
	json_object *template;

	if (!eventually(is_settled(template = template_of(client, name))))
		die("the template does not settle: %s", json_object_to_json_string(template));
	return template;
}

static bool is_quiet(json_object *status)
{
	struct children children = process_children(number_at(status, "pid"));
	json_object *templates = member(status, "templates");
	size_t expected = 0;

	for (size_t i = 0; i < json_object_array_length(templates); i++) {
		json_object *template = json_object_array_get_idx(templates, i);

		if (!is_settled(template))
			return false;
		expected += 1 + number_at(template, "embryos");
	}
	return !number_at(status, "jobs") && children.count == expected && !children.nr_zombies;
}

void await_quiet(struct zygote_client *client)
{
	struct children children;
	json_object *status;

	if (eventually(is_quiet(status = status_of(client))))
		return;
	children = process_children(number_at(status, "pid"));
	die("the daemon stays busy, with %zu children, %zu of them zombies: %s", children.count,
	    children.nr_zombies, json_object_to_json_string(status));
}
