#include "api/common/records/scalephant_row.h"

#include "api/common/base/reader.h"
#include "api/common/records/number_text.h"

enum {
    KEY,
    TIMESTAMP,
    BOX,
    /* Those two, and the data. */
    OTHER_COLUMNS = 3,
    NANOSECOND_DIGITS = 9,
};

bool scalephant_value_parse(struct scalephant_value *value, struct slice bytes)
{
    struct reader reader = {.rest = bytes};
    value->timestamp = (int64_t)reader_little(&reader, sizeof(int64_t));
    value->box = reader_bytes(&reader, reader_little(&reader, sizeof(uint32_t)));
    value->data = reader.rest;
    return !reader.is_short;
}

void scalephant_value_start(struct buffer *value, int64_t timestamp, size_t box_size)
{
    buffer_set(value, slice_of(&timestamp, sizeof timestamp));
    buffer_append_u32(value, (uint32_t)box_size);
}

static bool suits(const struct schema *schema, size_t index)
{
    const struct column *column = &schema->columns[index];
    if (index == KEY || index + 1 == schema->count) {
        return column_type_is_string(column->type);
    }
    if (index == TIMESTAMP) {
        return column->type == COLUMN_I64 || column->type == COLUMN_TIME;
    }
    size_t count = schema->count - OTHER_COLUMNS;
    return count == 1 ? column->type == COLUMN_JSON : column->type == COLUMN_F64 && count % 2 == 0;
}

bool scalephant_row_check_columns(const struct schema *schema, struct error *error)
{
    bool ok = schema->count > OTHER_COLUMNS && column_is_key(&schema->columns[KEY]);
    for (size_t i = 0; ok && i < schema->count; i++) {
        ok = suits(schema, i);
    }
    return ok || fail_as(error, ERROR_BAD_REQUEST,
                         "the columns of scalephant's tuples are the key (text or bytes), the "
                         "timestamp (i64, or a time with its unit), the box (json, or a low and a "
                         "high f64 for each dimension) and the data (text, bytes or json)");
}

static struct cell read_timestamp(const struct column *column, int64_t timestamp)
{
    struct cell cell = {.type = column->type, .i64 = timestamp};
    if (column->type == COLUMN_TIME) {
        cell_set_nanoseconds(
            &cell, timestamp * number_text_power_of_ten(NANOSECOND_DIGITS - column->scale));
    }
    return cell;
}

static struct cell read_bound(struct slice box, size_t index)
{
    float bound = 0;
    if (box.len > 0) {
        memcpy(&bound, box.data + index * sizeof bound, sizeof bound);
    }
    return (struct cell){.is_null = box.len == 0, .type = COLUMN_F64, .f64 = (double)bound};
}

static struct cell read_box_as_json(struct slice box, struct buffer *json)
{
    json->len = 0;
    for (size_t i = 0; i < box.len / sizeof(float); i++) {
        struct cell bound = read_bound(box, i);
        buffer_append_byte(json, i == 0 ? '[' : ',');
        cell_write_json(&bound, json);
    }
    buffer_append(json, slice_of("]", box.len > 0));
    return (struct cell){.is_null = box.len == 0, .type = COLUMN_JSON, .text = buffer_slice(json)};
}

bool scalephant_row_decode(const struct schema *schema, struct slice key, struct slice bytes,
                           struct cell *cells, struct arena *room, struct buffer *scratch,
                           struct error *error)
{
    struct scalephant_value value;
    if (!scalephant_value_parse(&value, bytes) || value.box.len % (2 * sizeof(float)) != 0) {
        return fail(error, "it is not one of scalephant's tuples");
    }
    const struct column *columns = schema->columns;
    size_t bounds = schema->count - OTHER_COLUMNS;
    if (columns[BOX].type == COLUMN_JSON) {
        cells[BOX] = read_box_as_json(value.box, scratch);
    } else if (value.box.len > 0 && value.box.len != bounds * sizeof(float)) {
        return fail(error, "its box has %zu bounds, and there are columns for %zu",
                    value.box.len / sizeof(float), bounds);
    } else {
        for (size_t i = 0; i < bounds; i++) {
            cells[BOX + i] = read_bound(value.box, i);
        }
    }
    cells[KEY] = (struct cell){.type = columns[KEY].type, .text = key};
    cells[TIMESTAMP] = read_timestamp(&columns[TIMESTAMP], value.timestamp);
    size_t data = BOX + bounds;
    return cell_read_field(&cells[data], &columns[data], value.data, room, error);
}
