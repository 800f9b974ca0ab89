/* Requests that write records. Each is applied before it is answered, so PARTSYNC does nothing. */
#include <inttypes.h>

#include "api/common/base/text.h"
#include "jobd/jobs/bulk/copy.h"
#include "jobd/requests/handlers.h"
#include "storage/catalog/keys.h"
#include "storage/read/cursor.h"
#include "storage/tables/moment.h"
#include "storage/write/batch.h"
#include "storage/write/update.h"

/* A batch, with what the keys of its table mean until it is applied. */
struct write {
    struct keys keys;
    struct batch batch;
};

/* Call finish whether or not it succeeds. */
static bool begin(struct write *write, struct table *table, struct error *error)
{
    bool ok = keys_init_to_write(&write->keys, table, error);
    batch_init(&write->batch, table);
    return ok;
}

/* Applies the batch if all went well so far, and frees it. */
static bool finish(const struct exchange *exchange, struct write *write, bool ok,
                   struct error *error)
{
    bool syncs = exchange->request->flags[0] & YAKJOB_WRITE_FULLSYNC;
    ok = ok && batch_apply(&write->batch, syncs, error);
    batch_fini(&write->batch);
    keys_fini(&write->keys);
    return ok;
}

/* The codec lets an empty key through only with an empty value, which is ignored. */
static bool put_record(struct write *write, struct slice key, struct slice value,
                       struct error *error)
{
    return key.len == 0 ||
           (keys_find(&write->keys, &key, error) && batch_put(&write->batch, key, value, error));
}

static bool put_pairs(struct write *write, const struct slice *items, size_t count,
                      struct error *error)
{
    bool ok = true;
    for (size_t i = 0; ok && i < count; i += 2) {
        ok = put_record(write, items[i], items[i + 1], error);
    }
    return ok;
}

static bool delete_keys(struct write *write, const struct slice *keys, size_t count,
                        struct error *error)
{
    for (size_t i = 0; i < count; i++) {
        struct change change = {.kind = CHANGE_DELETE, .key = keys[i]};
        if (!keys_find(&write->keys, &change.key, error)) {
            return false;
        }
        batch_add(&write->batch, change);
    }
    return true;
}

bool handle_put(struct exchange *exchange, struct error *error)
{
    const struct request *request = exchange->request;
    struct write write;
    bool ok = begin(&write, exchange->table, error) &&
              ((request->flags[0] & YAKJOB_WRITE_COLUMNS) ||
               put_pairs(&write, request->items, request->item_count, error));
    for (size_t i = 0; ok && i < request->chunk.count; i++) {
        ok = put_record(&write, chunk_key(&request->chunk, i), chunk_value(&request->chunk, i),
                        error);
    }
    return finish(exchange, &write, ok, error);
}

bool handle_delete(struct exchange *exchange, struct error *error)
{
    struct write write;
    bool ok = begin(&write, exchange->table, error) &&
              delete_keys(&write, exchange->request->items, exchange->request->item_count, error);
    return finish(exchange, &write, ok, error);
}

bool handle_delete_range(struct exchange *exchange, struct error *error)
{
    struct bounds bounds = exchange_bounds(exchange);
    struct range range = {0};
    struct write write;
    bool ok = begin(&write, exchange->table, error) &&
              keys_find_range(&write.keys, &bounds, &range, error);
    batch_hold_writes(&write.batch);
    ok = ok &&
         cursor_limit_range(exchange->table, NULL, &range, exchange->request->limit, NULL, error) &&
         batch_delete_range(&write.batch, &range, error);
    ok = finish(exchange, &write, ok, error);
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

/* The groups are in the order of their tables. */
static bool count_tables(const struct request_group *groups, size_t count, size_t *tables,
                         struct error *error)
{
    *tables = 0;
    for (size_t i = 0; i < count; i++) {
        *tables += i == 0 || groups[i].table != groups[i - 1].table;
    }
    return *tables <= STORE_MAX_TABLES_AT_ONCE ||
           fail_as(error, ERROR_OVER_LIMIT,
                   "the write names %zu tables, and the limit is %d; send it in parts", *tables,
                   STORE_MAX_TABLES_AT_ONCE);
}

/* One write a table, in rising order of tables. */
static bool fill_writes(struct store *store, const struct request_group *groups, size_t count,
                        struct write *writes, size_t *write_count, struct error *error)
{
    for (size_t i = 0; i < count; i++) {
        const struct request_group *group = &groups[i];
        if (i == 0 || group->table != groups[i - 1].table) {
            struct table *table =
                (i == 0 ? store_acquire : store_acquire_another)(store, group->table, error);
            if (table == NULL || !begin(&writes[(*write_count)++], table, error)) {
                return false;
            }
        }
        if (!(group->deletes ? delete_keys : put_pairs)(&writes[*write_count - 1], group->items,
                                                        group->item_count, error)) {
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

    size_t table_count;
    if (!count_tables(groups, count, &table_count, error)) {
        free(groups);
        return false;
    }
    struct write *writes = memory_new(table_count, sizeof *writes);
    size_t write_count = 0;
    bool ok = fill_writes(exchange->server->store, groups, count, writes, &write_count, error);
    for (size_t i = 0; ok && i < write_count; i++) {
        ok = !writes[i].batch.adds_values || batch_create_table(&writes[i].batch, error);
    }
    store_begin_changes(exchange->server->store);
    for (size_t i = 0; i < write_count; i++) {
        struct table *table = writes[i].batch.table;
        bool was_ok = ok;
        ok = finish(exchange, &writes[i], ok, error);
        if (was_ok && !ok && i > 0) {
            error_set(error, ERROR_PARTIAL_WRITE, "%s; the writes to lower tables were applied",
                      error->message);
        }
        table_release(table);
    }
    store_end_changes(exchange->server->store);
    free(writes);
    free(groups);
    return ok;
}

bool handle_copy_range(struct exchange *exchange, struct error *error)
{
    return copy_now(exchange->server, exchange->request, error);
}

/* An update that answers a request. */
struct asked_update {
    struct update update;
    struct exchange *exchange;
    uint64_t sum;
};

static bool apply_update(struct exchange *exchange, update_decider *decide, struct error *error)
{
    const struct request *request = exchange->request;
    struct asked_update asked = {
        .update = {.key = request->key,
                   .syncs = request->flags[0] & YAKJOB_WRITE_FULLSYNC,
                   .decide = decide},
        .exchange = exchange,
    };
    struct keys keys;
    bool ok = keys_init_to_write(&keys, exchange->table, error) &&
              keys_find(&keys, &asked.update.key, error) &&
              update_apply(exchange->table, &asked.update, error);
    keys_fini(&keys);
    return ok;
}

static bool decide_swap(struct update *update, enum merge_operator op, const struct slice *current,
                        struct error *error)
{
    struct exchange *exchange = ((struct asked_update *)update)->exchange;
    const struct request *request = exchange->request;
    bool deletes = request->flags[1] & YAKJOB_SWAP_DELETE;
    uint8_t matches = request->flags[1] & YAKJOB_SWAP_EXPECT_ABSENT
                          ? current == NULL
                          : current != NULL && slice_equal(*current, request->expected);
    update->writes = matches;
    update->change =
        (struct change){deletes ? CHANGE_DELETE : CHANGE_SET, update->key, request->value};
    message_add(&exchange->reply->body, slice_of(&matches, 1));
    if (current != NULL) {
        message_add(&exchange->reply->body, *current);
    }
    return deletes || merge_check_operand(op, update->key, request->value, error);
}

bool handle_compare_and_swap(struct exchange *exchange, struct error *error)
{
    const struct request *request = exchange->request;
    bool expects_absent = request->flags[1] & YAKJOB_SWAP_EXPECT_ABSENT;
    bool deletes = request->flags[1] & YAKJOB_SWAP_DELETE;
    if ((expects_absent && request->expected.len > 0) || (deletes && request->value.len > 0)) {
        return fail(error, "a value frame must be empty when its flag says that there is no value");
    }
    return apply_update(exchange, decide_swap, error);
}

static bool decide_increment(struct update *update, enum merge_operator op,
                             const struct slice *current, struct error *error)
{
    struct asked_update *asked = (struct asked_update *)update;
    const struct request *request = asked->exchange->request;
    if (op != MERGE_REPLACE && op != MERGE_INT64ADD) {
        return fail_as(error, ERROR_MISFIT,
                       "table %" PRIu32 " has the merge operator %s; increment needs REPLACE "
                       "or INT64ADD",
                       request->table, merge_name(op));
    }
    if (current != NULL && current->len != sizeof asked->sum) {
        return fail_as(error, ERROR_MISFIT,
                       "the value of key \"%s\" is %zu bytes, not an 8-byte integer",
                       text_show(request->key).text, current->len);
    }
    asked->sum = (current != NULL ? load_u64(current->data) : 0) + request->amount;
    update->writes = true;
    update->change =
        (struct change){CHANGE_SET, update->key, slice_of(&asked->sum, sizeof asked->sum)};
    message_add_u64(&asked->exchange->reply->body, asked->sum);
    return true;
}

bool handle_increment(struct exchange *exchange, struct error *error)
{
    return apply_update(exchange, decide_increment, error);
}
