/* Schemas and declared rows: the order of keys, round trips, merging and malformed input. */
#include <math.h>

#include "api/common/records/row.h"
#include "tests/unit/unit.h"

enum {
    MAX_COLUMNS = 5,
    ROWS = 8,
    ROUNDS = 2000
};

struct sample {
    struct cell cells[MAX_COLUMNS];
    struct buffer texts[MAX_COLUMNS];
    struct buffer key;
    struct buffer value;
};

static void random_schema(struct schema *schema)
{
    *schema = (struct schema){.layout = SCHEMA_ROWS};
    struct buffer name = {0};
    for (size_t left = 1 + random_below(MAX_COLUMNS); left > 0; left--) {
        enum column_type type = (enum column_type)random_below(COLUMN_TYPES);
        enum column_role role = (enum column_role)random_below(COLUMN_ROLES);
        random_bytes(&name, 4);
        buffer_printf(&name, " %zu\n", left);
        struct column *column = schema_add(schema, buffer_slice(&name), type, role);
        column->scale = type == COLUMN_DECIMAL ? 0 : column->scale;
        struct error error;
        if (!schema_check(schema, &error)) {
            column->role = type == COLUMN_JSON ? COLUMN_LAST : COLUMN_KEY;
        }
    }
    buffer_fini(&name);
}

/* Sums get small whole numbers, which add up exactly in any order. */
static void random_row(const struct schema *schema, struct sample *row)
{
    static const int64_t integers[] = {-256, -1, 0, 1, 255, INT64_MIN, INT64_MAX};
    static const int32_t nanos[] = {0, 0, 1, 500000000, 999999999};
    static const double reals[] = {-256, -1, 0, 1, 255, -INFINITY, 5e-324, 1e300, NAN};
    for (size_t i = 0; i < schema->count; i++) {
        const struct column *column = &schema->columns[i];
        bool adds = column->role == COLUMN_SUM || column->role == COLUMN_MEAN;
        row->cells[i] = (struct cell){.is_null = random_below(4) == 0, .type = column->type};
        row->cells[i].i64 = integers[random_below(adds ? 5 : COUNT_OF(integers))];
        row->cells[i].f64 = reals[random_below(adds ? 5 : COUNT_OF(reals))];
        if (column->type == COLUMN_DECIMAL) {
            row->cells[i].decimal = (__int128_t)row->cells[i].i64 * (adds ? 1 : INT64_MAX);
        }
        if (column_type_has_seconds(column->type) && !adds && row->cells[i].i64 < INT64_MAX) {
            row->cells[i].nanos = nanos[random_below(COUNT_OF(nanos))];
        }
        row->cells[i].text = random_bytes(&row->texts[i], 3);
    }
    row->key.len = 0;
    row->value.len = 0;
    row_encode_key(schema, row->cells, &row->key);
    row_encode_value(schema, row->cells, &row->value);
}

static void sample_fini(struct sample *row)
{
    for (size_t i = 0; i < MAX_COLUMNS; i++) {
        buffer_fini(&row->texts[i]);
    }
    buffer_fini(&row->key);
    buffer_fini(&row->value);
}

static int sign_of(int number)
{
    return (number > 0) - (number < 0);
}

/* Nulls come last, and NaNs just before them. */
static int compare_cells(const struct cell *a, const struct cell *b)
{
    if (a->is_null || b->is_null) {
        return a->is_null - b->is_null;
    }
    if (column_type_is_string(a->type)) {
        return sign_of(slice_compare(a->text, b->text));
    }
    if (a->type == COLUMN_DECIMAL) {
        return (a->decimal > b->decimal) - (a->decimal < b->decimal);
    }
    if (a->type != COLUMN_F64) {
        return (cell_nanoseconds(a) > cell_nanoseconds(b)) -
               (cell_nanoseconds(a) < cell_nanoseconds(b));
    }
    if (isnan(a->f64) || isnan(b->f64)) {
        return (isnan(a->f64) != 0) - (isnan(b->f64) != 0);
    }
    return (a->f64 > b->f64) - (a->f64 < b->f64);
}

static int compare_keys(const struct schema *schema, const struct cell *a, const struct cell *b)
{
    for (size_t i = 0; i < schema->count; i++) {
        int order = column_is_key(&schema->columns[i]) ? compare_cells(&a[i], &b[i]) : 0;
        bool flips = schema->columns[i].role == COLUMN_KEY_DESC && !a[i].is_null && !b[i].is_null;
        if (order != 0) {
            return flips ? -order : order;
        }
    }
    return 0;
}

/* What merging the rows should give in one column. */
static struct cell aggregate(const struct column *column, size_t index, const struct sample *rows,
                             size_t count)
{
    if (column->role == COLUMN_LAST || column_is_key(column)) {
        return rows[count - 1].cells[index];
    }
    struct cell result = {.is_null = true};
    double sum = 0;
    double present = 0;
    for (size_t i = 0; i < count; i++) {
        const struct cell *cell = &rows[i].cells[index];
        if (cell->is_null) {
            continue;
        }
        sum += column->type == COLUMN_F64 ? cell->f64 : (double)cell->i64;
        present++;
        if (result.is_null || (compare_cells(cell, &result) < 0) == (column->role == COLUMN_MIN)) {
            result = *cell;
        }
    }
    if (!result.is_null && (column->role == COLUMN_SUM || column->role == COLUMN_MEAN)) {
        result.type = column_as_read(column).type;
        result.f64 = column->role == COLUMN_SUM ? sum : sum / present;
        result.i64 = (int64_t)floor(result.f64);
        if (result.type == COLUMN_DECIMAL) {
            result.decimal = result.i64;
        } else if (result.type == COLUMN_DURATION && column->role == COLUMN_MEAN) {
            cell_set_nanoseconds(&result, (int64_t)floor(sum * 1e6 / present) * 1000);
        }
    }
    return result;
}

/* Splits the rows at random, so that every grouping turns up. */
static void merge_rows(const struct sample *rows, size_t count, struct buffer *value)
{
    if (count == 1) {
        buffer_set(value, buffer_slice(&rows->value));
        return;
    }
    size_t split = 1 + random_below(count - 1);
    struct buffer later = {0};
    merge_rows(rows, split, value);
    merge_rows(rows + split, count - split, &later);
    row_merge(value, buffer_slice(&later));
    buffer_fini(&later);
}

static void check_merge(const struct schema *schema, const struct sample *rows, size_t count)
{
    struct buffer value = {0};
    struct buffer scratch = {0};
    struct cell cells[MAX_COLUMNS];
    struct error error;
    merge_rows(rows, count, &value);
    CU_ASSERT(row_is_value(buffer_slice(&value)));
    CU_ASSERT_FATAL(row_decode(schema, buffer_slice(&rows[count - 1].key), buffer_slice(&value),
                               cells, &scratch, &error));
    for (size_t i = 0; i < schema->count; i++) {
        struct cell expected = aggregate(&schema->columns[i], i, rows, count);
        CU_ASSERT_EQUAL(compare_cells(&cells[i], &expected), 0);
    }
    buffer_fini(&scratch);
    buffer_fini(&value);
}

static void keys_sort_and_rows_merge_in_any_grouping(void)
{
    struct sample rows[ROWS] = {0};
    for (int round = 0; round < ROUNDS; round++) {
        struct schema schema;
        random_schema(&schema);
        for (size_t i = 0; i < ROWS; i++) {
            random_row(&schema, &rows[i]);
            int order = slice_compare(buffer_slice(&rows[0].key), buffer_slice(&rows[i].key));
            CU_ASSERT_EQUAL(sign_of(order), compare_keys(&schema, rows[0].cells, rows[i].cells));
            check_merge(&schema, rows, i + 1);
        }
        schema_fini(&schema);
    }
    for (size_t i = 0; i < ROWS; i++) {
        sample_fini(&rows[i]);
    }
}

static void a_sum_may_leave_64_bits_and_come_back(void)
{
    struct schema schema = {0};
    struct error error;
    CU_ASSERT_FATAL(schema_parse(&schema, BYTES("rows\ni64 sum n"), &error));
    static const int64_t terms[] = {INT64_MAX, 1, -2};
    struct buffer sum = {0};
    struct buffer term = {0};
    struct cell cell;
    for (size_t i = 0; i < COUNT_OF(terms); i++) {
        term.len = 0;
        row_encode_value(&schema, &(struct cell){.type = COLUMN_I64, .i64 = terms[i]}, &term);
        row_merge(&sum, buffer_slice(&term));
        CU_ASSERT_EQUAL(row_sums_fit(buffer_slice(&sum)), i != 1);
        CU_ASSERT_EQUAL(row_decode(&schema, BYTES("\1"), buffer_slice(&sum), &cell, &term, &error),
                        i != 1);
    }
    CU_ASSERT_EQUAL(cell.i64, INT64_MAX - 1);
    buffer_fini(&term);
    buffer_fini(&sum);
    schema_fini(&schema);
}

/* In memory of its exact size, so that a sanitizer sees a read past its end. */
static bool decodes(const struct schema *schema, struct slice key, struct slice value)
{
    char *bytes = memory_new(key.len + value.len, 1);
    memcpy(bytes, key.data, key.len);
    if (value.len > 0) {
        memcpy(bytes + key.len, value.data, value.len);
    }
    struct cell cells[MAX_COLUMNS];
    struct buffer scratch = {0};
    struct error error;
    bool ok = row_decode(schema, slice_of(bytes, key.len), slice_of(bytes + key.len, value.len),
                         cells, &scratch, &error);
    buffer_fini(&scratch);
    free(bytes);
    return ok;
}

static void damaged_rows_are_refused(void)
{
    struct sample row = {0};
    struct buffer merged = {0};
    for (int round = 0; round < ROUNDS; round++) {
        struct schema schema;
        random_schema(&schema);
        random_row(&schema, &row);
        struct slice key = buffer_slice(&row.key);
        struct slice value = buffer_slice(&row.value);
        CU_ASSERT(key.len < 3 || !decodes(&schema, slice_of(key.data, key.len - 1), value));
        if (value.len > 0) {
            CU_ASSERT(!decodes(&schema, key, slice_of(value.data, random_below(value.len))));
            buffer_set(&merged, value);
            row.value.data[random_below(value.len)] = (char)random_below(256);
            CU_ASSERT(!decodes(&schema, key, value) || row_is_value(value));
            row_merge(&merged, value);
            CU_ASSERT(row_is_value(buffer_slice(&merged)) ||
                      slice_equal(buffer_slice(&merged), value));
        }
        buffer_append_byte(&row.key, 1);
        CU_ASSERT(!decodes(&schema, buffer_slice(&row.key), value));
        schema_fini(&schema);
    }
    buffer_fini(&merged);
    sample_fini(&row);
}

static void schemas_survive_their_text_form(void)
{
    for (int round = 0; round < ROUNDS; round++) {
        struct schema schema;
        struct schema again = {0};
        struct buffer text = {0};
        struct error error;
        random_schema(&schema);
        schema_print(&schema, &text);
        CU_ASSERT_FATAL(schema_parse(&again, buffer_slice(&text), &error));
        /* Declared rows join only if their columns are the very same. */
        CU_ASSERT(schema_join(&again, &schema));
        buffer_fini(&text);
        schema_fini(&again);
        schema_fini(&schema);
    }
}

static void malformed_schemas_are_refused(void)
{
    static const char *const texts[] = {
        "xml",
        "csv",
        "\ntext last a",
        "csv\nint last a",
        "csv\ntext first a",
        "csv\ntext last \\q",
        "csv\ni64 sum a",
        "csv\ntext key a\ntext key b",
        "json\ntext last a\ni64 last a",
        "plain\ntext last a\ntext last b",
        "rows\ntext mean a",
        "rows\ntime sum a",
    };
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        struct schema schema = {0};
        struct error error;
        CU_ASSERT(!schema_parse(&schema, slice_of_text(texts[i]), &error));
        schema_fini(&schema);
    }
}

static void schemas_join_or_stay_as_they_were(void)
{
    static const char *const cases[][3] = {
        {"csv\ni64 key a", "csv\nf64 last a", "csv\nf64 last a"},
        {"csv\ntime last a", "csv\ni64 last a", "csv\ntext last a"},
        {"json\ni64 last a", "json\ntime last b", "json\ni64 last a\ntime last b"},
        {"json\ni64 last a", "json", "json"},
        {"csv\ni64 last a", "csv\ni64 last b", NULL},
        {"csv\ni64 last a", "json\ni64 last a", NULL},
        {"plain\ni64 last a", "plain\nf64 last a", NULL},
        {"rows\ni64 sum a", "rows\ni64 max a", NULL},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct schema schema = {0};
        struct schema added = {0};
        struct buffer text = {0};
        struct error error;
        CU_ASSERT(schema_parse(&schema, slice_of_text(cases[i][0]), &error));
        CU_ASSERT(schema_parse(&added, slice_of_text(cases[i][1]), &error));
        CU_ASSERT_EQUAL(schema_join(&schema, &added), cases[i][2] != NULL);
        schema_print(&schema, &text);
        CU_ASSERT(slice_is(buffer_slice(&text), cases[i][cases[i][2] != NULL ? 2 : 0]));
        buffer_fini(&text);
        schema_fini(&added);
        schema_fini(&schema);
    }
}

CU_TestInfo row_tests[] = {
    TEST(keys_sort_and_rows_merge_in_any_grouping),
    TEST(a_sum_may_leave_64_bits_and_come_back),
    TEST(damaged_rows_are_refused),
    TEST(schemas_survive_their_text_form),
    TEST(malformed_schemas_are_refused),
    TEST(schemas_join_or_stay_as_they_were),
    CU_TEST_INFO_NULL,
};
