// SPDX-License-Identifier: MIT
/* Packing frames into packets, and taking them out again. */
#include "lib/wire.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/uio.h>

#include "lib/util.h"

#ifndef SCM_PIDFD
#define SCM_PIDFD 0x04
#endif

#define SPILL_SEALS (F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_WRITE)

struct wire_packet {
	struct wire_packet *next;
	struct msghdr header;
	struct iovec data;
	size_t capacity;
	union wire_control *control; /* NULL until there is a descriptor */
	size_t nr_fds;
	bool sealed;
};

/* A message as it goes on the wire. */
struct encoded {
	struct wire_header header;
	struct iovec parts[4];
	size_t size;
	int spill;
};

static int *control_fds(union wire_control *control)
{
	return (int *)CMSG_DATA(&control->header);
}

static void attach_fds(struct msghdr *header, union wire_control *control, size_t nr_fds)
{
	if (!nr_fds)
		return;
	control->header = (struct cmsghdr){
		.cmsg_len = CMSG_LEN(nr_fds * sizeof(int)),
		.cmsg_level = SOL_SOCKET,
		.cmsg_type = SCM_RIGHTS,
	};
	header->msg_control = control;
	header->msg_controllen = control->header.cmsg_len;
}

static int spill_body(const struct iovec *body, size_t size)
{
	CLEANUP(close_fd) int fd = -1;
	struct rlimit limit;
	ssize_t written;

	/* Past the limit, the write would raise SIGXFSZ. */
	if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && size > limit.rlim_cur)
		return -EFBIG;
	fd = memfd_create("zygote-frame", MFD_CLOEXEC | MFD_ALLOW_SEALING);
	if (fd < 0)
		return -errno;
	written = writev(fd, body, 2);
	if (written != (ssize_t)size)
		return written < 0 ? -errno : -ENOSPC;
	if (fcntl(fd, F_ADD_SEALS, SPILL_SEALS) < 0)
		return -errno;
	return take_fd(&fd);
}

static int encode(const struct wire_message *message, struct encoded *out)
{
	static const char padding[8];
	size_t size = message->head_size + message->tail_size;

	if (size > WIRE_MAX_BODY || message->nr_fds >= WIRE_MAX_FDS)
		return -EMSGSIZE;
	*out = (struct encoded){
		.header = { .size = size,
			    .version = WIRE_VERSION,
			    .type = message->type,
			    .nr_fds = message->nr_fds,
			    .id = message->id },
		.parts = { { &out->header, sizeof(out->header) },
			   { (void *)message->head, message->head_size },
			   { (void *)message->tail, message->tail_size },
			   { (void *)padding, ALIGN_UP(size, 8) - size } },
		.size = sizeof(out->header) + ALIGN_UP(size, 8),
		.spill = -1,
	};
	if (size <= WIRE_MAX_INLINE)
		return 0;

	out->spill = spill_body(&out->parts[1], size);
	if (out->spill < 0)
		return out->spill;
	out->header.flags = WIRE_SPILLED;
	out->header.nr_fds++;
	out->parts[1].iov_len = out->parts[2].iov_len = out->parts[3].iov_len = 0;
	out->size = sizeof(out->header);
	return 0;
}

static void copy_fds(int *to, const struct wire_message *message, const struct encoded *encoded)
{
	for (size_t i = 0; i < message->nr_fds; i++)
		to[i] = message->fds[i];
	if (encoded->spill >= 0)
		to[message->nr_fds] = encoded->spill;
}

int wire_send(int socket, const struct wire_message *message, int flags)
{
	struct encoded encoded;
	struct msghdr header = { .msg_iov = encoded.parts,
				 .msg_iovlen = ARRAY_SIZE(encoded.parts) };
	union wire_control control;
	int ret;

	ret = encode(message, &encoded);
	if (ret < 0)
		return ret;
	copy_fds(control_fds(&control), message, &encoded);
	attach_fds(&header, &control, encoded.header.nr_fds);
	ret = or_errno(TEMP_FAILURE_RETRY(sendmsg(socket, &header, flags | MSG_NOSIGNAL)));
	close_fd(&encoded.spill);
	return ret < 0 ? ret : 0;
}

static void packet_free(struct wire_packet *packet)
{
	for (size_t i = 0; i < packet->nr_fds; i++)
		close(control_fds(packet->control)[i]);
	free(packet->control);
	free(packet->data.iov_base);
	free(packet);
}

static bool packet_fits(const struct wire_packet *packet, const struct encoded *encoded)
{
	return !packet->sealed && packet->data.iov_len + encoded->size <= WIRE_MAX_PACKET &&
	       packet->nr_fds + encoded->header.nr_fds <= WIRE_MAX_FDS;
}

static int packet_reserve(struct wire_packet *packet, const struct encoded *encoded)
{
	size_t needed = packet->data.iov_len + encoded->size;
	void *grown;

	if (encoded->header.nr_fds && !packet->control) {
		packet->control = malloc(sizeof(*packet->control));
		if (!packet->control)
			return -ENOMEM;
	}
	if (packet->data.iov_base && needed <= packet->capacity)
		return 0;
	grown = realloc(packet->data.iov_base, 2 * needed);
	if (!grown)
		return -ENOMEM;
	packet->data.iov_base = grown;
	packet->capacity = 2 * needed;
	return 0;
}

/* The last packet if @encoded fits in it, or else a new last one. */
static struct wire_packet *queue_reserve(struct wire_queue *queue, const struct encoded *encoded)
{
	struct wire_packet *packet = queue->last;

	if (packet && packet_fits(packet, encoded))
		return packet_reserve(packet, encoded) < 0 ? NULL : packet;

	packet = calloc(1, sizeof(*packet));
	if (!packet)
		return NULL;
	if (packet_reserve(packet, encoded) < 0) {
		packet_free(packet);
		return NULL;
	}
	*(queue->last ? &queue->last->next : &queue->first) = packet;
	queue->last = packet;
	return packet;
}

int wire_queue_add(struct wire_queue *queue, const struct wire_message *message)
{
	struct wire_packet *packet;
	struct encoded encoded;
	int ret;

	ret = encode(message, &encoded);
	if (ret < 0)
		return ret;
	packet = queue_reserve(queue, &encoded);
	if (!packet) {
		close_fd(&encoded.spill);
		return -ENOMEM;
	}

	for (size_t i = 0; i < ARRAY_SIZE(encoded.parts); i++) {
		const struct iovec *part = &encoded.parts[i];

		if (!part->iov_len)
			continue;
		memcpy((char *)packet->data.iov_base + packet->data.iov_len, part->iov_base,
		       part->iov_len);
		packet->data.iov_len += part->iov_len;
	}
	if (encoded.header.nr_fds)
		copy_fds(control_fds(packet->control) + packet->nr_fds, message, &encoded);
	packet->nr_fds += encoded.header.nr_fds;
	queue->bytes += encoded.size;
	queue->nr_fds += encoded.header.nr_fds;
	return 0;
}

struct msghdr *wire_queue_peek(struct wire_queue *queue)
{
	struct wire_packet *packet = queue->first;

	if (!packet)
		return NULL;
	packet->sealed = true;
	packet->header = (struct msghdr){ .msg_iov = &packet->data, .msg_iovlen = 1 };
	attach_fds(&packet->header, packet->control, packet->nr_fds);
	return &packet->header;
}

void wire_queue_pop(struct wire_queue *queue)
{
	struct wire_packet *packet = queue->first;

	queue->first = packet->next;
	if (!queue->first)
		queue->last = NULL;
	queue->bytes -= packet->data.iov_len;
	queue->nr_fds -= packet->nr_fds;
	packet_free(packet);
}

int wire_queue_flush(struct wire_queue *queue, int socket)
{
	struct msghdr *header;

	while ((header = wire_queue_peek(queue))) {
		if (sendmsg(socket, header, MSG_DONTWAIT | MSG_NOSIGNAL) < 0)
			return -errno;
		wire_queue_pop(queue);
	}
	return 0;
}

void wire_queue_clear(struct wire_queue *queue)
{
	while (queue->first)
		wire_queue_pop(queue);
}

void wire_reader_begin(struct wire_reader *reader, const void *data, size_t size,
		       const struct msghdr *header)
{
	*reader = (struct wire_reader){
		.next = data,
		.end = (const char *)data + size,
		.lost_fds = header->msg_flags & MSG_CTRUNC,
		.cut = header->msg_flags & MSG_TRUNC,
	};
	/* Whoever passed us the socket can have asked for more. The kernel merges SCM_RIGHTS. */
	for (struct cmsghdr *control = CMSG_FIRSTHDR(header); control;
	     control = CMSG_NXTHDR((struct msghdr *)header, control)) {
		int *fds = (int *)CMSG_DATA(control);

		if (control->cmsg_level == SOL_SOCKET && control->cmsg_type == SCM_PIDFD)
			close_fd(fds);
		if (control->cmsg_level != SOL_SOCKET || control->cmsg_type != SCM_RIGHTS)
			continue;
		reader->fds = fds;
		reader->nr_fds = (control->cmsg_len - CMSG_LEN(0)) / sizeof(int);
	}
}

int wire_receive(int socket, struct wire_buffer *buffer, int flags, struct wire_reader *reader)
{
	struct iovec data = { buffer->data, sizeof(buffer->data) };
	struct msghdr header = {
		.msg_iov = &data,
		.msg_iovlen = 1,
		.msg_control = &buffer->control,
		.msg_controllen = sizeof(buffer->control),
	};
	ssize_t size;

	size = TEMP_FAILURE_RETRY(recvmsg(socket, &header, flags | MSG_CMSG_CLOEXEC));
	if (size < 0)
		return -errno;
	wire_reader_begin(reader, buffer->data, size, &header);
	if (size > 0)
		return 0;
	wire_reader_end(reader);
	return -ECONNRESET;
}

static int read_spill(struct wire_reader *reader, struct wire_frame *frame)
{
	int fd = frame->fds[--frame->nr_fds];
	int seals = fcntl(fd, F_GET_SEALS);
	void *body;

	/* Only memory files have seals, so the read cannot wait for a disk or a FUSE server. */
	if (seals < 0 || (seals & SPILL_SEALS) != SPILL_SEALS)
		return -EPROTO;
	if (reader->max_spilled && reader->spilled >= reader->max_spilled)
		return -EDQUOT;
	reader->spilled += frame->size;
	/* Not malloc(): an embryo may be here while the allocator is still locked for fork(). */
	body = mmap(NULL, frame->size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (body == MAP_FAILED)
		return -ENOMEM;
	reader->spill = (struct iovec){ body, frame->size };
	if (pread(fd, body, frame->size, 0) != (ssize_t)frame->size)
		return -EPROTO;
	frame->body = body;
	return 1;
}

static void drop_spill(struct wire_reader *reader)
{
	if (reader->spill.iov_base)
		munmap(reader->spill.iov_base, reader->spill.iov_len);
	reader->spill.iov_base = NULL;
}

static int check_header(const struct wire_header *header)
{
	if (header->version != WIRE_VERSION)
		return -EPROTONOSUPPORT;
	if (header->size > WIRE_MAX_BODY)
		return -EMSGSIZE;
	if ((header->flags & ~WIRE_SPILLED) || header->reserved || header->nr_fds > WIRE_MAX_FDS)
		return -EPROTO;
	if ((header->flags & WIRE_SPILLED) && (!header->nr_fds || !header->size))
		return -EPROTO;
	return 0;
}

int wire_reader_next(struct wire_reader *reader, struct wire_frame *frame)
{
	const struct wire_header *header = (const struct wire_header *)reader->next;
	size_t left = reader->end - reader->next, size;
	int ret;

	drop_spill(reader);
	if (reader->cut)
		return -EMSGSIZE;
	if (!left)
		return reader->used_fds == reader->nr_fds ? 0 : -EPROTO;
	if (left < sizeof(*header))
		return -EPROTO;
	ret = check_header(header);
	if (ret < 0)
		return ret;
	size = sizeof(*header) + (header->flags & WIRE_SPILLED ? 0 : ALIGN_UP(header->size, 8));
	if (size > left)
		return -EPROTO;
	reader->next += size;

	*frame = (struct wire_frame){ .type = header->type, .id = header->id };
	if (header->nr_fds > reader->nr_fds - reader->used_fds) {
		reader->used_fds = reader->nr_fds;
		return reader->lost_fds ? -EMFILE : -EPROTO;
	}
	frame->body = header + 1;
	frame->size = header->size;
	frame->fds = header->nr_fds ? reader->fds + reader->used_fds : NULL;
	frame->nr_fds = header->nr_fds;
	reader->used_fds += header->nr_fds;
	return header->flags & WIRE_SPILLED ? read_spill(reader, frame) : 1;
}

void wire_reader_end(struct wire_reader *reader)
{
	for (size_t i = 0; i < reader->nr_fds; i++)
		close_fd(&reader->fds[i]);
	drop_spill(reader);
	*reader = (struct wire_reader){ 0 };
}

int wire_take_head(struct wire_frame *frame, void *head, size_t size, bool strict)
{
	const char *body = frame->body;
	uint32_t sent;

	if (frame->size < sizeof(sent))
		return -EPROTO;
	memcpy(&sent, body, sizeof(sent));
	if (sent < size || sent > frame->size || sent % 8)
		return -EPROTO;
	for (size_t i = size; strict && i < sent; i++)
		if (body[i])
			return -E2BIG;
	memcpy(head, body, size);
	frame->body = body + sent;
	frame->size -= sent;
	return 0;
}

const char *wire_strings(const struct wire_frame *frame)
{
	const char *body = frame->body;

	return frame->size && !body[frame->size - 1] ? body : NULL;
}
