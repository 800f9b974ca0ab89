#include "api/gateway/tarantool/select.h"

#include "api/gateway/index/probes.h"
#include "api/gateway/index/ranges.h"

enum {
    KEYS_AT_ONCE = 1024
};

struct selection {
    struct tnt_space *space;
    const struct tnt_index *index;
    enum tnt_match match;
    struct store *store;
    /* The key in hand, if `has_key`, and those after it. */
    bool has_key;
    struct tnt_tuple key;
    struct reader more_keys;
    /* How many tuples are still to be passed over, and to be sent. */
    uint32_t offset;
    uint32_t limit;
    struct tnt_reply *reply;
    struct tnt_refusal *refusal;
    bool ok;
};

static void next_key(struct selection *selection)
{
    selection->has_key = selection->more_keys.rest.len > 0;
    selection->key = tnt_read_tuple(&selection->more_keys);
}

static bool check_keys(struct selection selection)
{
    const struct tnt_index *index = selection.index;
    if ((index->type == TNT_BITSET && selection.match != TNT_EQUAL) ||
        (index->type == TNT_HASH && selection.match == TNT_FROM_KEY_DOWN)) {
        return tnt_refuse(selection.refusal, TNT_UNSUPPORTED, "such a range needs a TREE index");
    }
    for (; selection.has_key; next_key(&selection)) {
        uint32_t count = selection.key.count;
        bool may_differ = index->type == TNT_TREE || count > index->part_count ||
                          (count == 0 && selection.match != TNT_EQUAL);
        if (!tnt_check_key(index, selection.key, may_differ, selection.refusal)) {
            return false;
        }
    }
    return true;
}

static bool wants_more(struct selection *selection)
{
    if (selection->ok && selection->store->daemon->is_stopping) {
        selection->ok = tnt_refuse(selection->refusal, TNT_STORAGE, "the gateway is stopping");
    }
    return selection->ok && selection->limit > 0;
}

static bool take_record(void *context, struct slice key, struct slice value)
{
    struct selection *selection = context;
    if (!wants_more(selection)) {
        return false;
    }
    struct tnt_tuple tuple;
    selection->ok = tnt_space_tuple(selection->space, key, value, &tuple, selection->refusal);
    if (selection->offset > 0) {
        selection->offset--;
    } else if (selection->ok) {
        selection->ok = tnt_reply_add(selection->reply, tuple, selection->refusal);
        selection->limit--;
    }
    return wants_more(selection);
}

static void init_range(struct range *range, const struct selection *selection)
{
    struct buffer prefix = {0};
    range_init(range, slice_of(NULL, 0), slice_of(NULL, 0));
    tnt_append_key(selection->index, (struct tnt_tuple){0}, &prefix);
    range_keep_prefix(range, buffer_slice(&prefix));

    struct range equal;
    range_init_copy(&equal, range);
    prefix.len = 0;
    tnt_append_key(selection->index, selection->key, &prefix);
    range_keep_prefix(&equal, buffer_slice(&prefix));
    if (selection->match != TNT_FROM_KEY_DOWN) {
        range_start_at(range, buffer_slice(&equal.lower));
    }
    if (selection->match != TNT_FROM_KEY_UP) {
        range_end_before(range, buffer_slice(&equal.upper));
    }
    range_fini(&equal);
    buffer_fini(&prefix);
}

static size_t expected_by(const struct selection *selection)
{
    return scan_expected((size_t)selection->offset + selection->limit);
}

static bool scan_key(struct selection *selection)
{
    struct range range;
    init_range(&range, selection);
    struct scan scan = {&range, .is_reverse = selection->match == TNT_FROM_KEY_DOWN,
                        .expected = expected_by(selection), .visit = take_record,
                        .context = selection};
    struct served_table *table = &selection->space->table;
    struct error *error = tnt_storage_error(selection->refusal);
    bool ok = selection->index->number == 0
                  ? scan_table(&scan, selection->store, table, error)
                  : index_scan(&scan, selection->store, table, NULL, error);
    range_fini(&range);
    next_key(selection);
    return ok;
}

static bool has_whole_primary_key(const struct selection *selection)
{
    return selection->has_key && selection->index->number == 0 && selection->match == TNT_EQUAL &&
           selection->key.count == selection->index->part_count;
}

/* Reads a run of whole primary keys together. */
static bool fetch_keys(struct selection *selection)
{
    struct slice_list keys = {0};
    struct buffer key = {0};
    for (; has_whole_primary_key(selection) && keys.count < KEYS_AT_ONCE; next_key(selection)) {
        key.len = 0;
        tnt_append_key(selection->index, selection->key, &key);
        slice_list_add(&keys, buffer_slice(&key));
    }
    struct served_table *table = &selection->space->table;
    struct error *error = tnt_storage_error(selection->refusal);
    struct place place;
    bool ok = table_locate(table, selection->store, false, &place, error);
    for (size_t first = 0; ok && place.is_found && first < keys.count && wants_more(selection);) {
        struct fetch fetch = {0};
        for (size_t i = first; i < keys.count; i++) {
            fetch_add(&fetch, keys.items[i]);
        }
        ok = fetch_run(&fetch, selection->store, table, place.number, TABLE_READ_SIZE, error);
        for (size_t i = 0; ok && i < fetch.done && wants_more(selection); i++, first++) {
            if (fetch.items[i].value.exists) {
                take_record(selection, fetch.items[i].key, fetch.items[i].value.bytes);
            }
        }
        fetch_fini(&fetch);
    }
    buffer_fini(&key);
    slice_list_fini(&keys);
    return ok;
}

/* Looks a run of keys up in a secondary index together. */
static bool probe_keys(struct selection *selection)
{
    struct slice_list prefixes = {0};
    struct probe *items = memory_new(KEYS_AT_ONCE, sizeof *items);
    struct probes probes = {.items = items, .visit = take_record};
    struct buffer prefix = {0};
    for (; selection->has_key && probes.count < KEYS_AT_ONCE; next_key(selection)) {
        prefix.len = 0;
        tnt_append_key(selection->index, selection->key, &prefix);
        slice_list_add(&prefixes, buffer_slice(&prefix));
        items[probes.count++] = (struct probe){prefixes.items[prefixes.count - 1],
                                               tnt_is_unique_key(selection->index, selection->key),
                                               expected_by(selection), selection};
    }
    bool ok = true;
    while (ok && probes.done < probes.count && wants_more(selection)) {
        ok = index_probe(&probes, selection->store, &selection->space->table,
                         tnt_storage_error(selection->refusal));
    }
    buffer_fini(&prefix);
    free(items);
    slice_list_fini(&prefixes);
    return ok;
}

static bool take_keys(struct selection *selection)
{
    if (selection->index->number > 0 && selection->match == TNT_EQUAL) {
        return probe_keys(selection);
    }
    return has_whole_primary_key(selection) ? fetch_keys(selection) : scan_key(selection);
}

bool tnt_select(const struct tnt_task *task, struct store *store, struct tnt_reply *reply,
                struct tnt_refusal *refusal)
{
    const struct tnt_request *request = &task->request;
    const struct tnt_schema *schema = task->space->schema;
    if (request->select.index >= schema->index_count) {
        return tnt_refuse(refusal, TNT_NO_INDEX, "space %u has no index %u", schema->number,
                          request->select.index);
    }
    struct selection selection = {.space = task->space,
                                  .index = &schema->indexes[request->select.index],
                                  .match = request->select.match,
                                  .store = store,
                                  .has_key = true,
                                  .key = request->tuple,
                                  .more_keys.rest = request->select.more_keys,
                                  .offset = request->select.offset,
                                  .limit = request->select.limit,
                                  .reply = reply,
                                  .refusal = refusal,
                                  .ok = true};
    bool ok = check_keys(selection) && tnt_space_prepare(task->space, store, false, refusal);
    while (ok && selection.has_key && wants_more(&selection)) {
        ok = take_keys(&selection);
    }
    return ok && selection.ok;
}
