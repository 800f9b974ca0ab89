#include "jit/runtime/grid.h"

#include "api/common/records/number_text.h"
#include "jit/combine/key_codes.h"
#include "jit/runtime/lanes.h"
#include "jit/runtime/output.h"
#include "jit/runtime/rows.h"

enum {
    /* Each place is looked at when the axes change, so a row pays for only so many. */
    PLACES_PER_ROW = 4,
    /* Translating a dictionary pays if there is a row for every so many of its texts. */
    TEXTS_PER_ROW = 4,
    /* Each takes megabytes. */
    MAX_TRANSLATED_AXES = 2
};

/* A key column's part of a place. 0 is null, and 1 is the word `least`. */
struct axis {
    /* The lane whose codes the words are, or stand for; NULL if they are integers. */
    const struct lane *codes;
    int64_t least;
    int64_t greatest;
};

/* Where the dictionaries of a key column differ from stripe to stripe. */
struct translator {
    /* NULL while it is off. */
    const struct lane *lane;
    bool has_taken_in;
    /* The texts were too many, so it stays off. */
    bool has_given_up;
    struct key_codes codes;
    int64_t words[VECTOR_BLOCK];
};

static struct {
    const struct schema *schema;
    size_t axis_count;
    size_t columns[ROW_QUEUE_COLUMNS];
    struct axis axes[ROW_QUEUE_COLUMNS];
    struct translator translators[ROW_QUEUE_COLUMNS];
    /* For each axis, the rows that have not yet paid for a translation. */
    size_t rows[ROW_QUEUE_COLUMNS];

    /* How many places the axes make; 0 while each row is a group of its own. */
    size_t places;
    /* How many may yet be laid out. */
    size_t credit;
    struct group_sums sums;
} grid = {.credit = GROUP_SUMS_MAX_WORDS};

void grid_init(const struct schema *declared)
{
    grid.schema = declared;
    for (size_t i = 0; i < MIN(declared->count, ROW_QUEUE_COLUMNS); i++) {
        if (column_is_key(&declared->columns[i])) {
            grid.columns[grid.axis_count++] = i;
        }
    }
}

static uint32_t size_of(const struct axis *axis)
{
    return (uint32_t)MIN((uint64_t)axis->greatest - (uint64_t)axis->least, GROUP_SUMS_MAX_WORDS) +
           2;
}

/* The key cells of a group, at their places among the columns. */
struct key_cells {
    struct cell cells[ROW_QUEUE_COLUMNS];
    char digits[ROW_QUEUE_COLUMNS][NUMBER_TEXT_ROOM];
};

static inline void set_key(struct key_cells *key, size_t axis, bool is_null, int64_t word)
{
    struct cell *cell = &key->cells[grid.columns[axis]];
    cell->is_null = is_null;
    cell->type = grid.schema->columns[grid.columns[axis]].type;
    cell->i64 = word;
    cell->nanos = 0;
    if (is_null || !column_type_is_string(cell->type)) {
        return;
    }
    if (grid.translators[axis].lane != NULL) {
        cell->text = key_codes_text(&grid.translators[axis].codes, (uint32_t)word);
    } else if (grid.axes[axis].codes != NULL) {
        cell->text = vector_entry(lanes_vector(grid.axes[axis].codes), (size_t)word);
    } else {
        cell->text = slice_of(key->digits[axis], number_text_write_i64(word, key->digits[axis]));
    }
}

static void pass_on(uint32_t place, const struct key_cells *key)
{
    uint64_t *slot = row_aggregator_next(&output_for_rows()->aggregator);
    uint32_t nulls;
    bool is_plain = group_sums_take(&grid.sums, place, slot, &nulls);
    rows_add_group(key->cells, slot, nulls, is_plain);
}

void grid_flush(void)
{
    for (uint32_t place = 0; place < grid.places; place++) {
        if (!group_sums_has_rows(&grid.sums, place)) {
            continue;
        }
        struct key_cells key;
        uint32_t rest = place;
        for (size_t i = grid.axis_count; i-- > 0;) {
            uint32_t part = i > 0 ? rest % size_of(&grid.axes[i]) : rest;
            rest = i > 0 ? rest / size_of(&grid.axes[i]) : 0;
            set_key(&key, i, part == 0, (int64_t)((uint64_t)grid.axes[i].least + part - 1));
        }
        pass_on(place, &key);
    }
    grid.places = 0;
}

void grid_end_block(const struct key_column *keys, size_t count)
{
    for (uint32_t row = 0; grid.places == 0 && row < count; row++) {
        struct key_cells key;
        for (size_t i = 0; i < grid.axis_count; i++) {
            const struct numbers *numbers = &keys[i].numbers;
            set_key(&key, i, numbers->marks != NULL && numbers->marks[row] == 0,
                    numbers->words[row]);
        }
        pass_on(row, &key);
    }
}

/* The axis starts afresh: with the lane's codes translated, or without a lane as they come. */
static void reset_axis(size_t axis, const struct lane *translated)
{
    grid_flush();
    grid.axes[axis].codes = NULL;
    key_codes_fini(&grid.translators[axis].codes);
    grid.translators[axis].lane = translated;
}

void grid_let_go(const struct lane *lane)
{
    for (size_t i = 0; i < grid.axis_count; i++) {
        struct translator *translator = &grid.translators[i];
        if (grid.axes[i].codes != lane && translator->lane != lane) {
            continue;
        }
        size_t texts = MAX(lanes_vector(lane)->code_count, translator->codes.count);
        bool pays = grid.places > 0 && grid.rows[i] * TEXTS_PER_ROW >= texts &&
                    i < MAX_TRANSLATED_AXES && !translator->has_given_up;
        if (!pays || translator->lane == NULL) {
            reset_axis(i, pays ? lane : NULL);
        }
        translator->has_taken_in = false;
        grid.rows[i] = pays ? grid.rows[i] - texts / TEXTS_PER_ROW : 0;
    }
}

static void translate(size_t axis, struct key_column *key, size_t count)
{
    struct translator *translator = &grid.translators[axis];
    if (key->lane != translator->lane || key->lane->offsets == NULL) {
        reset_axis(axis, NULL);
        return;
    }
    if (!translator->has_taken_in &&
        !key_codes_take_in(&translator->codes, lanes_vector(key->lane))) {
        translator->has_given_up = true;
        reset_axis(axis, NULL);
        return;
    }
    translator->has_taken_in = true;
    for (size_t row = 0; row < count; row++) {
        translator->words[row] = translator->codes.translation[key->numbers.words[row]];
    }
    key->numbers.words = translator->words;
}

/* The axis that just holds these keys, or that leaves a translator room to grow. */
static struct axis measure_axis(size_t axis, struct key_column key, size_t count)
{
    if (grid.translators[axis].lane != NULL) {
        uint32_t codes = grid.translators[axis].codes.count | 1;
        return (struct axis){key.lane, 1, UINT32_MAX >> __builtin_clz(codes)};
    }
    if (key.lane != NULL && key.lane->offsets != NULL) {
        return (struct axis){key.lane, 1, MAX(lanes_vector(key.lane)->code_count - 1, 1)};
    }
    const struct packed *all = key.lane != NULL ? &lanes_vector(key.lane)->words : NULL;
    if (all != NULL && (uint64_t)all->greatest - (uint64_t)all->least < GROUP_SUMS_MAX_WORDS / 8) {
        return (struct axis){NULL, all->least, all->greatest};
    }
    struct axis found = {NULL, INT64_MAX, INT64_MIN};
    for (size_t i = 0; i < count; i++) {
        if (key.numbers.marks == NULL || key.numbers.marks[i] != 0) {
            found.least = MIN(found.least, key.numbers.words[i]);
            found.greatest = MAX(found.greatest, key.numbers.words[i]);
        }
    }
    return found.least <= found.greatest ? found : (struct axis){0};
}

static bool make_places(const struct axis *axes)
{
    size_t most = MIN(grid.credit, GROUP_SUMS_MAX_WORDS / grid.sums.width);
    uint64_t places = 1;
    for (size_t i = 0; i < grid.axis_count && places <= most; i++) {
        places *= size_of(&axes[i]);
    }
    memcpy(grid.axes, axes, grid.axis_count * sizeof *axes);
    grid.places = places <= most ? places : 0;
    grid.credit -= grid.places;
    return grid.places > 0;
}

/* Keeps the axes if they hold the keys, or else widens them, or else takes new ones. */
static void fit_axes(const struct key_column *keys, size_t count)
{
    struct axis needed[ROW_QUEUE_COLUMNS];
    struct axis widened[ROW_QUEUE_COLUMNS];
    bool holds = grid.places > 0;
    for (size_t i = 0; i < grid.axis_count; i++) {
        const struct axis *old = &grid.axes[i];
        widened[i] = needed[i] = measure_axis(i, keys[i], count);
        holds &= needed[i].codes == old->codes && needed[i].least >= old->least &&
                 needed[i].greatest <= old->greatest;
        if (grid.places > 0 && needed[i].codes == NULL && old->codes == NULL) {
            widened[i].least = MIN(needed[i].least, old->least);
            widened[i].greatest = MAX(needed[i].greatest, old->greatest);
        }
    }
    if (!holds) {
        grid_flush();
        if (!make_places(widened)) {
            make_places(needed);
        }
    }
}

WIDE_LOOPS static void add_axis(const struct axis *axis, struct numbers keys, uint32_t stride,
                                size_t count, uint32_t *restrict groups)
{
    uint32_t before = (uint32_t)axis->least - 1;
    for (size_t row = 0; keys.marks == NULL && row < count; row++) {
        groups[row] += stride * ((uint32_t)keys.words[row] - before);
    }
    for (size_t row = 0; keys.marks != NULL && row < count; row++) {
        groups[row] += keys.marks[row] != 0 ? stride * ((uint32_t)keys.words[row] - before) : 0;
    }
}

struct group_sums *grid_find_groups(struct key_column *keys, size_t count, uint32_t *groups)
{
    if (grid.sums.aggregator == NULL) {
        group_sums_init(&grid.sums, &output_for_rows()->aggregator);
    }
    for (size_t i = 0; i < grid.axis_count; i++) {
        grid.rows[i] += count;
        if (grid.translators[i].lane != NULL) {
            translate(i, &keys[i], count);
        }
    }
    grid.credit += PLACES_PER_ROW * count;
    fit_axes(keys, count);
    group_sums_make_room(&grid.sums, grid.places > 0 ? grid.places : count);
    uint32_t stride = (uint32_t)grid.sums.width;
    memset(groups, 0, count * sizeof *groups);
    for (size_t i = grid.axis_count; grid.places > 0 && i-- > 0; stride *= size_of(&grid.axes[i])) {
        add_axis(&grid.axes[i], keys[i].numbers, stride, count, groups);
    }
    for (uint32_t row = 0; grid.places == 0 && row < count; row++) {
        groups[row] = row * stride;
    }
    return &grid.sums;
}
