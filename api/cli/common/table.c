#include "api/cli/common/table.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>

#include "api/common/base/text.h"

struct given_table table_of_number(uint32_t number)
{
    struct given_table table = {.number = number};
    snprintf(table.label, sizeof table.label, "%" PRIu32, number);
    return table;
}

void table_set_name(struct cli *cli, struct given_table *table, const char *name)
{
    slice_list_add(&cli->table_names, slice_of_text(table_of_number(table->number).label));
    slice_list_add(&cli->table_names, slice_of_text(name));
    snprintf(table->label, sizeof table->label, "%s", name);
    table->is_named = true;
}

const char *table_given_name(const struct given_table *table)
{
    return table->is_named ? table->label : NULL;
}

static bool parse_number(struct cli *cli, const char *text, struct given_table *table)
{
    uint64_t number = 0;
    bool ok = text_parse_u64(slice_of_text(text), UINT32_MAX, &number);
    *table = table_of_number((uint32_t)number);
    return ok || cli_fail(cli, EXIT_USAGE,
                          "the table is \"%s\"; it must be a number from 0 to %" PRIu32
                          ", or a name that starts with a letter",
                          text, UINT32_MAX);
}

static bool is_name(const char *text)
{
    return isalpha((unsigned char)text[0]);
}

/* A table that has a name, or was truncated, is there even while it has no files. */
static bool find_out_if_new(struct cli *cli, struct given_table *table)
{
    struct yakjob_list description;
    if (!table_describe(cli, table, &description)) {
        return false;
    }
    const char *exists = yakjob_list_find(&description, "exists");
    table->is_new = exists != NULL && strcmp(exists, "false") == 0 &&
                    yakjob_list_find(&description, "name") == NULL &&
                    yakjob_list_find(&description, "truncated") == NULL &&
                    yakjob_list_find(&description, "error") == NULL;
    return true;
}

static bool resolve_name(struct cli *cli, const char *name, bool may_be_new,
                         struct given_table *table)
{
    *table = (struct given_table){0};
    enum yakjob_result result =
        may_be_new ? yakjob_reserve_table(cli->client, name, &table->number, &table->is_new)
                   : yakjob_find_table(cli->client, name, &table->number);
    if (result == YAKJOB_OK) {
        table_set_name(cli, table, name);
    }
    return cli_check(cli, result);
}

bool table_reserve(struct cli *cli, const char *text, struct given_table *table)
{
    return is_name(text) ? resolve_name(cli, text, true, table)
                         : parse_number(cli, text, table) && find_out_if_new(cli, table);
}

bool table_resolve(struct cli *cli, const char *text, struct given_table *table)
{
    return is_name(text) ? resolve_name(cli, text, false, table) : parse_number(cli, text, table);
}

bool table_find(struct cli *cli, const char *text, struct given_table *table)
{
    return table_resolve(cli, text, table) && (table->is_named || find_out_if_new(cli, table)) &&
           (!table->is_new ||
            cli_fail(cli, EXIT_FAILED, "there is no table %s; see yakjob tables", table->label));
}

void table_announce(const struct cli *cli, const struct given_table *table)
{
    if (table->is_new) {
        cli_say(cli,
                cli->option[OPT_DETACH] != NULL ? "the job will make table %s" : "made table %s",
                table->label);
    }
}

bool table_describe(struct cli *cli, const struct given_table *table,
                    struct yakjob_list *description)
{
    const struct yakjob_list *descriptions;
    size_t count;
    if (!cli_check(cli, yakjob_describe_tables(cli->client, &table->number, 1, 0, &descriptions,
                                               &count))) {
        return false;
    }
    *description = descriptions[0];
    return true;
}

bool table_columns(struct cli *cli, const struct given_table *table, struct schema *schema)
{
    struct yakjob_list description;
    if (!table_describe(cli, table, &description)) {
        return false;
    }
    const char *text = yakjob_list_find(&description, "columns");
    schema->is_created = yakjob_list_find(&description, "created") != NULL;
    struct error error;
    return text == NULL || schema_parse(schema, slice_of_text(text), &error) ||
           cli_fail(cli, EXIT_FAILED, "the columns of table %s cannot be read: %s", table->label,
                    error.message);
}
