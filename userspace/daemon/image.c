// SPDX-License-Identifier: MIT
/* All is in the machine's byte order. An object's id is the address that it had in the writer. */
#include "daemon/image.h"

#include <fcntl.h>
#include <search.h>
#include <sys/mman.h>
#include <sys/stat.h>

#define MAGIC "zygoted"
#define SEALS (F_SEAL_SEAL | F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_WRITE)
#define DESCRIPTORS "descriptors"

struct image_header {
	char magic[8];
	uint32_t version;
	uint32_t reserved;
};

/* The name with its NUL follows, and then the value. Each is padded to 8 bytes. */
struct item_header {
	uint32_t name_size;
	uint32_t size;
};

struct buffer {
	char *data;
	size_t size;
	size_t capacity;
};

struct link {
	uint64_t id;
	void *address;
};

static struct {
	int file;
	int error;
	struct buffer bytes;
	struct buffer fds;	/* when reading, it is within @bytes */
	void *objects;		/* a tree of links */
	struct buffer dangling; /* links to pointers whose objects are still to come */
	size_t nr_taken_fds;
} image;

void image_fail(int error)
{
	image.error = image.error ?: error;
}

static void append(struct buffer *buffer, const void *data, size_t size)
{
	size_t needed = buffer->size + size;

	if (image.error || !size)
		return;
	if (needed > buffer->capacity) {
		char *grown = needed > INT_MAX ? NULL : realloc(buffer->data, 2 * needed);

		if (!grown)
			return image_fail(-ENOMEM);
		buffer->data = grown;
		buffer->capacity = 2 * needed;
	}
	memcpy(buffer->data + buffer->size, data, size);
	buffer->size = needed;
}

static void pad(void)
{
	append(&image.bytes, &(uint64_t){ 0 }, -image.bytes.size % 8);
}

static int compare_links(const void *a, const void *b)
{
	uint64_t first = ((const struct link *)a)->id, second = ((const struct link *)b)->id;

	return (first > second) - (first < second);
}

static void *find_object(uint64_t id)
{
	struct link **found = tfind(&(struct link){ .id = id }, &image.objects, compare_links);

	return found ? (*found)->address : NULL;
}

static void add_object(uint64_t id, const void *object)
{
	struct link *link = malloc(sizeof(*link)), **added = NULL;

	if (link) {
		*link = (struct link){ id, (void *)object };
		added = tsearch(link, &image.objects, compare_links);
	}
	if (added && *added == link)
		return;
	image_fail(added ? -EEXIST : -ENOMEM);
	free(link);
}

void image_create(void)
{
	struct image_header header = { .magic = MAGIC, .version = IMAGE_VERSION };

	image = (typeof(image)){ .file = -1 };
	append(&image.bytes, &header, sizeof(header));
}

size_t image_begin(const char *name)
{
	struct item_header header = { .name_size = strlen(name) + 1 };
	size_t begun = image.bytes.size;

	append(&image.bytes, &header, sizeof(header));
	append(&image.bytes, name, header.name_size);
	pad();
	return begun;
}

void image_end(size_t begun)
{
	struct item_header *header;

	if (image.error)
		return;
	header = (struct item_header *)(image.bytes.data + begun);
	header->size = image.bytes.size - begun - sizeof(*header) - ALIGN_UP(header->name_size, 8);
	pad();
}

void image_put(const char *name, const void *value, size_t size)
{
	size_t begun = image_begin(name);

	append(&image.bytes, value, size);
	image_end(begun);
}

void image_put_number(const char *name, uint64_t number)
{
	image_put(name, &number, sizeof(number));
}

void image_put_fd(const char *name, int fd)
{
	if (fd >= 0)
		append(&image.fds, &fd, sizeof(fd));
	image_put_number(name, (int64_t)fd);
}

void image_put_id(const char *name, const void *object)
{
	add_object((uintptr_t)object, object);
	image_put_number(name, (uintptr_t)object);
}

bool image_has(const void *object)
{
	return find_object((uintptr_t)object);
}

static void *member_of(const struct field *field, const void *object)
{
	return field->variable ?: (char *)object + field->offset;
}

void image_put_fields(const struct field *fields, const void *object)
{
	for (const struct field *field = fields; field->name; field++)
		field->type->save(field, member_of(field, object));
}

void image_put_record(const char *name, const struct field *fields, const void *object)
{
	size_t begun = image_begin(name);

	image_put_fields(fields, object);
	image_end(begun);
}

static int write_file(void)
{
	image.file = memfd_create("zygoted-image", MFD_CLOEXEC | MFD_ALLOW_SEALING);
	if (image.file < 0)
		return -errno;
	for (size_t done = 0; done < image.bytes.size;) {
		ssize_t size = write(image.file, image.bytes.data + done, image.bytes.size - done);

		if (size < 0)
			return -errno;
		done += size;
	}
	return or_errno(fcntl(image.file, F_ADD_SEALS, SEALS));
}

int image_seal(struct complaint *why)
{
	int ret;

	image_put(DESCRIPTORS, image.fds.data, image.fds.size);
	ret = image.error ?: write_file();
	if (ret < 0)
		return complain(why, ret, "cannot save the daemon's state: %s", strerror(-ret));
	return image.file;
}

void image_pass_on(bool passed)
{
	const int *fds = (const int *)image.fds.data;
	int flags = passed ? 0 : FD_CLOEXEC;

	fcntl(image.file, F_SETFD, flags);
	for (size_t i = 0; i < image.fds.size / sizeof(*fds); i++)
		fcntl(fds[i], F_SETFD, flags);
}

void image_discard(void)
{
	close_fd(&image.file);
	free(image.bytes.data);
	free(image.fds.data);
	free(image.dangling.data);
	tdestroy(image.objects, free);
	image = (typeof(image)){ .file = -1 };
}

static _Noreturn void damaged(const char *name)
{
	log_fatal("the saved state is damaged at '%.60s'", name);
}

bool image_next(const struct item *record, const char *name, struct item *item)
{
	size_t at = item->name ? item->value - record->value + ALIGN_UP(item->size, 8) : 0;

	while (at < record->size) {
		const struct item_header *header = (const void *)(record->value + at);
		uint64_t start, end;

		if (record->size - at < sizeof(*header))
			damaged(record->name);
		start = at + sizeof(*header) + ALIGN_UP((uint64_t)header->name_size, 8);
		end = start + ALIGN_UP((uint64_t)header->size, 8);
		if (end > record->size || !memchr(header + 1, '\0', header->name_size))
			damaged(record->name);
		*item = (struct item){ (const char *)(header + 1), record->value + start,
				       header->size };
		if (!name || streq(name, item->name))
			return true;
		at = end;
	}
	return false;
}

struct item image_need(const struct item *record, const char *name)
{
	struct item item = { 0 };

	if (!image_next(record, name, &item))
		log_fatal("the saved state has no '%s' in '%.60s'", name, record->name);
	return item;
}

static void map_file(void)
{
	int seals = fcntl(image.file, F_GET_SEALS);
	const struct image_header *header;
	struct stat file;

	if (seals < 0 || (seals & SEALS) != SEALS || fstat(image.file, &file) < 0 ||
	    (size_t)file.st_size < sizeof(*header))
		log_fatal("descriptor %d holds no saved state", image.file);
	header = mmap(NULL, file.st_size, PROT_READ, MAP_PRIVATE, image.file, 0);
	if (header == MAP_FAILED)
		log_fatal("cannot map the saved state: %m");
	if (memcmp(header->magic, MAGIC, sizeof(header->magic)) != 0)
		log_fatal("descriptor %d holds no saved state", image.file);
	if (header->version < IMAGE_OLDEST_VERSION || header->version > IMAGE_VERSION)
		log_fatal("the saved state has format %u, and zygoted " ZYGOTE_VERSION
			  " reads %d to %d; restart the daemon instead",
			  header->version, IMAGE_OLDEST_VERSION, IMAGE_VERSION);
	image.bytes = (struct buffer){ .data = (char *)header, .size = file.st_size };
}

struct item image_open(int fd)
{
	struct item all = { .name = "the top" }, fds;

	image.file = fd;
	map_file();
	all.value = image.bytes.data + sizeof(struct image_header);
	all.size = image.bytes.size - sizeof(struct image_header);
	fds = image_need(&all, DESCRIPTORS);
	image.fds = (struct buffer){ .data = (char *)fds.value, .size = fds.size };
	image_pass_on(false);
	return all;
}

uint64_t image_number(const struct item *item)
{
	if (item->size != sizeof(uint64_t))
		damaged(item->name);
	return *(const uint64_t *)item->value;
}

const char *image_text(const struct item *item)
{
	if (!item->size || item->value[item->size - 1])
		damaged(item->name);
	return item->value;
}

int image_take_fd(const struct item *item)
{
	int fd = (int)image_number(item);

	if (fd >= 0 && fcntl(fd, F_GETFD) < 0)
		log_fatal("descriptor %d of the saved state, '%.60s', is not open", fd, item->name);
	image.nr_taken_fds += fd >= 0;
	return fd;
}

void image_take_id(const struct item *item, void *object)
{
	add_object(image_number(item), object);
}

void *image_object(const struct item *item)
{
	void *object = find_object(image_number(item));

	if (!object && image_number(item))
		damaged(item->name);
	return object;
}

void image_take_ref(const struct item *item, void *member)
{
	struct link link = { image_number(item), member };
	void *object = find_object(link.id);

	memcpy(member, &object, sizeof(object));
	if (link.id && !object)
		append(&image.dangling, &link, sizeof(link));
}

void image_get_fields(const struct item *record, const struct field *fields, void *object)
{
	for_each_item(item, record, NULL) {
		const struct field *field = fields;

		while (field->name && !streq(field->name, item.name))
			field++;
		if (field->name)
			field->type->load(field, member_of(field, object), &item);
	}
}

void *image_must(void *memory)
{
	if (!memory)
		log_fatal("out of memory");
	return memory;
}

void image_close(void)
{
	const struct link *links = (const struct link *)image.dangling.data;
	size_t nr_fds = image.fds.size / sizeof(int);

	if (image.error)
		log_fatal("cannot read the saved state: %s", strerror(-image.error));
	for (size_t i = 0; i < image.dangling.size / sizeof(*links); i++) {
		void *object = find_object(links[i].id);

		if (!object)
			log_fatal("the saved state refers to an object that it does not have");
		memcpy(links[i].address, &object, sizeof(object));
	}
	if (image.nr_taken_fds != nr_fds)
		log_fatal("the saved state has %zu descriptors, and zygoted " ZYGOTE_VERSION
			  " knows what %zu are for; restart the daemon instead",
			  nr_fds, image.nr_taken_fds);
	munmap(image.bytes.data, image.bytes.size);
	image.bytes = image.fds = (struct buffer){ 0 };
	image_discard();
}
