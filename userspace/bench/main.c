// SPDX-License-Identifier: MIT
#include <getopt.h>
#include <signal.h>

#include "bench/bench.h"
#include "lib/client/guess.h"
#include "lib/text.h"

#define EXIT_USAGE 2
#define MAX_SCENARIOS 64
#define DEFAULT_TIME_NS (3 * NSEC_PER_SEC)
#define MAX_TIME_NS (3600 * NSEC_PER_SEC)

const char *python_path = "/usr/bin/python3";
const char *more_settings[2 * MAX_SETTINGS + 1];

static struct choice {
	const struct scenario *scenario;
	bool is_growth, wanted;
} choices[MAX_SCENARIOS];
static size_t nr_choices;

struct settings {
	bool json, help, version, any_named;
	struct effort effort;
	const char *save, *template;
	char **args; /* the template's job's */
};

static void offer(const struct scenario *scenario, bool is_growth)
{
	for (; scenario->name && nr_choices < MAX_SCENARIOS; scenario++)
		choices[nr_choices++] = (struct choice){ scenario, is_growth, false };
}

static void print_help(void)
{
	puts("Usage: zygote-bench [OPTION...] [SCENARIO...]\n"
	     "       zygote-bench [OPTION...] --template NAME -- [ARG...]\n\n"
	     "Time Zygote beside other ways to do the same work. The variants of a scenario take\n"
	     "turns, and one that cannot run on this machine is skipped. No module is loaded.\n\n"
	     "Scenarios, all of which run if none is named:");
	for (size_t i = 0; i < nr_choices && !choices[i].is_growth; i++)
		printf("  %-10s   %s\n", choices[i].scenario->name, choices[i].scenario->summary);
	puts("\nThose of growth run only if named, and take up to 12 GiB and 20,000 processes:\n"
	     "  heap-SIZE-entry, heap-SIZE-rate   SIZE is 2m, 16m, 128m, 1g or 4g\n"
	     "  batch-N-entry, batch-N-rate       N is 1, 4, 16, 64 or 256\n"
	     "  clients-N-entry, clients-N-rate   N is 1, 10, 100 or 1000\n"
	     "  live-N-entry, live-N-rate         N is 10, 100, 1000 or 10000\n"
	     "A name up to a dash, such as 'call' or 'batch-64', stands for all that begin so.\n"
	     "There are also 'growth' and 'all'.\n\n"
	     "Options:\n"
	     "  --json            a line of JSON for each variant, instead of tables\n"
	     "  --save FILE       write those lines to FILE as well\n"
	     "  --time DURATION   stop short of a variant's rounds after this long (3s)\n"
	     "  --rounds N        time each variant N times, however long that takes\n"
	     "  --skip VARIANT    leave one out; may be repeated\n"
	     "  --set KEY=VALUE   add a key to the benchmark's templates; may be repeated\n"
	     "  --python PATH     the interpreter for python-job (/usr/bin/python3)\n"
	     "  --template NAME   run a job of your daemon's template many times, warm and cold\n"
	     "  --version         give the version\n\n"
	     "Examples:\n"
	     "  zygote-bench --json sandbox call\n"
	     "  zygote-bench --template fmt -- /usr/include/alloca.h\n\n"
	     "The exit status is 1 if a variant failed or gave a wrong result, and 2 for bad usage.\n"
	     "A missed target is no failure.");
}

static bool stands_for(const char *name, const struct choice *choice)
{
	const char *whole = choice->scenario->name;

	if (streq(name, "all") || (choice->is_growth && streq(name, "growth")))
		return true;
	return starts_with(whole, name) && strchr("-", whole[strlen(name)]);
}

static int want(struct settings *settings, const char *name)
{
	struct guess guess = { .typed = name };
	bool found = false;

	settings->any_named = true;
	for (struct choice *choice = choices; choice < choices + nr_choices; choice++) {
		if (stands_for(name, choice))
			found = choice->wanted = true;
		guess_consider(&guess, "", choice->scenario->name);
	}
	return found ? 0 : fail(-EINVAL, "unknown scenario '%s'%s", ESCAPED(name), guess.hint);
}

static bool is_variant(const char *name, struct guess *guess)
{
	for (struct choice *choice = choices; choice < choices + nr_choices; choice++)
		for (const struct variant *const *at = choice->scenario->variants; *at; at++) {
			if (streq(name, (*at)->name))
				return true;
			guess_consider(guess, "", (*at)->name);
		}
	return false;
}

static int leave_out(struct effort *effort, const char *name)
{
	struct guess guess = { .typed = name };

	if (!is_variant(name, &guess))
		return fail(-EINVAL, "unknown variant '%s'%s", ESCAPED(name), guess.hint);
	for (size_t i = 0; i < MAX_VARIANTS; i++) {
		if (!effort->left_out[i]) {
			effort->left_out[i] = name;
			return 0;
		}
	}
	return fail(-EINVAL, "--skip can be given %d times at most", MAX_VARIANTS);
}

static int set_rounds(struct effort *effort, const char *text)
{
	int64_t rounds;

	if (parse_int(text, 10, 1, MAX_ROUNDS, &rounds) < 0)
		return fail(-EINVAL, "--rounds takes 1 to %d, not '%s'", MAX_ROUNDS, ESCAPED(text));
	effort->rounds = rounds;
	return 0;
}

static int set_time(struct effort *effort, const char *text)
{
	if (parse_duration(text, &effort->time_ns) < 0 || effort->time_ns > MAX_TIME_NS)
		return fail(-EINVAL, "--time takes up to 1h, such as 500ms, not '%s'",
			    ESCAPED(text));
	return 0;
}

static int add_setting(char *text)
{
	static size_t count;
	char *value = strchr(text, '=');

	if (!value || count == MAX_SETTINGS)
		return fail(-EINVAL, "--set takes KEY=VALUE, up to %d times; not '%s'",
			    MAX_SETTINGS, ESCAPED(text));
	*value++ = '\0';
	more_settings[2 * count] = text;
	more_settings[2 * count++ + 1] = value;
	return 0;
}

static int take_option(struct settings *settings, int option, const char *word)
{
	switch (option) {
	case 1:
		return want(settings, optarg);
	case 'h':
		settings->help = true;
		return 0;
	case 'j':
		settings->json = true;
		return 0;
	case 'k':
		return leave_out(&settings->effort, optarg);
	case 'p':
		python_path = optarg;
		return *optarg == '/' ? 0 : fail(-EINVAL, "--python takes an absolute path");
	case 'r':
		return set_rounds(&settings->effort, optarg);
	case 's':
		settings->save = optarg;
		return 0;
	case 'S':
		return add_setting(optarg);
	case 't':
		return set_time(&settings->effort, optarg);
	case 'T':
		settings->template = optarg;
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
		{ "python", required_argument, NULL, 'p' },
		{ "rounds", required_argument, NULL, 'r' },
		{ "save", required_argument, NULL, 's' },
		{ "set", required_argument, NULL, 'S' },
		{ "skip", required_argument, NULL, 'k' },
		{ "template", required_argument, NULL, 'T' },
		{ "time", required_argument, NULL, 't' },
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
	if (ret < 0)
		return ret;
	settings->args = argv + optind;
	if (settings->template && settings->any_named)
		return fail(-EINVAL,
			    "--template takes no scenario; put its job's arguments after --");
	if (settings->template && *more_settings)
		return fail(-EINVAL, "--set cannot change your own template");
	while (ret == 0 && !settings->template && optind < argc)
		ret = want(settings, argv[optind++]);
	return ret;
}

static int complain(void)
{
	fprintf(stderr, "zygote-bench: %s\n", zygote_error());
	return EXIT_FAILURE;
}

static int flush(FILE *out, const char *name)
{
	return fflush(out) ? fail(-errno, "cannot write to %s: %m", ESCAPED(name)) : 0;
}

/* How many variants failed, or a negative errno if there is no point in going on. */
static int run_scenario(const struct scenario *scenario, const struct settings *settings,
			FILE *saved)
{
	struct results results;
	int failures = 0, ret = 0;

	measure(scenario, &settings->effort, &results);
	if (settings->json)
		ret = print_json(&results, stdout);
	else
		print_table(&results);
	if (ret == 0 && saved)
		ret = print_json(&results, saved) ?: flush(saved, settings->save);
	for (size_t i = 0; i < results.count; i++)
		failures += results.of[i].outcome == OUTCOME_FAILED;
	return ret ?: flush(stdout, "standard output") ?: failures;
}

static int run_chosen(const struct settings *settings, FILE *saved)
{
	const struct scenario *own;
	int failures = 0;

	if (settings->template)
		return own_scenario(settings->template, settings->args, &own) ?:
			       run_scenario(own, settings, saved);
	for (struct choice *choice = choices; choice < choices + nr_choices; choice++) {
		bool wanted = settings->any_named ? choice->wanted : !choice->is_growth;
		int ret = wanted ? run_scenario(choice->scenario, settings, saved) : 0;

		if (ret < 0)
			return ret;
		failures += ret;
	}
	return failures;
}

static int run(const struct settings *settings)
{
	CLEANUP(close_file) FILE *saved = settings->save ? fopen(settings->save, "we") : NULL;

	if (settings->save && !saved)
		return fail(-errno, "cannot write to %s: %m", ESCAPED(settings->save));
	/* If it came ignored, a child's pid could be another's by the time it is killed. */
	signal(SIGCHLD, SIG_DFL);
	return run_chosen(settings, saved);
}

int main(int argc, char **argv)
{
	struct settings settings = { .effort.time_ns = DEFAULT_TIME_NS };
	int ret = 0;

	offer(spawn_scenarios, false);
	offer(call_scenarios, false);
	offer(growth_scenarios, true);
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
		ret = run(&settings);
	ret = ret ?: flush(stdout, "standard output");
	return ret < 0 ? complain() : ret > 0;
}
