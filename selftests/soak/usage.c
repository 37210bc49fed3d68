// SPDX-License-Identifier: GPL-2.0
/* What the daemon, its helpers and the guest's kernel hold while nothing runs. */
#include <glob.h>
#include <sys/sysinfo.h>

#include "soak.h"

/* The heap's holes, the loop's buffers, and the exits that are kept for `zygote wait`. */
#define SLACK_KB 512
/* In each cache: what the rest of the kernel keeps, or has yet to free. */
#define SLACK_OBJECTS 200

static const char *const names[NR_WATCHED] = { "zygoted", "zygote-log", "zygote-system" };

static bool is_at_rest(struct zygote_client *client)
{
	struct children children = process_children(soak.zygoted.pid);
	size_t expected = soak.has_channel;

	if (soak.has_channel && !streq(text_at(status_of(client), "system"), "ready"))
		return false;
	for (int i = 0; i < 2; i++) {
		json_object *template = template_of(client, i ? "bare" : "pooled");

		if (!streq(text_at(template, "state"), "ready") ||
		    number_at(template, "embryos") != number_at(template, "pool"))
			return false;
		expected += 1 + number_at(template, "pool");
	}
	return number_at(status_of(client), "jobs") == soak.has_channel &&
	       children.count == expected && !children.nr_zombies;
}

void await_rest(void)
{
	struct zygote_client *client = zygoted_connect(&soak.zygoted);

	if (!eventually(is_at_rest(client)))
		die("the daemon does not come to rest, with %zu children: %s",
		    process_children(soak.zygoted.pid).count,
		    json_object_to_json_string(status_of(client)));
	zygote_disconnect(client);
}

/* Free objects in a CPU's own slabs count as active, until a cache is shrunk. */
static char *read_slabs(void)
{
	glob_t caches;

	write_file("/proc/sys/vm/drop_caches", "2");
	if (glob("/sys/kernel/slab/*/shrink", 0, NULL, &caches))
		die("no caches in /sys/kernel/slab");
	for (size_t i = 0; i < caches.gl_pathc; i++)
		write_file(caches.gl_pathv[i], "1");
	globfree(&caches);
	write_file("/proc/sys/vm/drop_caches", "2");
	return read_file("/proc/slabinfo", NULL);
}

static struct usage usage_of_processes(void)
{
	struct usage usage = { 0 };

	for (enum watched i = 0; i < (soak.has_channel ? NR_WATCHED : WATCHED_SERVER); i++) {
		pid_t pid = i == WATCHED_DAEMON ? soak.zygoted.pid : child_named(names[i]);

		if (!pid)
			die("there is no %s", names[i]);
		usage.memory_kb[i] = process_number(pid, "status", "RssAnon") +
				     process_number(pid, "status", "VmSwap");
		/* Only root can see those of an undumpable process. */
		if (i == WATCHED_DAEMON || !geteuid())
			usage.descriptors[i] = process_nr_fds(pid);
	}
	return usage;
}

struct usage usage_now(void)
{
	struct usage usage = usage_of_processes();

	usage.slabs = in_guest() ? read_slabs() : NULL;
	return usage;
}

static bool is_flat(const long *before, const long *now, long slack, const char *unit, FILE *notes)
{
	bool flat = true;

	for (enum watched i = 0; i < NR_WATCHED; i++) {
		flat &= now[i] <= before[i] + slack;
		if (now[i])
			fprintf(notes, "# %s: %ld %s, then %ld\n", names[i], before[i], unit,
				now[i]);
	}
	return flat;
}

bool memory_is_flat(const struct usage *before, FILE *notes)
{
	struct usage now = usage_of_processes();

	return is_flat(before->memory_kb, now.memory_kb, SLACK_KB, "KiB", notes);
}

bool descriptors_are_flat(const struct usage *before, FILE *notes)
{
	struct usage now = usage_of_processes();

	return is_flat(before->descriptors, now.descriptors, 0, "descriptors", notes);
}

bool slabs_are_flat(const struct usage *before, FILE *notes)
{
	char *rest = read_slabs(), *line, name[64];
	long objects, per_slab, nr_caches = 0;
	bool flat = true;

	while ((line = strsep(&rest, "\n"))) {
		const char *earlier;

		if (sscanf(line, "%63s %ld %*d %*d %ld", name, &objects, &per_slab) != 3)
			continue;
		nr_caches++;
		earlier = strstr(before->slabs, format("\n%s ", name));
		objects -= earlier ? strtol(earlier + 1 + strlen(name), NULL, 10) : 0;
		if (objects > SLACK_OBJECTS)
			fprintf(notes, "# %s has %ld objects more\n", name, objects);
		/* Each CPU may have taken a slab again since. */
		flat &= objects <= SLACK_OBJECTS + per_slab * get_nprocs();
	}
	fprintf(notes, "# %ld slab caches\n", nr_caches);
	return flat && nr_caches;
}
