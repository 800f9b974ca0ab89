/* Commands that read and write single records. */
#include <inttypes.h>
#include <unistd.h>

#include "api/cli/commands/commands.h"
#include "api/cli/common/print.h"
#include "api/cli/common/view.h"
#include "api/cli/formats/row_writer.h"
#include "api/common/base/text.h"

/* JSON has the key and the value; people get the value alone, or the key if `keys_only`. */
static void print_record(struct cli *cli, struct yakjob_bytes key, struct yakjob_bytes value)
{
    struct exporter *exporter = &cli->exporter;
    struct buffer out = {0};
    struct error unused;
    if (exporter->format == FORMAT_JSONL || exporter->keys_only) {
        exporter_add(exporter, cli_slice(key), cli_slice(value), &out, &unused);
    } else {
        export_for_people(exporter->value_form, cli_slice(value), &out);
        buffer_append_byte(&out, '\n');
    }
    print_buffer(&out);
}

/* Names the key by its arguments. */
static void complain_of_key(struct cli *cli, const struct given_table *table, size_t first,
                            size_t end)
{
    struct buffer words = {0};
    for (size_t i = first; i < end; i++) {
        buffer_printf(&words, "%s%s", i > first ? ", " : "", cli->arguments[i]);
    }
    cli_complain(cli, EXIT_NO, "table %s has no key \"%s\"", table->label,
                 text_show_line(buffer_slice(&words)).text);
    buffer_fini(&words);
}

/* Keys and values in turn. */
static bool print_rows(struct cli *cli, const struct slice_list *records)
{
    struct row_writer writer;
    row_writer_init(&writer, &cli->exporter, &cli->columns);
    bool aligns = cli->exporter.format == FORMAT_UNKNOWN && isatty(STDOUT_FILENO);
    for (size_t i = 0; aligns && i < records->count; i += 2) {
        row_writer_align(&writer, records->items[i], records->items[i + 1]);
    }
    struct buffer out = {0};
    row_writer_start(&writer, &out);
    struct error error;
    bool ok = true;
    for (size_t i = 0; ok && i < records->count; i += 2) {
        ok = row_writer_add(&writer, records->items[i], records->items[i + 1], &out, &error);
    }
    print_buffer(&out);
    row_writer_fini(&writer);
    return ok || cli_fail(cli, EXIT_FAILED, "%s", error.message);
}

/* Serves exists too. */
static bool look_up(struct cli *cli, bool prints_values)
{
    struct given_table table;
    struct slice_list rows = {0};
    bool ok = view_records(cli, &table) && view_choose(cli, &table);
    bool prints_keys =
        prints_values && (cli->shows_columns || cli->exporter.format == FORMAT_JSONL);
    for (size_t at = 1; ok && at < cli->count;) {
        size_t first = at;
        struct yakjob_bytes key;
        struct yakjob_bytes value;
        ok = view_take_key(cli, &at, &key) && (!prints_keys || view_find_stored_key(cli, &key)) &&
             cli_check(cli, yakjob_get(cli->client, table.number, key, &value));
        if (ok && !prints_values) {
            print_result(cli, "exists", value.data != NULL ? "true" : "false");
            cli->status = value.data != NULL ? cli->status : EXIT_NO;
        } else if (ok && value.data == NULL) {
            complain_of_key(cli, &table, first, at);
        } else if (ok && cli->shows_columns) {
            slice_list_add(&rows, cli_slice(key));
            slice_list_add(&rows, cli_slice(value));
        } else if (ok) {
            print_record(cli, key, value);
        }
    }
    ok = ok && (rows.count == 0 || print_rows(cli, &rows));
    slice_list_fini(&rows);
    return ok;
}

bool run_get(struct cli *cli)
{
    return look_up(cli, true);
}

bool run_exists(struct cli *cli)
{
    return look_up(cli, false);
}

bool run_count(struct cli *cli)
{
    struct given_table table;
    struct yakjob_range range;
    struct cli_list options = {0};
    uint64_t count;
    bool ok =
        view_table(cli, &table, &range) && cli_add_filters(cli, &options) &&
        cli_check(cli, yakjob_count(cli->client, table.number, &range, &options.list, &count));
    if (ok) {
        print_result(cli, "count", "%" PRIu64, count);
    }
    cli_list_fini(&options);
    return ok;
}

bool run_splits(struct cli *cli)
{
    struct given_table table;
    struct yakjob_range range;
    uint64_t parts;
    struct yakjob_list keys;
    if (!cli_number(cli, "the number of parts", cli->arguments[1], UINT32_MAX, &parts) ||
        !view_table(cli, &table, &range) ||
        !cli_check(
            cli, yakjob_split_points(cli->client, table.number, &range, (uint32_t)parts, &keys))) {
        return false;
    }
    cli->exporter.keys_only = true;
    for (size_t i = 0; i < keys.count; i++) {
        print_record(cli, keys.items[i], (struct yakjob_bytes){0});
    }
    return true;
}

/* Adds the arguments from `at` up to `end`: keys, or keys and values in turn. */
static bool add_items(struct cli *cli, size_t at, size_t end, bool with_values,
                      struct cli_list *list)
{
    while (at < end) {
        struct yakjob_bytes item;
        if (!view_take_key(cli, &at, &item)) {
            return false;
        }
        if (item.len == 0) {
            return cli_fail(cli, EXIT_USAGE, "a key cannot be empty");
        }
        cli_list_add(list, cli_slice(item));
        if (with_values) {
            if (!cli_value(cli, cli->arguments[at++], &item)) {
                return false;
            }
            cli_list_add(list, cli_slice(item));
        }
    }
    return true;
}

/* Only a delete takes an argument for each key column; a put's key is one, as its value is. */
static bool write_items(struct cli *cli, bool puts)
{
    struct given_table table;
    struct cli_list items = {0};
    bool ok =
        (puts ? view_target(cli, &table) : view_records(cli, &table) && view_choose(cli, &table)) &&
        add_items(cli, 1, cli->count, puts, &items) &&
        cli_check(cli, (puts ? yakjob_put : yakjob_delete)(cli->client, table.number, &items.list,
                                                           cli_write_flags(cli)));
    cli_list_fini(&items);
    return ok;
}

bool run_put(struct cli *cli)
{
    return cli->count % 2 == 1 ? write_items(cli, true)
                               : cli_fail(cli, EXIT_USAGE, "the last key has no value");
}

bool run_delete(struct cli *cli)
{
    return write_items(cli, false);
}

bool run_delete_range(struct cli *cli)
{
    struct given_table table;
    struct yakjob_range range;
    return view_table(cli, &table, &range) &&
           (range.start.len > 0 || range.end.len > 0 || range.limit > 0 ||
            cli->option[OPT_ALL] != NULL ||
            cli_fail(cli, EXIT_USAGE,
                     "give --start, --end or --limit, or --all for every record")) &&
           cli_check(cli,
                     yakjob_delete_range(cli->client, table.number, &range, cli_write_flags(cli)));
}

/* Takes "put TABLE KEY VALUE" or "delete TABLE KEY" off the arguments. */
static bool add_group(struct cli *cli, size_t *at, struct cli_list *frames)
{
    char **words = cli->arguments + *at;
    bool puts = strcmp(words[0], "put") == 0;
    *at += puts ? 4 : 3;
    if ((!puts && strcmp(words[0], "delete") != 0) || *at > cli->count) {
        return cli_fail(cli, EXIT_USAGE, "usage: yakjob write %s", cli->command->arguments);
    }
    struct given_table table;
    if (!(puts ? table_resolve : table_find)(cli, words[1], &table) ||
        !cli_choose_forms(cli, table.number, BYTE_FORM_ESCAPED)) {
        return false;
    }
    uint32_t header[] = {table.number, 1, puts ? YAKJOB_GROUP_PUT : YAKJOB_GROUP_DELETE};
    cli_list_add(frames, slice_of(header, 9));
    return add_items(cli, *at - (puts ? 2 : 1), *at, puts, frames);
}

bool run_write(struct cli *cli)
{
    struct cli_list frames = {0};
    bool ok = true;
    for (size_t at = 0; ok && at < cli->count;) {
        ok = add_group(cli, &at, &frames);
    }
    uint8_t flags = (uint8_t)cli_write_flags(cli);
    struct yakjob_list response;
    ok = ok &&
         cli_check(cli, yakjob_request(cli->client, YAKJOB_WRITE_TABLES,
                                       (struct yakjob_bytes){&flags, 1}, &frames.list, &response));
    cli_list_fini(&frames);
    return ok;
}

bool run_swap(struct cli *cli)
{
    bool deletes = cli->option[OPT_DELETE] != NULL;
    if (deletes == (cli->count == 3)) {
        return cli_fail(cli, EXIT_USAGE, "give either a new value or --delete");
    }
    struct given_table table;
    struct yakjob_bytes key;
    struct yakjob_bytes expected;
    struct yakjob_bytes value;
    bool swapped;
    if (!view_target(cli, &table) || !cli_key(cli, cli->arguments[1], &key) ||
        !cli_value(cli, cli->option[OPT_EXPECT], &expected) ||
        !cli_value(cli, cli->arguments[2], &value) ||
        !cli_check(cli, yakjob_compare_and_swap(cli->client, table.number, key,
                                                cli->option[OPT_EXPECT] != NULL ? &expected : NULL,
                                                deletes ? NULL : &value, cli_write_flags(cli),
                                                &swapped))) {
        return false;
    }
    print_result(cli, "swapped", swapped ? "true" : "false");
    cli->status = swapped ? 0 : EXIT_NO;
    return true;
}

bool run_increment(struct cli *cli)
{
    struct given_table table;
    struct yakjob_bytes key;
    struct yakjob_bytes amount;
    if (!view_target(cli, &table) || !cli_key(cli, cli->arguments[1], &key)) {
        return false;
    }
    cli->exporter.value_form = BYTE_FORM_I64;
    int64_t sum;
    if (!cli_value(cli, cli->count == 3 ? cli->arguments[2] : "1", &amount) ||
        !cli_check(cli,
                   yakjob_increment(cli->client, table.number, key, (int64_t)load_u64(amount.data),
                                    cli_write_flags(cli), &sum))) {
        return false;
    }
    print_result(cli, "value", "%" PRId64, sum);
    return true;
}
