/*
 * Direct scans against RocksDB's iterator, on tables with every kind of history. Blocks and files
 * are tiny, so that their bounds fall between the entries of a key and inside range deletions.
 */
#include "storage/read/cursor.h"
#include "storage/read/idlers.h"
#include "tests/unit/history.h"
#include "tests/unit/unit.h"

enum {
    STEPS = 60
};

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
        history_range(history, &range, HISTORY_KEYS);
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
    struct history history;
    history_init(&history,
                 (const char *[]){"CompressionMode", compression, "MergeOperator", operator_name,
                                  "Blocksize", "900", "BloomFilterBitsPerKey", bloom_bits, NULL});
    scene_tune(&history.scene, "target_file_size_base", "6000");
    scene_tune(&history.scene, "max_bytes_for_level_base", "20000");
    struct store_reads reads = {0};
    for (int step = 0; step < STEPS; step++) {
        history_step(&history);
        compare(&history, history.snapshots[random_below(HISTORY_SNAPSHOTS)], &reads);
    }
    /* Else the iterator would only have been compared with itself. */
    CU_ASSERT(reads.directly > reads.by_iterator);
    history_fini(&history);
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
