#include "api/cli/formats/typed/batcher.h"

#include "api/common/base/text.h"
#include "api/common/records/decoder.h"
#include "api/common/records/key_show.h"

enum {
    NANOS_PER_MICRO = 1000
};

static const enum field_type type_of_cell[COLUMN_TYPES] = {
    [COLUMN_TEXT] = FIELD_TEXT,
    [COLUMN_I64] = FIELD_I64,
    [COLUMN_F64] = FIELD_F64,
    [COLUMN_TIME] = FIELD_TIME,
};

static const enum field_type type_of_form[CELL_FORMS] = {
    [CELL_U64] = FIELD_U64,
    [CELL_I64] = FIELD_I64,
    [CELL_F64] = FIELD_F64,
};

static struct field field_of(const struct batcher *batcher, struct slice name, enum field_type type)
{
    struct buffer text = {0};
    if (text_is_utf8(name) && !slice_contains(name, slice_of("", 1))) {
        buffer_set(&text, name);
    } else {
        text_escape(&text, name, TEXT_EXACT);
    }
    struct field field = {memory_copy(buffer_slice(&text)),
                          type == FIELD_TEXT && batcher->as_bytes ? FIELD_BYTES : type};
    buffer_fini(&text);
    return field;
}

struct field *batcher_list_fields(const struct batcher *batcher, size_t *width)
{
    const struct schema *schema = batcher->schema;
    *width = schema != NULL ? schema->count : 2;
    struct field *fields = memory_new(*width, sizeof *fields);
    if (schema == NULL) {
        fields[0] = field_of(batcher, slice_of_text("key"), type_of_form[batcher->key_form]);
        fields[1] = field_of(batcher, slice_of_text("value"), type_of_form[batcher->value_form]);
        return fields;
    }
    for (size_t i = 0; i < schema->count; i++) {
        const struct column *column = &schema->columns[i];
        enum field_type type = type_of_cell[column_as_read(column).type];
        bool is_stored_as_text = schema->layout == SCHEMA_CSV || schema->layout == SCHEMA_JSON;
        if (type == FIELD_TIME && is_stored_as_text) {
            type = column->scale == 9 ? FIELD_NANOS : FIELD_MICROS;
        }
        fields[i] = field_of(batcher, column->name, type);
    }
    return fields;
}

static bool add_bytes(struct array *array, enum cell_form form, struct slice bytes)
{
    if (!cell_is_number(form)) {
        cell_format(form, bytes, &array->data);
        array_add_text(array, slice_of(NULL, 0));
        return true;
    }
    if (bytes.len != sizeof(uint64_t)) {
        return false;
    }
    uint64_t bits = load_u64(bytes.data);
    array_add_number(array, form == CELL_U64 ? __builtin_bswap64(bits) : bits);
    return true;
}

static bool fill_pairs(const struct batcher *batcher, const struct chunk *records,
                       struct batch *batch, struct error *error)
{
    struct array *keys = &batch->arrays[0];
    for (; batch->rows < records->count; batch->rows++) {
        struct slice key = chunk_key(records, batch->rows);
        bool has_key = add_bytes(keys, batcher->key_form, key);
        if (!has_key ||
            !add_bytes(&batch->arrays[1], batcher->value_form, chunk_value(records, batch->rows))) {
            return fail(error, "the %s \"%s\" is not the 8 bytes of a number; give %s text",
                        has_key ? "value of key" : "key", text_show(key).text,
                        has_key ? "--values" : "--keys");
        }
    }
    /* Row numbers pass for UTF-8 while they are small. Their type must not change as they grow. */
    if (keys->type == FIELD_TEXT && slice_contains(buffer_slice(&keys->data), slice_of("", 1))) {
        keys->type = FIELD_BYTES;
    }
    return true;
}

static bool add_fine_time(struct array *array, const struct cell *cell)
{
    int64_t seconds = cell->i64;
    int64_t nanos = cell->nanos;
    if (cell->type != COLUMN_TIME) {
        return false;
    }
    int64_t unit = array->type == FIELD_MICROS ? NANOS_PER_MICRO : 1;
    /* The earliest time fits only with its fraction, so that is counted back from the next second.
     */
    if (seconds < 0) {
        seconds++;
        nanos -= NANOS_PER_SECOND;
    }
    int64_t count;
    if (nanos % unit != 0 || __builtin_mul_overflow(seconds, NANOS_PER_SECOND / unit, &count) ||
        __builtin_add_overflow(count, nanos / unit, &count)) {
        return false;
    }
    array_add_number(array, (uint64_t)count);
    return true;
}

static bool add_cell(struct array *array, size_t row, const struct cell *cell)
{
    if (cell->is_null) {
        array_add_null(array, row);
    } else if (!field_is_number(array->type)) {
        array_add_text(array, cell->text);
    } else if (type_of_cell[cell->type] == array->type) {
        array_add_number(array,
                         cell->type == COLUMN_F64 ? load_u64(&cell->f64) : (uint64_t)cell->i64);
    } else if (array->type == FIELD_MICROS || array->type == FIELD_NANOS) {
        return add_fine_time(array, cell);
    } else {
        return false;
    }
    return true;
}

static bool refuse_cell(const struct column *column, struct slice text, struct shown record,
                        struct error *error)
{
    bool has_nanos = column->type == COLUMN_TIME && column->scale == 9;
    return fail(error,
                "column \"%s\" is of the type %s%s, but has \"%s\" under %s; mend that "
                "record, or give --raw",
                text_show(column->name).text, column_type_name(column->type),
                has_nanos ? " and has nanoseconds, which reach from 1677 to 2262" : "",
                text_show(text).text, record.text);
}

static bool add_row(struct decoder *decoder, struct slice key, struct slice value,
                    struct batch *batch, struct error *error)
{
    if (!decoder_read(decoder, key, value, error)) {
        return false;
    }
    for (size_t i = 0; i < batch->width; i++) {
        if (!add_cell(&batch->arrays[i], batch->rows, &decoder->cells[i])) {
            return refuse_cell(&decoder->schema->columns[i], decoder->cells[i].text,
                               key_show(decoder->schema, key), error);
        }
    }
    batch->rows++;
    return true;
}

static bool fill_rows(const struct schema *schema, const struct chunk *records, struct batch *batch,
                      struct error *error)
{
    struct decoder decoder;
    decoder_init(&decoder, schema);
    bool ok = true;
    for (size_t i = 0; ok && i < records->count; i++) {
        ok = add_row(&decoder, chunk_key(records, i), chunk_value(records, i), batch, error);
    }
    decoder_fini(&decoder);
    return ok;
}

bool batcher_fill(const struct batcher *batcher, const struct chunk *records, struct batch *batch,
                  struct error *error)
{
    bool ok = batcher->schema != NULL ? fill_rows(batcher->schema, records, batch, error)
                                      : fill_pairs(batcher, records, batch, error);
    if (ok) {
        batch_seal(batch);
    }
    return ok;
}
