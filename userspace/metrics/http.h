/* SPDX-License-Identifier: MIT */
/* As much of HTTP/1.1 as a scrape needs: one request a connection, and no body in it. */
#ifndef ZYGOTE_METRICS_HTTP_H
#define ZYGOTE_METRICS_HTTP_H

#include "lib/util.h"

#define MAX_REQUEST (8 << 10)

enum http_status {
	HTTP_INCOMPLETE,
	HTTP_OK = 200,
	HTTP_BAD_REQUEST = 400,
	HTTP_FORBIDDEN = 403,
	HTTP_NOT_FOUND = 404,
	HTTP_BAD_METHOD = 405,
	HTTP_TOO_LARGE = 431,
};

/* Shared by all who get it. */
struct response {
	unsigned int refs;
	size_t head_size;
	size_t size;
	char bytes[];
};

/* What the @size bytes that have come deserve. HTTP_OK asks for the metrics. */
enum http_status http_judge(const char *request, size_t size);
bool http_wants_body(const char *request, size_t size);

/* With no @body, the status's own. NULL if out of memory. */
struct response *response_new(enum http_status status, const char *body);
void response_put(struct response **response);

#endif
