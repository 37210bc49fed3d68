// SPDX-License-Identifier: MIT
#include "cli/doctor.h"
#include "lib/client/error.h"
#include "lib/client/guess.h"

#define MIB (1024.0 * 1024.0)

/* By the names of daemon/cold_cause.c. */
static const struct cause {
	const char *name;
	enum level level;
	const char *message;
} causes[] = {
	{ "environment", LEVEL_WARNING,
	  "a variable that acts at start-up differs; give the template the callers' value with "
	  "'env', or list the variable in 'ignore-env'" },
	{ "process", LEVEL_WARNING,
	  "a limit, the affinity, the umask or the directory differs; start the daemon and the "
	  "callers alike, or keep the preload from using it" },
	{ "descriptors", LEVEL_WARNING,
	  "a descriptor or a terminal is in the preload's way; give the job other descriptors, or "
	  "keep the preload from using them" },
	{ "arguments", LEVEL_WARNING,
	  "the interpreter's arguments act at its start; leave out its options but -u, -B and -q" },
	{ "modules", LEVEL_WARNING,
	  "the job would import other modules than were preloaded; rename the one that hides a "
	  "preloaded one, or give the template the job's paths" },
	{ "preload", LEVEL_WARNING,
	  "the preload does what no copy can have; move that from the preload into the job" },
	{ "program", LEVEL_WARNING,
	  "the program cannot be preloaded; name a dynamically linked one that is not set-id, or "
	  "for a script its interpreter" },
	{ "stale", LEVEL_NOTE,
	  "a preloaded file had changed; with 'on-mismatch = refuse' jobs wait for the new preload" },
	{ "wrapper", LEVEL_NOTE, "a wrapper was asked for; leave out --wrap, or the key 'wrap'" },
	{ NULL, LEVEL_WARNING, "for another reason; `zygote run --time` gives each job's" },
};

static void examine_state(struct visit *visit, json_object *template)
{
	const char *name = text_in(template, "name"), *state = text_in(template, "state");
	const char *error = text_in(template, "error");
	/* The preload's own words follow a colon and a new line, and `zygote status` has them. */
	size_t length = strcspn(error, "\n;");

	if (length && error[length - 1] == ':')
		length--;
	if (*error)
		find(visit, "template", streq(state, "ready") ? LEVEL_WARNING : LEVEL_ERROR,
		     "'%s' is %s: %.*s; mend what `zygote status` shows, and run `zygote reload %s`",
		     name, streq(state, "ready") ? "out of date" : "not ready", (int)length, error,
		     name);
	else
		find(visit, "template", streq(state, "ready") ? LEVEL_OK : LEVEL_NOTE, "'%s' is %s",
		     name, state);
}

void examine_templates(struct visit *visit)
{
	json_object *template;

	for_each_element(template, member_of(visit->status, "templates"))
		if (*text_in(template, "error"))
			examine_state(visit, template);
}

static void examine_preload(struct visit *visit, json_object *figures)
{
	if (!member_of(figures, "preload_ns"))
		return;
	find(visit, "preload", LEVEL_OK,
	     "%.3f s, with %.3f s of CPU and up to %.1f MiB, of which the template keeps %.1f",
	     (double)number_in(figures, "preload_ns") / NSEC_PER_SEC,
	     (double)number_in(figures, "preload_cpu_ns") / NSEC_PER_SEC,
	     (double)number_in(figures, "preload_peak_bytes") / MIB,
	     (double)number_in(figures, "resident_bytes") / MIB);
}

static const struct cause *cause_named(const char *name)
{
	const struct cause *cause = causes;

	while (cause->name && !streq(cause->name, name))
		cause++;
	return cause;
}

static void examine_cold_starts(struct visit *visit, json_object *figures, const char *reason)
{
	json_object *tally = member_of(figures, "cold_starts");
	const char *spawns = text_in(figures, "spawns"), *always = text_in(figures, "always_cold");
	struct json_object_iter each;

	if (!total_of(tally) && *always)
		return find(visit, "cold-starts", cause_named(always)->level,
			    "no job can start warm: %s", cause_named(always)->message);
	if (!total_of(tally))
		return find(visit, "cold-starts", LEVEL_OK, "none of %s jobs", spawns);
	json_object_object_foreachC(tally, each) {
		const struct cause *cause = cause_named(each.key);

		if (json_object_get_uint64(each.val))
			find(visit, "cold-starts", cause->level, "%s of %s jobs: %s",
			     json_object_get_string(each.val), spawns, cause->message);
	}
	find(visit, "last-cold-start", LEVEL_NOTE, "%s", reason);
}

static void examine_refusals(struct visit *visit, json_object *figures)
{
	uint64_t count = number_in(member_of(figures, "failures"), "cold");

	if (count)
		find(visit, "cold-refusals", LEVEL_WARNING,
		     "jobs that could only start cold, and were refused: %ju; see the reason that "
		     "each caller got, or allow it with 'on-mismatch = cold'",
		     (uintmax_t)count);
}

static void report_figures(struct visit *visit, json_object *figures, json_object *template)
{
	static const char *const keys[] = {
		"name",		  "state",  "preload_ns",  "preload_cpu_ns", "preload_peak_bytes",
		"resident_bytes", "spawns", "cold_starts",
	};
	json_object *object = add_member(visit->report, "template", json_object_new_object());

	for (size_t i = 0; i < ARRAY_SIZE(keys); i++)
		add_member(object, keys[i], json_object_get(member_of(figures, keys[i])));
	add_member(object, "cold_reason", json_object_get(member_of(template, "cold_reason")));
}

static json_object *find_template(struct visit *visit, const char *name)
{
	json_object *template = template_in(visit->status, name);
	struct guess guess = { .typed = name };

	if (template)
		return template;
	for_each_element(template, member_of(visit->status, "templates"))
		guess_consider(&guess, "", text_in(template, "name"));
	find(visit, "template", LEVEL_ERROR, "no template '%.64s'%s", name,
	     *guess.hint ? guess.hint : "; `zygote status` lists them");
	return NULL;
}

bool examine_template(struct visit *visit, const char *name)
{
	CLEANUP(free_json) json_object *metrics = NULL;
	json_object *template, *figures;

	if (!visit->status) {
		find(visit, "template", LEVEL_ERROR,
		     "no daemon tells of '%.64s'; see the findings for the socket and the daemon",
		     name);
		return true;
	}
	template = find_template(visit, name);
	if (!template)
		return false;
	examine_state(visit, template);
	if (ask_for_json(visit->client, WIRE_METRICS, &metrics) < 0)
		find(visit, "preload", LEVEL_WARNING, "%s", zygote_error());
	figures = element_named(member_of(metrics, "templates"), text_in(template, "name"));
	if (figures) {
		examine_preload(visit, figures);
		examine_cold_starts(visit, figures, text_in(template, "cold_reason"));
		examine_refusals(visit, figures);
		report_figures(visit, figures, template);
	}
	return true;
}
