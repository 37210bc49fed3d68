/* SPDX-License-Identifier: MIT */
/* A command: the parts of a spec, kept apart while they can still change. */
#ifndef ZYGOTE_CLIENT_COMMAND_H
#define ZYGOTE_CLIENT_COMMAND_H

#include <stdatomic.h>

#include <linux/zygote.h>
#include <zygote/client.h>

#include "lib/client/block.h"
#include "lib/wire.h"

#define NR_RLIMITS 16
/* A spec's last place is for the directory. */
#define MAX_COMMAND_FDS (ZYGOTE_MAX_FDS - 1)

/* Copies of a command share an inherited directory, so that they cost no descriptor. */
struct shared_fd {
	atomic_uint refs;
	int fd;
};

struct passed_fd {
	int target;
	int fd;
};

enum command_part {
	PART_FDS, /* struct passed_fd[] */
	PART_RLIMITS,
	PART_AFFINITY,
	PART_GROUPS,
	PART_NAME,
	PART_ARGS,
	PART_ENV,
	PART_ENTRY,
	PART_TERMS, /* see struct wire_spawn */
	PART_CHDIR, /* a path, from @directory if there is one */
	NR_PARTS,
};

struct zygote_command {
	char template_name[WIRE_MAX_NAME];
	uint64_t timeout_ns;
	struct zygote_spec spec; /* without sections */
	struct block parts[NR_PARTS];
	int directory;
	struct shared_fd *own_directory;
	/* What `user` must not overwrite. */
	bool group_given;
	bool groups_given;
};

#define command_array(command, part, type) ((type *)(command)->parts[part].data)
#define command_count(command, part, type) ((command)->parts[part].size / sizeof(type))

/* A command as it is sent. It owns its descriptors. */
struct packed_command {
	struct wire_spawn head;
	struct zygote_spec *spec; /* followed by the terms */
	size_t size;		  /* of both */
	int fds[ZYGOTE_MAX_FDS];
	size_t nr_fds;
	enum zygote_step failed_step;
};

int check_template_name(const char *name);
bool command_passes(const struct zygote_command *command, int target);
/* Takes @fd, also on failure. */
int command_own_directory(struct zygote_command *command, int fd);
struct zygote_rlimit *command_find_rlimit(const struct zygote_command *command, __u32 resource);
int command_set_rlimit(struct zygote_command *command, const struct zygote_rlimit *limit);
/* In place of the term's earlier value. NULL takes the term away. */
int command_set_term(struct zygote_command *command, const char *key, const char *value);
bool command_has_term(const struct zygote_command *command, const char *key);
/* A new descriptor of the job's directory; -ENODATA if it has none. */
int command_open_directory(const struct zygote_command *command);

/* Pair with packed_command_free(), also on failure. */
int command_pack(const struct zygote_command *command, struct packed_command *packed);
void packed_command_free(struct packed_command *packed);

static inline void free_command(struct zygote_command **command)
{
	zygote_command_free(*command);
}

#endif
