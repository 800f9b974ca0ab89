#include "api/cli/common/row_key.h"

#include "api/formats/columns/date.h"
#include "api/records/row.h"

size_t row_key_width(const struct schema *columns)
{
    size_t width = 0;
    for (size_t i = 0; i < columns->count; i++) {
        width += column_is_key(&columns->columns[i]);
    }
    return width;
}

bool row_key_applies(const struct cli *cli, const char *word)
{
    return cli->columns.layout == SCHEMA_ROWS && row_key_width(&cli->columns) > 0 &&
           cli->option[OPT_RAW] == NULL && cli->option[OPT_KEYS] == NULL &&
           strncmp(word, "\\x01", 4) != 0 && strncmp(word, "\\x02", 4) != 0;
}

/* The key column must exist. */
static const struct column *key_column(const struct schema *columns, size_t index)
{
    const struct column *column = columns->columns;
    while (!column_is_key(column) || index-- > 0) {
        column++;
    }
    return column;
}

/* An empty word is a null, except for text. */
static bool parse_cell(enum column_type type, struct slice word, struct buffer *scratch,
                       struct cell *cell, struct error *error)
{
    *cell = (struct cell){.type = type, .is_null = word.len == 0 && type != COLUMN_TEXT};
    if (cell->is_null) {
        return true;
    }
    if (type == COLUMN_TEXT) {
        return cell_parse(CELL_ESCAPED, word, scratch, &cell->text, error);
    }
    if (type == COLUMN_TIME) {
        return date_read(word, false, &cell->i64) ||
               fail(error, "\"%s\" is not a time such as 2024-02-29T13:05:00Z", word.data);
    }
    struct slice bytes;
    if (!cell_parse(type == COLUMN_I64 ? CELL_I64 : CELL_F64, word, scratch, &bytes, error)) {
        return false;
    }
    memcpy(&cell->i64, bytes.data, sizeof cell->i64);
    memcpy(&cell->f64, bytes.data, sizeof cell->f64);
    return true;
}

bool row_key_parse(struct cli *cli, const char *const *words, size_t count,
                   struct yakjob_bytes *key)
{
    struct buffer bytes = {0};
    struct buffer scratch = {0};
    bool ok = true;
    for (size_t i = 0; ok && i < count; i++) {
        struct column column = *key_column(&cli->columns, i);
        struct cell cell;
        struct error error;
        ok = parse_cell(column.type, slice_of_text(words[i]), &scratch, &cell, &error) ||
             cli_fail(cli, EXIT_USAGE, "key column \"%s\": %s", column.name.data, error.message);
        if (ok) {
            struct schema alone = {.layout = SCHEMA_ROWS, .columns = &column, .count = 1};
            row_encode_key(&alone, &cell, &bytes);
        }
    }
    *key = cli_keep(cli, buffer_slice(&bytes));
    buffer_fini(&bytes);
    buffer_fini(&scratch);
    return ok;
}

bool row_key_parse_prefix(struct cli *cli, const char *word, struct yakjob_bytes *prefix)
{
    if (!row_key_parse(cli, &word, 1, prefix)) {
        return false;
    }
    /* A text ends with two bytes that mark its end. */
    prefix->len -= key_column(&cli->columns, 0)->type == COLUMN_TEXT ? 2 : 0;
    return true;
}
