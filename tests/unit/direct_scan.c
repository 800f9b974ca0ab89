/*
 * Direct scans against RocksDB's iterator, on tables with every kind of history. Blocks and files
 * are tiny, so that their bounds fall between the entries of a key and inside range deletions.
 */
#include "storage/read/cursor.h"
#include "storage/read/idlers.h"
#include "storage/write/batch.h"
#include "storage/write/draft.h"
#include "tests/unit/scene.h"
#include "tests/unit/unit.h"

enum {
    KEYS = 3000,
    SNAPSHOTS = 4,
    STEPS = 60,
    /* With this many parts, even a few records are drafted as files. */
    DRAFT_PARTS = 4096
};

struct history {
    struct scene scene;
    struct snapshot *snapshots[SNAPSHOTS];
    struct buffer key;
    struct buffer value;
};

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

static void random_range(struct history *history, struct range *range, size_t max_keys)
{
    size_t first = random_below(KEYS);
    range_init(range, key_of(history, first), BYTES(""));
    range_end_before(range, key_of(history, first + 1 + random_below(max_keys)));
}

static void write_keys(struct history *history)
{
    struct error *error = &history->scene.error;
    struct batch batch;
    batch_init(&batch, history->scene.table);
    size_t first = random_below(KEYS);
    size_t width = random_below(2) == 0 ? 8 : KEYS;
    for (size_t left = random_below(800); left > 0; left--) {
        struct slice key = key_of(history, (first + random_below(width)) % KEYS);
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
    random_range(history, &range, KEYS / 4);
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
    for (size_t i = random_below(KEYS / 2); i < KEYS; i += 1 + random_below(8)) {
        struct change change;
        CU_ASSERT(change_of_put(&change, op, &scratch, key_of(history, i), random_value(history),
                                &scene->error));
        change.kind = random_below(10) == 0 ? CHANGE_DELETE : change.kind;
        CU_ASSERT(draft_add(draft, 2 * i / KEYS, change, &scene->error));
    }
    struct range cleared;
    random_range(history, &cleared, KEYS);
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
    random_range(history, &range, KEYS / 2);
    CU_ASSERT(table_compact(history->scene.table, buffer_slice(&range.lower),
                            buffer_slice(&range.upper), &history->scene.error));
    range_fini(&range);
}

static void renew_snapshot(struct history *history)
{
    struct snapshot **snapshot = &history->snapshots[random_below(SNAPSHOTS)];
    snapshot_release(*snapshot);
    *snapshot = random_below(4) > 0 ? snapshot_new(history->scene.table) : NULL;
}

/* Reads in steps of random size. */
static void read_all(struct history *history, const struct snapshot *snapshot,
                     const struct range *range, struct selection selection,
                     struct chunk_builder *records)
{
    struct cursor *cursor = cursor_new(history->scene.table, snapshot, range, &selection);
    chunk_builder_init(records);
    for (bool ok = true; ok && !cursor_done(cursor);) {
        uint32_t most = records->count + 1 + (uint32_t)random_below(300);
        ok =
            cursor_fill(cursor, records, most, chunk_builder_size(records) + 1 + random_below(9000),
                        &history->scene.error);
        CU_ASSERT(ok && records->count <= most);
        idlers_release_views(random_below(4) == 0 ? 0 : VIEW_LIFE_MS);
    }
    cursor_free(cursor);
}

static struct selection random_selection(void)
{
    return (struct selection){.key_filter = slice_of("1", random_below(8) == 0),
                              .value_filter = slice_of("a", random_below(8) == 0),
                              .skip = random_below(8) == 0 ? random_below(500) : 0,
                              .limit = random_below(8) == 0 ? random_below(2000) : CURSOR_NO_LIMIT,
                              .keys_only = random_below(8) == 0};
}

/* A cursor that fills the block cache always uses the iterator. */
static void compare(struct history *history, const struct snapshot *snapshot,
                    struct store_reads *reads)
{
    struct range range;
    if (random_below(2) == 0) {
        random_range(history, &range, KEYS);
    } else {
        range_init(&range, BYTES(""), BYTES(""));
    }
    struct selection selection = random_selection();
    struct chunk_builder direct;
    struct chunk_builder iterated;
    struct store_reads before = store_count_reads(history->scene.store);
    read_all(history, snapshot, &range, selection, &direct);
    struct store_reads after = store_count_reads(history->scene.store);
    reads->directly += after.directly - before.directly;
    reads->by_iterator += after.by_iterator - before.by_iterator;

    selection.fill_cache = true;
    read_all(history, snapshot, &range, selection, &iterated);
    CU_ASSERT_EQUAL(store_count_reads(history->scene.store).directly, after.directly);
    for (int i = 0; i < CHUNK_COLUMNS; i++) {
        CU_ASSERT(
            slice_equal(buffer_slice(&direct.columns[i]), buffer_slice(&iterated.columns[i])));
    }
    chunk_builder_fini(&direct);
    chunk_builder_fini(&iterated);
    range_fini(&range);
}

static void run_history(const char *compression, const char *operator_name, const char *bloom_bits)
{
    static void (*const steps[])(struct history *) = {
        write_keys, write_keys, write_keys, write_keys,     delete_range,   ingest,
        flush,      flush,      compact,    renew_snapshot, renew_snapshot,
    };
    struct history history = {0};
    scene_init(&history.scene,
               (const char *[]){"CompressionMode", compression, "MergeOperator", operator_name,
                                "Blocksize", "900", "BloomFilterBitsPerKey", bloom_bits, NULL});
    scene_tune(&history.scene, "target_file_size_base", "6000");
    scene_tune(&history.scene, "max_bytes_for_level_base", "20000");
    struct store_reads reads = {0};
    for (int step = 0; step < STEPS; step++) {
        steps[random_below(COUNT_OF(steps))](&history);
        compare(&history, history.snapshots[random_below(SNAPSHOTS)], &reads);
    }
    /* Else the iterator would only have been compared with itself. */
    CU_ASSERT(reads.directly > reads.by_iterator);
    for (int i = 0; i < SNAPSHOTS; i++) {
        snapshot_release(history.snapshots[i]);
    }
    buffer_fini(&history.key);
    buffer_fini(&history.value);
    scene_fini(&history.scene);
}

static void a_direct_scan_gives_what_the_iterator_gives(void)
{
    static const char *const tables[][3] = {
        {"LZ4", "REPLACE", "0"},     {"NONE", "LISTAPPEND", "10"}, {"SNAPPY", "INT64ADD", "0"},
        {"ZLIB", "APPEND", "0"},     {"BZIP2", "REPLACE", "0"},    {"LZ4HC", "NULAPPENDSET", "0"},
        {"ZSTD", "NULAPPEND", "10"}, {"LZ4", "INT64ADD", "0"},
    };
    const char *wanted = getenv("YAKJOB_SCAN_ROUNDS");
    for (long rounds = wanted != NULL ? strtol(wanted, NULL, 10) : 1; rounds > 0; rounds--) {
        for (size_t i = 0; i < COUNT_OF(tables); i++) {
            run_history(tables[i][0], tables[i][1], tables[i][2]);
        }
    }
}

CU_TestInfo direct_scan_tests[] = {
    TEST(a_direct_scan_gives_what_the_iterator_gives),
    CU_TEST_INFO_NULL,
};
