// SPDX-License-Identifier: MIT
/* The sample job that an instance's embryos learn from. It runs as the preload did. */
#include <fcntl.h>

#include "daemon/instance.h"
#include "daemon/job.h"
#include "lib/spec.h"

static const int targets[] = { STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO, ZYGOTE_FD_DIRECTORY };

static struct zygote_spec *build_spec(const struct template_config *config)
{
	struct zygote_spec *spec =
		malloc(sizeof(*spec) + spec_room(sizeof(targets)) + spec_room(config->warmup.size) +
		       spec_room(config->environment.size));

	if (!spec)
		return NULL;
	spec_init(spec);
	spec->flags = ZYGOTE_SPEC_SESSION;
	spec->cookie = TEMPLATE_COOKIE_WARMUP;
	spec_append(spec, &spec->fds, targets, sizeof(targets));
	spec_append(spec, &spec->args, config->warmup.data, config->warmup.size);
	spec_append(spec, &spec->env, config->environment.data, config->environment.size);
	return spec;
}

/* Its errors go where the preload's did; opening the pipe's other end gives one to write to. */
static int open_descriptors(const struct instance *instance, const struct template_config *config,
			    int *fds)
{
	char output[32];

	snprintf(output, sizeof(output), "/proc/self/fd/%d", instance->output);
	fds[0] = open("/dev/null", O_RDONLY | O_CLOEXEC);
	fds[1] = open("/dev/null", O_WRONLY | O_CLOEXEC);
	fds[2] = open(output, O_WRONLY | O_CLOEXEC);
	fds[3] = openat(config->base_fd, config->directory.data ?: ".",
			O_PATH | O_DIRECTORY | O_CLOEXEC);
	return fds[0] < 0 || fds[1] < 0 || fds[2] < 0 || fds[3] < 0 ? -errno : 0;
}

int warmup_start(struct instance *instance, const struct template_config *config)
{
	CLEANUP(free_pointer) struct zygote_spec *spec = build_spec(config);
	int fds[ARRAY_SIZE(targets)], ret = open_descriptors(instance, config, fds);
	struct wire_frame frame = { .body = spec, .fds = fds, .nr_fds = ARRAY_SIZE(fds) };
	struct list batch = LIST_INIT(batch);

	if (ret == 0 && spec) {
		frame.size = spec->total_size;
		instance->warmup = job_create_warmup(instance, &frame);
	}
	for (size_t i = 0; i < ARRAY_SIZE(fds); i++)
		close_fd(&fds[i]);
	if (!instance->warmup)
		return ret < 0 ? ret : -ENOMEM;

	job_mark_sent(instance->warmup, NULL);
	list_append(&batch, &instance->warmup->link);
	instance_spawn(instance, &batch, 1);
	return 0;
}
