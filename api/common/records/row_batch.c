#include "api/common/records/row_batch.h"

#include "api/common/base/text.h"
#include "api/common/records/key_show.h"

_Static_assert(sizeof(struct row_array) == ROW_ARRAY_FRAMES * sizeof(struct slice),
               "an array is its frames");

size_t row_array_width(enum column_type type)
{
    if (column_type_is_string(type) || type == COLUMN_BOOL) {
        return 0;
    }
    if (type == COLUMN_DATE) {
        return sizeof(int32_t);
    }
    return type == COLUMN_DECIMAL ? sizeof(__int128_t) : sizeof(int64_t);
}

static void get_seconds(const struct column *column, int64_t count, struct cell *cell)
{
    int64_t units_per_second = NANOS_PER_SECOND / cell_nanos_per_unit(column);
    int64_t fraction = count % units_per_second;
    cell->i64 = count / units_per_second - (fraction < 0);
    fraction += fraction < 0 ? units_per_second : 0;
    cell->nanos = (int32_t)fraction * cell_nanos_per_unit(column);
}

static bool get_long_time(const struct row_array *array, size_t row, struct cell *cell)
{
    __int128_t nanoseconds;
    memcpy(&nanoseconds, array->data.data + sizeof nanoseconds * row, sizeof nanoseconds);
    return cell_set_nanoseconds(cell, nanoseconds);
}

void row_batch_get(const struct row_batch *batch, size_t index, size_t row, struct cell *cell)
{
    const struct column *column = &batch->columns->columns[index];
    const struct row_array *array = &batch->arrays[index];
    *cell = (struct cell){.type = column->type, .scale = column->scale};
    if (!row_array_has(array, row)) {
        cell->is_null = true;
    } else if (column_type_is_string(column->type)) {
        cell->text = row_array_cell(array, 0, row);
    } else if (column->type == COLUMN_BOOL) {
        cell->i64 = row_array_bit(array->data, row);
    } else if (column->type == COLUMN_DATE) {
        cell->i64 = (int32_t)load_u32(array->data.data + sizeof(int32_t) * row);
    } else if (column->type == COLUMN_DECIMAL) {
        memcpy(&cell->decimal, array->data.data + sizeof cell->decimal * row, sizeof cell->decimal);
    } else if (row_array_is_long(array->data, column->type, batch->rows)) {
        get_long_time(array, row, cell);
    } else {
        cell->i64 = (int64_t)load_u64(array->data.data + sizeof(int64_t) * row);
        memcpy(&cell->f64, &cell->i64, sizeof cell->f64);
        if (column_type_has_seconds(column->type)) {
            get_seconds(column, cell->i64, cell);
        }
    }
}

/* If the cells are UTF-8 end to end, each one is unless it starts in the middle of a character. */
static bool is_utf8(const struct row_array *array, size_t rows)
{
    bool is_split = false;
    for (size_t row = 0; row < rows; row++) {
        size_t start = row_array_offset(array, row);
        is_split |= start < array->data.len && (array->data.data[start] & 0xC0) == 0x80;
    }
    return !is_split && text_is_utf8(array->data);
}

static bool has_sizes(const struct row_array *array, enum column_type type, size_t rows)
{
    if (array->validity.len != 0 && array->validity.len != howmany(rows, 8)) {
        return false;
    }
    if (row_array_is_long(array->data, type, rows)) {
        bool fits = array->offsets.len == 0;
        for (size_t row = 0; fits && row < rows; row++) {
            fits = get_long_time(array, row, &(struct cell){0});
        }
        return fits;
    }
    if (!column_type_is_string(type)) {
        size_t size = type == COLUMN_BOOL ? howmany(rows, 8) : rows * row_array_width(type);
        return array->offsets.len == 0 && array->data.len == size;
    }
    bool ok = array->offsets.len == (rows + 1) * sizeof(uint32_t) &&
              row_array_offset(array, 0) == 0 && row_array_offset(array, rows) == array->data.len;
    for (size_t row = 0; ok && row < rows; row++) {
        ok = row_array_offset(array, row) <= row_array_offset(array, row + 1);
    }
    return ok;
}

static bool check_cells(const struct row_batch *batch, size_t index, struct error *error)
{
    const struct column *column = &batch->columns->columns[index];
    bool is_empty = column->trait == COLUMN_EMPTY;
    bool has_rules = is_empty || column->type == COLUMN_JSON || column->type == COLUMN_DECIMAL;
    struct arena room = {0};
    bool ok = true;
    for (size_t row = 0; ok && has_rules && row < batch->rows; row++) {
        struct cell cell;
        row_batch_get(batch, index, row, &cell);
        arena_clear(&room);
        ok = (is_empty ? cell.is_null : cell_is_valid(&cell, column, &room)) ||
             fail_as(error, ERROR_MISFIT, "row %zu of column \"%s\" is not %s", row + 1,
                     text_show(column->name).text,
                     is_empty ? "null" : cell_show_wanted(column).text);
    }
    arena_fini(&room);
    return ok;
}

static bool check_array(const struct row_batch *batch, size_t index, struct error *error)
{
    const struct column *column = &batch->columns->columns[index];
    const struct row_array *array = &batch->arrays[index];
    if (!has_sizes(array, column->type, batch->rows)) {
        return fail_as(error, ERROR_MISFIT,
                       "the frames of column \"%s\" are not those of %zu cells of %s",
                       text_show(column->name).text, batch->rows, column_type_name(column->type));
    }
    if (column->type == COLUMN_TEXT && column->trait != COLUMN_RAW &&
        !is_utf8(array, batch->rows)) {
        return fail_as(error, ERROR_MISFIT,
                       "the text in column \"%s\" is not UTF-8; send it as bytes",
                       text_show(column->name).text);
    }
    return check_cells(batch, index, error);
}

bool row_batch_parse(struct row_batch *batch, struct schema *columns, const struct slice **frames,
                     size_t *count, struct error *error)
{
    const struct slice *head = *frames;
    if (*count < ROW_BATCH_HEAD_FRAMES || head[1].len != sizeof(uint32_t)) {
        return fail_as(error, ERROR_MISFIT,
                       "a batch starts with a frame of columns and a u32 count of rows");
    }
    if (!schema_parse(columns, head[0], error)) {
        return false;
    }
    size_t used = ROW_BATCH_HEAD_FRAMES + ROW_ARRAY_FRAMES * columns->count;
    if (columns->layout != SCHEMA_ROWS || *count < used) {
        return fail_as(error, ERROR_MISFIT,
                       "a batch has the layout rows, and three frames for each column");
    }
    *batch = (struct row_batch){columns, load_u32(head[1].data),
                                (const struct row_array *)(head + ROW_BATCH_HEAD_FRAMES)};
    *frames += used;
    *count -= used;
    for (size_t i = 0; i < columns->count; i++) {
        if (!check_array(batch, i, error)) {
            return false;
        }
    }
    return true;
}

struct buffer *row_builder_frames(const struct row_builder *builder, size_t column)
{
    return builder->buffers + ROW_BATCH_HEAD_FRAMES + ROW_ARRAY_FRAMES * column;
}

void row_builder_init(struct row_builder *builder, const struct schema *table)
{
    size_t count = ROW_BATCH_HEAD_FRAMES + ROW_ARRAY_FRAMES * table->count;
    *builder = (struct row_builder){
        .columns.layout = SCHEMA_ROWS,
        .buffers = memory_new(count, sizeof *builder->buffers),
        .frames = memory_new(count, sizeof *builder->frames),
        .frame_count = count,
    };
    for (size_t i = 0; i < table->count; i++) {
        struct column column = column_as_read(&table->columns[i]);
        column.role = column_is_key(&column) ? column.role : COLUMN_LAST;
        schema_add_copy(&builder->columns, &column);
    }
    row_builder_clear(builder);
}

void row_builder_fini(struct row_builder *builder)
{
    for (size_t i = 0; i < builder->frame_count; i++) {
        buffer_fini(&builder->buffers[i]);
    }
    free(builder->buffers);
    free(builder->frames);
    schema_fini(&builder->columns);
}

void row_builder_clear(struct row_builder *builder)
{
    builder->rows = 0;
    for (size_t i = 0; i < builder->frame_count; i++) {
        builder->buffers[i].len = 0;
    }
    for (size_t i = 0; i < builder->columns.count; i++) {
        builder->columns.columns[i].trait = COLUMN_PLAIN;
        if (column_type_is_string(builder->columns.columns[i].type)) {
            buffer_append_u32(&row_builder_frames(builder, i)[ROW_OFFSETS], 0);
        }
    }
}

/* The bits start out set, so a bitmap need only grow as far as its last that is clear. */
static void extend_bits(struct buffer *bits, size_t rows)
{
    if (bits->len < howmany(rows, 8)) {
        size_t missing = howmany(rows, 8) - bits->len;
        memset(buffer_extend(bits, missing), 0xFF, missing);
    }
}

void row_builder_clear_bit(struct row_builder *builder, size_t column, enum row_frame frame,
                           size_t place)
{
    struct buffer *bits = &row_builder_frames(builder, column)[frame];
    size_t row = builder->rows + place;
    extend_bits(bits, row + 1);
    ((uint8_t *)bits->data)[row / 8] &= (uint8_t)~(1U << row % 8);
}

static void add_long_time(struct buffer *data, size_t row, const struct column *column,
                          const struct cell *cell)
{
    if (!row_array_is_long(buffer_slice(data), column->type, row)) {
        buffer_extend(data, data->len);
        for (size_t i = row; i-- > 0;) {
            int64_t count = (int64_t)load_u64(data->data + sizeof count * i);
            __int128_t earlier = (__int128_t)count * cell_nanos_per_unit(column);
            memcpy(data->data + sizeof earlier * i, &earlier, sizeof earlier);
        }
    }
    __int128_t nanoseconds = cell_nanoseconds(cell);
    buffer_append(data, slice_of(&nanoseconds, sizeof nanoseconds));
}

static bool add_seconds(const struct row_builder *builder, size_t row, struct buffer *data,
                        const struct column *column, const struct cell *cell, struct error *error)
{
    int32_t unit = cell_nanos_per_unit(column);
    __int128_t count = (__int128_t)cell->i64 * (NANOS_PER_SECOND / unit) + cell->nanos / unit;
    bool is_long = row_array_is_long(buffer_slice(data), column->type, row);
    if (!is_long && count == (int64_t)count && cell->nanos % unit == 0) {
        buffer_append(data, slice_of(&(int64_t){(int64_t)count}, sizeof(int64_t)));
        return true;
    }
    if (builder->takes_long_times) {
        add_long_time(data, row, column, cell);
        return true;
    }
    struct buffer text = {0};
    cell_write(cell, &text);
    error_set(error, ERROR_MISFIT, "column \"%s\" is %s, and 64 bits of that unit cannot hold %s%s",
              text_show(column->name).text, column_show_type(column).text, buffer_text(&text),
              unit == 1 && column->type != COLUMN_DURATION ? ": they reach from 1677 to 2262" : "");
    buffer_fini(&text);
    return false;
}

bool row_builder_add_cell(struct row_builder *builder, size_t index, size_t place,
                          const struct cell *cell, struct error *error)
{
    static const struct cell zero;
    const struct column *column = &builder->columns.columns[index];
    struct buffer *buffers = row_builder_frames(builder, index);
    struct buffer *data = &buffers[ROW_DATA];
    if (cell->is_null) {
        row_builder_clear_bit(builder, index, ROW_VALIDITY, place);
        cell = &zero;
    } else if (cell->type != column->type) {
        return cell_refuse(cell, column, error);
    }
    if (column_type_is_string(column->type)) {
        buffer_append(data, cell->text);
        buffer_append_u32(&buffers[ROW_OFFSETS], (uint32_t)data->len);
    } else if (column->type == COLUMN_BOOL) {
        if (cell->i64 == 0) {
            row_builder_clear_bit(builder, index, ROW_DATA, place);
        }
    } else if (column_type_has_seconds(column->type)) {
        return add_seconds(builder, builder->rows + place, data, column, cell, error);
    } else {
        bool is_i64 = column->type == COLUMN_I64 || column->type == COLUMN_DATE;
        const void *number = is_i64 ? (const void *)&cell->i64 : &cell->decimal;
        buffer_append(data, slice_of(number, row_array_width(column->type)));
    }
    return true;
}

bool row_builder_add(struct row_builder *builder, const struct cell *cells, struct error *error)
{
    for (size_t i = 0; i < builder->columns.count; i++) {
        if (!row_builder_add_cell(builder, i, 0, &cells[i], error)) {
            return false;
        }
    }
    builder->rows++;
    return true;
}

bool row_builder_add_record(struct row_builder *builder, struct decoder *decoder, struct slice key,
                            struct slice value, struct error *error)
{
    return decoder_read(decoder, key, value, error) &&
           (row_builder_add(builder, decoder->cells, error) ||
            fail_more(error, "%s: %s", key_show(decoder->schema, key).text, error->message));
}

static bool add_array(struct row_builder *builder, const struct row_batch *batch, size_t index,
                      struct error *error)
{
    enum column_type type = builder->columns.columns[index].type;
    const struct row_array *array = &batch->arrays[index];
    struct buffer *frames = row_builder_frames(builder, index);
    bool ok = true;
    if (type == COLUMN_BOOL || row_array_is_long(array->data, type, batch->rows) ||
        row_array_is_long(buffer_slice(&frames[ROW_DATA]), type, builder->rows)) {
        for (size_t row = 0; ok && row < batch->rows; row++) {
            struct cell cell;
            row_batch_get(batch, index, row, &cell);
            ok = row_builder_add_cell(builder, index, row, &cell, error);
        }
        return ok;
    }
    for (size_t row = 0; array->validity.len > 0 && row < batch->rows; row++) {
        if (!row_array_has(array, row)) {
            row_builder_clear_bit(builder, index, ROW_VALIDITY, row);
        }
    }
    uint32_t start = (uint32_t)frames[ROW_DATA].len;
    for (size_t row = 1; array->offsets.len > 0 && row <= batch->rows; row++) {
        buffer_append_u32(&frames[ROW_OFFSETS], start + row_array_offset(array, row));
    }
    buffer_append(&frames[ROW_DATA], array->data);
    return true;
}

bool row_builder_add_batch(struct row_builder *builder, const struct row_batch *batch,
                           struct error *error)
{
    for (size_t i = 0; i < builder->columns.count; i++) {
        if (!add_array(builder, batch, i, error)) {
            return false;
        }
    }
    builder->rows += batch->rows;
    return true;
}

size_t row_builder_size(const struct row_builder *builder)
{
    size_t size = 0;
    for (size_t i = 0; i < builder->frame_count; i++) {
        size += builder->buffers[i].len;
    }
    return size;
}

struct row_batch row_builder_seal(struct row_builder *builder)
{
    struct row_array *arrays = (struct row_array *)(builder->frames + ROW_BATCH_HEAD_FRAMES);
    for (size_t i = 0; i < builder->columns.count; i++) {
        struct column *column = &builder->columns.columns[i];
        struct buffer *buffers = row_builder_frames(builder, i);
        if (buffers[ROW_VALIDITY].len > 0) {
            extend_bits(&buffers[ROW_VALIDITY], builder->rows);
        }
        if (column->type == COLUMN_BOOL) {
            extend_bits(&buffers[ROW_DATA], builder->rows);
        }
        arrays[i] = (struct row_array){buffer_slice(&buffers[ROW_VALIDITY]),
                                       buffer_slice(&buffers[ROW_OFFSETS]),
                                       buffer_slice(&buffers[ROW_DATA])};
        if (column->type == COLUMN_TEXT && !is_utf8(&arrays[i], builder->rows)) {
            column->trait = COLUMN_RAW;
        }
    }
    builder->buffers[0].len = 0;
    schema_print(&builder->columns, &builder->buffers[0]);
    buffer_set(&builder->buffers[1],
               slice_of(&(uint32_t){(uint32_t)builder->rows}, sizeof(uint32_t)));
    builder->frames[0] = buffer_slice(&builder->buffers[0]);
    builder->frames[1] = buffer_slice(&builder->buffers[1]);
    return (struct row_batch){&builder->columns, builder->rows, arrays};
}
