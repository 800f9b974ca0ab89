#include "api/cli/common/table.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>

#include "api/base/text.h"

struct table table_of_number(uint32_t number)
{
    struct table table = {.number = number};
    snprintf(table.label, sizeof table.label, "%" PRIu32, number);
    return table;
}

void table_set_name(struct cli *cli, struct table *table, const char *name)
{
    slice_list_add(&cli->table_names, slice_of_text(table_of_number(table->number).label));
    slice_list_add(&cli->table_names, slice_of_text(name));
    snprintf(table->label, sizeof table->label, "%s", name);
    table->is_named = true;
}

static bool parse_number(struct cli *cli, const char *text, struct table *table)
{
    uint64_t number = 0;
    bool ok = text_parse_u64(slice_of_text(text), UINT32_MAX, &number);
    *table = table_of_number((uint32_t)number);
    return ok || cli_fail(cli, EXIT_USAGE,
                          "the table is \"%s\"; it must be a number from 0 to %" PRIu32
                          ", or a name that starts with a letter",
                          text, UINT32_MAX);
}

static bool resolve(struct cli *cli, const char *text, bool may_be_new, struct table *table)
{
    if (!isalpha((unsigned char)text[0])) {
        return parse_number(cli, text, table);
    }
    *table = (struct table){0};
    if (!cli_need_catalog(cli, "names of tables")) {
        return false;
    }
    enum yakjob_result result =
        may_be_new ? yakjob_reserve_table(cli->client, text, &table->number, &table->is_new)
                   : yakjob_find_table(cli->client, text, &table->number);
    if (result == YAKJOB_OK) {
        table_set_name(cli, table, text);
    }
    return cli_check(cli, result);
}

bool table_find(struct cli *cli, const char *text, struct table *table)
{
    return resolve(cli, text, false, table);
}

bool table_reserve(struct cli *cli, const char *text, struct table *table)
{
    return resolve(cli, text, true, table);
}

bool table_check_exists(struct cli *cli, const struct table *table)
{
    if (table->is_named) {
        return true;
    }
    struct yakjob_list info;
    if (!cli_check(cli, yakjob_table_info(cli->client, table->number, &info))) {
        return false;
    }
    const char *exists = yakjob_list_find(&info, "Exists");
    return exists == NULL || strcmp(exists, "true") == 0 ||
           cli_fail(cli, EXIT_FAILED, "there is no table %s; see yakjob tables", table->label);
}

void table_announce(const struct cli *cli, const struct table *table)
{
    if (table->is_new) {
        cli_say(cli,
                cli->option[OPT_DETACH] != NULL ? "the job will make table %s" : "made table %s",
                table->label);
    }
}

bool table_describe(struct cli *cli, const struct table *table, struct yakjob_list *description)
{
    *description = (struct yakjob_list){0};
    bool has_catalog;
    bool ok = cli_has_catalog(cli, &has_catalog);
    if (!ok || !has_catalog) {
        return ok;
    }
    const struct yakjob_list *descriptions;
    size_t count;
    if (!cli_check(cli, yakjob_describe_tables(cli->client, &table->number, 1, 0, &descriptions,
                                               &count))) {
        return false;
    }
    *description = descriptions[0];
    return true;
}

bool table_columns(struct cli *cli, const struct table *table, struct schema *schema)
{
    struct yakjob_list description;
    if (!table_describe(cli, table, &description)) {
        return false;
    }
    const char *text = yakjob_list_find(&description, "columns");
    struct error error;
    return text == NULL || schema_parse(schema, slice_of_text(text), &error) ||
           cli_fail(cli, EXIT_FAILED, "the columns of table %s cannot be read: %s", table->label,
                    error.message);
}
