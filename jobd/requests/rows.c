/* Requests that create a table with columns, and that read and write it by row. */
#include <inttypes.h>

#include "jobd/jobs/incoming.h"
#include "jobd/jobs/outgoing.h"
#include "jobd/requests/batches.h"
#include "jobd/requests/upsert.h"
#include "storage/interface/commit.h"
#include "storage/interface/name.h"
#include "storage/interface/scan.h"
#include "storage/interface/schema.h"

enum {
    KEY_OVERHEAD = 16
};

/* It claims the table: the job that has the turn to commit may be waiting for its users to leave.
 */
bool handle_create_table(struct exchange *exchange, struct error *error)
{
    const struct request *request = exchange->request;
    struct catalog *catalog = &exchange->server->catalog;
    struct table *table = store_claim(catalog->store, request->table, true, error);
    if (table == NULL) {
        return false;
    }
    struct schema columns = {0};
    struct table_entry entry;
    bool ok = schema_parse_declaration(&columns, request->declaration, error);
    bool aggregates = schema_aggregates(&columns);
    columns.is_numbered = !aggregates && schema_count_keys(&columns) == 0;
    ok = ok && schema_check(&columns, error) &&
         names_check_claimed(catalog, request->table, request->present_name, &entry, error) &&
         table_create_with(catalog, table, &columns, aggregates ? MERGE_ROW : MERGE_REPLACE, error);
    schema_fini(&columns);
    table_unclaim(table, (struct claim){.writes = true});
    return ok;
}

/* Makes `incoming` give the keys that a batch of key columns stands for. */
static bool pair_keys(const struct exchange *exchange, struct incoming *incoming,
                      const struct schema *from, struct error *error)
{
    struct schema *wanted = &incoming->columns;
    schema_fini(wanted);
    schema_copy_keys(wanted, incoming->keys->columns);
    if (schema_numbers_rows(wanted) || wanted->layout == SCHEMA_JSON) {
        /* Its keys are those of JSON, and it takes no new members. */
        wanted->layout = SCHEMA_CSV;
    }
    if (schema_numbers_rows(wanted)) {
        schema_add(wanted, slice_of_text("row"), COLUMN_I64, COLUMN_KEY);
    }
    if (wanted->count == 0) {
        return batches_refuse_table(exchange, "has one row and no key column", error);
    }
    if (from->count != wanted->count) {
        return fail_as(error, ERROR_BAD_KEY, "a key has a value for each of %s, and this has %zu",
                       schema_show_names(wanted).text, from->count);
    }
    if (incoming_pair(incoming, from, error)) {
        return true;
    }
    /* They go by position only if they have none of the table's names. */
    for (size_t i = 0; i < from->count; i++) {
        if (schema_find(incoming->keys->columns, from->columns[i].name) != NULL) {
            return fail_as(error, ERROR_BAD_KEY, "the key columns are %s, not %s",
                           schema_show_names(wanted).text, schema_show_names(from).text);
        }
        incoming->recoder.sources[i] = i;
    }
    return true;
}

typedef bool key_visitor(void *context, struct slice key, struct error *error);

static bool visit_keys(const struct exchange *exchange, struct keys *keys, key_visitor *visit,
                       void *context, struct error *error)
{
    struct batches batches;
    struct incoming incoming = {.keys = keys};
    size_t bytes = 0;
    bool ok = batches_init(&batches, exchange->request, error) &&
              batches_check_table(exchange, keys, error);
    for (size_t i = 0; ok && i < batches.count; i++) {
        ok = pair_keys(exchange, &incoming, &batches.columns[i], error);
        for (size_t row = 0; ok && row < batches.items[i].rows; row++) {
            if (!incoming_take_row(&incoming, &batches.items[i], row, error)) {
                error->kind = error->kind == ERROR_MISFIT ? ERROR_BAD_KEY : error->kind;
                ok = false;
            }
            bytes += incoming.key.len + KEY_OVERHEAD;
            ok = ok && batches_check_growth(exchange, bytes, error) &&
                 visit(context, incoming.key, error);
        }
    }
    incoming_fini(&incoming);
    batches_fini(&batches);
    return ok;
}

struct reading {
    struct exchange *exchange;
    struct keys keys;
    /* A byte for each key. */
    struct buffer found;
    struct buffer value;
    struct chunk_builder records;
};

static bool read_row(void *context, struct slice key, struct error *error)
{
    struct reading *reading = context;
    bool found = false;
    reading->value.len = 0;
    bool ok =
        table_get(reading->keys.table, reading->keys.snapshot, key, &reading->value, &found, error);
    buffer_append_byte(&reading->found, found);
    if (found) {
        chunk_builder_add(&reading->records, key, buffer_slice(&reading->value));
    }
    uint64_t limit_mb = MIN(reading->exchange->server->config.max_response_mb, 1024);
    size_t size = reading->found.len + chunk_builder_size(&reading->records) +
                  reading->records.count * reading->keys.columns->count * sizeof(uint64_t);
    return ok && (size <= limit_mb * MIB ||
                  fail_as(error, ERROR_OVER_LIMIT,
                          "the rows are over the limit of %" PRIu64 " MB; ask for fewer at a time",
                          limit_mb));
}

bool handle_read_rows(struct exchange *exchange, struct error *error)
{
    struct snapshot *snapshot = snapshot_new(exchange->table);
    struct reading reading = {.exchange = exchange};
    chunk_builder_init(&reading.records);
    struct schema columns = {0};
    bool ok = keys_init_to_read(&reading.keys, exchange->table, snapshot, error) &&
              visit_keys(exchange, &reading.keys, read_row, &reading, error);
    if (ok) {
        struct chunk records = chunk_builder_view(&reading.records);
        schema_copy(&columns, reading.keys.columns);
        if (columns.count == 0) {
            outgoing_add_members(&columns, &records);
        }
        message_add(&exchange->reply->body, buffer_slice(&reading.found));
        ok = outgoing_add_batch(&exchange->reply->body, &columns, &records, error);
    }
    schema_fini(&columns);
    chunk_builder_fini(&reading.records);
    buffer_fini(&reading.value);
    buffer_fini(&reading.found);
    keys_fini(&reading.keys);
    snapshot_release(snapshot);
    return ok;
}

static bool delete_row(void *write, struct slice key, struct error *error)
{
    small_write_delete(write, key);
    return true;
}

bool handle_write_rows(struct exchange *exchange, struct error *error)
{
    uint8_t flags = exchange->request->flags[0];
    bool numbers_rows = false;
    if (!(flags & YAKJOB_WRITE_DELETE) &&
        !table_has_row_numbers(exchange->table, &numbers_rows, error)) {
        return false;
    }
    if (numbers_rows) {
        table_begin_numbering(exchange->table);
    }
    struct small_write write;
    struct commit commit = {COMMIT_SMALL, .small = &write, .syncs = flags & YAKJOB_WRITE_FULLSYNC};
    bool ok =
        small_write_init(&write, &exchange->server->catalog, exchange->table, error) &&
        (flags & YAKJOB_WRITE_DELETE ? visit_keys(exchange, &write.keys, delete_row, &write, error)
                                     : upsert_rows(exchange, &write, error)) &&
        table_commit(&commit, error);
    small_write_fini(&write);
    if (numbers_rows) {
        table_end_numbering(exchange->table);
    }
    return ok;
}
