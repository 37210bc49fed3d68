/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Endpoints for tests that talk to /dev/zygote directly. One process may have several, so most
 * tests play both sides in one thread, a step at a time. Functions that can fail return -errno.
 */
#ifndef PEER_H
#define PEER_H

#include <pthread.h>

#include "selftests/module/rig.h"

#define BUFFER_SIZE (64 << 10)
#define SERVICE_COOKIE 0x5e71ceULL
#define MS 1000000ULL

#define CALL(...) ((struct zygote_send){ .type = ZYGOTE_MESSAGE_CALL, __VA_ARGS__ })
#define ONEWAY(...) ((struct zygote_send){ .type = ZYGOTE_MESSAGE_ONEWAY, __VA_ARGS__ })
#define REPLY(...) ((struct zygote_send){ .type = ZYGOTE_MESSAGE_REPLY, __VA_ARGS__ })

/* Members for those. */
#define BYTES(data, size) .payload = (uintptr_t)(data), .payload_size = (size)
#define TEXT(text) BYTES(text, sizeof(text))
#define LIST(list, nr) .attachments = (uintptr_t)(list), .nr_attachments = (nr)
#define WITH(...)                                                  \
	LIST(((struct zygote_attachment[]){ __VA_ARGS__ }),        \
	     sizeof((struct zygote_attachment[]){ __VA_ARGS__ }) / \
		     sizeof(struct zygote_attachment))
#define HANDLE(n) ((struct zygote_attachment){ .type = ZYGOTE_ATTACHMENT_HANDLE, .value = (n) })
#define FD(n) ((struct zygote_attachment){ .type = ZYGOTE_ATTACHMENT_FD, .value = (n) })

struct peer {
	int fd;
	uint32_t size;
	const char *buffer;
};

/* A bus on which the server's @service is handle 0, and accepts descriptors. */
struct pair {
	int bus;
	struct peer server, client;
	int service;
};

/* A fixture whose cases have a pair each, and must leave nothing behind. */
#define PAIR_FIXTURE(name)               \
	FIXTURE(name)                    \
	{                                \
		struct pair pair;        \
	};                               \
	FIXTURE_SETUP(name)              \
	{                                \
		pair_open(&self->pair);  \
	}                                \
	FIXTURE_TEARDOWN(name)           \
	{                                \
		pair_close(&self->pair); \
	}                                \
	FIXTURE_DATA(name)

#define BUS (self->pair.bus)
#define SERVER (&self->pair.server)
#define CLIENT (&self->pair.client)

extern const char zeroes[BUFFER_SIZE];

int bus_new(void);
int invite(int bus, uint32_t flags);
int attach(int fd, uint32_t size);
struct peer peer_of(int fd, uint32_t size);
struct peer peer_new(int bus);
void peer_close(struct peer *peer);
void pair_open(struct pair *pair);
void pair_close(struct pair *pair);

int object_new(struct peer *peer, uint32_t flags, uint64_t cookie);
int memory_new(struct peer *peer, int memfd);
int use(struct peer *peer, uint32_t op, uint32_t handle);
int watch(struct peer *peer, uint32_t handle, uint64_t cookie);
int cancel(struct peer *peer, uint32_t flags, uint64_t id);
int allow_threads(struct peer *peer, uint32_t count);

int transact(struct peer *peer, struct zygote_transact *arg);
/* Only sends. Returns a call's id, otherwise 0. */
int64_t post(struct peer *peer, struct zygote_send send);
int discard(struct peer *peer, uint64_t id);
/* Each waits for a message: any, or one for the call @id. */
struct zygote_received next(struct peer *peer);
struct zygote_received next_for(struct peer *peer, int64_t id);
/* Whether there is no message for any thread, or for the call @id. */
bool is_quiet(struct peer *peer);
bool is_pending(struct peer *peer, int64_t id);

const char *payload(const struct peer *peer, struct zygote_received message);
struct zygote_attachment attached(const struct peer *peer, struct zygote_received message, int i);
/* Gives the client a reference to the server's @handle, and returns its number there. */
int hand_out(struct pair *pair, struct peer *client, int handle);

/* A number in the descriptor's fdinfo. */
long counter(int fd, const char *name);
/* Returns 0 in a child that dies with the caller. */
pid_t fork_child(void);
pthread_t start_thread(void *(*fn)(void *), void *arg);
void *join_thread(pthread_t thread);

#endif
