// SPDX-License-Identifier: MIT
#include "cli/result.h"

#include <sys/wait.h>

#include "lib/client/error.h"
#include "lib/text.h"

static void add(json_object *to, const char *key, json_object *value)
{
	json_object_object_add_ex(to, key, value,
				  JSON_C_OBJECT_ADD_KEY_IS_NEW | JSON_C_OBJECT_ADD_CONSTANT_KEY);
}

static void add_number(json_object *to, const char *key, bool known, uint64_t number)
{
	add(to, key, known ? json_object_new_uint64(number) : NULL);
}

/* json-c passes on bytes that are not UTF-8, and a message can quote or cut anything. */
static void add_text(json_object *to, const char *key, const char *text)
{
	char clean[2 * MAX_MESSAGE];

	add(to, key, text ? json_object_new_string(text_escape(clean, sizeof(clean), text)) : NULL);
}

/* The keys that every result has. */
static void add_outcome(json_object *to, const struct result *result)
{
	const struct zygote_job *job = result->job;
	pid_t pid = job ? zygote_job_pid(job) : 0;
	bool ran = pid && zygote_job_failure(job) != ZYGOTE_FAILURE_REFUSED;
	bool exited = !result->message;
	int status = exited ? zygote_job_status(job) : 0;

	add(to, "id", json_object_get(result->id));
	add_number(to, "pid", pid, pid);
	add_number(to, "exit", exited && WIFEXITED(status), WEXITSTATUS(status));
	add_number(to, "signal", exited && WIFSIGNALED(status), WTERMSIG(status));
	add_text(to, "error", result->message);
	add(to, "warm", ran ? json_object_new_boolean(!zygote_job_cold_reason(job)) : NULL);
	add_number(to, "wall_ns", exited, exited ? zygote_job_wall_ns(job) : 0);
	add_number(to, "cpu_ns", exited,
		   exited ? zygote_job_user_ns(job) + zygote_job_system_ns(job) : 0);
	add_number(to, "max_rss_kb", exited, exited ? zygote_job_max_rss_kb(job) : 0);
}

static void add_details(json_object *to, const struct result *result)
{
	const struct zygote_job *job = result->job;

	if (result->message || !result->id)
		add_number(to, "line", true, result->line);
	if (result->step)
		add_text(to, "step", result->step);
	if (result->error)
		add_number(to, "errno", true, result->error);
	if (job && zygote_job_timed_out(job))
		add(to, "timed_out", json_object_new_boolean(true));
	if (job && zygote_job_limit(job))
		add_text(to, "limit", zygote_job_limit(job));
	if (job && zygote_job_cold_reason(job))
		add_text(to, "cold_reason", zygote_job_cold_reason(job));
}

int result_print(const struct result *result)
{
	json_object *object = json_object_new_object();
	const char *text;
	int ret = 0;

	if (!object)
		return fail_memory();
	add_outcome(object, result);
	add_details(object, result);
	text = json_object_to_json_string_ext(object, JSON_C_TO_STRING_NOSLASHESCAPE);
	if (!text)
		ret = fail_memory();
	else if (puts(text) < 0)
		ret = fail(-errno, "cannot write the results: %m");
	json_object_put(object);
	return ret;
}
