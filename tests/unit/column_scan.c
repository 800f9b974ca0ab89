/* Column scans against RocksDB's iterator. The two columns are a record's key and its value. */
#include "storage/columns/column_scan.h"

#include "api/common/records/vector.h"
#include "storage/read/cursor.h"
#include "storage/read/idlers.h"
#include "tests/unit/history.h"
#include "tests/unit/unit.h"

enum {
    KEY_COLUMN,
    VALUE_COLUMN,
    STEPS = 40
};

struct reading {
    struct column_scan *scan;
    struct schema columns;
    struct vector vectors[2];
    struct chunk_builder records;
    struct error error;
};

/* In all scans: the rows of stripes, and the records that were laid between them. */
static size_t striped_rows;
static size_t laid_records;

static struct slice cell_of(const struct reading *reading, size_t column, uint32_t row)
{
    return vector_cell(&reading->vectors[column], row, NULL).text;
}

static void check_row_from_file(struct reading *reading, uint32_t row)
{
    struct buffer key = {0};
    CU_ASSERT(column_scan_key(reading->scan, row, &key, &reading->error));
    CU_ASSERT(slice_equal(buffer_slice(&key), cell_of(reading, KEY_COLUMN, row)));
    struct chunk_builder builder;
    chunk_builder_init(&builder);
    CU_ASSERT(column_scan_records(reading->scan, row, &builder, 500, &reading->error));
    struct chunk records = chunk_builder_view(&builder);
    CU_ASSERT(records.count > 0);
    for (uint32_t i = 0; i < records.count; i++) {
        CU_ASSERT(slice_equal(chunk_value(&records, i), cell_of(reading, VALUE_COLUMN, row + i)));
    }
    chunk_builder_fini(&builder);
    buffer_fini(&key);
}

static void take_portion(struct reading *reading, const struct portion *portion)
{
    for (size_t i = 0; portion->stripe_rows > 0 && i < COUNT_OF(reading->vectors); i++) {
        vector_open(&reading->vectors[i], &reading->columns.columns[i],
                    column_scan_vector(reading->scan, i));
        CU_ASSERT_EQUAL(reading->vectors[i].rows, portion->stripe_rows);
    }
    uint32_t before = reading->records.count;
    uint32_t record = 0;
    for (size_t i = 0; i < portion->step_count; i++) {
        struct portion_step step = portion->steps[i];
        for (uint32_t row = step.first; row < step.end; row++) {
            chunk_builder_add(&reading->records, cell_of(reading, KEY_COLUMN, row),
                              cell_of(reading, VALUE_COLUMN, row));
        }
        for (uint32_t end = record + step.records; record < end; record++) {
            chunk_builder_add(&reading->records, chunk_key(&portion->records, record),
                              chunk_value(&portion->records, record));
        }
    }
    CU_ASSERT_EQUAL(reading->records.count - before, portion->row_count + portion->records.count);
    if (portion->stripe_rows > 0) {
        check_row_from_file(reading, (uint32_t)random_below(portion->stripe_rows));
        striped_rows += portion->row_count;
        laid_records += portion->records.count;
    }
}

/* Between two portions, it may lose its view, pause, or start again on what is left. */
static void read_columns(struct reading *reading, const struct range *range)
{
    chunk_builder_clear(&reading->records);
    column_scan_start(reading->scan, range);
    for (struct portion portion; !column_scan_done(reading->scan);) {
        CU_ASSERT_FATAL(column_scan_read(reading->scan, &portion, &reading->error));
        take_portion(reading, &portion);
        size_t dice = random_below(12);
        if (dice == 0) {
            idlers_release_views(0);
        } else if (dice <= 2) {
            column_scan_start(reading->scan, column_scan_rest(reading->scan));
        }
    }
}

/* A cursor that fills the block cache always uses the iterator. */
static void compare(struct reading *reading, struct table *table, const struct snapshot *snapshot,
                    const struct range *range)
{
    read_columns(reading, range);
    struct selection all = {.limit = CURSOR_NO_LIMIT, .fill_cache = true};
    struct cursor *cursor = cursor_new(table, snapshot, range, &all);
    struct chunk_builder iterated;
    chunk_builder_init(&iterated);
    while (!cursor_done(cursor)) {
        CU_ASSERT_FATAL(cursor_fill(cursor, &iterated, UINT32_MAX, SIZE_MAX, &reading->error));
    }
    for (int i = 0; i < CHUNK_COLUMNS; i++) {
        CU_ASSERT(slice_equal(buffer_slice(&reading->records.columns[i]),
                              buffer_slice(&iterated.columns[i])));
    }
    chunk_builder_fini(&iterated);
    cursor_free(cursor);
}

static void compare_snapshot(struct reading *reading, struct history *history)
{
    const struct snapshot *old = history->snapshots[random_below(HISTORY_SNAPSHOTS)];
    struct snapshot *present = snapshot_new(history->scene.table);
    const struct snapshot *snapshot = old != NULL && random_below(2) == 0 ? old : present;
    reading->scan = column_scan_new(snapshot, &reading->columns, NULL);
    column_scan_want(reading->scan, KEY_COLUMN);
    column_scan_want(reading->scan, VALUE_COLUMN);
    struct range part;
    history_range(history, &part, HISTORY_KEYS);
    compare(reading, history->scene.table, snapshot, &part);
    compare(reading, history->scene.table, snapshot, &range_all);
    range_fini(&part);
    column_scan_free(reading->scan);
    snapshot_release(present);
}

static void run_history(const char *operator_name, const char *block_bytes, const char *file_bytes)
{
    struct history history;
    history_init(&history,
                 (const char *[]){"MergeOperator", operator_name, "Blocksize", block_bytes, NULL});
    scene_tune(&history.scene, "target_file_size_base", file_bytes);
    scene_tune(&history.scene, "max_bytes_for_level_base", "20000");
    struct reading reading = {.columns.layout = SCHEMA_PLAIN};
    schema_add(&reading.columns, BYTES("key"), COLUMN_BYTES, COLUMN_KEY);
    schema_add(&reading.columns, BYTES("value"), COLUMN_BYTES, COLUMN_LAST);
    chunk_builder_init(&reading.records);
    for (int step = 0; step < STEPS; step++) {
        history.most_writes = random_below(4) == 0 ? 2000 : 100;
        history_step(&history);
        compare_snapshot(&reading, &history);
    }
    vector_fini(&reading.vectors[KEY_COLUMN]);
    vector_fini(&reading.vectors[VALUE_COLUMN]);
    chunk_builder_fini(&reading.records);
    schema_fini(&reading.columns);
    history_fini(&history);
}

/* With blocks of one entry, stripes end between the entries of a key. */
static void a_column_scan_gives_what_the_iterator_gives(void)
{
    static const char *const tables[][3] = {
        {"REPLACE", "1", "1000000"},  {"REPLACE", "900", "6000"},   {"REPLACE", "60", "30000"},
        {"INT64ADD", "1", "1000000"}, {"INT64ADD", "900", "20000"}, {"APPEND", "60", "30000"},
    };
    const char *wanted = getenv("YAKJOB_SCAN_ROUNDS");
    for (long rounds = wanted != NULL ? strtol(wanted, NULL, 10) : 1; rounds > 0; rounds--) {
        for (size_t i = 0; i < COUNT_OF(tables); i++) {
            run_history(tables[i][0], tables[i][1], tables[i][2]);
        }
    }
    /* Else cursors would only have been compared with each other. */
    CU_ASSERT(striped_rows > 30000 && laid_records > 10000);
}

CU_TestInfo column_scan_tests[] = {
    TEST(a_column_scan_gives_what_the_iterator_gives),
    CU_TEST_INFO_NULL,
};
