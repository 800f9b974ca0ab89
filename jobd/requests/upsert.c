#include "jobd/requests/upsert.h"

#include <endian.h>
#include <inttypes.h>
#include <search.h>

#include "jobd/jobs/incoming.h"
#include "jobd/requests/batches.h"
#include "storage/interface/scan.h"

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
             batches_check_growth(exchange, upsert->bytes, error);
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

bool upsert_rows(const struct exchange *exchange, struct small_write *write, struct error *error)
{
    struct upsert upsert = {.write = write, .incoming.keys = &write->keys, .end = &upsert.first};
    struct batches batches;
    bool ok =
        batches_init(&batches, exchange->request, error) &&
        batches_check_table(exchange, &write->keys, error) &&
        (!schema_holds_tuples(write->keys.columns) ||
         batches_refuse_table(exchange,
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
