// SPDX-License-Identifier: MIT
/*
 * A request for the metrics. Only a whole one for their path gets them, a verdict stands whatever
 * follows, and the answer's head ends where it says.
 */
#include "metrics/http.h"

#include "selftests/fuzz/fuzz.h"

const unsigned int fuzz_runs = 10000;

static void check_response(enum http_status status)
{
	CLEANUP(response_put) struct response *response = response_new(status, NULL);

	CHECK(response && strtoul(response->bytes + strlen("HTTP/1.1 "), NULL, 10) == status);
	CHECK(strstr(response->bytes, "\r\n\r\n") + 4 == response->bytes + response->head_size);
}

void fuzz_one(char *data, size_t size)
{
	CLEANUP(free_pointer) char *text = text_from(data, size);
	enum http_status status, early;

	if (size > MAX_REQUEST)
		return;
	status = http_judge(data, size);
	early = http_judge(data, size / 2);
	CHECK(early == HTTP_INCOMPLETE || early == status);
	if (status != HTTP_INCOMPLETE)
		check_response(status);
	if (status != HTTP_OK)
		return;
	CHECK(starts_with(text, http_wants_body(data, size) ? "GET /metrics" : "HEAD /metrics"));
	CHECK(memmem(data, size, "\n\r\n", 3) || memmem(data, size, "\n\n", 2));
}

void fuzz_seeds(void)
{
	SEED("GET /metrics HTTP/1.1\r\nHost: a\r\n\r\n");
	SEED("HEAD /metrics?a=b HTTP/1.0\n\n");
	SEED("POST / HTTP/1.1\r\n");
}
