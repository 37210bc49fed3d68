// SPDX-License-Identifier: MIT
#include "logger/sink.h"

#include <limits.h>
#include <sys/param.h>
#include <sys/un.h>
#include <syslog.h>

#include "lib/log_stream.h"

static struct log_stream stream;
static int journal; /* made before it is known to be wanted, while that is still allowed */
static bool uses_journal;

void sink_init(void)
{
	log_stream_open(&stream);
	journal = socket(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
}

void sink_use_journal(void)
{
	uses_journal = true;
}

/* As in sd-daemon(3). Graver than critical would have the journal write to every terminal. */
static void apply_level_prefix(struct record *record)
{
	const char *text = record->text;

	if (record->is_note || text[0] != '<' || text[1] < '0' || text[1] > '7' || text[2] != '>')
		return;
	record->priority = MAX(text[1] - '0', LOG_CRIT);
	record->text += 3;
}

/* By the native protocol, since sd_journal_send() waits for a journal that is stuck. */
static int put_in_journal(struct record record)
{
	static const struct sockaddr_un address = { AF_UNIX, "/run/systemd/journal/socket" };
	const struct logger_job *job = record.job;
	char fields[PIPE_BUF];
	int size;

	apply_level_prefix(&record);
	size = sprintf(fields, "MESSAGE=%s\nPRIORITY=%d\nSYSLOG_IDENTIFIER=%s\n", record.text,
		       record.priority, record.is_note ? "zygoted" : job->name);
	if (!record.is_note)
		size += sprintf(fields + size, "SYSLOG_PID=%d\n", job->pid);
	if (job)
		size += sprintf(fields + size, "ZYGOTE_JOB=%s\nZYGOTE_PID=%d\nZYGOTE_TEMPLATE=%s\n",
				job->name, job->pid, job->template_name);
	return or_errno(sendto(journal, fields, size, MSG_NOSIGNAL,
			       (const struct sockaddr *)&address, sizeof(address)));
}

static int put_in_stream(const struct record *record)
{
	char line[PIPE_BUF];
	int size;

	if (!log_stream_has_spare_room(&stream))
		return -EAGAIN;
	if (record->is_note)
		size = sprintf(line, "zygoted: %s\n", record->text);
	else
		size = sprintf(line, "%s[%d]: %s\n", record->job->name, record->job->pid,
			       record->text);
	return log_stream_write(&stream, line, size);
}

bool sink_put(const struct record *record)
{
	int ret = uses_journal ? put_in_journal(*record) : -ENOENT;

	/* A chroot may have the journal's stream, and not its socket. */
	if (ret < 0 && ret != -EAGAIN)
		ret = put_in_stream(record);
	return ret != -EAGAIN;
}
