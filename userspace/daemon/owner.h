/* SPDX-License-Identifier: MIT */
/*
 * Whose a template is. It has the daemon's rights, or it is dropped: its processes are one user's
 * from their launch. That user can make them say anything, so the daemon opens none of their paths
 * and believes nothing of theirs that the kernel does not confirm.
 */
#ifndef ZYGOTED_OWNER_H
#define ZYGOTED_OWNER_H

#include "daemon/job.h"
#include "daemon/template_config.h"

/*
 * Before template_config_finish(): @peer has sent it. Unless that is the daemon's equal, drop it.
 */
int owner_adopt(struct template_config *config, const struct peer *peer, struct complaint *why);
/* From template_config_finish(). */
int owner_finish(struct template_config *config, struct complaint *why);

/* Whom it preloads as, if it is lowered or is made from one that is; or NULL. */
const struct identity *owner_preload_user(const struct template *template);

/* Whether one can stand in for the other, or be made from it. */
bool owner_is_same(const struct template_config *a, const struct template_config *b);
int owner_check_kin(const struct template_config *config, const struct template_config *kin,
		    struct complaint *why);

/* Fit a job, whose identity is complete, to its template. Returns the step that is refused. */
enum zygote_step owner_admit(struct job *job, struct complaint *why);

/* Whether @pid is an unreaped child of the daemon's, in @session, with the real uid @uid. */
bool owner_has_process(uid_t uid, pid_t session, pid_t pid);
/* Whether @fd is an end of a pair of sockets for frames, which @uid has made. */
bool owner_has_socket(uid_t uid, int fd);

/* Before a job with fewer rights gets @of's environment, or a copy of its memory. */
void owner_withhold_environment(const struct template *of);

/* A job of the dropped @root finds that one's directory by itself, and from there any @path. */
int owner_note_directory(struct job *job, const struct template_config *root, const char *path);

#endif
