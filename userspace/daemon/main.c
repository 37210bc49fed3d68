// SPDX-License-Identifier: MIT
/* zygoted: checks requests, batches them to an engine, reaps and reports. */
#include <fcntl.h>
#include <getopt.h>

#include "daemon/activation.h"
#include "daemon/bus.h"
#include "daemon/cgroup_tree.h"
#include "daemon/config.h"
#include "daemon/engine.h"
#include "daemon/examine.h"
#include "daemon/lifecycle.h"
#include "daemon/listener.h"
#include "daemon/notify.h"
#include "daemon/reaper.h"
#include "daemon/reload.h"
#include "daemon/runtime.h"
#include "daemon/services.h"

#define DEFAULT_SOCKET "/run/zygote/zygote.sock"

static const char usage[] =
	"Usage: zygoted [--socket PATH] [--config FILE] [OPTION...]\n"
	"\n"
	"Start jobs from preloaded templates. It stays in the foreground and logs to stderr.\n"
	"\n"
	"  --socket PATH   where to listen ($ZYGOTE_SOCKET, or " DEFAULT_SOCKET ")\n"
	"  --config FILE   the templates to start (none; `zygote start` adds some)\n"
	"  --engine NAME   auto, module or plain\n"
	"  --loop NAME     auto, io_uring or epoll\n"
	"  --check         read the configuration, and exit\n"
	"  --examine       print the checks of `zygote doctor` in JSON, and exit\n"
	"  --help, --version\n"
	"\n"
	"Example:\n"
	"  zygoted --socket /tmp/zygote.sock --config zygote.conf\n";

struct arguments {
	const char *socket;
	bool socket_given;
	const char *config;
	char *engine;
	char *loop;
	bool check;
	bool examine;
};

static void parse_arguments(int argc, char **argv, struct arguments *arguments)
{
	static const struct option options[] = {
		{ "socket", required_argument, NULL, 's' },
		{ "config", required_argument, NULL, 'c' },
		{ "engine", required_argument, NULL, 'e' },
		{ "loop", required_argument, NULL, 'l' },
		{ "check", no_argument, NULL, 'k' },
		{ "examine", no_argument, NULL, 'x' },
		{ "help", no_argument, NULL, 'h' },
		{ "version", no_argument, NULL, 'V' },
		{ 0 },
	};
	int option;

	opterr = 0;
	while ((option = getopt_long(argc, argv, "+:h", options, NULL)) != -1) {
		switch (option) {
		case 's':
			arguments->socket = optarg;
			arguments->socket_given = true;
			break;
		case 'c':
			arguments->config = optarg;
			break;
		case 'e':
			arguments->engine = optarg;
			break;
		case 'l':
			arguments->loop = optarg;
			break;
		case 'k':
			arguments->check = true;
			break;
		case 'x':
			arguments->examine = true;
			break;
		case 'h':
			exit(fputs(usage, stdout) < 0);
		case 'V':
			exit(puts("zygoted " ZYGOTE_VERSION) < 0);
		case ':':
			log_fatal("%s needs a value", argv[optind - 1]);
		default:
			log_fatal("unknown option '%s'; see zygoted --help", argv[optind - 1]);
		}
	}
	if (optind < argc)
		log_fatal("unexpected argument '%s'; see zygoted --help", argv[optind]);
}

static void configure(const struct arguments *arguments, struct config *config)
{
	struct complaint why;

	if (config_read(arguments->config, config, &why) < 0)
		log_fatal("%s", why.text);
	if (arguments->engine && config_override(config, "engine", arguments->engine, &why) < 0)
		log_fatal("--engine: %s", why.text);
	if (arguments->loop && config_override(config, "loop", arguments->loop, &why) < 0)
		log_fatal("--loop: %s", why.text);
}

/* Or else the log would go to whatever is opened next. */
static void fill_standard_descriptors(void)
{
	int fd;

	do
		fd = open("/dev/null", O_RDWR);
	while (fd >= 0 && fd <= STDERR_FILENO);
	close_fd(&fd);
}

int main(int argc, char **argv)
{
	const char *socket = getenv("ZYGOTE_SOCKET");
	struct arguments arguments = { .socket = socket && *socket ? socket : DEFAULT_SOCKET };
	static struct config config;
	int status;

	fill_standard_descriptors();
	parse_arguments(argc, argv, &arguments);
	activation_init();
	notify_init();
	configure(&arguments, &config);
	if (arguments.check)
		return EXIT_SUCCESS;

	runtime_init();
	policy_init();
	loop_init(config.loop);
	engine_choose(config.engine);
	lifecycle_init(&config);
	reaper_init();
	cgroup_tree_init(config.cgroup.data);
	if (arguments.examine)
		return checks_run(STDOUT_FILENO, getppid());
	socket = listener_open(arguments.socket, arguments.socket_given, config.socket_mode);
	log_line("engine: %s (%s)", engine->name, engine_reason());
	log_line("loop: %s (%s)", loop_name(), loop_reason());
	log_line("listening on %s", socket);
	services_configure(&config);
	bus_init(config.bus);
	reload_init(arguments.config, &config);
	exporter_start(&config);
	listener_ready();
	status = lifecycle_run();
	exporter_stop();
	cgroup_tree_remove();
	return status;
}
