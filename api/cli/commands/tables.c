/* Commands for whole tables. */
#include <ctype.h>
#include <inttypes.h>

#include "api/cli/commands/commands.h"
#include "api/cli/common/grid.h"
#include "api/cli/common/print.h"
#include "api/cli/common/view.h"

enum {
    /* Of a table's columns, in the list of tables. */
    MOST_COLUMN_BYTES = 80
};

/* Adds what a description says beyond the table info. */
static void add_description(struct cli_list *fields, const struct yakjob_list *description)
{
    static const char *const names[] = {"name",     "rows",   "rows_estimate", "changed_ms", "job",
                                        "job_type", "mapper", "error",         "columns"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        cli_list_add_option(fields, names[i], yakjob_list_find(description, names[i]));
    }
}

/* The description may not be the client's. */
static bool print_table(struct cli *cli, uint32_t table, const struct yakjob_list *description)
{
    struct yakjob_list info;
    if (!cli_check(cli, yakjob_table_info(cli->client, table, &info))) {
        return false;
    }
    struct cli_list fields = {0};
    cli_list_add_all(&fields, &info);
    add_description(&fields, description);
    print_fields(cli, &fields.list);
    cli_list_fini(&fields);
    return true;
}

bool tables_print_info(struct cli *cli)
{
    struct given_table table;
    struct yakjob_list description;
    if (!table_find(cli, cli->arguments[0], &table) || !table_describe(cli, &table, &description)) {
        return false;
    }
    struct cli_list kept = {0};
    cli_list_add_all(&kept, &description);
    bool ok = print_table(cli, table.number, &kept.list);
    cli_list_fini(&kept);
    return ok;
}

static const char *text_of(const struct yakjob_list *description, const char *name,
                           const char *otherwise)
{
    const char *text = yakjob_list_find(description, name);
    return text != NULL ? text : otherwise;
}

static void add_columns(struct grid *grid, const struct yakjob_list *description)
{
    struct schema columns = {0};
    struct error ignored;
    schema_parse(&columns, slice_of_text(text_of(description, "columns", "")), &ignored);
    size_t count = columns.count;
    struct buffer names = {0};
    size_t shown = 0;
    for (; shown < count && names.len + columns.columns[shown].name.len <= MOST_COLUMN_BYTES;
         shown++) {
        const struct column *column = &columns.columns[shown];
        buffer_printf(&names, "%s%s %s", shown > 0 ? ", " : "", column->name.data,
                      column_show_type(column).text);
    }
    if (shown < count) {
        buffer_printf(&names, "%s... (%zu)", shown > 0 ? ", " : "", count);
    }
    grid_add(grid, "%s", text_of(description, "error", count > 0 ? buffer_text(&names) : "-"));
    buffer_fini(&names);
    schema_fini(&columns);
}

static void add_row(struct grid *grid, const struct yakjob_list *description)
{
    grid_add(grid, "%s", text_of(description, "table", "-"));
    grid_add(grid, "%s", amount_of(strtod(text_of(description, "bytes", "0"), NULL)).text);
    grid_add(grid, "%s", text_of(description, "merge", "-"));
    grid_add(grid, "%s", text_of(description, "name", "-"));
    const char *estimate = yakjob_list_find(description, "rows_estimate");
    grid_add(grid, "%s%s", estimate != NULL ? "~" : "",
             estimate != NULL ? estimate : text_of(description, "rows", "-"));
    grid_add_date(grid, yakjob_list_find(description, "changed_ms"));
    grid_add(grid, "%s %s", text_of(description, "job", "-"),
             text_of(description, "mapper", text_of(description, "job_type", "")));
    add_columns(grid, description);
}

/* Copies of the descriptions of all tables. */
struct listing {
    struct cli_list *tables;
    size_t count;
};

static bool list_described(struct cli *cli, struct listing *listing)
{
    const struct yakjob_list *descriptions;
    size_t count;
    if (!cli_check(cli, yakjob_describe_tables(cli->client, NULL, 0, YAKJOB_DESCRIBE_COUNT,
                                               &descriptions, &count))) {
        return false;
    }
    *listing = (struct listing){memory_new(count, sizeof *listing->tables), count};
    for (size_t i = 0; i < count; i++) {
        cli_list_add_all(&listing->tables[i], &descriptions[i]);
    }
    return true;
}

bool run_tables(struct cli *cli)
{
    static const struct grid_column columns[] = {
        {"TABLE", 10}, {"BYTES", 9},    {"OPERATOR", -1}, {"NAME", -1},
        {"ROWS", 1},   {"CHANGED", -1}, {"JOB", -1},      {"COLUMNS", -1},
    };
    struct grid grid = {.columns = columns, .count = COUNT_OF(columns)};
    struct listing listing = {0};
    bool as_json = cli->option[OPT_JSON] != NULL;
    bool ok = list_described(cli, &listing);
    for (size_t i = 0; i < listing.count; i++) {
        const struct yakjob_list *description = &listing.tables[i].list;
        if (ok && as_json) {
            uint32_t table = (uint32_t)strtoul(text_of(description, "table", "0"), NULL, 10);
            ok = print_table(cli, table, description);
        } else if (ok) {
            add_row(&grid, description);
        }
        cli_list_fini(&listing.tables[i]);
    }
    if (ok && !as_json) {
        grid_print(&grid);
    }
    free(listing.tables);
    grid_fini(&grid);
    return ok;
}

bool run_create(struct cli *cli)
{
    const char *name = cli->arguments[0];
    struct given_table table = table_of_number(0);
    bool is_name = isalpha((unsigned char)name[0]);
    bool ok = (is_name || table_resolve(cli, name, &table)) &&
              cli_check(cli, yakjob_create_table(cli->client, is_name ? name : NULL,
                                                 cli->arguments[1], &table.number));
    if (ok) {
        cli_say(cli, "made table %s", name);
    }
    return ok;
}

bool run_open(struct cli *cli)
{
    struct cli_list options = {0};
    bool ok = true;
    for (size_t i = 1; ok && i < cli->count; i++) {
        ok = cli_list_add_pair(cli, &options, cli->arguments[i]);
    }
    struct given_table table;
    ok = ok && table_reserve(cli, cli->arguments[0], &table) &&
         cli_check(cli, yakjob_open_table(cli->client, table.number, &options.list));
    if (ok) {
        table_announce(cli, &table);
    }
    cli_list_fini(&options);
    return ok;
}

bool run_close(struct cli *cli)
{
    struct given_table table;
    return table_find(cli, cli->arguments[0], &table) &&
           cli_check(cli, yakjob_close_table(cli->client, table.number));
}

bool run_compact(struct cli *cli)
{
    struct given_table table;
    struct yakjob_range range;
    return view_table(cli, &table, &range) &&
           cli_check(cli, yakjob_compact(cli->client, table.number, &range));
}

bool run_truncate(struct cli *cli)
{
    struct given_table table;
    return table_find(cli, cli->arguments[0], &table) &&
           cli_check(cli, yakjob_truncate(cli->client, table.number));
}

bool run_rename(struct cli *cli)
{
    struct given_table table;
    /* An unset shell variable is not to take a name away. */
    if (cli->arguments[1][0] == '\0') {
        return cli_fail(cli, EXIT_USAGE, "the new name is empty");
    }
    return table_find(cli, cli->arguments[0], &table) &&
           cli_check(cli, yakjob_rename_table_from(cli->client, table.number,
                                                   table_given_name(&table), cli->arguments[1]));
}

bool run_drop(struct cli *cli)
{
    struct given_table table;
    return table_resolve(cli, cli->arguments[0], &table) &&
           cli_check(cli, yakjob_drop_table(cli->client, table.number, table_given_name(&table)));
}
