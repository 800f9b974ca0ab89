#include "jit/runtime/tally.h"

#include "api/common/records/change.h"
#include "api/common/records/number_text.h"
#include "jit/runtime/grid.h"
#include "jit/runtime/lanes.h"

#define KIND(kind) (1U << (kind))
/* Not even a text that has no lane comes from there. */
#define NO_LANE UINTPTR_MAX
enum {
    /* No key of such texts is too long, even with all their NULs escaped. */
    MAX_KEY_TEXT = CHANGE_MAX_KEY_SIZE / ROW_QUEUE_COLUMNS / 4
};

static struct {
    const struct schema *schema;
    /* A block's first row decides whether its queue opens, and for which lanes. */
    bool has_tried;
    const struct lane *lanes[ROW_QUEUE_COLUMNS];
} tally;

void tally_init(const struct schema *declared)
{
    tally.schema = declared;
    grid_init(declared);
}

static bool suits_key(const struct column *column, const struct vector *vector)
{
    enum column_type type = vector->column.type;
    if (column->type == COLUMN_TEXT || column->type == COLUMN_BYTES) {
        return vector->form == VECTOR_TEXTS ? vector->text_limit <= MAX_KEY_TEXT
                                            : type == COLUMN_I64 && vector->odd_count == 0;
    }
    return vector->form == VECTOR_WORDS && type == column->type &&
           (type == COLUMN_I64 || type == COLUMN_DATE || type == COLUMN_BOOL);
}

static bool suits_aggregate(const struct column *column, const struct vector *vector)
{
    if (column->type == COLUMN_F64) {
        return vector_has_reals(vector);
    }
    if (vector->form != VECTOR_WORDS || vector->column.type != column->type) {
        return false;
    }
    return column->type == COLUMN_I64 || column->type == COLUMN_DATE ||
           (column->type == COLUMN_DECIMAL && vector->column.scale == column->scale &&
            number_text_fits_digits(vector->words.least, column->precision) &&
            number_text_fits_digits(vector->words.greatest, column->precision));
}

/* The numbers that the column takes as they are. */
static uint32_t kinds_taken_by(const struct column *column)
{
    if (column->type == COLUMN_F64 && !column_is_key(column)) {
        return KIND(YAK_CELL_NULL) | KIND(YAK_CELL_I64) | KIND(YAK_CELL_F64);
    }
    bool counts = column->type == COLUMN_I64 || column->type == COLUMN_TIME;
    return counts ? KIND(YAK_CELL_NULL) | KIND(YAK_CELL_I64) : 0;
}

void tally_open(const struct lane *const *lanes)
{
    struct row_queue *queue = &yakrt_block.queue;
    if (tally.has_tried) {
        return;
    }
    tally.has_tried = true;
    for (size_t i = 0; i < tally.schema->count; i++) {
        const struct column *column = &tally.schema->columns[i];
        tally.lanes[i] = lanes[i];
        queue->sources[i] = lanes[i] != NULL ? (uintptr_t)lanes[i] : NO_LANE;
        queue->kinds_taken[i] = lanes[i] != NULL ? 0 : kinds_taken_by(column);
        if (lanes[i] == NULL ? queue->kinds_taken[i] == 0
                             : !(column_is_key(column) ? suits_key : suits_aggregate)(
                                   column, lanes_vector(lanes[i]))) {
            return;
        }
    }
    queue->limit = VECTOR_BLOCK;
}

/* Room for a column's numbers where they are not in a row already. */
struct gathered {
    int64_t words[VECTOR_BLOCK];
    int64_t marks[VECTOR_BLOCK];
};

static const int64_t *pick(const int64_t *lane, bool are_adjacent, int64_t *room)
{
    const struct row_queue *queue = &yakrt_block.queue;
    if (are_adjacent) {
        return lane + queue->places[0];
    }
    for (size_t i = 0, count = queue->count; i < count; i++) {
        room[i] = lane[queue->places[i]];
    }
    return room;
}

static struct numbers gather_lane(const struct lane *lane, bool is_real, bool are_adjacent,
                                  struct gathered *room)
{
    const struct vector *vector = lanes_vector(lane);
    struct numbers numbers = {pick(lane->words, are_adjacent, room->words), NULL};
    if (is_real) {
        vector_find_reals(vector, numbers.words, yakrt_block.queue.count, (double *)room->words);
        numbers.words = room->words;
    }
    numbers.marks = vector->has_nulls ? pick(lane->marks, are_adjacent, room->marks) : NULL;
    return numbers;
}

static struct numbers gather(size_t column, bool are_adjacent, struct gathered *room)
{
    const struct row_queue *queue = &yakrt_block.queue;
    bool is_real = tally.schema->columns[column].type == COLUMN_F64;
    if (tally.lanes[column] != NULL) {
        return gather_lane(tally.lanes[column], is_real, are_adjacent, room);
    }
    const uint8_t *kinds = queue->numbers[column].kinds;
    const int64_t *words = (const int64_t *)queue->numbers[column].words;
    size_t count = queue->count;
    if (kinds[0] == (is_real ? YAK_CELL_F64 : YAK_CELL_I64) &&
        memcmp(kinds, kinds + 1, count - 1) == 0) {
        return (struct numbers){words, NULL};
    }
    for (size_t i = 0; i < count; i++) {
        bool converts = is_real && kinds[i] == YAK_CELL_I64;
        room->words[i] = converts ? (int64_t)load_u64(&(double){(double)words[i]}) : words[i];
        room->marks[i] = kinds[i] != YAK_CELL_NULL;
    }
    return (struct numbers){room->words, room->marks};
}

WIDE_LOOPS static bool are_rows_adjacent(const struct row_queue *queue)
{
    uint16_t differences = 0;
    uint16_t expected = queue->places[0];
    for (size_t i = 0, count = queue->count; i < count; i++) {
        differences |= queue->places[i] ^ expected++;
    }
    return differences == 0;
}

static void add_queue(const struct row_queue *queue)
{
    static struct gathered rooms[ROW_QUEUE_COLUMNS];
    static struct gathered room;
    const struct schema *schema = tally.schema;
    bool are_adjacent = are_rows_adjacent(queue);
    struct key_column keys[ROW_QUEUE_COLUMNS];
    for (size_t i = 0, key = 0; i < schema->count; i++) {
        if (column_is_key(&schema->columns[i])) {
            keys[key] = (struct key_column){tally.lanes[i], gather(i, are_adjacent, &rooms[key])};
            key++;
        }
    }
    uint32_t groups[VECTOR_BLOCK];
    struct group_sums *sums = grid_find_groups(keys, queue->count, groups);
    group_sums_count_rows(sums, groups, queue->count);
    for (size_t i = 0, cell = 0; i < schema->count; i++) {
        if (!column_is_key(&schema->columns[i])) {
            group_sums_add(sums, cell++, groups, gather(i, are_adjacent, &room), queue->count);
        }
    }
    grid_end_block(keys, queue->count);
}

void tally_end_block(void)
{
    struct row_queue *queue = &yakrt_block.queue;
    if (queue->count > 0) {
        add_queue(queue);
    }
    queue->count = 0;
    queue->limit = 0;
    tally.has_tried = false;
}
