/* Requests that write records. Each is applied before it is answered, so PARTSYNC does nothing. */
#include <inttypes.h>

#include "api/base/text.h"
#include "jobd/jobs/bulk/copy.h"
#include "jobd/requests/handlers.h"
#include "storage/read/cursor.h"
#include "storage/read/get.h"
#include "storage/write/batch.h"

/* Applies the batch if all went well so far, and frees it. */
static bool finish(const struct exchange *exchange, struct batch *batch, bool ok,
                   struct error *error)
{
    ok = ok && batch_apply(batch, exchange->request->flags[0] & YAKJOB_WRITE_FULLSYNC, error);
    batch_fini(batch);
    return ok;
}

/* The codec lets an empty key through only with an empty value, which is ignored. */
static bool put_record(struct batch *batch, struct slice key, struct slice value,
                       struct error *error)
{
    return key.len == 0 || batch_put(batch, key, value, error);
}

static bool put_pairs(struct batch *batch, const struct slice *items, size_t count,
                      struct error *error)
{
    bool ok = true;
    for (size_t i = 0; ok && i < count; i += 2) {
        ok = put_record(batch, items[i], items[i + 1], error);
    }
    return ok;
}

static void delete_keys(struct batch *batch, const struct slice *keys, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        batch_add(batch, (struct change){.kind = CHANGE_DELETE, .key = keys[i]});
    }
}

bool handle_put(struct exchange *exchange, struct error *error)
{
    const struct request *request = exchange->request;
    struct batch batch;
    batch_init(&batch, exchange->table);
    bool ok = (request->flags[0] & YAKJOB_WRITE_COLUMNS) ||
              put_pairs(&batch, request->items, request->item_count, error);
    for (size_t i = 0; ok && i < request->chunk.count; i++) {
        ok = put_record(&batch, chunk_key(&request->chunk, i), chunk_value(&request->chunk, i),
                        error);
    }
    return finish(exchange, &batch, ok, error);
}

bool handle_delete(struct exchange *exchange, struct error *error)
{
    struct batch batch;
    batch_init(&batch, exchange->table);
    delete_keys(&batch, exchange->request->items, exchange->request->item_count);
    return finish(exchange, &batch, true, error);
}

bool handle_delete_range(struct exchange *exchange, struct error *error)
{
    struct range range;
    exchange_range(exchange, &range);
    struct batch batch;
    batch_init(&batch, exchange->table);
    batch_hold_writes(&batch);
    bool ok =
        cursor_limit_range(exchange->table, NULL, &range, exchange->request->limit, NULL, error) &&
        batch_delete_range(&batch, &range, error);
    ok = finish(exchange, &batch, ok, error);
    range_fini(&range);
    return ok;
}

/* Groups for one table keep their order, which is that of their frames. */
static int compare_groups(const void *a, const void *b)
{
    const struct request_group *x = a;
    const struct request_group *y = b;
    if (x->table != y->table) {
        return x->table < y->table ? -1 : 1;
    }
    return (x->items > y->items) - (x->items < y->items);
}

/* One batch a table, in rising order of tables. */
static bool fill_batches(struct store *store, const struct request_group *groups, size_t count,
                         struct batch *batches, size_t *batch_count, struct error *error)
{
    for (size_t i = 0; i < count; i++) {
        const struct request_group *group = &groups[i];
        if (i == 0 || group->table != groups[i - 1].table) {
            struct table *table = store_acquire(store, group->table, error);
            if (table == NULL) {
                return false;
            }
            batch_init(&batches[(*batch_count)++], table);
        }
        struct batch *batch = &batches[*batch_count - 1];
        if (group->deletes) {
            delete_keys(batch, group->items, group->item_count);
        } else if (!put_pairs(batch, group->items, group->item_count, error)) {
            return false;
        }
    }
    return true;
}

bool handle_write_tables(struct exchange *exchange, struct error *error)
{
    struct request_group *groups = memory_new(exchange->request->item_count + 1, sizeof *groups);
    size_t count = 0;
    for (size_t position = 0; request_next_group(exchange->request, &position, &groups[count]);) {
        count++;
    }
    qsort(groups, count, sizeof *groups, compare_groups);

    struct batch *batches = memory_new(count, sizeof *batches);
    size_t batch_count = 0;
    bool ok = fill_batches(exchange->server->store, groups, count, batches, &batch_count, error);
    for (size_t i = 0; ok && i < batch_count; i++) {
        ok = !batches[i].adds_values || batch_create_table(&batches[i], error);
    }
    for (size_t i = 0; i < batch_count; i++) {
        struct table *table = batches[i].table;
        bool was_ok = ok;
        ok = finish(exchange, &batches[i], ok, error);
        if (was_ok && !ok && i > 0) {
            error_set(error, ERROR_PARTIAL_WRITE, "%s; the writes to lower tables were applied",
                      error->message);
        }
        table_release(table);
    }
    free(batches);
    free(groups);
    return ok;
}

bool handle_copy_range(struct exchange *exchange, struct error *error)
{
    const struct request *request = exchange->request;
    struct range range;
    exchange_range(exchange, &range);
    bool ok = copy_now(exchange->server, request, &range, error);
    range_fini(&range);
    return ok;
}

bool handle_compare_and_swap(struct exchange *exchange, struct error *error)
{
    const struct request *request = exchange->request;
    bool expects_absent = request->flags[1] & YAKJOB_SWAP_EXPECT_ABSENT;
    bool deletes = request->flags[1] & YAKJOB_SWAP_DELETE;
    if ((expects_absent && request->expected.len > 0) || (deletes && request->value.len > 0)) {
        return fail(error, "a value frame must be empty when its flag says that there is no value");
    }
    struct batch batch;
    batch_init(&batch, exchange->table);
    batch_hold_writes(&batch);
    struct buffer current = {0};
    bool found = false;
    bool ok =
        (deletes || merge_check_operand(batch.settings.op, request->key, request->value, error)) &&
        table_get(exchange->table, NULL, request->key, &current, &found, error);
    uint8_t matches =
        found != expects_absent && slice_equal(buffer_slice(&current), request->expected);
    if (matches && deletes) {
        delete_keys(&batch, &request->key, 1);
    } else if (matches) {
        ok = ok && batch_set(&batch, request->key, request->value, error);
    }
    message_add(&exchange->reply->body, slice_of(&matches, 1));
    if (found) {
        message_add(&exchange->reply->body, buffer_slice(&current));
    }
    buffer_fini(&current);
    return finish(exchange, &batch, ok, error);
}

bool handle_increment(struct exchange *exchange, struct error *error)
{
    const struct request *request = exchange->request;
    struct batch batch;
    batch_init(&batch, exchange->table);
    batch_hold_writes(&batch);
    enum merge_operator op = batch.settings.op;
    struct buffer current = {0};
    bool found = false;
    bool ok = (op == MERGE_REPLACE || op == MERGE_INT64ADD ||
               fail(error,
                    "table %" PRIu32 " has the merge operator %s; increment needs REPLACE "
                    "or INT64ADD",
                    request->table, merge_name(op))) &&
              table_get(exchange->table, NULL, request->key, &current, &found, error);
    if (ok && found && current.len != 8) {
        ok = fail(error, "the value of key \"%s\" is %zu bytes, not an 8-byte integer",
                  text_show(request->key).text, current.len);
    }
    uint64_t sum = (ok && found ? load_u64(current.data) : 0) + request->amount;
    batch_add(&batch, (struct change){CHANGE_SET, request->key, slice_of(&sum, sizeof sum)});
    message_add_u64(&exchange->reply->body, sum);
    buffer_fini(&current);
    return finish(exchange, &batch, ok, error);
}
