#include "jobd/jobs/streams/gather.h"

#include <assert.h>

/* One column's share of the work. */
struct gathering {
    struct row_builder *builder;
    size_t index;
    const struct vector *vector;
    const uint32_t *rows;
    size_t count;
};

/* The result is in `room`, which holds a block. */
static int64_t *pick(const struct gathering *gathering, const struct packed *packed, int64_t *room)
{
    const uint32_t *rows = gathering->rows;
    size_t count = gathering->count;
    if (rows[count - 1] - rows[0] == count - 1) {
        size_t extra = rows[0] % PACKED_GROUP;
        packed_unpack(packed, rows[0] - extra, extra + count, room);
        return room + extra;
    }
    struct packed local = *packed;
    for (size_t i = 0; i < count; i++) {
        room[i] = packed_get(&local, rows[i]);
    }
    return room;
}

/* Also makes their words 0, as a batch has them. */
static void mark_nulls(const struct gathering *gathering, int64_t *words)
{
    const struct vector *vector = gathering->vector;
    int64_t room[VECTOR_BLOCK];
    const int64_t *marks =
        vector->form == VECTOR_TEXTS ? words : pick(gathering, &vector->marks, room);
    for (size_t i = 0; i < gathering->count; i++) {
        if (marks[i] == VECTOR_NULL) {
            words[i] = 0;
            row_builder_clear_bit(gathering->builder, gathering->index, ROW_VALIDITY, i);
        }
    }
}

static void add_strings(const struct vector *vector, const int64_t *codes, size_t count,
                        struct buffer *frames)
{
    const uint32_t *offsets = vector->offsets;
    const char *texts = vector->texts;
    uint32_t *ends = (uint32_t *)buffer_extend(&frames[ROW_OFFSETS], count * sizeof *ends);
    struct buffer *data = &frames[ROW_DATA];
    size_t end = data->len;
    /* In locals, which the compiler need not read again after each copy. */
    char *bytes = data->data;
    size_t capacity = data->capacity;
    for (size_t i = 0; i < count; i++) {
        uint32_t start = offsets[codes[i]];
        size_t len = offsets[codes[i] + 1] - start;
        if (end + len + VECTOR_TEXT_PADDING > capacity) {
            data->len = end;
            buffer_extend(data, len + VECTOR_TEXT_PADDING);
            bytes = data->data;
            capacity = data->capacity;
        }
        if (len <= VECTOR_TEXT_PADDING) {
            memcpy(bytes + end, texts + start, VECTOR_TEXT_PADDING);
        } else {
            memcpy(bytes + end, texts + start, len);
        }
        end += len;
        ends[i] = (uint32_t)end;
    }
    data->len = end;
}

static void add_words(const struct gathering *gathering, const int64_t *words, struct buffer *data)
{
    enum column_type type = gathering->vector->column.type;
    size_t count = gathering->count;
    void *cells = buffer_extend(data, count * row_array_width(type));
    if (type == COLUMN_F64) {
        vector_find_reals(gathering->vector, words, count, cells);
    } else if (type == COLUMN_DATE) {
        for (size_t i = 0; i < count; i++) {
            ((int32_t *)cells)[i] = (int32_t)words[i];
        }
    } else if (type == COLUMN_DECIMAL) {
        for (size_t i = 0; i < count; i++) {
            ((__int128_t *)cells)[i] = words[i];
        }
    } else if (type == COLUMN_BOOL) {
        for (size_t i = 0; i < count; i++) {
            if (words[i] == 0) {
                row_builder_clear_bit(gathering->builder, gathering->index, ROW_DATA, i);
            }
        }
    } else {
        memcpy(cells, words, count * sizeof *words);
    }
}

static bool add_cells(const struct gathering *gathering, uint32_t *refused, struct error *error)
{
    struct arena room = {0};
    bool ok = true;
    for (size_t i = 0; ok && i < gathering->count; i++) {
        struct cell cell = vector_cell(gathering->vector, gathering->rows[i], &room);
        *refused = gathering->rows[i];
        ok = row_builder_add_cell(gathering->builder, gathering->index, i, &cell, error);
    }
    arena_fini(&room);
    return ok;
}

static bool gather_column(const struct gathering *gathering, uint32_t *refused, struct error *error)
{
    const struct vector *vector = gathering->vector;
    enum column_type type = vector->column.type;
    struct buffer *frames = row_builder_frames(gathering->builder, gathering->index);
    bool is_string = column_type_is_string(type);
    if ((vector->form == VECTOR_TEXTS && !is_string) ||
        row_array_is_long(buffer_slice(&frames[ROW_DATA]), type, gathering->builder->rows)) {
        return add_cells(gathering, refused, error);
    }
    int64_t room[VECTOR_BLOCK];
    int64_t *words = pick(gathering, &vector->words, room);
    if (vector->has_nulls) {
        mark_nulls(gathering, words);
    }
    if (is_string) {
        add_strings(vector, words, gathering->count, frames);
    } else {
        add_words(gathering, words, &frames[ROW_DATA]);
    }
    return true;
}

bool gather_rows(struct row_builder *builder, const struct vector *vectors, const size_t *sources,
                 const uint32_t *rows, size_t count, uint32_t *refused, struct error *error)
{
    assert(count <= GATHER_MOST_ROWS);
    for (size_t i = 0; count > 0 && i < builder->columns.count; i++) {
        struct gathering gathering = {builder, i, &vectors[sources[i]], rows, count};
        if (!gather_column(&gathering, refused, error)) {
            return false;
        }
    }
    builder->rows += count;
    return true;
}
