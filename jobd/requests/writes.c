/* Requests that write records. Each is applied before it is answered, so PARTSYNC does nothing. */
#include <inttypes.h>

#include "api/common/base/text.h"
#include "jobd/jobs/bulk/copy.h"
#include "jobd/requests/handlers.h"
#include "storage/interface/commit.h"

static bool syncs(const struct exchange *exchange)
{
    return exchange->request->flags[0] & YAKJOB_WRITE_FULLSYNC;
}

/* Call finish whether or not it succeeds. */
static bool begin(const struct exchange *exchange, struct small_write *write, struct error *error)
{
    return small_write_init(write, &exchange->server->catalog, exchange->table, error);
}

/* Commits the write if all went well so far, and frees it. */
static bool finish(const struct exchange *exchange, struct small_write *write, bool ok,
                   struct error *error)
{
    ok = ok && table_commit(
                   &(struct commit){COMMIT_SMALL, .small = write, .syncs = syncs(exchange)}, error);
    small_write_fini(write);
    return ok;
}

/* The codec lets an empty key through only with an empty value, which is ignored. */
static bool put_record(struct small_write *write, struct slice key, struct slice value,
                       struct error *error)
{
    return key.len == 0 ||
           (keys_find(&write->keys, &key, error) && small_write_put(write, key, value, error));
}

static bool put_pairs(struct small_write *write, const struct slice *items, size_t count,
                      struct error *error)
{
    bool ok = true;
    for (size_t i = 0; ok && i < count; i += 2) {
        ok = put_record(write, items[i], items[i + 1], error);
    }
    return ok;
}

static bool delete_keys(struct small_write *write, const struct slice *keys, size_t count,
                        struct error *error)
{
    for (size_t i = 0; i < count; i++) {
        struct slice key = keys[i];
        if (!keys_find(&write->keys, &key, error)) {
            return false;
        }
        small_write_delete(write, key);
    }
    return true;
}

bool handle_put(struct exchange *exchange, struct error *error)
{
    const struct request *request = exchange->request;
    struct small_write write;
    bool ok = begin(exchange, &write, error) &&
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
    struct small_write write;
    bool ok = begin(exchange, &write, error) &&
              delete_keys(&write, exchange->request->items, exchange->request->item_count, error);
    return finish(exchange, &write, ok, error);
}

bool handle_delete_range(struct exchange *exchange, struct error *error)
{
    struct bounds bounds = exchange_bounds(exchange);
    struct range range = {0};
    struct small_write write;
    bool ok = begin(exchange, &write, error) &&
              keys_find_range(&write.keys, &bounds, &range, error) &&
              small_write_delete_range(&write, &range, exchange->request->limit, error);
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
static bool fill_writes(struct catalog *catalog, const struct request_group *groups, size_t count,
                        struct small_write *writes, size_t *write_count, struct error *error)
{
    for (size_t i = 0; i < count; i++) {
        const struct request_group *group = &groups[i];
        if (i == 0 || group->table != groups[i - 1].table) {
            struct table *table = (i == 0 ? store_acquire : store_acquire_another)(
                catalog->store, group->table, error);
            if (table == NULL ||
                !small_write_init(&writes[(*write_count)++], catalog, table, error)) {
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
    struct small_write *writes = memory_new(table_count, sizeof *writes);
    size_t write_count = 0;
    bool ok = fill_writes(&exchange->server->catalog, groups, count, writes, &write_count, error) &&
              small_write_commit_all(writes, write_count, syncs(exchange), error);
    for (size_t i = 0; i < write_count; i++) {
        struct table *table = writes[i].keys.table;
        small_write_fini(&writes[i]);
        table_release(table);
    }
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
    struct asked_update asked = {
        .update = {.key = exchange->request->key, .syncs = syncs(exchange), .decide = decide},
        .exchange = exchange,
    };
    struct small_write write;
    bool ok = begin(exchange, &write, error) && keys_find(&write.keys, &asked.update.key, error) &&
              update_apply(&write, &asked.update, error);
    small_write_fini(&write);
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
