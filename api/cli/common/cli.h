/* One run of the command: its arguments, its client, and how it ends. */
#pragma once

#include <yakjob/client.h>

#include "api/cli/common/options.h"
#include "api/cli/formats/export.h"
#include "api/common/records/schema.h"

enum exit_status {
    EXIT_FAILED = 1,
    EXIT_USAGE = 2,
    EXIT_NO_SERVER = 3,
    /* The answer is no: the key is not there, or the swap did not happen. */
    EXIT_NO = 4,
    EXIT_INTERRUPTED = 130,
};

/* A list for the library. The items point into `copies`. */
struct cli_list {
    struct slice_list copies;
    struct yakjob_bytes *items;
    struct yakjob_list list;
};

struct cli {
    const struct command *command;
    char **arguments;
    size_t count;
    /* The last value of each option; "" for a switch; NULL if it was not given. */
    const char *option[OPTIONS];
    /* All the values of each option. */
    struct slice_list values[OPTIONS];

    struct yakjob_client *client;
    uint32_t timeout_ms;
    /* Numbers as text and names in turn, of the tables that were given by name. */
    struct slice_list table_names;
    /* Keeps parsed arguments until the end. */
    struct slice_list kept;
    struct exporter exporter;
    /* The table that is read, and its columns; see view.h. */
    uint32_t viewed;
    struct schema columns;
    bool shows_columns;
    int status;
};

#define ANY_NUMBER SIZE_MAX

typedef bool command_function(struct cli *cli);

struct command {
    const char *name;
    command_function *run;
    const char *arguments;
    size_t min_arguments;
    size_t max_arguments;
    /* Those that it takes beyond the common ones. */
    option_set options;
    const char *summary;
    /* Command lines without the program's name, each ending in a newline. */
    const char *examples;
};

bool command_takes(const struct command *command, enum option_id option);

extern volatile sig_atomic_t cli_interrupted;

/* A command returns false once it has said why and set cli->status. These do both. */
__attribute__((format(printf, 3, 4))) void cli_complain(struct cli *cli, int status,
                                                        const char *format, ...);
#define cli_fail(cli, status, ...) (cli_complain(cli, status, __VA_ARGS__), false)
bool cli_check(struct cli *cli, enum yakjob_result result);
/*
 * These go round a request that starts or commits a job: Ctrl-C can cancel the job only if the
 * answer is waited for. The first fails if Ctrl-C came before; the second is cli_check.
 */
bool cli_defer_interrupt(struct cli *cli);
bool cli_check_deferred(struct cli *cli, enum yakjob_result result);
/* Makes SIGHUP do what SIGTERM does, unless it is ignored. */
void cli_end_on_hangup(void);
/* Prints a line on standard error, unless --quiet. */
__attribute__((format(printf, 2, 3))) void cli_say(const struct cli *cli, const char *format, ...);

static inline struct slice cli_slice(struct yakjob_bytes bytes)
{
    return slice_of(bytes.data, bytes.len);
}

static inline struct yakjob_bytes cli_bytes(struct slice slice)
{
    return (struct yakjob_bytes){slice.data, slice.len};
}

/* arguments.c: these leave the result alone if `text` is NULL or the option is absent. */

bool cli_number(struct cli *cli, const char *what, const char *text, uint64_t max,
                uint64_t *number);
bool cli_option_number(struct cli *cli, enum option_id option, uint64_t max, uint64_t *number);
/* Sets the exporter's forms from --keys and --values, else from the table's operator or `plain`. */
bool cli_choose_forms(struct cli *cli, uint32_t table, enum byte_form plain);
/* The same for records of that operator, which may be NULL. */
bool cli_choose_forms_for(struct cli *cli, const char *merge, enum byte_form plain);
/* A copy that lasts until the end. */
struct yakjob_bytes cli_keep(struct cli *cli, struct slice bytes);
/* Parses an argument in the form that was chosen for keys, or for values. */
bool cli_key(struct cli *cli, const char *text, struct yakjob_bytes *key);
bool cli_value(struct cli *cli, const char *text, struct yakjob_bytes *value);
/* From --start, --end and --limit. */
bool cli_range(struct cli *cli, struct yakjob_range *range);
/* Adds the options for --prefix, --key-filter, --value-filter, --keys-only and --reverse. */
bool cli_add_filters(struct cli *cli, struct cli_list *options);
/* From --format, else from the name; FORMAT_UNKNOWN if that tells nothing. */
bool cli_format(struct cli *cli, const char *path, enum format *format);
unsigned cli_write_flags(const struct cli *cli);

void cli_list_add(struct cli_list *list, struct slice item);
/* Does nothing if `value` is NULL. */
void cli_list_add_option(struct cli_list *list, const char *name, const char *value);
/* Adds the values as one, with commas between them. Does nothing if there are none. */
void cli_list_add_joined(struct cli_list *list, const char *name, const struct slice_list *values);
void cli_list_add_all(struct cli_list *list, const struct yakjob_list *items);
/* Adds NAME=VALUE as two items. */
bool cli_list_add_pair(struct cli *cli, struct cli_list *list, const char *text);
/* Does nothing for SCHEMA_NONE. */
void cli_list_add_columns(struct cli_list *list, const char *name, const struct schema *schema);
void cli_list_fini(struct cli_list *list);

/* print.c. `flag` is O_EXCL or O_TRUNC. */
bool cli_create_file(struct cli *cli, const char *path, struct slice content, int flag,
                     unsigned mode);
