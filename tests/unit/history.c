#include "tests/unit/history.h"

#include "storage/read/cursor.h"
#include "storage/write/batch.h"
#include "storage/write/draft.h"
#include "tests/unit/unit.h"

enum {
    /* With this many parts, even a few records are drafted as files. */
    DRAFT_PARTS = 4096
};

void history_init(struct history *history, const char *const *options)
{
    *history = (struct history){.most_writes = 800};
    scene_init(&history->scene, options);
}

void history_fini(struct history *history)
{
    for (int i = 0; i < HISTORY_SNAPSHOTS; i++) {
        snapshot_release(history->snapshots[i]);
    }
    buffer_fini(&history->key);
    buffer_fini(&history->value);
    scene_fini(&history->scene);
}

/* They rise with the number. Some are prefixes of others, and some are long. */
static struct slice key_of(struct history *history, size_t number)
{
    static const size_t tails[2][4] = {{0, 1, 5, 8}, {0, 9, 40, 200}};
    size_t tail = tails[number / 4 % 8 == 0][number % 4];
    history->key.len = 0;
    buffer_printf(&history->key, "key%05zu", number / 4);
    memset(buffer_extend(&history->key, tail), 0, tail);
    return buffer_slice(&history->key);
}

static struct slice random_value(struct history *history)
{
    struct buffer *value = &history->value;
    if (merge_is_numeric(history->scene.table->settings.op)) {
        buffer_set(value, slice_of(&(uint64_t){random_below(100)}, sizeof(uint64_t)));
        return buffer_slice(value);
    }
    return random_bytes(value, random_below(8) == 0 ? 300 : 12);
}

void history_range(struct history *history, struct range *range, size_t max_keys)
{
    size_t first = random_below(HISTORY_KEYS);
    range_init(range, key_of(history, first), BYTES(""));
    range_end_before(range, key_of(history, first + 1 + random_below(max_keys)));
}

static void write_keys(struct history *history)
{
    struct error *error = &history->scene.error;
    struct batch batch;
    batch_init(&batch, history->scene.table);
    size_t first = random_below(HISTORY_KEYS);
    size_t width = random_below(2) == 0 ? 8 : HISTORY_KEYS;
    for (size_t left = random_below(history->most_writes); left > 0; left--) {
        struct slice key = key_of(history, (first + random_below(width)) % HISTORY_KEYS);
        size_t dice = random_below(8);
        if (dice == 0) {
            batch_add(&batch, (struct change){.kind = CHANGE_DELETE, .key = key});
        } else {
            CU_ASSERT(
                (dice == 1 ? batch_set : batch_put)(&batch, key, random_value(history), error));
        }
    }
    CU_ASSERT(batch_apply(&batch, false, error));
    batch_fini(&batch);
}

static void delete_range(struct history *history)
{
    struct range range;
    history_range(history, &range, HISTORY_KEYS / 4);
    rocksdb_writebatch_t *batch = rocksdb_writebatch_create();
    rocksdb_writebatch_delete_range(batch, range.lower.data, range.lower.len, range.upper.data,
                                    range.upper.len);
    CU_ASSERT(database_write(history->scene.table->database, batch, false, &history->scene.error));
    rocksdb_writebatch_destroy(batch);
    range_fini(&range);
}

static bool write_marker(void *context, struct buffer *value, struct error *error)
{
    marker_encode(&(struct marker){.apid = 1}, value);
    return true;
}

static void ingest(struct history *history)
{
    struct scene *scene = &history->scene;
    enum merge_operator op = scene->table->settings.op;
    struct draft *draft = draft_new(scene->table, op, DRAFT_PARTS);
    struct merge scratch = {0};
    for (size_t i = random_below(HISTORY_KEYS / 2); i < HISTORY_KEYS; i += 1 + random_below(8)) {
        struct change change;
        CU_ASSERT(change_of_put(&change, op, &scratch, key_of(history, i), random_value(history),
                                &scene->error));
        change.kind = random_below(10) == 0 ? CHANGE_DELETE : change.kind;
        CU_ASSERT(draft_add(draft, 2 * i / HISTORY_KEYS, change, &scene->error));
    }
    struct range cleared;
    history_range(history, &cleared, HISTORY_KEYS);
    if (random_below(2) == 0) {
        draft_clear(draft, &cleared, CURSOR_NO_LIMIT);
    }
    draft_own(draft, (struct draft_owner){.write_marker = write_marker});
    CU_ASSERT(draft_commit(draft, &scene->error));
    range_fini(&cleared);
    merge_fini(&scratch);
    draft_free(draft);
}

/* Half of the flushes are not waited for, and so are under way during the reads. */
static void flush(struct history *history)
{
    CU_ASSERT(database_flush(history->scene.table->database, random_below(2) == 0,
                             &history->scene.error));
}

static void compact(struct history *history)
{
    struct range range;
    history_range(history, &range, HISTORY_KEYS / 2);
    CU_ASSERT(table_compact(history->scene.table, buffer_slice(&range.lower),
                            buffer_slice(&range.upper), &history->scene.error));
    range_fini(&range);
}

static void renew_snapshot(struct history *history)
{
    struct snapshot **snapshot = &history->snapshots[random_below(HISTORY_SNAPSHOTS)];
    snapshot_release(*snapshot);
    *snapshot = random_below(4) > 0 ? snapshot_new(history->scene.table) : NULL;
}

void history_step(struct history *history)
{
    static void (*const steps[])(struct history *) = {
        write_keys, write_keys, write_keys, write_keys,     delete_range,   ingest,
        flush,      flush,      compact,    renew_snapshot, renew_snapshot,
    };
    steps[random_below(COUNT_OF(steps))](history);
}
