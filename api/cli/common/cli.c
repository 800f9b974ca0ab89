#include "api/cli/common/cli.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdio.h>

#include "api/cli/common/progress.h"
#include "api/common/base/text.h"

volatile sig_atomic_t cli_interrupted;

/* The name of the table whose number starts the text, or NULL. Takes the number off the text. */
static const char *take_table(const struct cli *cli, const char **text)
{
    for (size_t i = 0; i < cli->table_names.count; i += 2) {
        struct slice number = cli->table_names.items[i];
        if (strncmp(*text, number.data, number.len) == 0 &&
            !isdigit((unsigned char)(*text)[number.len])) {
            *text += number.len;
            return cli->table_names.items[i + 1].data;
        }
    }
    return NULL;
}

/* Escapes the text, and turns "table 1000000001" into the name that the user gave. */
static void append_message(const struct cli *cli, const char *text, struct buffer *line)
{
    for (const char *word; (word = strstr(text, "table ")) != NULL;) {
        const char *after = word + strlen("table ");
        text_escape(line, slice_of(text, (size_t)(after - text)), TEXT_LINE);
        text = after;
        const char *name = take_table(cli, &text);
        text_escape(line, slice_of_text(name != NULL ? name : ""), TEXT_LINE);
    }
    text_escape(line, slice_of_text(text), TEXT_LINE);
}

__attribute__((format(printf, 3, 0))) static void
print_line(const struct cli *cli, const char *prefix, const char *format, va_list arguments)
{
    char raw[2048];
    vsnprintf(raw, sizeof raw, format, arguments);
    struct buffer line = {0};
    append_message(cli, raw, &line);
    progress_clear();
    fprintf(stderr, "%s%s\n", prefix, buffer_text(&line));
    buffer_fini(&line);
}

void cli_complain(struct cli *cli, int status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print_line(cli, "yakjob: ", format, arguments);
    va_end(arguments);
    cli->status = status;
}

void cli_say(const struct cli *cli, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (cli->option[OPT_QUIET] == NULL) {
        print_line(cli, "", format, arguments);
    }
    va_end(arguments);
}

bool cli_check(struct cli *cli, enum yakjob_result result)
{
    static const int statuses[] = {
        [YAKJOB_FAILED] = EXIT_FAILED,
        [YAKJOB_UNREACHABLE] = EXIT_NO_SERVER,
        [YAKJOB_UNCERTAIN] = EXIT_NO_SERVER,
        [YAKJOB_INTERRUPTED] = EXIT_INTERRUPTED,
    };
    return result == YAKJOB_OK || cli_fail(cli, statuses[result], "%s", yakjob_error(cli->client));
}

void cli_end_on_hangup(void)
{
    struct sigaction action;
    sigaction(SIGHUP, NULL, &action);
    if (action.sa_handler != SIG_IGN) {
        sigaction(SIGTERM, NULL, &action);
        sigaction(SIGHUP, &action, NULL);
    }
}

bool cli_defer_interrupt(struct cli *cli)
{
    if (cli_interrupted) {
        return cli_fail(cli, EXIT_INTERRUPTED, "interrupted");
    }
    yakjob_set_interrupt(cli->client, NULL);
    return true;
}

bool cli_check_deferred(struct cli *cli, enum yakjob_result result)
{
    yakjob_set_interrupt(cli->client, &cli_interrupted);
    return cli_check(cli, result);
}

bool command_takes(const struct command *command, enum option_id option)
{
    return option < COMMON_OPTIONS || (command->options >> option & 1) != 0;
}
