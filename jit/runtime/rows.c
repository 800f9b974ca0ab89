#include "jit/runtime/rows.h"

#include <emmintrin.h>
#include <inttypes.h>
#include <math.h>
#include <yakjob/fields.h>

#include "api/common/base/text.h"
#include "api/common/records/number_text.h"
#include "jit/fields/scratch.h"
#include "jit/runtime/holdback.h"
#include "jit/runtime/output.h"
#include "jit/runtime/strict.h"
#include "jit/sandbox/port.h"

#define BIT(kind) (1U << (kind))
#define INTEGERS (BIT(YAK_CELL_I64) | BIT(YAK_CELL_U64))

enum {
    PAGE_BYTES = 4096
};

static struct {
    const struct schema *schema;
    struct row_output *output;
    bool allows_bad_records;
    /* The only key column, if it is ascending text; else NULL. */
    const struct column *text_key;
    struct cell *cells;
    struct buffer key;
    struct buffer value;
} rows;

void rows_init(const struct schema *declared, bool allows_bad_records)
{
    rows.allows_bad_records = allows_bad_records;
    rows.schema = declared;
    rows.output = output_for_rows();
    rows.cells = memory_new(declared->count, sizeof *rows.cells);
    size_t keys = 0;
    for (size_t i = 0; i < declared->count; i++) {
        const struct column *column = &declared->columns[i];
        keys += column_is_key(column);
        if (column->role == COLUMN_KEY && column->type == COLUMN_TEXT) {
            rows.text_key = column;
        }
    }
    rows.text_key = keys == 1 ? rows.text_key : NULL;
}

static _Noreturn void refuse_kind(const struct column *column, enum yak_cell_kind kind)
{
    const char *given = kind == YAK_CELL_F64 ? "a double" : "an integer";
    port_fail("yak_row was given %s for column \"%s\", which is %s; convert it, or change the "
              "column",
              given, text_show(column->name).text, column_type_name(column->type));
}

static struct cell checked_cell(const struct column *column, const struct yak_cell *given)
{
    static const unsigned kinds_for[COLUMN_TYPES] = {
        [COLUMN_TEXT] = BIT(YAK_CELL_TEXT),
        [COLUMN_I64] = INTEGERS,
        [COLUMN_F64] = INTEGERS | BIT(YAK_CELL_F64),
        [COLUMN_TIME] = INTEGERS,
    };
    struct cell cell = {.type = column->type, .i64 = (int64_t)given->word};
    if (given->kind == YAK_CELL_NULL) {
        cell.is_null = true;
    } else if (given->kind == YAK_CELL_TEXT && column->type != COLUMN_TEXT) {
        return strict_cell(column, slice_of(given->data, given->word));
    } else if (given->kind > YAK_CELL_F64 || !(kinds_for[column->type] & BIT(given->kind))) {
        refuse_kind(column, given->kind);
    } else if (given->kind == YAK_CELL_TEXT) {
        cell.is_null = given->data == NULL || given->data == csv_cells_null;
        cell.text = slice_of(given->data, given->word);
    } else if (given->kind == YAK_CELL_F64) {
        memcpy(&cell.f64, &given->word, sizeof cell.f64);
    } else if (column->type == COLUMN_F64) {
        cell.f64 = given->kind == YAK_CELL_U64 ? (double)given->word : (double)cell.i64;
    } else if (given->kind == YAK_CELL_U64 && cell.i64 < 0) {
        port_fail("yak_row was given %" PRIu64 " for column \"%s\", which is too large for %s",
                  given->word, text_show(column->name).text, column_type_name(column->type));
    }
    return cell;
}

/* Reads 16 bytes whatever the length, as the inlined emit does. Returns a mask of the NULs. */
static inline unsigned pack_key(struct slice key, uint64_t *slot)
{
    static const uint64_t masks[4] = {UINT64_MAX, UINT64_MAX, 0, 0};
    char padded[16];
    if (key.len == 0 || (uintptr_t)key.data % PAGE_BYTES > PAGE_BYTES - sizeof padded) {
        memset(padded, 0, sizeof padded);
        key.data = memcpy(padded, key.data, key.len);
    }
    const char *mask = (const char *)masks + sizeof padded - key.len;
    slot[0] = load_u64(key.data) & load_u64(mask);
    slot[1] = (load_u64(key.data + 8) & load_u64(mask + 8)) | (uint64_t)(key.len + 1) << 56;
    __m128i nuls = _mm_cmpeq_epi8(_mm_loadu_si128((const __m128i *)key.data), _mm_setzero_si128());
    return (unsigned)_mm_movemask_epi8(nuls) & ((1U << key.len) - 1);
}

/* Text without a NUL is stored as it is. */
static inline bool pack_text_key(const struct yak_cell *given, uint64_t *slot)
{
    return given->kind == YAK_CELL_TEXT && given->data != NULL && given->data != csv_cells_null &&
           given->word <= AGGREGATOR_MAX_KEY &&
           pack_key(slice_of(given->data, given->word), slot) == 0;
}

static bool pack_any_key(const struct yak_cell *given, uint64_t *slot)
{
    for (size_t i = 0; i < rows.schema->count; i++) {
        const struct column *column = &rows.schema->columns[i];
        if (column_is_key(column) && (rows.cells[i] = checked_cell(column, &given[i])).is_null) {
            return false;
        }
    }
    rows.key.len = 0;
    row_encode_key(rows.schema, rows.cells, &rows.key);
    size_t len = rows.key.len - 1 - rows.output->aggregator.key_ending;
    if (len <= AGGREGATOR_MAX_KEY) {
        pack_key(slice_of(rows.key.data + 1, len), slot);
    }
    return len <= AGGREGATOR_MAX_KEY;
}

/* The short way for a field that is a number. */
static inline bool read_number(enum column_type type, const struct yak_cell *given, uint64_t *word)
{
    if (given->kind != YAK_CELL_TEXT || given->data == NULL) {
        return false;
    }
    struct slice text = slice_of(given->data, given->word);
    double real;
    if (type == COLUMN_F64 && number_text_read_f64(text, &real)) {
        *word = load_u64(&real);
        return true;
    }
    return type == COLUMN_I64 && number_text_read_i64(text, (int64_t *)word);
}

/* Returns the word after the cell's, or NULL if a slot cannot hold the cell. */
static inline uint64_t *pack_number(const struct column *column, const struct yak_cell *given,
                                    uint64_t *word)
{
    bool is_real = column->type == COLUMN_F64;
    *word = given->word;
    if (given->kind != (is_real ? YAK_CELL_F64 : YAK_CELL_I64) &&
        !read_number(column->type, given, word)) {
        struct cell cell = checked_cell(column, given);
        if (cell.is_null) {
            return NULL;
        }
        *word = is_real ? load_u64(&cell.f64) : (uint64_t)cell.i64;
    }
    if (column->role == COLUMN_MIN || column->role == COLUMN_MAX) {
        double number;
        memcpy(&number, word, sizeof number);
        return is_real && (isnan(number) || (number == 0 && signbit(number))) ? NULL : word + 1;
    }
    if (!is_real) {
        word[1] = (int64_t)*word < 0 ? UINT64_MAX : 0;
        word++;
    }
    if (column->role == COLUMN_MEAN) {
        *++word = 1;
    }
    return word + 1;
}

static inline bool aggregate(const struct yak_cell *given)
{
    struct row_aggregator *aggregator = &rows.output->aggregator;
    const struct column *columns = rows.schema->columns;
    uint64_t *slot = row_aggregator_next(aggregator);
    if (!(rows.text_key != NULL ? pack_text_key(&given[rows.text_key - columns], slot)
                                : pack_any_key(given, slot))) {
        return false;
    }
    uint64_t *word = slot + SLOT_KEY_WORDS;
    for (size_t i = 0, count = rows.schema->count; i < count; i++) {
        if (!column_is_key(&columns[i]) &&
            (word = pack_number(&columns[i], &given[i], word)) == NULL) {
            return false;
        }
    }
    if (row_aggregator_push(aggregator)) {
        output_drain_rows();
    }
    return true;
}

__attribute__((noinline)) static void collect(const struct yak_cell *given)
{
    for (size_t i = 0; i < rows.schema->count; i++) {
        rows.cells[i] = checked_cell(&rows.schema->columns[i], &given[i]);
    }
    rows.key.len = 0;
    rows.value.len = 0;
    row_encode_key(rows.schema, rows.cells, &rows.key);
    row_encode_value(rows.schema, rows.cells, &rows.value);
    output_row(buffer_slice(&rows.key), buffer_slice(&rows.value));
}

void yak_row_cells(const struct yak_cell *cells, size_t count)
{
    if (count != rows.schema->count) {
        port_fail("yak_row was given %zu value%s, and YAK_COLUMNS declares %zu: %s", count,
                  count == 1 ? "" : "s", rows.schema->count, schema_show_names(rows.schema).text);
    }
    if (!rows.output->aggregates || (rows.allows_bad_records && !holdback_admits_row()) ||
        !aggregate(cells)) {
        collect(cells);
    }
}
