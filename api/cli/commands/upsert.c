/* `yakjob upsert`: writes rows that are given as NAME=VALUE, or as JSON on standard input. */
#include <unistd.h>

#include "api/cli/commands/commands.h"
#include "api/cli/common/view.h"
#include "api/common/records/json_members.h"
#include "api/common/records/numeral.h"

struct upsert {
    struct cli *cli;
    /* The cells of all rows, in their order, and the rows, which so far only count them. */
    struct buffer cells;
    struct buffer rows;
    struct arena texts;
};

/* NULL if the table leaves the type open, so that the cell's own counts. */
static const struct column *find_typed(const struct schema *table, struct slice name)
{
    const struct column *column =
        (table->layout == SCHEMA_JSON ? schema_find : schema_find_any_case)(table, name);
    return column != NULL && column->trait != COLUMN_EMPTY ? column : NULL;
}

static struct yakjob_cell guess_cell(struct slice text)
{
    struct numeral number = numeral_read(text);
    if (number.kind != NUMERAL_TEXT) {
        return (struct yakjob_cell){.kind = number.kind == NUMERAL_REAL ? YAKJOB_F64 : YAKJOB_I64,
                                    .i64 = number.integer,
                                    .f64 = number.real};
    }
    bool is_bool = slice_is(text, "true") || slice_is(text, "false");
    return (struct yakjob_cell){.kind = is_bool ? YAKJOB_BOOL : YAKJOB_TEXT,
                                .i64 = slice_is(text, "true"),
                                .text = cli_bytes(text)};
}

static void add_cell(struct upsert *upsert, struct slice name, struct yakjob_cell cell)
{
    char *copy = memset(arena_take(&upsert->texts, name.len + 1), 0, name.len + 1);
    cell.name = memcpy(copy, name.data, name.len);
    cell.text = cli_bytes(arena_copy(&upsert->texts, cli_slice(cell.text)));
    buffer_append(&upsert->cells, slice_of(&cell, sizeof cell));
}

static void end_row(struct upsert *upsert, size_t count)
{
    buffer_append(&upsert->rows,
                  slice_of(&(struct yakjob_row){.count = count}, sizeof(struct yakjob_row)));
}

static bool add_argument(struct upsert *upsert, const char *argument)
{
    struct cli *cli = upsert->cli;
    struct slice text = slice_of_text(argument);
    struct slice name = slice_cut(&text, '=');
    if (name.len == 0 || name.len == strlen(argument)) {
        return cli_fail(cli, EXIT_USAGE, "\"%s\" must be NAME=VALUE", argument);
    }
    const struct column *column = find_typed(&cli->columns, name);
    enum column_type type = column != NULL ? column->type : COLUMN_TEXT;
    bool is_string = column != NULL && (type == COLUMN_TEXT || type == COLUMN_BYTES);
    struct yakjob_cell cell = {.kind = YAKJOB_JSON, .text = cli_bytes(text_trim(text))};
    if (view_is_null_word(cli, text) || (text.len == 0 && !is_string)) {
        cell.kind = YAKJOB_NULL;
    } else if (type != COLUMN_JSON) {
        cell.kind = type == COLUMN_BYTES ? YAKJOB_BYTES : YAKJOB_TEXT;
        if (!cli_value(cli, text.data, &cell.text)) {
            return false;
        }
        cell = column != NULL ? cell : guess_cell(cli_slice(cell.text));
    }
    add_cell(upsert, name, cell);
    return true;
}

static bool add_arguments(struct upsert *upsert)
{
    bool ok = true;
    for (size_t i = 1; ok && i < upsert->cli->count; i++) {
        ok = add_argument(upsert, upsert->cli->arguments[i]);
    }
    end_row(upsert, upsert->cli->count - 1);
    return ok;
}

static bool add_objects(struct upsert *upsert, struct error *error)
{
    struct import_spec spec = {.format = FORMAT_JSONL,
                               .numbers_rows = true,
                               .skips_survey = true,
                               .interrupt = &cli_interrupted};
    struct importer *importer = importer_new(stdin, &spec, error);
    struct json_members object = {0};
    struct import_record record;
    bool ok = importer != NULL;
    for (bool found; ok && (ok = importer_next(importer, &record, &found, error)) && found;) {
        json_members_read(&object, record.value);
        for (size_t i = 0; ok && i < object.count; i++) {
            const struct json_member *member = &object.items[i];
            ok = !slice_contains(member->name, slice_of("", 1)) ||
                 fail(error, "%s has a name with a NUL", importer_place(importer).text);
            enum yakjob_kind kind = member->kind == MEMBER_NULL ? YAKJOB_NULL : YAKJOB_JSON;
            add_cell(upsert, member->name,
                     (struct yakjob_cell){.kind = kind, .text = cli_bytes(member->source)});
        }
        ok = ok && (object.count > 0 || fail(error, "%s is empty", importer_place(importer).text));
        end_row(upsert, object.count);
    }
    json_members_fini(&object);
    importer_free(importer);
    return ok;
}

static bool add_input(struct upsert *upsert)
{
    struct cli *cli = upsert->cli;
    if (isatty(STDIN_FILENO) || cli->option[OPT_NULL] != NULL) {
        return cli_fail(cli, EXIT_USAGE,
                        "give NAME=VALUE arguments, or else pipe in JSON Lines, without --null");
    }
    struct error error;
    return add_objects(upsert, &error) ||
           cli_fail(cli, EXIT_FAILED, "standard input: %s; nothing was written", error.message);
}

static bool send_rows(struct upsert *upsert, const struct given_table *table)
{
    struct cli *cli = upsert->cli;
    struct yakjob_row *rows = (void *)upsert->rows.data;
    size_t count = upsert->rows.len / sizeof *rows;
    const struct yakjob_cell *next = (void *)upsert->cells.data;
    for (size_t i = 0; i < count; next += rows[i++].count) {
        rows[i].cells = next;
    }
    return cli_check(cli,
                     yakjob_upsert(cli->client, table->number, rows, count, cli_write_flags(cli)));
}

bool run_upsert(struct cli *cli)
{
    struct given_table table;
    struct upsert upsert = {.cli = cli};
    bool ok = table_find(cli, cli->arguments[0], &table) &&
              table_columns(cli, &table, &cli->columns) &&
              (cli->count > 1 ? add_arguments : add_input)(&upsert) && send_rows(&upsert, &table);
    buffer_fini(&upsert.cells);
    buffer_fini(&upsert.rows);
    arena_fini(&upsert.texts);
    return ok;
}
