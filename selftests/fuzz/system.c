// SPDX-License-Identifier: MIT
/*
 * The daemon's frames to the system server. A process that joins is welcomed once; no section
 * grants what it does not name; and once the services and their processes are gone, nothing is
 * left.
 */
#include "system/link.c" /* NOLINT(bugprone-suspicious-include): for take() */

#include "selftests/fuzz/fuzz.h"

#define NR_SERVICES 4

/* In place of a wire_header, which the wire target covers. The body is padded to 8 bytes. */
struct step {
	uint8_t type; /* after SYSTEM_SETUP */
	uint8_t id;
	uint8_t seconds; /* that pass after it */
	uint8_t size;
	uint8_t services[NR_SERVICES];
};

const unsigned int fuzz_runs = 10000;

static uint64_t clock_ns;
static unsigned int nr_welcomes;

/* NOLINTBEGIN(bugprone-reserved-identifier) */
int __wrap_wire_send(int socket, const struct wire_message *message, int flags);
int __wrap_wire_send(int socket, const struct wire_message *message, int flags)
{
	nr_welcomes += message->type == SYSTEM_WELCOME;
	if (message->type == SYSTEM_SPAWN)
		CHECK(service_find(((const struct system_process *)message->head)->name));
	return 0;
}
/* NOLINTEND(bugprone-reserved-identifier) */

uint64_t host_now(void)
{
	return clock_ns;
}

/* Nothing attaches, and nobody calls. */
bool host_probe(const struct record *record)
{
	abort();
}

void host_detach(struct record *record)
{
	abort();
}

bool host_answer(struct caller *caller, const struct record *record)
{
	abort();
}

void host_refuse(struct caller *caller, int error, const char *message)
{
	abort();
}

/* The server relies on the daemon to have checked the services, so these are made well-formed. */
static void configure(const uint8_t *choices, size_t count)
{
	static struct {
		struct system_setup setup;
		struct system_service services[NR_SERVICES];
	} body = { { sizeof(body.setup), sizeof(*body.services) } };
	struct wire_frame frame = { SYSTEM_SETUP, 0, &body,
				    sizeof(body.setup) + count * sizeof(*body.services) };

	for (size_t i = 0; i < count; i++) {
		unsigned int instance = choices[i] % 3;

		body.services[i] = (struct system_service){
			.name = { (char)('a' + i) },
			.instance = instance,
			.autostart = !instance && (choices[i] & 4),
			.restart = instance == INSTANCE_PER_CALL ? 0 : (choices[i] >> 3) % 3,
			.max_crashes = choices[i] >> 6,
			.version = choices[i],
			.attach_timeout_ns = 10 * NSEC_PER_SEC,
			.stop_timeout_ns = 5 * NSEC_PER_SEC,
			.nr_required = i && !body.services[0].instance && (choices[i] & 32),
		};
	}
	CHECK(take(&frame) == 0);
}

static void check_policy(const char *body, size_t size)
{
	struct system_member member = { 0 };

	CHECK(!member_first_section(&member) && !member_is_granted(&member, SERVICE_ADD, "a"));
	memset(member.rules, 0xff, sizeof(member.rules));
	if (member_is_granted(&member, SERVICE_ADD, "a"))
		CHECK(member_first_section(&member) && memchr(body, '0' + SERVICE_ADD, size));
}

static int take_step(const struct step *step)
{
	/* An id of 0 would be no process's. */
	struct wire_frame frame = { SYSTEM_SETUP + step->type, step->id + 1, step + 1, step->size };
	int ret = 0;

	nr_welcomes = 0;
	if (frame.type == SYSTEM_SETUP)
		configure(step->services, step->id % (NR_SERVICES + 1));
	else
		ret = take(&frame);
	CHECK(nr_welcomes == (ret == 0 && frame.type == SYSTEM_JOINING));
	if (ret == 0 && frame.type == SYSTEM_POLICY)
		check_policy((const char *)(step + 1), step->size);
	clock_ns += step->seconds * NSEC_PER_SEC;
	CHECK(manager_step() > clock_ns);
	return ret;
}

static void start_afresh(void)
{
	struct system_policy none = { .size = sizeof(none) };
	struct record *record;

	CHECK(take(&(struct wire_frame){ SYSTEM_POLICY, 0, &none, sizeof(none) }) == 0);
	configure(NULL, 0);
	list_for_each(record, &records, link)
		if (record->id)
			record_ended(record, 0, NULL);
	manager_step();
	CHECK(list_empty(&records) && list_empty(&services));
	last_process_id = 0;
}

void fuzz_one(char *data, size_t size)
{
	clock_ns = NSEC_PER_SEC;
	for (size_t at = 0; at + sizeof(struct step) <= size;) {
		const struct step *step = (void *)(data + at);

		at += sizeof(*step) + ALIGN_UP(step->size, 8);
		if (at > size || take_step(step) < 0)
			break;
	}
	start_afresh();
}

#define STEP(type, id, body)                                      \
	{                                                         \
		SYSTEM_##type - SYSTEM_SETUP, id, 1, sizeof(body) \
	}

void fuzz_seeds(void)
{
	struct system_process process = { sizeof(process), ANYONE, ANYONE, 1, "a", .pid = 9 };
	struct system_member member = { sizeof(member), 9, 1000, 0, { 1 } };
	struct policy {
		struct system_policy head;
		struct system_member member;
		char sections[16];
	} policy = { { sizeof(policy.head), 1 },
		     member,
		     "[p\0"
		     "1a*\0[q\0"
		     "0[a]" };
	struct {
		struct step first;
		struct policy policy;
		struct step second;
		struct system_member member;
	} members = { STEP(POLICY, 0, policy), policy, STEP(JOINING, 0, member), member };
	struct {
		struct step setup;
		struct {
			struct step step;
			struct system_process process;
		} events[3];
	} life = { { .id = NR_SERVICES, .services = { 12, 36, 1, 2 } },
		   { { STEP(STARTED, 0, process), process },
		     { STEP(ENDED, 0, process), process },
		     { STEP(FOUND, 5, process), process } } };

	seed(&members, sizeof(members));
	seed(&life, sizeof(life));
}
