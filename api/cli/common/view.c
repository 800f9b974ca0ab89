#include "api/cli/common/view.h"

#include "api/cli/common/row_key.h"
#include "api/formats/columns/row_writer.h"

static bool decide(struct cli *cli, const struct table *table)
{
    const struct schema *columns = &cli->columns;
    bool is_asked = cli->option[OPT_COLUMNS] != NULL;
    bool is_declared = columns->layout == SCHEMA_ROWS;
    bool wants_records = cli->option[OPT_RAW] != NULL || cli->option[OPT_VALUES] != NULL ||
                         (cli->exporter.keys_only && !is_declared);
    bool is_possible = row_writer_supports(columns, cli->exporter.format);
    cli->shows_columns = is_possible && !wants_records && command_takes(cli->command, OPT_COLUMNS);
    if (!is_asked || cli->shows_columns) {
        return true;
    }
    if (wants_records) {
        return cli_fail(cli, EXIT_USAGE,
                        "--columns does not go with --raw, --values or --keys-only");
    }
    return columns->count > 0
               ? cli_fail(cli, EXIT_USAGE, "--columns does not go with lines or YDF")
               : cli_fail(cli, EXIT_FAILED, "table %s has no known columns", table->label);
}

/* Records without their values are declared rows of the key columns alone. */
static void keep_key_columns(struct schema *columns)
{
    struct schema keys = {.layout = SCHEMA_ROWS};
    for (size_t i = 0; i < columns->count; i++) {
        const struct column *column = &columns->columns[i];
        if (column_is_key(column)) {
            schema_add_copy(&keys, column);
        }
    }
    schema_fini(columns);
    *columns = keys;
}

bool view_choose(struct cli *cli, const struct table *table)
{
    schema_fini(&cli->columns);
    if (!table_columns(cli, table, &cli->columns)) {
        return false;
    }
    if (cli->exporter.keys_only && cli->columns.layout == SCHEMA_ROWS) {
        keep_key_columns(&cli->columns);
    }
    return decide(cli, table);
}

static bool choose_forms(struct cli *cli, const struct table *table)
{
    bool as_json = cli->option[OPT_JSON] != NULL;
    cli->exporter.format = as_json ? FORMAT_JSONL : FORMAT_UNKNOWN;
    return cli_choose_forms(cli, table->number, as_json ? CELL_TEXT : CELL_ESCAPED);
}

bool view_records(struct cli *cli, struct table *table)
{
    return table_find(cli, cli->arguments[0], table) && choose_forms(cli, table);
}

bool view_target(struct cli *cli, struct table *table)
{
    return table_resolve(cli, cli->arguments[0], table) && choose_forms(cli, table);
}

bool view_table(struct cli *cli, struct table *table, struct yakjob_range *range)
{
    return view_records(cli, table) && view_choose(cli, table) && cli_range(cli, range);
}

bool view_take_key(struct cli *cli, size_t *at, struct yakjob_bytes *key)
{
    const char *const *words = (const char *const *)cli->arguments + *at;
    if (!row_key_applies(cli, words[0])) {
        (*at)++;
        return cli_key(cli, words[0], key);
    }
    size_t width = row_key_width(&cli->columns);
    if (width > cli->count - *at) {
        return cli_fail(cli, EXIT_USAGE,
                        "a key of this table takes %zu arguments, one for each key column", width);
    }
    *at += width;
    return row_key_parse(cli, words, width, key);
}
