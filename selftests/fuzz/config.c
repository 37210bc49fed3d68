// SPDX-License-Identifier: MIT
/*
 * The configuration. A mistake gets a message, and what is accepted hangs together. Saved with a
 * byte order mark and CRLF, a file gets the same verdict in the same words.
 */
#include "daemon/config.h"

#include "selftests/fuzz/fuzz.h"

#define BYTE_ORDER_MARK "\xef\xbb\xbf"

const unsigned int fuzz_runs = 6000;

/* NOLINTBEGIN(bugprone-reserved-identifier) */
int __wrap_trusted_check_config(void);
int __wrap_seccomp_rule_add(void);

/* Root would refuse a file in memory. */
int __wrap_trusted_check_config(void)
{
	return 0;
}

/* libseccomp would take most of the time. */
int __wrap_seccomp_rule_add(void)
{
	return 0;
}
/* NOLINTEND(bugprone-reserved-identifier) */

static void check_services(struct list *services)
{
	const struct service_config *service;
	unsigned int count = 0, place = 0;

	list_for_each(service, services, link)
		count++;
	list_for_each(service, services, link) {
		const struct system_service *managed = &service->managed;

		CHECK(registry_name_is_valid(managed->name));
		CHECK(managed->nr_required <= MAX_REQUIRED && managed->nr_actions <= MAX_ACTIONS);
		for (size_t i = 0; i < managed->nr_required; i++)
			CHECK(managed->required[i] < count && managed->required[i] != place);
		check_command(service->command);
		place++;
	}
}

static void check_templates(struct list *templates)
{
	const struct template_config *template;

	list_for_each(template, templates, link) {
		CHECK(*template->name && !template->name[strspn(template->name, NAME_CHARACTERS)]);
		CHECK(!template->runtime != !template->from.data);
		CHECK(!template->runtime || template->code.size);
		CHECK(template->pool <= template->pool_max &&
		      template->pool_max <= ZYGOTE_MAX_POOL);
	}
}

/* Empty if the file is good. */
static struct complaint verdict_on(const char *data, size_t size)
{
	struct complaint why = { "" };
	struct config config;

	if (config_read(path_from(data, size), &config, &why) < 0) {
		check_message(why.text);
		return why;
	}
	check_templates(&config.templates);
	check_services(&config.services);
	config_clear(&config);
	return (struct complaint){ "" };
}

void fuzz_one(char *data, size_t size)
{
	CLEANUP(free_pointer) char *saved = malloc(2 * size + sizeof(BYTE_ORDER_MARK));
	struct complaint first = verdict_on(data, size), second;
	char *end;

	if (!size || data[0] == BYTE_ORDER_MARK[0] || memchr(data, '\r', size))
		return;
	CHECK(saved);
	end = stpcpy(saved, BYTE_ORDER_MARK);
	for (size_t i = 0; i < size; i++) {
		if (data[i] == '\n')
			*end++ = '\r';
		*end++ = data[i];
	}
	second = verdict_on(saved, end - saved);
	CHECK(streq(first.text, second.text));
}

#define TEMPLATE "[template t]\nprogram=true\n"
#define POLICY "[policy p]\npeer-user=root,5-9\n"

void fuzz_seeds(void)
{
	SEED("# a\n[Daemon]\n engine = plain ; b\nloop: epoll\nbus=jobs\nsocket_mode=0660\n"
	     "drain-timeout='5s'\ncgroup=no\n");
	SEED("[system]\nuser=root\ncritical=yes\nisolated-uids=100-199\nmemory-stall=5\n"
	     "memory-reserve=1G\n");
	SEED("[template \"py\"]\npython=python3\npreload=a, 'b c'\npreload-list=l\nprepare=m:f\n"
	     "[template c]\nfrom=py\npreload=d\nuid-range=5-6\n");
	SEED("[template l]\nlibrary=a.so,b.so\nsecondary=s\nabi=x86_64\n[template s]\ncommand=c 1\n");
	SEED(TEMPLATE
	     "env=A=b\nenv=A=c\nmatch-env=A*\nignore-env=B\non-mismatch=refuse\nwatch=w\n");
	SEED(TEMPLATE "pool=9\npool-max=9\npool-idle=1m\nmax-age=1h\nmax-spawns=5\nthreads=2\n");
	SEED(TEMPLATE "user=7:8\npreload-user=root\ndirectory=/\nwrap=a b\nandroid-socket=s\n");
	SEED(TEMPLATE "user=daemon\npreload-user=daemon\nwarmup=x\nlazy=on\nprefault=no\n");
	SEED(TEMPLATE "timeout=1s\ncpu-time=2\nmemory-max=256MiB\npids-max=8\ncpu-max=50%\n");
	SEED(TEMPLATE "sandbox=yes\nexpose=bus,socket\nsyscalls=default,-read,+unshare\n");
	SEED(TEMPLATE "network=none\nprivate-pids=1\nhostname=h\nlabel=l\nsyscalls=read,write\n");
	SEED(TEMPLATE "read=/usr,.\nwrite=/tmp\nbind=/usr:/mnt\nbind-ro=/etc\nstorage=/tmp\n"
		      "workdir=/tmp\n");
	SEED(POLICY "templates=a*\nuids=20000-29999,daemon\ngids=1\ngroups=*\nnice=-5\n");
	SEED(POLICY
	     "peer-group=root\ncapabilities=cap_kill\nrlimits=nofile=9,as=1G\nwrappers=no\n");
	SEED(POLICY "max-children=2\nmax-queued=1M\nspawn-rate=5/s\nsee-jobs=*\nservices=s*\n");
	SEED(TEMPLATE "[service a]\ntemplate=t\nargs=-m 'x y'\nrequires=b\nactions=do.it\n"
		      "[service b]\ntemplate=t\nautostart=yes\nrestart=always\n");
	SEED(TEMPLATE "[service a]\ntemplate=t\nrequires=b\n[service b]\ntemplate=t\nrequires=a\n");
	SEED(TEMPLATE "[service s]\ntemplate=t\ninstance=per-call\nisolated=yes\nenv=A=b\nnice=1\n"
		      "wrap=w\nrlimit=core=0\nidle-timeout=1\n");
}
