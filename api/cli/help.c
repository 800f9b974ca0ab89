#include "api/cli/help.h"

#include <stdio.h>

#include "api/cli/command_table.h"

static const char about[] =
    "A table is a number, or a name that starts with a letter. Named tables and declared rows\n"
    "are shown as columns.\n"
    "Keys and values are written with \\xNN for any byte and \\\\ for a backslash, so that what\n"
    "one command prints, another takes. The values of numeric tables are numbers. Ranges include\n"
    "their start and not their end. Ctrl-C cancels the job that a command started.\n";

static const char exit_statuses[] =
    "0 for success; 1 if the server refused or a job failed; 2 for wrong usage; 3 if no server\n"
    "answered; 4 if a key is missing or a swap did not happen; 130 after Ctrl-C.\n";

static bool is_listed(const struct command *command, enum option_id id)
{
    return command == NULL ? id < COMMON_OPTIONS
                           : id >= COMMON_OPTIONS && command_takes(command, id);
}

/* The common options if `command` is NULL, else its own. */
static void print_options(const struct command *command, void (*print)(const char *, const char *))
{
    for (enum option_id id = 0; id < OPTIONS; id++) {
        const struct option_info *info = &cli_options[id];
        if (is_listed(command, id)) {
            char usage[64];
            snprintf(usage, sizeof usage, "%s--%s %s",
                     info->letter != 0 ? (char[]){'-', info->letter, ',', ' ', '\0'} : "",
                     info->name, info->placeholder != NULL ? info->placeholder : "");
            print(usage, info->help);
        }
    }
}

static void print_examples(const struct command *command, void (*print)(const char *))
{
    for (struct slice rest = slice_of_text(command->examples); rest.len > 0;) {
        struct slice example = slice_cut(&rest, '\n');
        char *line = memory_format("  yakjob %.*s\n", (int)example.len, example.data);
        print(line);
        free(line);
    }
}

static void plain_text(const char *text)
{
    fputs(text, stdout);
}

static void plain_item(const char *term, const char *description)
{
    printf("  %-24s%s\n", term, description);
}

void help_print(const struct command *command)
{
    if (command == NULL) {
        printf("Usage: yakjob COMMAND [ARGUMENT...] [OPTION...]\n       yakjob "
               "--version\n\n%s\nCommands:\n",
               about);
        for (const struct command *at = commands; at->name != NULL; at++) {
            printf("  %-14s%s\n", at->name, at->summary);
        }
    } else {
        printf("Usage: yakjob %s %s\n\n%s.\n\nExamples:\n", command->name, command->arguments,
               command->summary);
        print_examples(command, plain_text);
    }
    puts("\nOptions:");
    if (command != NULL) {
        print_options(command, plain_item);
    }
    print_options(NULL, plain_item);
    if (command == NULL) {
        printf(
            "\nExit status:\n%s\nyakjob COMMAND --help has each command's options and examples.\n",
            exit_statuses);
    }
}

static void roff_text(const char *text)
{
    for (; *text != '\0'; text++) {
        const char *escape = *text == '\\'   ? "\\e"
                             : *text == '-'  ? "\\-"
                             : *text == '\'' ? "\\(aq"
                                             : NULL;
        fputs(escape != NULL ? escape : (char[]){*text, '\0'}, stdout);
    }
}

static void roff_item(const char *term, const char *description)
{
    fputs(".TP\n\\fB", stdout);
    roff_text(term);
    fputs("\\fR\n", stdout);
    roff_text(description);
    fputs(".\n", stdout);
}

static void print_man_page(void)
{
    puts(".TH YAKJOB 1 \"\" \"yakjob " YAKJOB_VERSION "\"\n.SH NAME\n"
         "yakjob \\- run mappers over key-value tables, and move data in and out\n"
         ".SH SYNOPSIS\n.B yakjob\nCOMMAND [ARGUMENT...] [OPTION...]\n.SH DESCRIPTION\n"
         "The client of \\fByakjobd\\fR.");
    roff_text(about);
    puts(".SH OPTIONS");
    print_options(NULL, roff_item);
    puts(".SH COMMANDS");
    for (const struct command *command = commands; command->name != NULL; command++) {
        char *heading =
            memory_format("%s %s\n%s.\n", command->name, command->arguments, command->summary);
        fputs(".SS ", stdout);
        roff_text(heading);
        free(heading);
        puts(".PP\n.nf");
        print_examples(command, roff_text);
        puts(".fi");
        print_options(command, roff_item);
    }
    puts(".SH ENVIRONMENT");
    roff_item("YAKJOB_SERVER, YAKJOB_KEY, YAKJOB_SERVER_KEY", "See the options");
    roff_item("YAKJOB_CLANG", "The clang that compiles mappers");
    puts(".SH EXIT STATUS");
    roff_text(exit_statuses);
}

static void print_completion(void)
{
    puts("# shellcheck shell=bash\n_yakjob() {\n    local word=${COMP_WORDS[COMP_CWORD]} words=\n"
         "    case ${COMP_WORDS[1]} in");
    for (const struct command *command = commands; command->name != NULL; command++) {
        printf("    %s) words='", command->name);
        for (enum option_id id = 0; id < OPTIONS; id++) {
            if (command_takes(command, id)) {
                printf(" --%s", cli_options[id].name);
            }
        }
        puts("' ;;");
    }
    fputs("    esac\n    if ((COMP_CWORD == 1)) ||"
          " [[ ${COMP_WORDS[1]} == help && $word != -* ]]; then\n        words='",
          stdout);
    for (const struct command *command = commands; command->name != NULL; command++) {
        printf(" %s", command->name);
    }
    puts("'\n    elif [[ $word != -* ]]; then\n        words=\n    fi\n"
         "    mapfile -t COMPREPLY < <(compgen -W \"$words\" -- \"$word\")\n}\n"
         "complete -o default -F _yakjob yakjob");
}

bool run_help(struct cli *cli)
{
    const char *format = cli->option[OPT_FORMAT];
    const struct command *command = cli->count > 0 ? command_find(cli->arguments[0]) : NULL;
    if (cli->count > 0 && command == NULL) {
        return cli_fail(cli, EXIT_USAGE, "unknown command \"%s\"", cli->arguments[0]);
    }
    if (format == NULL) {
        help_print(command);
    } else if (strcmp(format, "man") == 0) {
        print_man_page();
    } else if (strcmp(format, "bash") == 0) {
        print_completion();
    } else {
        return cli_fail(cli, EXIT_USAGE, "--format must be man or bash");
    }
    return true;
}
