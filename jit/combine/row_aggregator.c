#include "jit/combine/row_aggregator.h"

#include "jit/combine/run_writer.h"

enum {
    NO_TAG = -1
};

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

/* No kind of word finds the least of two numbers of 128 bits. */
static bool fits_words(const struct column *column)
{
    if (column->role == COLUMN_MIN || column->role == COLUMN_MAX) {
        return !column_type_is_string(column->type) && column->type != COLUMN_DECIMAL &&
               column->type != COLUMN_DURATION;
    }
    return column->role != COLUMN_LAST;
}

/* The rows that do not fit a slot take another way, so their order must not matter. */
void row_aggregator_init(struct row_aggregator *aggregator, const struct schema *schema,
                         size_t budget)
{
    aggregator->width = SLOT_KEY_WORDS;
    for (const struct column *at = schema->columns; at < schema->columns + schema->count; at++) {
        if (column_is_key(at)) {
            aggregator->key_ending =
                column_type_is_string(at->type) && at->role == COLUMN_KEY ? 2 : 0;
        } else if (!fits_words(at) || aggregator->width + 3 > SLOT_MAX_WORDS) {
            aggregator->width = 0;
            return;
        } else {
            add_column(aggregator, at);
        }
    }
    slot_table_init(&aggregator->table, aggregator->width, budget);
}

static inline void fold_row(const uint8_t *words, size_t width, uint64_t *slot, const uint64_t *row)
{
    for (size_t i = SLOT_KEY_WORDS; i < width; i++) {
        enum row_word word = words[i];
        if (word == ROW_WORD_ADD_F64) {
            slot[i] = load_u64(&(double){load_f64(&slot[i]) + load_f64(&row[i])});
        } else if (word == ROW_WORD_ADD_COUNT) {
            slot[i] += row[i];
        } else if (word == ROW_WORD_ADD_WIDE) {
            bool carries = __builtin_add_overflow(slot[i], row[i], &slot[i]);
            i++;
            slot[i] += row[i] + carries;
        } else {
            bool is_less = word >= ROW_WORD_MIN_F64 ? load_f64(&row[i]) < load_f64(&slot[i])
                                                    : (int64_t)row[i] < (int64_t)slot[i];
            bool wants_less = word == ROW_WORD_MIN_I64 || word == ROW_WORD_MIN_F64;
            slot[i] = is_less == wants_less ? row[i] : slot[i];
        }
    }
}

static void fold_queue(struct row_aggregator *aggregator)
{
    size_t width = aggregator->width;
    size_t count = aggregator->queued;
    uint64_t *homes[AGGREGATOR_QUEUE];
    slot_table_fetch(&aggregator->table, aggregator->queue, count, width, homes);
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
    aggregator->table.count += added;
    aggregator->queued = 0;
}

bool row_aggregator_drain(struct row_aggregator *aggregator)
{
    fold_queue(aggregator);
    return slot_table_make_room(&aggregator->table);
}

size_t row_aggregator_next_cell(const struct row_aggregator *aggregator, size_t word)
{
    do {
        word++;
    } while (word < aggregator->width && aggregator->tags[word] == NO_TAG);
    return word;
}

size_t row_aggregator_write_value(const struct row_aggregator *aggregator, const uint64_t *slot,
                                  uint32_t nulls, char value[ROW_AGGREGATOR_MAX_VALUE])
{
    size_t len = 0;
    bool is_null = false;
    for (size_t i = SLOT_KEY_WORDS; i < aggregator->width; i++) {
        if (aggregator->tags[i] != NO_TAG) {
            is_null = (nulls >> i & 1) != 0;
            value[len++] = (char)(aggregator->tags[i] | (is_null ? ROW_TAG_NULL : 0));
        }
        memcpy(value + len, &(uint64_t){is_null ? 0 : slot[i]}, sizeof *slot);
        len += sizeof *slot;
    }
    return len;
}

static void send_slot(const struct row_aggregator *aggregator, const uint64_t *slot)
{
    char key[1 + SLOT_KEY_WORDS * sizeof *slot + 1] = {ROW_KEY_PRESENT};
    uint64_t words[SLOT_KEY_WORDS] = {slot[0], slot[1] << 8 >> 8};
    memcpy(key + 1, words, sizeof words);
    char value[ROW_AGGREGATOR_MAX_VALUE];
    size_t len = row_aggregator_write_value(aggregator, slot, 0, value);
    size_t key_len = (slot[1] >> 56) + aggregator->key_ending;
    run_writer_add((struct change){CHANGE_EMIT, slice_of(key, key_len), slice_of(value, len)});
}

void row_aggregator_flush(struct row_aggregator *aggregator)
{
    struct slot_table *table = &aggregator->table;
    fold_queue(aggregator);
    if (table->count == 0) {
        return;
    }
    slot_table_sort(table);
    for (size_t i = 0; i < table->count; i++) {
        send_slot(aggregator, table->slots + i * table->width);
    }
    run_writer_end();
    slot_table_clear(table);
}
