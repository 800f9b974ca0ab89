#include "api/cli/common/cli.h"

#include <stdarg.h>
#include <stdio.h>

#include "api/base/text.h"
#include "api/cli/common/progress.h"

volatile sig_atomic_t cli_interrupted;

__attribute__((format(printf, 2, 0))) static void print_line(const char *prefix, const char *format,
                                                             va_list arguments)
{
    char raw[2048];
    vsnprintf(raw, sizeof raw, format, arguments);
    struct buffer line = {0};
    text_escape(&line, slice_of_text(raw), TEXT_LINE);
    progress_clear();
    fprintf(stderr, "%s%s\n", prefix, buffer_text(&line));
    buffer_fini(&line);
}

void cli_complain(struct cli *cli, int status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print_line("yakjob: ", format, arguments);
    va_end(arguments);
    cli->status = status;
}

void cli_say(const struct cli *cli, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (cli->option[OPT_QUIET] == NULL) {
        print_line("", format, arguments);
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
