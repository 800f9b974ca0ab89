#include "jit/runtime/grid.h"

#include "api/common/records/number_text.h"
#include "jit/combine/key_codes.h"
#include "jit/combine/pages.h"
#include "jit/runtime/lanes.h"
#include "jit/runtime/output.h"
#include "jit/runtime/rows.h"

enum {
    MAX_PLACES = 1 << 19,
    /* Translating a dictionary pays if a stripe has had a row for every so many of its texts. */
    TEXTS_PER_ROW = 4,
    /* Each takes megabytes. */
    MAX_TRANSLATED_AXES = 2,
    FETCH_AHEAD = 12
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

/* Words of a group's key. A word for each axis follows. */
enum {
    KEY_PLACE,
    /* A bit for each axis. */
    KEY_NULLS,
    KEY_WORDS
};

static struct {
    const struct schema *schema;
    size_t axis_count;
    size_t columns[ROW_QUEUE_COLUMNS];
    struct axis axes[ROW_QUEUE_COLUMNS];
    struct translator translators[ROW_QUEUE_COLUMNS];
    /* For each axis, the rows since its dictionary came. */
    size_t rows[ROW_QUEUE_COLUMNS];

    /* Whether the axes make at most MAX_PLACES. If not, each row is a group of its own. */
    bool has_places;
    /* For each place its group, or 0 for none. */
    uint32_t *places;
    size_t places_size;
    int64_t *keys;
    size_t keys_size;
    struct group_sums sums;
} grid;

void grid_init(const struct schema *declared)
{
    grid.schema = declared;
    for (size_t i = 0; i < MIN(declared->count, ROW_QUEUE_COLUMNS); i++) {
        if (column_is_key(&declared->columns[i])) {
            grid.columns[grid.axis_count++] = i;
        }
    }
}

static size_t key_width(void)
{
    return KEY_WORDS + grid.axis_count;
}

/* Groups come in no order of their codes, and a large dictionary is not in the nearest caches. */
static struct slice text_of_key(size_t axis, const int64_t *code, bool has_more)
{
    const struct key_codes *own = &grid.translators[axis].codes;
    bool is_translated = grid.translators[axis].lane != NULL;
    const struct vector *vector = is_translated ? NULL : lanes_vector(grid.axes[axis].codes);
    const uint32_t *offsets = is_translated ? (const uint32_t *)own->offsets.data : vector->offsets;
    const char *texts = is_translated ? own->texts.data : vector->texts;
    if (has_more) {
        __builtin_prefetch(offsets + code[2 * (FETCH_AHEAD * key_width())]);
        __builtin_prefetch(texts + offsets[code[FETCH_AHEAD * key_width()]]);
    }
    return slice_of(texts + offsets[*code], offsets[*code + 1] - offsets[*code]);
}

void grid_flush(void)
{
    for (uint32_t number = 0; number < grid.sums.count; number++) {
        const int64_t *key = grid.keys + number * key_width();
        struct cell cells[ROW_QUEUE_COLUMNS];
        char digits[ROW_QUEUE_COLUMNS][NUMBER_TEXT_ROOM];
        for (size_t i = 0; i < grid.axis_count; i++) {
            const int64_t *word = &key[KEY_WORDS + i];
            struct cell *cell = &cells[grid.columns[i]];
            *cell = (struct cell){.is_null = (key[KEY_NULLS] >> i & 1) != 0,
                                  .type = grid.schema->columns[grid.columns[i]].type,
                                  .i64 = *word};
            if (grid.axes[i].codes != NULL) {
                cell->text = text_of_key(i, word, number + 2 * FETCH_AHEAD < grid.sums.count);
            } else if (column_type_is_string(cell->type)) {
                cell->text = slice_of(digits[i], number_text_write_i64(*word, digits[i]));
            }
        }
        grid.places[key[KEY_PLACE]] = 0;
        uint64_t *slot = row_aggregator_next(&output_for_rows()->aggregator);
        uint32_t nulls;
        bool is_plain = group_sums_take(&grid.sums, number, slot, &nulls);
        rows_add_group(cells, slot, nulls, is_plain);
    }
    grid.sums.count = 0;
}

/* The axis starts afresh: with the lane's codes translated, or without a lane as they come. */
static void reset_axis(size_t axis, const struct lane *translated)
{
    grid_flush();
    grid.axes[axis].codes = NULL;
    grid.has_places = false;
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
        bool pays = grid.has_places && grid.rows[i] * TEXTS_PER_ROW >= texts &&
                    i < MAX_TRANSLATED_AXES && !translator->has_given_up;
        if (!pays || translator->lane == NULL) {
            reset_axis(i, pays ? lane : NULL);
        }
        translator->has_taken_in = false;
        grid.rows[i] = 0;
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
    if (all != NULL && (uint64_t)all->greatest - (uint64_t)all->least < MAX_PLACES / 2) {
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

static uint32_t size_of(const struct axis *axis)
{
    return (uint32_t)MIN((uint64_t)axis->greatest - (uint64_t)axis->least, MAX_PLACES) + 2;
}

static bool make_places(const struct axis *axes)
{
    uint64_t places = 1;
    for (size_t i = 0; i < grid.axis_count && places <= MAX_PLACES; i++) {
        places *= size_of(&axes[i]);
    }
    memcpy(grid.axes, axes, grid.axis_count * sizeof *axes);
    grid.has_places = places <= MAX_PLACES;
    grid.places = pages_reserve(grid.places, &grid.places_size,
                                (grid.has_places ? places : 1) * sizeof *grid.places);
    return grid.has_places;
}

/* Keeps the axes if they hold the keys, or else widens them, or else takes new ones. */
static void fit_axes(const struct key_column *keys, size_t count)
{
    struct axis needed[ROW_QUEUE_COLUMNS];
    struct axis widened[ROW_QUEUE_COLUMNS];
    bool holds = grid.has_places && grid.sums.count + count <= GROUP_SUMS_MAX_GROUPS;
    for (size_t i = 0; i < grid.axis_count; i++) {
        const struct axis *old = &grid.axes[i];
        widened[i] = needed[i] = measure_axis(i, keys[i], count);
        holds &= needed[i].codes == old->codes && needed[i].least >= old->least &&
                 needed[i].greatest <= old->greatest;
        if (grid.has_places && needed[i].codes == NULL && old->codes == NULL) {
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

static uint32_t new_group(const struct key_column *keys, size_t row, uint32_t place)
{
    int64_t *key = grid.keys + grid.sums.count * key_width();
    key[KEY_PLACE] = place;
    key[KEY_NULLS] = 0;
    for (size_t i = 0; i < grid.axis_count; i++) {
        const struct numbers *numbers = &keys[i].numbers;
        key[KEY_NULLS] |= (int64_t)(numbers->marks != NULL && numbers->marks[row] == 0) << i;
        key[KEY_WORDS + i] = numbers->words[row];
    }
    return group_sums_new_group(&grid.sums);
}

WIDE_LOOPS static void find_places(const struct key_column *keys, size_t count,
                                   uint32_t *restrict places)
{
    memset(places, 0, count * sizeof *places);
    for (size_t i = 0; i < grid.axis_count; i++) {
        uint32_t size = size_of(&grid.axes[i]);
        uint32_t before = (uint32_t)grid.axes[i].least - 1;
        const int64_t *words = keys[i].numbers.words;
        const int64_t *marks = keys[i].numbers.marks;
        for (size_t row = 0; marks == NULL && row < count; row++) {
            places[row] = places[row] * size + ((uint32_t)words[row] - before);
        }
        for (size_t row = 0; marks != NULL && row < count; row++) {
            places[row] =
                places[row] * size + (marks[row] != 0 ? (uint32_t)words[row] - before : 0);
        }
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
    fit_axes(keys, count);
    group_sums_make_room(&grid.sums, count);
    grid.keys = pages_reserve(grid.keys, &grid.keys_size,
                              (grid.sums.count + count) * key_width() * sizeof *grid.keys);
    if (!grid.has_places) {
        for (size_t row = 0; row < count; row++) {
            groups[row] = new_group(keys, row, 0);
        }
        return &grid.sums;
    }
    find_places(keys, count, groups);
    uint32_t *places = grid.places;
    for (size_t row = 0; row < count; row++) {
        uint32_t place = groups[row];
        uint32_t group = places[place];
        if (__builtin_expect(group == 0, 0)) {
            group = places[place] = new_group(keys, row, place);
        }
        groups[row] = group;
    }
    return &grid.sums;
}
