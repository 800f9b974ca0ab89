#include "jit/runtime/rows.h"

#include <emmintrin.h>
#include <inttypes.h>
#include <math.h>
#include <yakjob/fields.h>

#include "api/common/base/text.h"
#include "api/common/records/number_text.h"
#include "jit/fields/scratch.h"
#include "jit/runtime/holdback.h"
#include "jit/runtime/lanes.h"
#include "jit/runtime/output.h"
#include "jit/runtime/strict.h"
#include "jit/runtime/tally.h"
#include "jit/sandbox/port.h"

enum {
    PAGE_BYTES = 4096,
    /* A double holds every integer with fewer digits. */
    ROUNDED_DIGITS = 16,
    /* Rust adds a text's origin to its kind, shifted by this. */
    ORIGIN_SHIFT = 8
};

static struct {
    const struct schema *schema;
    struct row_output *output;
    bool allows_bad_records;
    /* The only key column, if it is an ascending string; else NULL. */
    const struct column *text_key;
    struct cell *cells;
    struct arena room;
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
        if (column->role == COLUMN_KEY && column_type_is_string(column->type)) {
            rows.text_key = column;
        }
        if (column->type == COLUMN_JSON) {
            scratch_track_origins();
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

static inline bool is_text(const struct yak_cell *given)
{
    return (uint8_t)given->kind == YAK_CELL_TEXT;
}

static struct cell cell_of_text(const struct column *column, const struct yak_cell *given)
{
    struct slice text = slice_of(given->data, given->word);
    if (column->type == COLUMN_TEXT || column->type == COLUMN_BYTES) {
        return (struct cell){.type = column->type, .text = text};
    }
    unsigned origin = (unsigned)given->kind >> ORIGIN_SHIFT;
    bool is_told = origin > COLUMN_TEXT && origin < COLUMN_TYPES;
    return strict_cell(column, text, is_told ? origin : scratch_origin(text), &rows.room);
}

/* For a time, a date or a duration, it counts seconds. */
static struct cell cell_of_integer(const struct column *column, const struct yak_cell *given)
{
    enum column_type type = column->type;
    struct cell cell = {.type = type, .i64 = (int64_t)given->word};
    bool is_huge = given->kind == YAK_CELL_U64 && cell.i64 < 0;
    if (type == COLUMN_F64) {
        cell.f64 = is_huge ? (double)given->word : (double)cell.i64;
    } else if (type == COLUMN_DECIMAL || type == COLUMN_JSON) {
        cell.type = COLUMN_DECIMAL;
        cell.decimal = is_huge ? (__int128_t)given->word : cell.i64;
        return strict_number(column, cell, &rows.room);
    } else if (is_huge) {
        port_fail("yak_row was given %" PRIu64 " for column \"%s\", which is too large for %s",
                  given->word, text_show(column->name).text, column_type_name(type));
    } else if (type == COLUMN_BOOL && given->word > 1) {
        cell.type = COLUMN_I64;
        return strict_number(column, cell, &rows.room);
    } else if (type == COLUMN_DATE) {
        cell.type = COLUMN_TIME;
        return strict_number(column, cell, &rows.room);
    }
    return cell;
}

static struct cell checked_cell(const struct column *column, const struct yak_cell *given)
{
    enum column_type type = column->type;
    if (given->kind == YAK_CELL_NULL || (is_text(given) && given->data == NULL)) {
        return cell_null(column);
    }
    if (is_text(given)) {
        return cell_of_text(column, given);
    }
    if (given->kind < YAK_CELL_F64 && type != COLUMN_TEXT && type != COLUMN_BYTES) {
        return cell_of_integer(column, given);
    }
    if (given->kind != YAK_CELL_F64 ||
        (type != COLUMN_F64 && type != COLUMN_DECIMAL && type != COLUMN_JSON)) {
        refuse_kind(column, given->kind);
    }
    struct cell cell = {.type = COLUMN_F64};
    memcpy(&cell.f64, &given->word, sizeof cell.f64);
    return type == COLUMN_F64 ? cell : strict_number(column, cell, &rows.room);
}

/* Text is set in place, since reading a copy of what has just been stored in pieces would stall. */
static inline const struct cell *set_cell(size_t index, const struct yak_cell *given)
{
    const struct column *column = &rows.schema->columns[index];
    struct cell *cell = &rows.cells[index];
    if (column->type == COLUMN_TEXT && is_text(given)) {
        cell->is_null = given->data == NULL;
        cell->text = slice_of(given->data, given->word);
    } else {
        *cell = checked_cell(column, given);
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
    return is_text(given) && given->data != NULL && given->word <= AGGREGATOR_MAX_KEY &&
           pack_key(slice_of(given->data, given->word), slot) == 0;
}

/* None of them is null. */
static bool pack_key_cells(const struct cell *cells, uint64_t *slot)
{
    rows.key.len = 0;
    row_encode_key(rows.schema, cells, &rows.key);
    size_t len = rows.key.len - 1 - rows.output->aggregator.key_ending;
    if (len <= AGGREGATOR_MAX_KEY) {
        pack_key(slice_of(rows.key.data + 1, len), slot);
    }
    return len <= AGGREGATOR_MAX_KEY;
}

static bool pack_any_key(const struct yak_cell *given, uint64_t *slot)
{
    for (size_t i = 0; i < rows.schema->count; i++) {
        if (column_is_key(&rows.schema->columns[i]) && set_cell(i, &given[i])->is_null) {
            return false;
        }
    }
    return pack_key_cells(rows.cells, slot);
}

/* The short way for a field that is a number. */
static inline bool read_number(enum column_type type, const struct yak_cell *given, uint64_t *word)
{
    if (!is_text(given) || given->data == NULL) {
        return false;
    }
    struct slice text = slice_of(given->data, given->word);
    double real;
    if (type == COLUMN_F64 && text.len < ROUNDED_DIGITS && number_text_read_f64(text, &real)) {
        *word = load_u64(&real);
        return true;
    }
    return type == COLUMN_I64 && number_text_read_i64(text, (int64_t *)word);
}

/* False if a word cannot hold the cell. Sums of such words never outgrow their 128 bits. */
__attribute__((noinline)) static bool read_any(const struct column *column,
                                               const struct yak_cell *given, uint64_t *word)
{
    struct cell cell = checked_cell(column, given);
    __int128_t whole = cell.type == COLUMN_DECIMAL ? cell.decimal : cell.i64;
    whole = cell.type == COLUMN_DURATION ? cell_nanoseconds(&cell) : whole;
    *word = cell.type == COLUMN_F64 ? load_u64(&cell.f64) : (uint64_t)whole;
    return !cell.is_null && whole == (int64_t)whole &&
           (cell.nanos == 0 || cell.type == COLUMN_DURATION);
}

/* Returns the word after the cell's, or NULL if a slot cannot hold the cell. */
static inline uint64_t *pack_number(const struct column *column, const struct yak_cell *given,
                                    uint64_t *word)
{
    bool is_real = column->type == COLUMN_F64;
    bool is_ready = is_real ? given->kind == YAK_CELL_F64
                            : given->kind == YAK_CELL_I64 &&
                                  (column->type == COLUMN_I64 || column->type == COLUMN_TIME);
    *word = given->word;
    if (!is_ready && !read_number(column->type, given, word) && !read_any(column, given, word)) {
        return NULL;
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
    bool has_fraction = false;
    for (size_t i = 0; i < rows.schema->count; i++) {
        has_fraction |=
            set_cell(i, &given[i])->nanos > 0 && !column_is_key(&rows.schema->columns[i]);
    }
    rows.key.len = 0;
    rows.value.len = 0;
    row_encode_key(rows.schema, rows.cells, &rows.key);
    row_encode_value(rows.schema, rows.cells, &rows.value);
    output_row(buffer_slice(&rows.key), buffer_slice(&rows.value), has_fraction);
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
    if (rows.room.used > 0) {
        arena_clear(&rows.room);
    }
}

/* A number goes to a column of numbers without becoming text on the way. */
static struct yak_cell cell_of_lane(const struct column *column, const struct lane *lane)
{
    const int64_t *word = &lane->words[yakrt_block.place];
    if (lane->marks[yakrt_block.place] == 0) {
        return YAK_NULL;
    }
    if (column->type == COLUMN_I64 && lane->has_integers) {
        return yak_cell_i64_(*word);
    }
    if (column->type == COLUMN_F64 && vector_has_reals(lanes_vector(lane))) {
        double real;
        vector_find_reals(lanes_vector(lane), word, 1, &real);
        return yak_cell_f64_(real);
    }
    return yak_cell_text_(yakrt_lane_text(lane));
}

void yakrt_row(struct yak_cell *cells, const struct lane *const *lanes, size_t count)
{
    if (yakrt_block.has_row) {
        /* The queue cannot take a bad record's rows back. */
        if (rows.output->aggregates && !rows.allows_bad_records) {
            tally_open(lanes);
        }
        for (size_t i = 0; i < count; i++) {
            cells[i] =
                lanes[i] != NULL ? cell_of_lane(&rows.schema->columns[i], lanes[i]) : cells[i];
        }
    }
    yak_row_cells(cells, count);
}

static bool pack_group_key(const struct cell *cells, uint64_t *slot)
{
    if (rows.text_key != NULL) {
        const struct cell *key = &cells[rows.text_key - rows.schema->columns];
        return !key->is_null && key->text.len <= AGGREGATOR_MAX_KEY &&
               pack_key(key->text, slot) == 0;
    }
    for (size_t i = 0; i < rows.schema->count; i++) {
        if (column_is_key(&rows.schema->columns[i]) && cells[i].is_null) {
            return false;
        }
    }
    return pack_key_cells(cells, slot);
}

void rows_add_group(const struct cell *cells, uint64_t *slot, uint32_t nulls, bool is_plain)
{
    struct row_aggregator *aggregator = &rows.output->aggregator;
    if (!is_plain || !pack_group_key(cells, slot)) {
        char value[ROW_AGGREGATOR_MAX_VALUE];
        size_t len = row_aggregator_write_value(aggregator, slot, nulls, value);
        rows.key.len = 0;
        row_encode_key(rows.schema, cells, &rows.key);
        output_row(buffer_slice(&rows.key), slice_of(value, len), false);
    } else if (row_aggregator_push(aggregator)) {
        output_drain_rows();
    }
}
