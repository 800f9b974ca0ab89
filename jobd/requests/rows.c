/* Requests that create a table with columns, and that read and write it by row. */
#include <endian.h>
#include <inttypes.h>
#include <search.h>

#include "jobd/jobs/incoming.h"
#include "jobd/jobs/outgoing.h"
#include "jobd/requests/handlers.h"
#include "storage/interface/commit.h"
#include "storage/interface/name.h"
#include "storage/interface/scan.h"
#include "storage/interface/schema.h"

/* A record can be far larger than its row in a batch, which has only a bit for some cells. */
enum {
    MOST_GROWTH = 4,
    KEY_OVERHEAD = 16
};

static bool check_growth(const struct exchange *exchange, size_t bytes, struct error *error)
{
    uint64_t limit_mb = MOST_GROWTH * exchange->server->config.max_request_mb;
    return bytes <= limit_mb * MIB ||
           fail_as(error, ERROR_OVER_LIMIT,
                   "as records the rows are over %" PRIu64 " MB; send them in parts", limit_mb);
}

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

/* All the batches of a request. */
struct batches {
    struct row_batch *items;
    struct schema *columns;
    size_t count;
};

static bool batches_init(struct batches *batches, const struct request *request,
                         struct error *error)
{
    const struct slice *frames = request->items;
    size_t left = request->item_count;
    size_t most = left / (ROW_BATCH_HEAD_FRAMES + ROW_ARRAY_FRAMES) + 1;
    *batches = (struct batches){memory_new(most, sizeof *batches->items),
                                memory_new(most, sizeof *batches->columns), 0};
    bool ok = true;
    for (; ok && left > 0; batches->count++) {
        ok = row_batch_parse(&batches->items[batches->count], &batches->columns[batches->count],
                             &frames, &left, error);
    }
    return ok;
}

static void batches_fini(struct batches *batches)
{
    for (size_t i = 0; i < batches->count; i++) {
        schema_fini(&batches->columns[i]);
    }
    free(batches->columns);
    free(batches->items);
}

static bool refuse_table(const struct exchange *exchange, const char *cause, struct error *error)
{
    return fail_as(error, ERROR_MISFIT, "table %s %s",
                   names_label(&exchange->server->catalog, exchange->request->table).text, cause);
}

static bool check_has_rows(const struct exchange *exchange, const struct keys *keys,
                           struct error *error)
{
    if (keys->columns->layout == SCHEMA_NONE) {
        return refuse_table(exchange, "has no columns; create it with some, or use keys and values",
                            error);
    }
    return !schema_numbers_rows(keys->columns) || keys->type->coding.form == KEY_ROW_NUMBER ||
           refuse_table(exchange, "has keys that are neither a column nor row numbers", error);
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
        return refuse_table(exchange, "has one row and no key column", error);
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
    bool ok =
        batches_init(&batches, exchange->request, error) && check_has_rows(exchange, keys, error);
    for (size_t i = 0; ok && i < batches.count; i++) {
        ok = pair_keys(exchange, &incoming, &batches.columns[i], error);
        for (size_t row = 0; ok && row < batches.items[i].rows; row++) {
            if (!incoming_take_row(&incoming, &batches.items[i], row, error)) {
                error->kind = error->kind == ERROR_MISFIT ? ERROR_BAD_KEY : error->kind;
                ok = false;
            }
            bytes += incoming.key.len + KEY_OVERHEAD;
            ok = ok && check_growth(exchange, bytes, error) && visit(context, incoming.key, error);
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

/* The record of one row of an upsert. Its bytes follow it. */
struct written {
    struct written *next;
    struct slice key;
    struct slice value;
};

struct upsert {
    struct small_write *write;
    struct incoming incoming;
    /* Other writes are held, as a row's number or the columns that it leaves out are read. */
    bool reads;
    uint64_t last_number;
    struct written *first;
    struct written **end;
    size_t bytes;
    /* If it reads: a tree (tsearch) of each key's latest. */
    void *latest;
    struct schema as_written;
    struct decoder present;
    struct buffer value;
    struct buffer joined;
};

static int compare_written(const void *a, const void *b)
{
    return slice_compare(((const struct written *)a)->key, ((const struct written *)b)->key);
}

static void add_written(struct upsert *upsert, struct slice key, struct slice value)
{
    size_t size = sizeof(struct written) + key.len + value.len;
    struct written *written = *upsert->end = memory_new(1, size);
    char *bytes = (char *)(written + 1);
    written->key = slice_of(memcpy(bytes, key.data, key.len), key.len);
    if (value.len > 0) {
        written->value = slice_of(memcpy(bytes + key.len, value.data, value.len), value.len);
    }
    upsert->end = &written->next;
    upsert->bytes += size;
    if (upsert->reads) {
        struct written **place =
            (struct written **)tsearch(written, &upsert->latest, compare_written);
        if (place == NULL) {
            memory_exhausted();
        }
        *place = written;
    }
}

/* An aggregate that is left out stays null if the operator passes over that. */
static bool is_kept(const struct upsert *upsert, size_t column)
{
    return upsert->incoming.recoder.sources[column] == RECODER_NO_SOURCE &&
           (upsert->incoming.columns.columns[column].role == COLUMN_LAST ||
            upsert->write->batch.settings.op != MERGE_ROW);
}

/* Cells of declared rows keep their bytes, in which a mean has its sum and its count. */
static bool keep_stored(struct upsert *upsert, struct error *error)
{
    struct incoming *incoming = &upsert->incoming;
    size_t count = incoming->columns.count;
    struct slice *given = memory_new(2 * count, sizeof *given);
    struct slice *present = given + count;
    bool ok = row_split(&incoming->columns, incoming->value, given) &&
              row_split(&incoming->columns, buffer_slice(&upsert->value), present);
    upsert->joined.len = 0;
    for (size_t i = 0; i < count; i++) {
        buffer_append(&upsert->joined, is_kept(upsert, i) ? present[i] : given[i]);
    }
    incoming->value = buffer_slice(&upsert->joined);
    free(given);
    return ok || fail_as(error, ERROR_MISFIT,
                         "row %" PRIu64 ": its present record is not a row of the table's columns",
                         incoming->rows);
}

/* Fills the columns that the row leaves out from the key's present record, if it has one. */
static bool keep_present(struct upsert *upsert, struct error *error)
{
    struct incoming *incoming = &upsert->incoming;
    struct recoder *recoder = &incoming->recoder;
    struct written **earlier = (struct written **)tfind(&(struct written){.key = incoming->key},
                                                        &upsert->latest, compare_written);
    bool found = earlier != NULL;
    buffer_set(&upsert->value, found ? (*earlier)->value : slice_of(NULL, 0));
    if (!found &&
        !table_get(upsert->write->keys.table, NULL, incoming->key, &upsert->value, &found, error)) {
        return false;
    }
    if (!found) {
        return true;
    }
    if (incoming->columns.layout == SCHEMA_ROWS) {
        return keep_stored(upsert, error);
    }
    if (!decoder_read(&upsert->present, incoming->key, buffer_slice(&upsert->value), error)) {
        return false;
    }
    for (size_t i = 0; i < incoming->columns.count; i++) {
        recoder->cells[i] = is_kept(upsert, i) ? upsert->present.cells[i] : recoder->cells[i];
    }
    /* The key comes out the same, so incoming->key stays valid. */
    bool ok = encoder_write(&recoder->encoder, &incoming->columns, recoder->cells, error);
    incoming->value = buffer_slice(&recoder->encoder.value);
    return ok;
}

static bool take_batch(const struct exchange *exchange, struct upsert *upsert,
                       const struct row_batch *batch, struct error *error)
{
    struct incoming *incoming = &upsert->incoming;
    if (!incoming_pair(incoming, batch->columns, error)) {
        return false;
    }
    bool keeps = false;
    for (size_t i = 0; i < incoming->columns.count; i++) {
        keeps |= is_kept(upsert, i);
    }
    schema_copy_as_written(&upsert->as_written, &incoming->columns);
    decoder_init(&upsert->present, &upsert->as_written);
    bool ok = true;
    for (size_t row = 0; ok && row < batch->rows; row++) {
        ok = incoming_take_row(incoming, batch, row, error) &&
             (!keeps || incoming->key.len == 0 || keep_present(upsert, error)) &&
             check_growth(exchange, upsert->bytes, error);
        uint64_t number = htobe64(upsert->last_number + incoming->rows);
        if (ok) {
            add_written(upsert,
                        incoming->key.len > 0 ? incoming->key : slice_of(&number, sizeof number),
                        incoming->value);
        }
    }
    decoder_fini(&upsert->present);
    schema_fini(&upsert->as_written);
    return ok;
}

static bool begin_upsert(const struct exchange *exchange, struct upsert *upsert,
                         const struct batches *batches, struct error *error)
{
    const struct keys *keys = &upsert->write->keys;
    bool is_numbered = schema_numbers_rows(keys->columns);
    upsert->reads = is_numbered || keys->columns->layout == SCHEMA_JSON;
    for (size_t i = 0; i < batches->count; i++) {
        upsert->reads |= batches->columns[i].count < keys->columns->count;
    }
    if (!upsert->reads) {
        schema_copy(&upsert->incoming.columns, keys->columns);
        return true;
    }
    small_write_hold(upsert->write);
    /* Until then, other writes may have widened the columns. */
    return table_columns(keys->table, NULL, &upsert->incoming.columns, error) &&
           (!is_numbered || incoming_find_last_row(&exchange->server->catalog, keys->table,
                                                   &upsert->last_number, error));
}

static void leave_node(void *node)
{
}

static bool upsert_rows(const struct exchange *exchange, struct small_write *write,
                        struct error *error)
{
    struct upsert upsert = {.write = write, .incoming.keys = &write->keys, .end = &upsert.first};
    struct batches batches;
    bool ok = batches_init(&batches, exchange->request, error) &&
              check_has_rows(exchange, &write->keys, error) &&
              (!schema_holds_tuples(write->keys.columns) ||
               refuse_table(exchange,
                            "holds tuples, and an upsert would bypass their indexes; write them "
                            "through the gateway",
                            error)) &&
              begin_upsert(exchange, &upsert, &batches, error);
    for (size_t i = 0; ok && i < batches.count; i++) {
        ok = take_batch(exchange, &upsert, &batches.items[i], error);
    }
    ok = ok && small_write_widen(write, &upsert.incoming.columns, error);
    tdestroy(upsert.latest, leave_node);
    for (struct written *written = upsert.first, *next; written != NULL; written = next) {
        ok = ok && small_write_put(write, written->key, written->value, error);
        next = written->next;
        free(written);
    }
    buffer_fini(&upsert.value);
    buffer_fini(&upsert.joined);
    incoming_fini(&upsert.incoming);
    batches_fini(&batches);
    return ok;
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
