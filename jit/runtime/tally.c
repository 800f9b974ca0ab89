#include "jit/runtime/tally.h"

#include "api/common/records/number_text.h"
#include "jit/combine/group_sums.h"
#include "jit/combine/pages.h"
#include "jit/runtime/lanes.h"
#include "jit/runtime/output.h"
#include "jit/runtime/rows.h"

#define KIND(kind) (1U << (kind))
/* Not even a text that has no lane comes from there. */
#define NO_LANE UINTPTR_MAX
enum {
    MAX_PLACES = 1 << 19,
    /* No key of such texts is too long, even with all their NULs escaped. */
    MAX_KEY_TEXT = CHANGE_MAX_KEY_SIZE / ROW_QUEUE_COLUMNS / 4,
    FETCH_AHEAD = 12
};

/* A key column's part of a place. 0 is null, and 1 is the word `least`. */
struct axis {
    size_t column;
    /* The lane whose codes the words are; NULL if they are integers. */
    const struct lane *codes;
    int64_t least;
    int64_t greatest;
};

static struct {
    const struct schema *schema;
    /* A block's first row decides whether its queue opens, and for which lanes. */
    bool has_tried;
    const struct lane *lanes[ROW_QUEUE_COLUMNS];
    struct axis axes[ROW_QUEUE_COLUMNS];
    size_t axis_count;
    /* Whether the axes make at most MAX_PLACES. If not, each row is a group of its own. */
    bool has_places;
    /* For each place its group, or 0 for none. */
    uint32_t *places;
    /* For each group: its place, a bit for each axis that is null, and a word for each. */
    int64_t *keys;
    struct group_sums sums;
} tally;

enum {
    KEY_PLACE,
    KEY_NULLS,
    KEY_WORDS
};

void tally_init(const struct schema *declared)
{
    tally.schema = declared;
    for (size_t i = 0; i < MIN(declared->count, ROW_QUEUE_COLUMNS); i++) {
        if (column_is_key(&declared->columns[i])) {
            tally.axes[tally.axis_count++].column = i;
        }
    }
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

static size_t key_width(void)
{
    return KEY_WORDS + tally.axis_count;
}

static struct cell cell_of_key(const struct axis *axis, int64_t word, char *digits)
{
    enum column_type type = tally.schema->columns[axis->column].type;
    struct cell cell = {.type = type, .i64 = word};
    if (axis->codes != NULL) {
        cell.text = vector_entry(lanes_vector(axis->codes), (size_t)word);
    } else if (column_type_is_string(type)) {
        cell.text = slice_of(digits, number_text_write_i64(word, digits));
    }
    return cell;
}

/* Groups come in no order of their codes, and a large dictionary is not in the nearest caches. */
static void fetch_texts(uint32_t number)
{
    for (size_t i = 0; number + 2 * FETCH_AHEAD < tally.sums.count && i < tally.axis_count; i++) {
        const struct lane *codes = tally.axes[i].codes;
        const int64_t *code = tally.keys + (number + FETCH_AHEAD) * key_width() + KEY_WORDS + i;
        if (codes != NULL) {
            const struct vector *vector = lanes_vector(codes);
            __builtin_prefetch(vector->offsets + code[FETCH_AHEAD * key_width()]);
            __builtin_prefetch(vector->texts + vector->offsets[*code]);
        }
    }
}

void tally_flush(void)
{
    for (uint32_t number = 0; number < tally.sums.count; number++) {
        const int64_t *key = tally.keys + number * key_width();
        fetch_texts(number);
        struct cell cells[ROW_QUEUE_COLUMNS];
        char digits[ROW_QUEUE_COLUMNS][NUMBER_TEXT_ROOM];
        for (size_t i = 0; i < tally.axis_count; i++) {
            const struct axis *axis = &tally.axes[i];
            cells[axis->column] = cell_of_key(axis, key[KEY_WORDS + i], digits[i]);
            cells[axis->column].is_null = (key[KEY_NULLS] >> i & 1) != 0;
        }
        tally.places[key[KEY_PLACE]] = 0;
        uint64_t *slot = row_aggregator_next(&output_for_rows()->aggregator);
        uint32_t nulls;
        bool is_plain = group_sums_take(&tally.sums, number, slot, &nulls);
        rows_add_group(cells, slot, nulls, is_plain);
    }
    tally.sums.count = 0;
}

void tally_let_go(const struct lane *lane)
{
    for (size_t i = 0; i < tally.axis_count; i++) {
        if (tally.axes[i].codes == lane) {
            tally_flush();
            tally.axes[i].codes = NULL;
            tally.has_places = false;
        }
    }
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

/* The axis that just holds these keys. */
static struct axis measure_axis(size_t column, struct numbers keys, size_t count)
{
    const struct lane *lane = tally.lanes[column];
    if (lane != NULL && lane->offsets != NULL) {
        return (struct axis){column, lane, 1, MAX(lanes_vector(lane)->code_count - 1, 1)};
    }
    const struct packed *all = lane != NULL ? &lanes_vector(lane)->words : NULL;
    if (all != NULL && (uint64_t)all->greatest - (uint64_t)all->least < MAX_PLACES / 2) {
        return (struct axis){column, NULL, all->least, all->greatest};
    }
    struct axis axis = {column, NULL, INT64_MAX, INT64_MIN};
    for (size_t i = 0; i < count; i++) {
        if (keys.marks == NULL || keys.marks[i] != 0) {
            axis.least = MIN(axis.least, keys.words[i]);
            axis.greatest = MAX(axis.greatest, keys.words[i]);
        }
    }
    return axis.least <= axis.greatest ? axis : (struct axis){.column = column};
}

static uint32_t size_of(const struct axis *axis)
{
    return (uint32_t)MIN((uint64_t)axis->greatest - (uint64_t)axis->least, MAX_PLACES) + 2;
}

static bool make_places(const struct axis *axes)
{
    uint64_t places = 1;
    for (size_t i = 0; i < tally.axis_count && places <= MAX_PLACES; i++) {
        places *= size_of(&axes[i]);
    }
    memcpy(tally.axes, axes, tally.axis_count * sizeof *axes);
    return tally.has_places = places <= MAX_PLACES;
}

/* Keeps the axes if they hold the keys, or else widens them, or else takes new ones. */
static void fit_axes(const struct numbers *keys, size_t count)
{
    struct axis needed[ROW_QUEUE_COLUMNS];
    struct axis widened[ROW_QUEUE_COLUMNS];
    bool holds = tally.has_places && tally.sums.count + count <= GROUP_SUMS_MAX_GROUPS;
    for (size_t i = 0; i < tally.axis_count; i++) {
        const struct axis *old = &tally.axes[i];
        widened[i] = needed[i] = measure_axis(old->column, keys[i], count);
        holds &= needed[i].codes == old->codes && needed[i].least >= old->least &&
                 needed[i].greatest <= old->greatest;
        if (tally.has_places && needed[i].codes == NULL && old->codes == NULL) {
            widened[i].least = MIN(needed[i].least, old->least);
            widened[i].greatest = MAX(needed[i].greatest, old->greatest);
        }
    }
    if (!holds) {
        tally_flush();
        if (!make_places(widened)) {
            make_places(needed);
        }
    }
}

static uint32_t new_group(const struct numbers *keys, size_t row, uint32_t place)
{
    int64_t *key = tally.keys + tally.sums.count * key_width();
    key[KEY_PLACE] = place;
    key[KEY_NULLS] = 0;
    for (size_t i = 0; i < tally.axis_count; i++) {
        key[KEY_NULLS] |= (int64_t)(keys[i].marks != NULL && keys[i].marks[row] == 0) << i;
        key[KEY_WORDS + i] = keys[i].words[row];
    }
    return group_sums_new_group(&tally.sums);
}

WIDE_LOOPS static void find_places(const struct numbers *keys, size_t count,
                                   uint32_t *restrict places)
{
    memset(places, 0, count * sizeof *places);
    for (size_t i = 0; i < tally.axis_count; i++) {
        uint32_t size = size_of(&tally.axes[i]);
        uint32_t before = (uint32_t)tally.axes[i].least - 1;
        const int64_t *words = keys[i].words;
        const int64_t *marks = keys[i].marks;
        for (size_t row = 0; marks == NULL && row < count; row++) {
            places[row] = places[row] * size + ((uint32_t)words[row] - before);
        }
        for (size_t row = 0; marks != NULL && row < count; row++) {
            places[row] =
                places[row] * size + (marks[row] != 0 ? (uint32_t)words[row] - before : 0);
        }
    }
}

static void find_groups(const struct numbers *keys, size_t count, uint32_t *groups)
{
    fit_axes(keys, count);
    if (!tally.has_places) {
        for (size_t row = 0; row < count; row++) {
            groups[row] = new_group(keys, row, 0);
        }
        return;
    }
    find_places(keys, count, groups);
    uint32_t *places = tally.places;
    for (size_t row = 0; row < count; row++) {
        uint32_t place = groups[row];
        uint32_t group = places[place];
        if (__builtin_expect(group == 0, 0)) {
            group = places[place] = new_group(keys, row, place);
        }
        groups[row] = group;
    }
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
    if (tally.places == NULL) {
        tally.places = pages_new(MAX_PLACES * sizeof *tally.places);
        tally.keys = pages_new(GROUP_SUMS_MAX_GROUPS * key_width() * sizeof *tally.keys);
        group_sums_init(&tally.sums, &output_for_rows()->aggregator);
    }
    bool are_adjacent = are_rows_adjacent(queue);
    struct numbers keys[ROW_QUEUE_COLUMNS];
    for (size_t i = 0; i < tally.axis_count; i++) {
        keys[i] = gather(tally.axes[i].column, are_adjacent, &rooms[i]);
    }
    uint32_t groups[VECTOR_BLOCK];
    find_groups(keys, queue->count, groups);
    group_sums_count_rows(&tally.sums, groups, queue->count);
    for (size_t i = 0, cell = 0; i < tally.schema->count; i++) {
        if (!column_is_key(&tally.schema->columns[i])) {
            group_sums_add(&tally.sums, cell++, groups, gather(i, are_adjacent, rooms),
                           queue->count);
        }
    }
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
