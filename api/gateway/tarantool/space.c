#include "api/gateway/tarantool/space.h"

#include <inttypes.h>

#include "api/common/base/clock.h"
#include "api/common/base/text.h"
#include "api/gateway/index/state.h"
#include "api/gateway/store/scan.h"

_Static_assert((int)TNT_MAX_INDEXES <= (int)ENTRIES_MAX, "each index gives a tuple an entry");

/* A tuple that is older than an index may lack its fields, and then has no entry in it. */
static void list_entries(const void *context, struct slice key, struct slice value,
                         struct entries *entries)
{
    const struct tnt_schema *schema = context;
    struct tnt_tuple tuple;
    if (!tnt_tuple_parse(&tuple, value)) {
        return;
    }
    struct buffer prefix = {0};
    for (size_t i = 1; i < schema->index_count; i++) {
        prefix.len = 0;
        if (tnt_key_of_tuple(&schema->indexes[i], tuple, &prefix)) {
            entries_add(entries, buffer_slice(&prefix), schema->indexes[i].unique == TNT_ON);
        }
    }
    buffer_fini(&prefix);
}

void tnt_space_init(struct tnt_space *space, const struct tnt_schema *schema,
                    struct served_table *checked, const struct daemon *daemon)
{
    *space = (struct tnt_space){.schema = schema, .checked = checked};
    pthread_mutex_init(&space->numbering, NULL);
    pthread_mutex_init(&space->lock, NULL);
    struct buffer text = {0};
    buffer_printf(&text, "tarantool.%" PRIu32, schema->number);
    table_init(&space->table, daemon, buffer_text(&text));
    if (schema->index_count > 1) {
        text.len = 0;
        for (size_t i = 1; i < schema->index_count; i++) {
            buffer_append_text(&text, schema->indexes[i].unique == TNT_ON ? "unique" : "");
            tnt_describe_index(&schema->indexes[i], &text);
        }
        index_attach(&space->table, buffer_text(&text), list_entries, schema);
    } else {
        space->may_have_old_index = true;
    }
    buffer_fini(&text);
}

void tnt_space_fini(struct tnt_space *space, struct store *store)
{
    if (space->table.index != NULL) {
        index_detach(&space->table, store);
    }
    table_fini(&space->table);
    buffer_fini(&space->subject);
    buffer_fini(&space->stopped_at);
    pthread_mutex_destroy(&space->numbering);
    pthread_mutex_destroy(&space->lock);
}

static bool check_place(const struct tnt_space *space, struct slice key, struct tnt_tuple tuple,
                        struct tnt_refusal *refusal)
{
    struct buffer own = {0};
    bool is_right = tnt_key_of_tuple(space->schema->indexes, tuple, &own) &&
                    slice_equal(buffer_slice(&own), key);
    buffer_fini(&own);
    return is_right ||
           tnt_refuse(refusal, TNT_STORAGE,
                      "table %s has a tuple under \"%s\", which is not its primary key; restore "
                      "the definition of index 0, or mend the table's keys",
                      space->table.name, text_show(key).text);
}

bool tnt_space_tuple(const struct tnt_space *space, struct slice key, struct slice value,
                     struct tnt_tuple *tuple, struct tnt_refusal *refusal)
{
    if (!tnt_tuple_parse(tuple, value)) {
        return tnt_refuse(refusal, TNT_STORAGE,
                          "the record \"%s\" of table %s is not a tuple; overwrite or remove it",
                          text_show(key).text, space->table.name);
    }
    return check_place(space, key, *tuple, refusal);
}

struct checking {
    struct tnt_space *space;
    const struct daemon *daemon;
    struct tnt_refusal *refusal;
    bool ok;
};

/* A record that is no tuple hides none, and is refused only when it is read. */
static bool check_record(void *context, struct slice key, struct slice value)
{
    struct checking *checking = context;
    struct tnt_tuple tuple;
    if (checking->daemon->is_stopping) {
        checking->ok = tnt_refuse(checking->refusal, TNT_STORAGE, "the gateway is stopping");
    } else if (tnt_tuple_parse(&tuple, value)) {
        checking->ok = check_place(checking->space, key, tuple, checking->refusal);
    }
    if (!checking->ok) {
        buffer_set(&checking->space->stopped_at, key);
    }
    return checking->ok;
}

static bool check_records(struct tnt_space *space, struct store *store, struct tnt_refusal *refusal)
{
    struct range range;
    range_init(&range, buffer_slice(&space->stopped_at), slice_of(NULL, 0));
    struct checking checking = {space, store->daemon, refusal, true};
    struct scan scan = {.range = &range, .visit = check_record, .context = &checking};
    bool ok = scan_table(&scan, store, &space->table, tnt_storage_error(refusal)) && checking.ok;
    range_fini(&range);
    return ok;
}

/* Gets or puts the space's note. True if that now is the space's subject. */
static bool use_note(struct tnt_space *space, struct store *store, enum operation_kind kind)
{
    struct batch batch = {0};
    struct operation *operation = batch_add(&batch);
    operation->kind = kind;
    operation->table = space->checked;
    operation->key = slice_of_text(space->table.name);
    operation->new_value = value_of(buffer_slice(&space->subject));
    operation->sync = true;
    batch_run(&batch, store);
    bool is_noted =
        operation->outcome == OUTCOME_DONE &&
        (kind == OPERATION_PUT || slice_equal(operation->old.bytes, buffer_slice(&space->subject)));
    batch_fini(&batch);
    return is_noted;
}

static bool check_keys(struct tnt_space *space, struct store *store, struct tnt_refusal *refusal)
{
    struct place place;
    if (!table_locate(&space->table, store, false, &place, tnt_storage_error(refusal))) {
        return false;
    }
    if (!place.is_found) {
        return true;
    }
    struct buffer subject = {0};
    buffer_printf(&subject, "%" PRIu32 " %" PRIu64 " ", place.number, place.job);
    tnt_describe_index(space->schema->indexes, &subject);
    if (!slice_equal(buffer_slice(&subject), buffer_slice(&space->subject))) {
        buffer_set(&space->subject, buffer_slice(&subject));
        space->stopped_at.len = 0;
        space->is_sound = use_note(space, store, OPERATION_GET);
    }
    buffer_fini(&subject);
    if (!space->is_sound && check_records(space, store, refusal)) {
        /* A gateway that may only read does without the note. */
        space->is_sound = use_note(space, store, OPERATION_PUT) || store_was_refused(store) ||
                          tnt_refuse(refusal, TNT_STORAGE, "%s", store->settings.error.message);
    }
    return space->is_sound;
}

/* One from an earlier configuration would miss our writes, and be trusted if that came back. */
static bool drop_old_index(struct tnt_space *space, struct store *store,
                           struct tnt_refusal *refusal)
{
    bool ok = index_drop_unused(&space->table, store, tnt_storage_error(refusal));
    space->may_have_old_index = !ok;
    return ok;
}

bool tnt_space_prepare(struct tnt_space *space, struct store *store, bool to_write,
                       struct tnt_refusal *refusal)
{
    int64_t now = clock_now_ms();
    if (now < space->fresh_until_ms && !(to_write && space->may_have_old_index)) {
        return true;
    }
    pthread_mutex_lock(&space->lock);
    bool ok = now < space->fresh_until_ms;
    if (!ok && check_keys(space, store, refusal)) {
        space->fresh_until_ms = clock_now_ms() + TABLE_CHECK_MS;
        ok = true;
    }
    ok = ok && (!to_write || !space->may_have_old_index || drop_old_index(space, store, refusal));
    pthread_mutex_unlock(&space->lock);
    return ok;
}
