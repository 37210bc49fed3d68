/* SPDX-License-Identifier: MIT */
/*
 * Asking zygoted for jobs.
 *
 * A command describes a job, a client is a connection to the daemon, and a job is one run of a
 * command. Functions that return int give a negative errno on failure, and then zygote_error()
 * has a sentence for a person.
 *
 * Any number of threads may use a client and its jobs at once. A command may be read by many,
 * but changed by only one. Nothing here may be used in a forked copy of the process that made it.
 */
#ifndef ZYGOTE_CLIENT_H
#define ZYGOTE_CLIENT_H

#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#ifdef __cplusplus
extern "C" {
#endif

struct zygote_client;
struct zygote_command;
struct zygote_job;

/* Whose fault a failure is. */
enum zygote_failure {
	ZYGOTE_FAILURE_NONE,
	ZYGOTE_FAILURE_SYSTEM,	  /* Zygote, the template or the machine failed */
	ZYGOTE_FAILURE_REFUSED,	  /* the caller may not have this, or a step was not permitted */
	ZYGOTE_FAILURE_NOT_FOUND, /* no such template or job */
};

/* The calling thread's last failure; valid until its next one. */
const char *zygote_error(void);
enum zygote_failure zygote_failure(void);

/* Commands */

/*
 * A new command has no arguments, no environment and no descriptors, and the caller's identity.
 * @template_name may be NULL, to be set later.
 */
int zygote_command_new(const char *template_name, struct zygote_command **command);
int zygote_command_copy(const struct zygote_command *from, struct zygote_command **command);
void zygote_command_free(struct zygote_command *command);
int zygote_command_set_template(struct zygote_command *command, const char *template_name);

/* Arguments start at argv[1]. */
int zygote_command_add_arg(struct zygote_command *command, const char *arg);

/*
 * Give the job @fd as its descriptor @target; -1 takes @target away again. The command does not
 * own @fd, which must be open when the command is submitted.
 */
int zygote_command_set_fd(struct zygote_command *command, int target, int fd);
int zygote_command_set_directory_fd(struct zygote_command *command, int fd);

/*
 * Make the job's descriptor @target its controlling terminal, as forkpty() does; -1 for none. If it
 * is no terminal, or controls another session, the job says so and exits with 126.
 */
int zygote_command_set_terminal(struct zygote_command *command, int target);

#define ZYGOTE_INHERIT_STDIO (1U << 0)	     /* those of descriptors 0 to 2 that are open */
#define ZYGOTE_INHERIT_DESCRIPTORS (1U << 1) /* all that an exec would keep */
#define ZYGOTE_INHERIT_DIRECTORY (1U << 2)
#define ZYGOTE_INHERIT_ENVIRONMENT (1U << 3)
#define ZYGOTE_INHERIT_UMASK (1U << 4)
#define ZYGOTE_INHERIT_LIMITS (1U << 5)
#define ZYGOTE_INHERIT_SCHEDULING (1U << 6) /* nice value and CPU affinity */
#define ZYGOTE_INHERIT_SIGNALS (1U << 7)    /* the ignored and the blocked ones */
#define ZYGOTE_INHERIT_NO_NEW_PRIVS (1U << 8)
#define ZYGOTE_INHERIT_ALL ((1U << 9) - 1)

/* Copy these from the calling thread as they are now, over what the command had. */
int zygote_command_inherit(struct zygote_command *command, unsigned int what);

/*
 * Set an option by the name, and with the text, that `zygote run` takes:
 *
 *   user NAME|UID       group NAME|GID      groups A,B          caps cap_chown,cap_kill
 *   rlimit nofile=S:H   name TEXT           nice N              affinity 0-3,8
 *   umask OCTAL         chdir PATH          env KEY=VALUE       unset-env KEY
 *   clear-env           entry FUNCTION      timeout 1.5s        no-new-privs
 *   dumpable yes|no     abi NAME            wrap COMMAND        invoke-with COMMAND
 *   debuggable          wait-for-debugger   tag TEXT            cpu-time 2s
 *   memory-max 256M     pids-max N          cpu-max 0.5         label LABEL
 *   read A,B            write A,B           workdir PATH
 *
 * An option without a value takes NULL, "yes" or "no". -ENOPROTOOPT if there is no such option.
 */
int zygote_command_set(struct zygote_command *command, const char *option, const char *value);

/* Clients */

#define ZYGOTE_CONNECT_NO_RETRY (1U << 0)

/*
 * Connect to the daemon at @path. NULL means $ZYGOTE_SOCKET, or else the system's daemon, or else
 * the user's own. A daemon that is not listening yet gets three seconds.
 */
int zygote_connect(const char *path, unsigned int flags, struct zygote_client **client);

/* Jobs that are still running, and not detached, are killed. Their handles stay valid. */
void zygote_disconnect(struct zygote_client *client);

/* Jobs */

/* The job outlives the connection. Its handle is done at the start; see zygote_wait_pid(). */
#define ZYGOTE_JOB_DETACH (1U << 0)
#define ZYGOTE_JOB_PIDFD (1U << 1) /* for zygote_job_pidfd() */
#define ZYGOTE_JOB_STOPS (1U << 2) /* report stops, for zygote_job_take_stop() */

enum zygote_job_state {
	ZYGOTE_JOB_PENDING,
	ZYGOTE_JOB_RUNNING,
	ZYGOTE_JOB_EXITED,
	ZYGOTE_JOB_FAILED, /* no job code ran, unless the daemon was lost after the start */
};

/* Start a job, and return once it runs. On failure there is no handle. */
int zygote_spawn(struct zygote_client *client, const struct zygote_command *command,
		 unsigned int flags, struct zygote_job **job);

/*
 * Start @count jobs together, and return how many started once each has started or failed. Every
 * element of @jobs gets a handle, unless the call fails as a whole and starts none.
 */
int zygote_spawn_batch(struct zygote_client *client, struct zygote_command *const *commands,
		       size_t count, unsigned int flags, struct zygote_job **jobs);

/* Wait until the job has exited (0) or failed. -ECHILD for a detached one, once it runs. */
int zygote_job_wait(struct zygote_job *job);

/* Signal the job's process, or with @group its process group. It does not wait for the daemon. */
int zygote_job_signal(struct zygote_job *job, int signal, int group);

/* Drop the handle. The job goes on. */
void zygote_job_free(struct zygote_job *job);

enum zygote_job_state zygote_job_state(const struct zygote_job *job);
pid_t zygote_job_pid(const struct zygote_job *job);
int zygote_job_pidfd(const struct zygote_job *job); /* the handle owns it */
/* Why the job started cold, or NULL if it started warm. Final once it has exited. */
const char *zygote_job_cold_reason(const struct zygote_job *job);
/* The signal that stopped the job since the last call, or 0. */
int zygote_job_take_stop(struct zygote_job *job);

/* Of a job that has exited. */
int zygote_job_status(const struct zygote_job *job); /* as from waitpid() */
int zygote_job_timed_out(const struct zygote_job *job);
/* The limit that ended it: "timeout", "cpu-time", "memory-max" or "pids-max"; or NULL. */
const char *zygote_job_limit(const struct zygote_job *job);
uint64_t zygote_job_wall_ns(const struct zygote_job *job);
uint64_t zygote_job_user_ns(const struct zygote_job *job);
uint64_t zygote_job_system_ns(const struct zygote_job *job);
uint64_t zygote_job_max_rss_kb(const struct zygote_job *job);

/* Of a job that has failed. */
enum zygote_failure zygote_job_failure(const struct zygote_job *job);
int zygote_job_errno(const struct zygote_job *job);	   /* positive */
const char *zygote_job_step(const struct zygote_job *job); /* "uid", say; NULL if at no step */
const char *zygote_job_message(const struct zygote_job *job);

void zygote_job_set_data(struct zygote_job *job, void *data);
void *zygote_job_data(const struct zygote_job *job);

/*
 * Event loops. None of these blocks.
 *
 *	zygote_submit(client, command, 0, &job);
 *	for (;;) {
 *		zygote_process(client);
 *		while ((job = zygote_next_job(client)))
 *			look at zygote_job_state(job);
 *		poll zygote_fd(client) for zygote_events(client);
 *	}
 */

/*
 * Queue a job. All that are queued leave together at the next zygote_process() or blocking call.
 * The command and its descriptors are no longer needed on return. A command that cannot be sent,
 * for a closed descriptor say, gives a handle that has failed already.
 */
int zygote_submit(struct zygote_client *client, const struct zygote_command *command,
		  unsigned int flags, struct zygote_job **job);
/* The client owns it. It is made by the first call, which alone can fail. */
int zygote_fd(const struct zygote_client *client);
short zygote_events(struct zygote_client *client);
/* Send and receive what can be. If the daemon is lost, all open jobs fail, and so does this. */
int zygote_process(struct zygote_client *client);
/* A job from zygote_submit() that started, stopped, exited or failed since it was last returned. */
struct zygote_job *zygote_next_job(struct zygote_client *client);

/* Managing the daemon. These block. */

/*
 * Add a template, and return once it is ready. @settings are the keys and values of its section
 * in the configuration, alternating, and ended by NULL. It preloads in the caller's directory and
 * with the caller's environment.
 */
int zygote_start_template(struct zygote_client *client, const char *name,
			  const char *const *settings);
/* Remove a template. Its running jobs go on. */
int zygote_stop_template(struct zygote_client *client, const char *name);
/*
 * Have the configuration read again and the template @name, or with NULL all, replaced. Returns
 * once every new one is ready or has failed; zygote_error() then has the error of each.
 */
int zygote_reload(struct zygote_client *client, const char *name);

/* What `zygote status --json` and `zygote ps --json` print. The caller frees @json. */
int zygote_status(struct zygote_client *client, char **json);
int zygote_list_jobs(struct zygote_client *client, char **json);

/* Signal a job by its pid, or with @group its process group. */
int zygote_kill_pid(struct zygote_client *client, pid_t pid, int signal, int group);
/* Wait for a job by its pid. The daemon remembers the last 1024 detached jobs that ended. */
int zygote_wait_pid(struct zygote_client *client, pid_t pid, struct zygote_job **job);

#ifdef __cplusplus
}
#endif

#endif
