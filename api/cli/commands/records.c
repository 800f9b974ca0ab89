/* Commands that read and write single records. */
#include <inttypes.h>

#include "api/base/text.h"
#include "api/cli/commands/commands.h"
#include "api/cli/common/print.h"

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

/* Serves exists too. */
static bool look_up(struct cli *cli, bool prints_values)
{
    uint32_t table;
    struct yakjob_range unused;
    bool ok = cli_table_and_range(cli, &table, &unused);
    for (size_t i = 1; ok && i < cli->count; i++) {
        struct yakjob_bytes key;
        struct yakjob_bytes value;
        ok = cli_key(cli, cli->arguments[i], &key) &&
             cli_check(cli, yakjob_get(cli->client, table, key, &value));
        if (ok && !prints_values) {
            print_result(cli, "exists", value.data != NULL ? "true" : "false");
            cli->status = value.data != NULL ? cli->status : EXIT_NO;
        } else if (ok && value.data == NULL) {
            cli_complain(cli, EXIT_NO, "table %" PRIu32 " has no key \"%s\"", table,
                         text_show(cli_slice(key)).text);
        } else if (ok) {
            print_record(cli, key, value);
        }
    }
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
    uint32_t table;
    struct yakjob_range range;
    struct cli_list options = {0};
    uint64_t count;
    bool ok = cli_table_and_range(cli, &table, &range) && cli_add_filters(cli, &options) &&
              cli_check(cli, yakjob_count(cli->client, table, &range, &options.list, &count));
    if (ok) {
        print_result(cli, "count", "%" PRIu64, count);
    }
    cli_list_fini(&options);
    return ok;
}

bool run_splits(struct cli *cli)
{
    uint32_t table;
    struct yakjob_range range;
    uint64_t parts;
    struct yakjob_list keys;
    if (!cli_number(cli, "the number of parts", cli->arguments[1], UINT32_MAX, &parts) ||
        !cli_table_and_range(cli, &table, &range) ||
        !cli_check(cli, yakjob_split_points(cli->client, table, &range, (uint32_t)parts, &keys))) {
        return false;
    }
    cli->exporter.keys_only = true;
    for (size_t i = 0; i < keys.count; i++) {
        print_record(cli, keys.items[i], (struct yakjob_bytes){0});
    }
    return true;
}

/* Adds keys, or keys and values in turn. */
static bool add_items(struct cli *cli, char **words, size_t count, bool with_values,
                      struct cli_list *list)
{
    for (size_t i = 0; i < count; i++) {
        struct yakjob_bytes item;
        bool is_value = with_values && i % 2 == 1;
        if (!(is_value ? cli_value : cli_key)(cli, words[i], &item)) {
            return false;
        }
        if (!is_value && item.len == 0) {
            return cli_fail(cli, EXIT_USAGE, "a key cannot be empty");
        }
        cli_list_add(list, cli_slice(item));
    }
    return true;
}

static bool write_items(struct cli *cli, bool puts)
{
    uint32_t table;
    struct yakjob_range unused;
    struct cli_list items = {0};
    bool ok = cli_table_and_range(cli, &table, &unused) &&
              add_items(cli, cli->arguments + 1, cli->count - 1, puts, &items) &&
              cli_check(cli, (puts ? yakjob_put : yakjob_delete)(cli->client, table, &items.list,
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
    uint32_t table;
    struct yakjob_range range;
    return cli_table_and_range(cli, &table, &range) &&
           (range.start.len > 0 || range.end.len > 0 || range.limit > 0 ||
            cli->option[OPT_ALL] != NULL ||
            cli_fail(cli, EXIT_USAGE,
                     "give --start, --end or --limit, or --all for every record")) &&
           cli_check(cli, yakjob_delete_range(cli->client, table, &range, cli_write_flags(cli)));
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
    uint32_t header[] = {0, 1, puts ? YAKJOB_GROUP_PUT : YAKJOB_GROUP_DELETE};
    if (!cli_table(cli, words[1], &header[0]) || !cli_choose_forms(cli, header[0], CELL_ESCAPED)) {
        return false;
    }
    cli_list_add(frames, slice_of(header, 9));
    return add_items(cli, words + 2, puts ? 2 : 1, puts, frames);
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
    uint32_t table;
    struct yakjob_range unused;
    struct yakjob_bytes key;
    struct yakjob_bytes expected;
    struct yakjob_bytes value;
    bool swapped;
    if (!cli_table_and_range(cli, &table, &unused) || !cli_key(cli, cli->arguments[1], &key) ||
        !cli_value(cli, cli->option[OPT_EXPECT], &expected) ||
        !cli_value(cli, cli->arguments[2], &value) ||
        !cli_check(cli, yakjob_compare_and_swap(cli->client, table, key,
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
    uint32_t table;
    struct yakjob_range unused;
    struct yakjob_bytes key;
    struct yakjob_bytes amount;
    if (!cli_table_and_range(cli, &table, &unused) || !cli_key(cli, cli->arguments[1], &key)) {
        return false;
    }
    cli->exporter.value_form = CELL_I64;
    int64_t sum;
    if (!cli_value(cli, cli->count == 3 ? cli->arguments[2] : "1", &amount) ||
        !cli_check(cli, yakjob_increment(cli->client, table, key, (int64_t)load_u64(amount.data),
                                         cli_write_flags(cli), &sum))) {
        return false;
    }
    print_result(cli, "value", "%" PRId64, sum);
    return true;
}
