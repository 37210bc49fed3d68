// SPDX-License-Identifier: MIT
/* Only the request line is looked at, and nothing of a request is stored, logged or sent back. */
#include "metrics/http.h"

#define HEAD_ROOM 256

static const struct wording {
	enum http_status status;
	const char *phrase;
	const char *body;
} wordings[] = {
	{ HTTP_OK, "OK", "" },
	{ HTTP_BAD_REQUEST, "Bad Request", "expected: GET /metrics HTTP/1.1\n" },
	{ HTTP_FORBIDDEN, "Forbidden", "" },
	{ HTTP_NOT_FOUND, "Not Found", "there is only /metrics\n" },
	{ HTTP_BAD_METHOD, "Method Not Allowed", "there are only GET and HEAD\n" },
	{ HTTP_TOO_LARGE, "Request Header Fields Too Large", "a request has at most 8 KiB\n" },
};

static enum http_status judge_line(char *line)
{
	const char *method = strsep(&line, " ");
	char *target = strsep(&line, " ");

	if (!line || !(streq(line, "HTTP/1.1") || streq(line, "HTTP/1.0")))
		return HTTP_BAD_REQUEST;
	if (!streq(method, "GET") && !streq(method, "HEAD"))
		return HTTP_BAD_METHOD;
	return streq(strsep(&target, "?"), "/metrics") ? HTTP_OK : HTTP_NOT_FOUND;
}

enum http_status http_judge(const char *request, size_t size)
{
	const char *end = memchr(request, '\n', size);
	size_t length = end ? end - request : 0;
	char line[MAX_REQUEST];
	enum http_status status;

	if (length && end[-1] == '\r')
		length--;
	if (length >= sizeof(line) || memchr(request, '\0', length))
		return HTTP_BAD_REQUEST;
	memcpy(line, request, length);
	line[length] = '\0';
	status = end ? judge_line(line) : HTTP_OK;
	if (status != HTTP_OK || memmem(request, size, "\n\r\n", 3) ||
	    memmem(request, size, "\n\n", 2))
		return status;
	return size < MAX_REQUEST ? HTTP_INCOMPLETE : HTTP_TOO_LARGE;
}

bool http_wants_body(const char *request, size_t size)
{
	return size < 5 || memcmp(request, "HEAD ", 5) != 0;
}

struct response *response_new(enum http_status status, const char *body)
{
	const struct wording *wording = wordings;
	struct response *response;
	size_t size;

	while (wording->status != status && wording + 1 < wordings + ARRAY_SIZE(wordings))
		wording++;
	body = body ?: wording->body;
	size = strlen(body);
	response = malloc(sizeof(*response) + HEAD_ROOM + size);
	if (!response)
		return NULL;
	response->refs = 1;
	response->head_size =
		snprintf(response->bytes, HEAD_ROOM,
			 "HTTP/1.1 %u %s\r\n"
			 "Content-Type: text/plain; %scharset=utf-8\r\n"
			 "Content-Length: %zu\r\n"
			 "Allow: GET, HEAD\r\n"
			 "Connection: close\r\n\r\n",
			 status, wording->phrase, status == HTTP_OK ? "version=0.0.4; " : "", size);
	memcpy(response->bytes + response->head_size, body, size + 1);
	response->size = response->head_size + size;
	return response;
}

void response_put(struct response **response)
{
	if (*response && --(*response)->refs == 0)
		free(*response);
	*response = NULL;
}
