#include "jit/combine/row_aggregator.h"

#include "jit/combine/pages.h"
#include "jit/combine/run_writer.h"

/* Probing never wraps round: it runs into spare slots at the end, the last of which stays free. */
enum {
    FIRST_CAPACITY = 1024,
    SPARE_SLOTS = 4 * AGGREGATOR_QUEUE,
    NO_TAG = -1
};

static size_t table_bytes(const struct row_aggregator *aggregator, size_t capacity)
{
    return (capacity + SPARE_SLOTS) * aggregator->width * sizeof(uint64_t);
}

static void allocate(struct row_aggregator *aggregator, size_t capacity)
{
    aggregator->capacity = capacity;
    aggregator->slots = pages_new(table_bytes(aggregator, capacity));
    aggregator->shift = (unsigned)__builtin_clzll(capacity) + 1;
}

static void add_word(struct row_aggregator *aggregator, enum row_word word, int tag)
{
    aggregator->words[aggregator->width] = (uint8_t)word;
    aggregator->tags[aggregator->width++] = (int16_t)tag;
}

static void add_column(struct row_aggregator *aggregator, const struct column *column)
{
    int tag = row_tag_of(column);
    bool is_real = column->type == COLUMN_F64;
    if (column->role == COLUMN_MIN) {
        add_word(aggregator, is_real ? ROW_WORD_MIN_F64 : ROW_WORD_MIN_I64, tag);
    } else if (column->role == COLUMN_MAX) {
        add_word(aggregator, is_real ? ROW_WORD_MAX_F64 : ROW_WORD_MAX_I64, tag);
    } else if (is_real) {
        add_word(aggregator, ROW_WORD_ADD_F64, tag);
    } else {
        add_word(aggregator, ROW_WORD_ADD_WIDE, tag);
        add_word(aggregator, ROW_WORD_ADD_WIDE, NO_TAG);
    }
    if (column->role == COLUMN_MEAN) {
        add_word(aggregator, ROW_WORD_ADD_COUNT, NO_TAG);
    }
}

/* The rows that do not fit a slot take another way, so their order must not matter. */
void row_aggregator_init(struct row_aggregator *aggregator, const struct schema *schema,
                         size_t budget)
{
    aggregator->width = SLOT_KEY_WORDS;
    aggregator->budget = budget;
    for (const struct column *at = schema->columns; at < schema->columns + schema->count; at++) {
        if (column_is_key(at)) {
            aggregator->key_ending = at->type == COLUMN_TEXT && at->role == COLUMN_KEY ? 2 : 0;
        } else if (at->type == COLUMN_TEXT || at->role == COLUMN_LAST ||
                   aggregator->width + 3 > SLOT_MAX_WORDS) {
            aggregator->width = 0;
            return;
        } else {
            add_column(aggregator, at);
        }
    }
    allocate(aggregator, FIRST_CAPACITY);
}

static uint64_t *home_of(const struct row_aggregator *aggregator, const uint64_t *key)
{
    return aggregator->slots + (aggregator_hash(key) >> aggregator->shift) * aggregator->width;
}

static void place(const struct row_aggregator *aggregator, const uint64_t *row)
{
    uint64_t *slot = home_of(aggregator, row);
    while (slot[1] != 0) {
        slot += aggregator->width;
    }
    slot_copy(slot, row, aggregator->width);
}

/* In place, as in aggregator.c. */
static void grow(struct row_aggregator *aggregator)
{
    size_t width = aggregator->width;
    size_t old_words = (aggregator->capacity + SPARE_SLOTS) * width;
    size_t old_bytes = table_bytes(aggregator, aggregator->capacity);
    aggregator->capacity *= 2;
    aggregator->slots =
        pages_grow(aggregator->slots, old_bytes, table_bytes(aggregator, aggregator->capacity));
    aggregator->shift--;
    struct buffer aside = {0};
    for (uint64_t *slot = aggregator->slots + old_words; slot > aggregator->slots;) {
        slot -= width;
        if (slot[1] == 0) {
            continue;
        }
        uint64_t *home = home_of(aggregator, slot);
        if (home > slot) {
            place(aggregator, slot);
        } else {
            buffer_append(&aside, slice_of(slot, width * sizeof *slot));
        }
        slot[1] = 0;
    }
    for (size_t at = 0; at < aside.len; at += width * sizeof(uint64_t)) {
        place(aggregator, (const uint64_t *)(aside.data + at));
    }
    buffer_fini(&aside);
}

static double as_f64(uint64_t word)
{
    double number;
    memcpy(&number, &word, sizeof number);
    return number;
}

static inline void fold_row(const uint8_t *words, size_t width, uint64_t *slot, const uint64_t *row)
{
    for (size_t i = SLOT_KEY_WORDS; i < width; i++) {
        enum row_word word = words[i];
        if (word == ROW_WORD_ADD_F64) {
            slot[i] = load_u64(&(double){as_f64(slot[i]) + as_f64(row[i])});
        } else if (word == ROW_WORD_ADD_COUNT) {
            slot[i] += row[i];
        } else if (word == ROW_WORD_ADD_WIDE) {
            bool carries = __builtin_add_overflow(slot[i], row[i], &slot[i]);
            i++;
            slot[i] += row[i] + carries;
        } else {
            bool is_less = word >= ROW_WORD_MIN_F64 ? as_f64(row[i]) < as_f64(slot[i])
                                                    : (int64_t)row[i] < (int64_t)slot[i];
            bool wants_less = word == ROW_WORD_MIN_I64 || word == ROW_WORD_MIN_F64;
            slot[i] = is_less == wants_less ? row[i] : slot[i];
        }
    }
}

static void fold_queue(struct row_aggregator *aggregator)
{
    size_t width = aggregator->width;
    /* Side by side, these wait for memory together. One a record would each wait alone. */
    uint64_t *homes[AGGREGATOR_QUEUE];
    size_t count = aggregator->queued;
    for (size_t i = 0; i < count; i++) {
        homes[i] = home_of(aggregator, aggregator->queue + i * width);
        __builtin_prefetch(homes[i], 1);
        __builtin_prefetch(homes[i] + width - 1, 1);
    }
    size_t added = 0;
    const uint64_t *row = aggregator->queue;
    for (size_t i = 0; i < count; i++, row += width) {
        for (uint64_t *slot = homes[i];; slot += width) {
            if (((slot[0] ^ row[0]) | (slot[1] ^ row[1])) == 0) {
                fold_row(aggregator->words, width, slot, row);
                break;
            }
            if (slot[1] == 0) {
                slot_copy(slot, row, width);
                added++;
                break;
            }
        }
    }
    aggregator->count += added;
    aggregator->queued = 0;
}

bool row_aggregator_drain(struct row_aggregator *aggregator)
{
    fold_queue(aggregator);
    size_t last_safe = aggregator->capacity + SPARE_SLOTS - AGGREGATOR_QUEUE - 1;
    if (aggregator->slots[last_safe * aggregator->width + 1] != 0) {
        return false;
    }
    if (aggregator->count <= aggregator->capacity / 2) {
        return true;
    }
    if (table_bytes(aggregator, 2 * aggregator->capacity) > aggregator->budget) {
        return false;
    }
    grow(aggregator);
    return true;
}

static void send_slot(const struct row_aggregator *aggregator, const uint64_t *slot)
{
    char key[1 + SLOT_KEY_WORDS * sizeof *slot + 1] = {ROW_KEY_PRESENT};
    uint64_t words[SLOT_KEY_WORDS] = {slot[0], slot[1] << 8 >> 8};
    memcpy(key + 1, words, sizeof words);
    char value[SLOT_MAX_WORDS * (1 + sizeof *slot)];
    size_t len = 0;
    for (size_t i = SLOT_KEY_WORDS; i < aggregator->width; i++) {
        value[len] = (char)aggregator->tags[i];
        len += aggregator->tags[i] != NO_TAG;
        memcpy(value + len, &slot[i], sizeof *slot);
        len += sizeof *slot;
    }
    size_t key_len = (slot[1] >> 56) + aggregator->key_ending;
    run_writer_add((struct change){CHANGE_EMIT, slice_of(key, key_len), slice_of(value, len)});
}

/* The table is at most about half full, so it has room to be sorted in. */
void row_aggregator_flush(struct row_aggregator *aggregator)
{
    fold_queue(aggregator);
    if (aggregator->count == 0) {
        return;
    }
    size_t width = aggregator->width;
    uint64_t *slots = aggregator->slots;
    uint64_t *end = slots + aggregator->count * width;
    for (uint64_t *from = slots, *to = slots; to < end; from += width) {
        slot_copy(to, from, width);
        to += from[1] != 0 ? width : 0;
    }
    slot_run_sort(slots, aggregator->count, width);
    for (const uint64_t *slot = slots; slot < end; slot += width) {
        send_slot(aggregator, slot);
    }
    run_writer_end();
    pages_free(slots, table_bytes(aggregator, aggregator->capacity));
    allocate(aggregator, aggregator->capacity);
    aggregator->count = 0;
}
