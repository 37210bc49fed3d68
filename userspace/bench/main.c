// SPDX-License-Identifier: MIT
#include <getopt.h>
#include <signal.h>

#include "bench/bench.h"
#include "lib/client/guess.h"
#include "lib/text.h"

#define EXIT_USAGE 2

static const struct scenario *const scenarios[] = { &call_64, &call_64k, &call_1m };

struct settings {
	bool json, help, version;
	unsigned int rounds; /* 0 for each scenario's own number */
	bool wanted[ARRAY_SIZE(scenarios)];
};

static void print_help(void)
{
	puts("Usage: zygote-bench [--json] [--rounds N] [SCENARIO...]\n\n"
	     "Time Zygote beside other ways to do the same work. The variants of a scenario take\n"
	     "turns, and one that cannot run on this machine is skipped. No module is loaded.\n\n"
	     "Scenarios, all of which run if none is named:");
	for (size_t i = 0; i < ARRAY_SIZE(scenarios); i++)
		printf("  %-10s   %s\n", scenarios[i]->name, scenarios[i]->summary);
	puts("\nOptions:\n"
	     "  --json       a line of JSON for each variant, instead of tables\n"
	     "  --rounds N   time each variant N times, after a tenth as many to warm up\n"
	     "  --version    give the version\n\n"
	     "Example:\n"
	     "  zygote-bench --json call-64 call-1m\n\n"
	     "The exit status is 1 if a variant failed or gave a wrong result, and 2 for bad usage.\n"
	     "A missed target is no failure.");
}

static int want(struct settings *settings, const char *name)
{
	struct guess guess = { .typed = name };

	for (size_t i = 0; i < ARRAY_SIZE(scenarios); i++) {
		if (streq(name, scenarios[i]->name)) {
			settings->wanted[i] = true;
			return 0;
		}
		guess_consider(&guess, "", scenarios[i]->name);
	}
	return fail(-EINVAL, "unknown scenario '%s'%s", ESCAPED(name), guess.hint);
}

static int take_option(struct settings *settings, int option, const char *word)
{
	int64_t rounds;

	switch (option) {
	case 1:
		return want(settings, optarg);
	case 'h':
		settings->help = true;
		return 0;
	case 'j':
		settings->json = true;
		return 0;
	case 'r':
		if (parse_int(optarg, 10, 1, MAX_ROUNDS, &rounds) < 0)
			return fail(-EINVAL, "--rounds takes 1 to %d, not '%s'", MAX_ROUNDS,
				    ESCAPED(optarg));
		settings->rounds = rounds;
		return 0;
	case 'V':
		settings->version = true;
		return 0;
	case ':':
		return fail(-EINVAL, "%s needs a value", ESCAPED(word));
	default:
		return fail(-EINVAL, "unknown option '%s'", ESCAPED(word));
	}
}

static int parse(int argc, char **argv, struct settings *settings)
{
	static const struct option options[] = {
		{ "help", no_argument, NULL, 'h' },
		{ "json", no_argument, NULL, 'j' },
		{ "rounds", required_argument, NULL, 'r' },
		{ "version", no_argument, NULL, 'V' },
		{ 0 },
	};
	int ret = 0;

	while (ret == 0) {
		const char *word = argv[optind];
		int option = getopt_long(argc, argv, "-:h", options, NULL);

		if (option < 0)
			break;
		ret = take_option(settings, option, word);
	}
	while (ret == 0 && optind < argc)
		ret = want(settings, argv[optind++]);
	return ret;
}

static int complain(void)
{
	fprintf(stderr, "zygote-bench: %s\n", zygote_error());
	return EXIT_FAILURE;
}

static int flush(void)
{
	return fflush(stdout) ? fail(-errno, "cannot write to standard output: %m") : 0;
}

/* How many variants failed, or a negative errno if there is no point in going on. */
static int run_scenario(const struct scenario *scenario, const struct settings *settings)
{
	struct results results;
	int failures = 0, ret = 0;

	measure(scenario, settings->rounds ?: scenario->rounds, &results);
	if (settings->json)
		ret = print_json(&results);
	else
		print_table(&results);
	for (size_t i = 0; i < results.count; i++)
		failures += results.of[i].outcome == OUTCOME_FAILED;
	return ret ?: flush() ?: failures;
}

static int run(const struct settings *settings)
{
	bool all = !memchr(settings->wanted, true, sizeof(settings->wanted));
	int status = EXIT_SUCCESS;

	/* If it came ignored, a child's pid could be another's by the time it is killed. */
	signal(SIGCHLD, SIG_DFL);
	for (size_t i = 0; i < ARRAY_SIZE(scenarios); i++) {
		int ret = all || settings->wanted[i] ? run_scenario(scenarios[i], settings) : 0;

		if (ret < 0)
			return complain();
		if (ret > 0)
			status = EXIT_FAILURE;
	}
	return status;
}

int main(int argc, char **argv)
{
	struct settings settings = { 0 };

	if (parse(argc, argv, &settings) < 0) {
		complain();
		fputs("See 'zygote-bench --help'.\n", stderr);
		return EXIT_USAGE;
	}
	if (settings.help)
		print_help();
	else if (settings.version)
		puts("zygote-bench " ZYGOTE_VERSION);
	else
		return run(&settings);
	return flush() < 0 ? complain() : EXIT_SUCCESS;
}
