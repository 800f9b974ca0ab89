/* yakjob: parses the command line, makes the client, and runs one command. */
#include <errno.h>
#include <getopt.h>
#include <stdio.h>

#include "api/cli/command_table.h"
#include "api/cli/help.h"

/* getopt_long gives this plus the ID for a long option. */
enum {
    LONG_OPTION = 256
};

static enum option_id option_of(int code)
{
    enum option_id id = 0;
    while (id < OPTIONS && code != LONG_OPTION + (int)id && code != cli_options[id].letter) {
        id++;
    }
    return id;
}

static bool parse_options(struct cli *cli, int count, char **arguments)
{
    struct option table[OPTIONS + 1] = {0};
    char letters[2 * OPTIONS + 2] = ":";
    for (int id = 0; id < OPTIONS; id++) {
        const struct option_info *info = &cli_options[id];
        table[id] = (struct option){info->name, info->placeholder != NULL, NULL, LONG_OPTION + id};
        if (info->letter != 0) {
            sprintf(strchr(letters, '\0'), "%c%s", info->letter, info->placeholder ? ":" : "");
        }
    }
    for (int code; (code = getopt_long(count, arguments, letters, table, NULL)) != -1;) {
        enum option_id id = option_of(code);
        if (code == ':') {
            return cli_fail(cli, EXIT_USAGE, "%s needs a value", arguments[optind - 1]);
        }
        if (id == OPTIONS) {
            char letter[] = {'-', (char)optopt, '\0'};
            return cli_fail(cli, EXIT_USAGE,
                            "unknown option %s; put -- before arguments that start "
                            "with a dash",
                            optopt > 0 && optopt < LONG_OPTION ? letter : arguments[optind - 1]);
        }
        cli->option[id] = optarg != NULL ? optarg : "";
        slice_list_add(&cli->values[id], slice_of_text(cli->option[id]));
    }
    cli->arguments = arguments + optind;
    cli->count = (size_t)(count - optind);
    return true;
}

static bool find_command(struct cli *cli)
{
    const struct command *command = cli->command = command_find(cli->arguments[0]);
    if (command == NULL) {
        return cli_fail(cli, EXIT_USAGE, "unknown command \"%s\"; see yakjob --help",
                        cli->arguments[0]);
    }
    cli->arguments++;
    cli->count--;
    return true;
}

static bool check_usage(struct cli *cli)
{
    const struct command *command = cli->command;
    for (enum option_id id = 0; id < OPTIONS; id++) {
        if (cli->option[id] != NULL && !command_takes(command, id)) {
            return cli_fail(cli, EXIT_USAGE, "%s does not take --%s; see yakjob %s --help",
                            command->name, cli_options[id].name, command->name);
        }
    }
    if (cli->option[OPT_APPEND] != NULL && cli->option[OPT_REPLACE] != NULL) {
        return cli_fail(cli, EXIT_USAGE, "give --append or --replace, not both");
    }
    return (cli->count >= command->min_arguments && cli->count <= command->max_arguments) ||
           cli_fail(cli, EXIT_USAGE, "usage: yakjob %s %s", command->name, command->arguments);
}

static void on_interrupt(int signal)
{
    cli_interrupted = 1;
}

static bool make_client(struct cli *cli)
{
    uint64_t seconds = 60;
    if (!cli_option_number(cli, OPT_TIMEOUT, UINT32_MAX / 1000, &seconds)) {
        return false;
    }
    if (seconds == 0) {
        return cli_fail(cli, EXIT_USAGE, "the timeout must be at least 1 second");
    }
    cli->timeout_ms = (uint32_t)seconds * 1000;
    cli->client = yakjob_client_new(cli->option[OPT_SERVER]);
    yakjob_set_keys(cli->client, getenv("YAKJOB_KEY"), getenv("YAKJOB_SERVER_KEY"));
    yakjob_set_keys(cli->client, cli->option[OPT_KEY_FILE], cli->option[OPT_SERVER_KEY]);
    yakjob_set_timeout(cli->client, cli->timeout_ms);
    yakjob_set_interrupt(cli->client, &cli_interrupted);

    /* The first signal lets the command clean up; a second ends it on the spot. */
    struct sigaction action = {.sa_handler = on_interrupt, .sa_flags = (int)SA_RESETHAND};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    /* A job that could have been detached outlives the terminal; all else has to be cleaned up. */
    if (!command_takes(cli->command, OPT_DETACH)) {
        cli_end_on_hangup();
    }
    /* A reader that leaves, as `head` does, must not keep a job or a private server alive. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    return true;
}

static void run(struct cli *cli, int count, char **arguments)
{
    if (count == 2 && strcmp(arguments[1], "--version") == 0) {
        puts("yakjob " YAKJOB_VERSION);
    } else if (!parse_options(cli, count, arguments) || (cli->count > 0 && !find_command(cli))) {
        return;
    } else if (cli->command == NULL || cli->option[OPT_HELP] != NULL) {
        help_print(cli->command);
        cli->status = cli->option[OPT_HELP] != NULL ? 0 : EXIT_USAGE;
    } else if (check_usage(cli) && make_client(cli)) {
        cli->command->run(cli);
    }
    /* Ctrl-C also reaches a compiler or a pipe's producer, whose failure may be seen first. */
    if (cli->status == EXIT_FAILED && cli_interrupted) {
        cli->status = EXIT_INTERRUPTED;
    }
    if (cli->status == 0 && (fflush(stdout) != 0 || ferror(stdout)) && errno != EPIPE) {
        cli_complain(cli, EXIT_FAILED, "cannot write to standard output: %s", strerror(errno));
    }
}

int main(int count, char **arguments)
{
    struct cli cli = {.exporter = {.key_form = BYTE_FORM_ESCAPED, .value_form = BYTE_FORM_ESCAPED}};
    run(&cli, count, arguments);
    yakjob_client_free(cli.client);
    exporter_fini(&cli.exporter);
    schema_fini(&cli.columns);
    slice_list_fini(&cli.kept);
    slice_list_fini(&cli.table_names);
    for (int id = 0; id < OPTIONS; id++) {
        slice_list_fini(&cli.values[id]);
    }
    return cli.status;
}
