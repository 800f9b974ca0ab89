#include "api/cli/common/view.h"

#include "api/cli/formats/row_writer.h"
#include "api/common/records/row.h"

/* `table` is NULL for a result. */
static bool decide(struct cli *cli, const struct given_table *table)
{
    const struct schema *columns = &cli->columns;
    bool is_asked = cli->option[OPT_COLUMNS] != NULL;
    bool is_declared = schema_declares_keys(columns);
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
    if (columns->count > 0) {
        return cli_fail(cli, EXIT_USAGE, "--columns does not go with lines or YDF");
    }
    return table != NULL ? cli_fail(cli, EXIT_FAILED, "table %s has no known columns", table->label)
                         : cli_fail(cli, EXIT_FAILED, "the mapper declares no columns");
}

/* Records without their values are declared rows of the key columns alone. */
static void keep_key_columns(struct schema *columns)
{
    struct schema keys = {.layout = SCHEMA_ROWS};
    schema_copy_keys(&keys, columns);
    schema_fini(columns);
    *columns = keys;
}

bool view_take_columns(struct cli *cli, const struct given_table *table)
{
    cli->viewed = table->number;
    schema_fini(&cli->columns);
    return table_columns(cli, table, &cli->columns);
}

bool view_choose_for_result(struct cli *cli, const char *columns)
{
    struct error error;
    schema_fini(&cli->columns);
    return (schema_parse(&cli->columns, slice_of_text(columns), &error) ||
            cli_fail(cli, EXIT_FAILED, "%s", error.message)) &&
           decide(cli, NULL);
}

bool view_choose(struct cli *cli, const struct given_table *table)
{
    if (!view_take_columns(cli, table)) {
        return false;
    }
    if (cli->exporter.keys_only && schema_declares_keys(&cli->columns)) {
        keep_key_columns(&cli->columns);
    }
    return decide(cli, table);
}

static bool choose_forms(struct cli *cli, const struct given_table *table)
{
    bool as_json = cli->option[OPT_JSON] != NULL;
    cli->exporter.format = as_json ? FORMAT_JSONL : FORMAT_UNKNOWN;
    return cli_choose_forms(cli, table->number, as_json ? BYTE_FORM_TEXT : BYTE_FORM_ESCAPED);
}

bool view_records(struct cli *cli, struct given_table *table)
{
    return table_find(cli, cli->arguments[0], table) && choose_forms(cli, table);
}

bool view_target(struct cli *cli, struct given_table *table)
{
    return table_resolve(cli, cli->arguments[0], table) && choose_forms(cli, table);
}

bool view_table(struct cli *cli, struct given_table *table, struct yakjob_range *range)
{
    return view_records(cli, table) && view_choose(cli, table) && cli_range(cli, range);
}

/* The key column at that place among those of declared rows or of Tarantool's tuples, or NULL. */
static const struct column *key_column(const struct cli *cli, size_t place)
{
    const struct schema *table = &cli->columns;
    bool has_parts = schema_declares_keys(table) || table->layout == SCHEMA_TARANTOOL;
    for (size_t i = 0; has_parts && i < table->count; i++) {
        if (column_is_key(&table->columns[i]) && place-- == 0) {
            return &table->columns[i];
        }
    }
    return NULL;
}

/* The server itself reads the escapes in a value of bytes. */
static bool is_bytes_column(const struct cli *cli, size_t place)
{
    const struct column *column = key_column(cli, place);
    return column != NULL && column->type == COLUMN_BYTES && cli->option[OPT_RAW] == NULL &&
           cli->option[OPT_KEYS] == NULL;
}

/* 0 where an argument is the bytes of a key, or the whole of its value. */
static size_t count_key_words(const struct cli *cli, const char *first)
{
    bool is_stored = strncmp(first, "\\x01", 4) == 0 || strncmp(first, "\\x02", 4) == 0;
    if (cli->option[OPT_RAW] != NULL || cli->option[OPT_KEYS] != NULL ||
        (is_stored && schema_declares_keys(&cli->columns) && !is_bytes_column(cli, 0))) {
        return 0;
    }
    size_t count = 0;
    while (key_column(cli, count) != NULL) {
        count++;
    }
    return count;
}

static bool is_tarantool_key(const struct cli *cli, const char *first)
{
    return cli->columns.layout == SCHEMA_TARANTOOL && count_key_words(cli, first) > 0;
}

static bool ask_for_stored_key(struct cli *cli, struct yakjob_bytes *key)
{
    struct yakjob_bytes frames[] = {{&cli->viewed, sizeof cli->viewed}, *key};
    struct yakjob_list stored;
    if (!cli_check(cli, yakjob_request(cli->client, YAKJOB_STORED_KEYS, (struct yakjob_bytes){0},
                                       &(struct yakjob_list){frames, COUNT_OF(frames)}, &stored))) {
        return false;
    }
    *key = cli_keep(cli, stored.count > 0 ? cli_slice(stored.items[0]) : slice_of(NULL, 0));
    return true;
}

/* The server takes the values of several key columns with a NUL between them. */
static bool join_words(struct cli *cli, char *const *words, size_t count, struct yakjob_bytes *key)
{
    struct buffer joined = {0};
    bool ok = true;
    for (size_t i = 0; ok && i < count; i++) {
        *key = yakjob_text(words[i]);
        ok = (is_bytes_column(cli, i) || cli_key(cli, words[i], key)) &&
             (i + 1 == count || !slice_contains(cli_slice(*key), slice_of("", 1)) ||
              cli_fail(cli, EXIT_USAGE, "\"%s\" has a NUL; give the key as scan --raw shows it",
                       words[i]));
        buffer_append(&joined, slice_of("", i > 0));
        buffer_append(&joined, cli_slice(*key));
    }
    *key = cli_keep(cli, buffer_slice(&joined));
    buffer_fini(&joined);
    /* No other request takes the values of a key of Tarantool's. */
    return ok && (!is_tarantool_key(cli, words[0]) || ask_for_stored_key(cli, key));
}

bool view_take_bound(struct cli *cli, enum option_id option, struct yakjob_bytes *bound)
{
    const struct slice_list *given = &cli->values[option];
    if (given->count > 1 && (key_column(cli, given->count - 1) == NULL ||
                             count_key_words(cli, given->items[0].data) == 0)) {
        return cli_fail(cli, EXIT_USAGE, "--%s may be given once for each key column, and no more",
                        cli_options[option].name);
    }
    char **words = memory_new(given->count + 1, sizeof *words);
    for (size_t i = 0; i < given->count; i++) {
        words[i] = (char *)given->items[i].data;
    }
    bool ok = given->count == 0 || join_words(cli, words, given->count, bound);
    /* The start of a string lacks the two zeros that end it. */
    if (ok && option == OPT_PREFIX && given->count > 0 && is_tarantool_key(cli, words[0]) &&
        column_type_is_string(key_column(cli, given->count - 1)->type)) {
        bound->len -= 2;
    }
    free(words);
    return ok;
}

bool view_find_stored_key(struct cli *cli, struct yakjob_bytes *key)
{
    return cli->columns.layout == SCHEMA_TARANTOOL || ask_for_stored_key(cli, key);
}

bool view_is_null_word(const struct cli *cli, struct slice text)
{
    bool is_null = false;
    for (size_t i = 0; i < cli->values[OPT_NULL].count; i++) {
        is_null |= slice_equal(cli->values[OPT_NULL].items[i], text);
    }
    return is_null;
}

bool view_take_key(struct cli *cli, size_t *at, struct yakjob_bytes *key)
{
    char **words = cli->arguments + *at;
    size_t count = count_key_words(cli, words[0]);
    if (count > cli->count - *at) {
        return cli_fail(cli, EXIT_USAGE,
                        "a key of this table takes %zu arguments, one for each key column", count);
    }
    for (size_t i = 0; i < count && schema_declares_keys(&cli->columns); i++) {
        static char null[] = {ROW_KEY_NULL, '\0'};
        words[i] = view_is_null_word(cli, slice_of_text(words[i])) ? null : words[i];
    }
    *at += MAX(count, 1);
    /* No other request takes an empty key, which here is a null or an empty text. */
    return join_words(cli, words, MAX(count, 1), key) &&
           (count == 0 || key->len > 0 || ask_for_stored_key(cli, key));
}
