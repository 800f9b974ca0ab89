#include "jit/runtime/lanes.h"

#include <math.h>

#include "jit/combine/pages.h"
#include "jit/runtime/services.h"
#include "jit/sandbox/allowance.h"
#include "jit/sandbox/port.h"

struct block yakrt_block;

struct held_column {
    /* First, so that a lane is its column too. */
    struct lane lane;
    int64_t marks[VECTOR_BLOCK];
    struct vector vector;
    /* The stripe and the block that those are of, by their serial numbers. */
    uint64_t stripe;
    uint64_t block;
    /* False if the daemon has no vector of it in that stripe. */
    bool has_vector;
    /* A name by which the mapper reads it. Owned. */
    char *name;
    struct buffer received;
    size_t allowance;
};

static struct {
    uint64_t serial;
    struct job_table *table;
    /* One for each of the table's, or NULL until it is read. */
    struct held_column **columns;

    uint64_t block_serial;
    uint32_t block_start;
    struct field_site **bound;
    size_t bound_count;
    size_t bound_capacity;

    /* The records of some rows, if they had to be asked for. */
    struct buffer received;
    uint32_t first_received;
    struct chunk records;
} stripe;

static int64_t no_nulls[VECTOR_BLOCK];

static struct held_column *column_at(size_t index)
{
    if (stripe.columns[index] == NULL) {
        stripe.columns[index] = pages_new(sizeof(struct held_column));
    }
    return stripe.columns[index];
}

static void forget_table(void (*before_new_codes)(const struct lane *))
{
    for (size_t i = 0; stripe.table != NULL && i < stripe.table->schema.count; i++) {
        struct held_column *column = stripe.columns[i];
        if (column != NULL) {
            before_new_codes(&column->lane);
            vector_fini(&column->vector);
            allowance_give_back(column->allowance);
            buffer_fini(&column->received);
            free(column->name);
            pages_free(column, sizeof *column);
        }
    }
    free((void *)stripe.columns);
}

static void open_vector(size_t index, struct slice bytes)
{
    struct held_column *column = column_at(index);
    column->stripe = stripe.serial;
    column->has_vector = bytes.len > 0;
    if (column->has_vector) {
        size_t needed = MAX(2 * vector_measure(bytes), column->allowance);
        allowance_take(needed - column->allowance);
        column->allowance = needed;
        vector_open(&column->vector, &stripe.table->schema.columns[index], bytes);
    }
}

struct portion lanes_open(struct map_order order, void (*before_new_codes)(const struct lane *))
{
    struct job_table *table = catalog_input(order.place);
    if (table != stripe.table) {
        forget_table(before_new_codes);
        stripe.table = table;
        stripe.columns =
            (struct held_column **)memory_new(table->schema.count, sizeof *stripe.columns);
    }
    for (size_t i = 0; stripe.serial == 0 && i < VECTOR_BLOCK; i++) {
        no_nulls[i] = VECTOR_PLAIN;
    }
    stripe.serial++;
    stripe.block_start = UINT32_MAX;
    stripe.records.count = 0;
    struct slice rest =
        slice_of(port_window() + order.steps_offset, order.size - order.steps_offset);
    struct portion portion = {(const struct portion_step *)rest.data, order.step_count,
                              order.stripe_rows, .records = port_input()};
    rest = slice_after(rest, order.step_count * sizeof *portion.steps);
    for (struct slice bytes; rest.len > 0;) {
        size_t index = load_u32(rest.data);
        rest = slice_after(rest, sizeof(uint32_t));
        slice_take_sized(&rest, &bytes);
        if (!vector_keeps_codes(&column_at(index)->vector, bytes)) {
            before_new_codes(&column_at(index)->lane);
        }
        open_vector(index, bytes);
    }
    return portion;
}

void lanes_leave_block(void)
{
    yakrt_block.has_row = false;
    while (stripe.bound_count > 0) {
        *stripe.bound[--stripe.bound_count] = (struct field_site){0};
    }
}

void lanes_enter_block(uint32_t row)
{
    lanes_leave_block();
    yakrt_block.has_row = true;
    uint32_t start = row - row % VECTOR_BLOCK;
    stripe.block_serial += start != stripe.block_start;
    stripe.block_start = start;
}

const struct vector *lanes_vector(const struct lane *lane)
{
    return &((const struct held_column *)lane)->vector;
}

static struct slice ask_daemon(enum message_type question, uint32_t number, struct buffer *answer)
{
    port_send(question, &(struct slice){(const char *)&number, sizeof number}, 1);
    port_receive(answer);
    return buffer_slice(answer);
}

/* NULL if the field must come from the record. */
static struct held_column *column_of_field(const struct field *field)
{
    if (!field->suits_vector) {
        return NULL;
    }
    struct held_column *column = column_at(field->column);
    if (column->stripe != stripe.serial) {
        open_vector(field->column,
                    ask_daemon(REPORT_VECTOR, (uint32_t)field->column, &column->received));
    }
    return column->has_vector ? column : NULL;
}

struct slice lanes_field(struct reader *reader, struct field *field)
{
    uint32_t row = stripe.block_start + yakrt_block.place;
    if (reader->key.data != NULL || field->column == CATALOG_NO_COLUMN) {
        return reader_field(reader, field);
    }
    const struct held_column *column = column_of_field(field);
    if (column != NULL) {
        return reader_field_of_vector(reader, field, &column->vector, row);
    }
    if (row - stripe.first_received >= stripe.records.count) {
        stripe.first_received = row;
        stripe.records = chunk_of_packed(ask_daemon(REPORT_RECORDS, row, &stripe.received).data);
    }
    row -= stripe.first_received;
    reader_start(reader, stripe.table, chunk_key(&stripe.records, row),
                 chunk_value(&stripe.records, row));
    return reader_field(reader, field);
}

static size_t rows_in_block(const struct vector *vector)
{
    return MIN(vector->rows - stripe.block_start, VECTOR_BLOCK);
}

/* A record's field would have been the text "nan", which has neither a sign nor a payload. */
static void unify_nans(int64_t *words)
{
    int64_t infinity = (int64_t)load_u64(&(double){INFINITY});
    int64_t nan = (int64_t)load_u64(&(double){NAN});
    for (size_t i = 0; i < VECTOR_BLOCK; i++) {
        words[i] = (words[i] & INT64_MAX) > infinity ? nan : words[i];
    }
}

static void unpack(struct held_column *column)
{
    const struct vector *vector = &column->vector;
    struct lane *lane = &column->lane;
    bool has_codes = vector->form == VECTOR_TEXTS;
    column->block = stripe.block_serial;
    packed_unpack(&vector->words, stripe.block_start, rows_in_block(vector), lane->words);
    if (vector->form == VECTOR_WORDS && vector->column.type == COLUMN_F64) {
        unify_nans(lane->words);
    }
    lane->has_integers = !has_codes && vector->column.type == COLUMN_I64;
    lane->has_reals = false;
    lane->offsets = has_codes ? vector->offsets : NULL;
    lane->texts = vector->texts;
    lane->marks = has_codes ? lane->words : no_nulls;
    if (!has_codes && vector->has_nulls) {
        packed_unpack(&vector->marks, stripe.block_start, rows_in_block(vector), column->marks);
        lane->marks = column->marks;
    }
}

const struct lane *yakrt_bind(struct field_site *site, const char *name, unsigned flags)
{
    const struct field *field = name != NULL ? catalog_field(stripe.table, name) : NULL;
    struct held_column *column =
        field != NULL && field->inner_path.data == NULL ? column_of_field(field) : NULL;
    if (column == NULL || !reader_gives_vector_as_is(&column->vector)) {
        return NULL;
    }
    struct lane *lane = &column->lane;
    if (column->name == NULL) {
        column->name = memory_copy(field->name);
    }
    if (column->block != stripe.block_serial) {
        unpack(column);
    }
    if ((flags & SITE_WANTS_REALS) != 0 && !lane->has_reals && vector_has_reals(&column->vector)) {
        vector_find_reals(&column->vector, lane->words, rows_in_block(&column->vector),
                          lane->reals);
        lane->has_reals = true;
    }
    if (site->name == NULL &&
        ((flags & SITE_HAS_CONSTANT_NAME) != 0 || services_is_parameter(name))) {
        *site = (struct field_site){name, lane};
        stripe.bound =
            (struct field_site **)memory_reserve((void *)stripe.bound, &stripe.bound_capacity,
                                                 stripe.bound_count + 1, sizeof *stripe.bound);
        stripe.bound[stripe.bound_count++] = site;
    }
    return lane;
}

struct yak_text yakrt_lane_text(const struct lane *lane)
{
    if (lane->offsets != NULL && lane->words[yakrt_block.place] != 0) {
        struct slice text =
            vector_entry(lanes_vector(lane), (size_t)lane->words[yakrt_block.place]);
        return yak_text_of(text.data, text.len);
    }
    return yak_field(((const struct held_column *)lane)->name);
}
