/*
 * The combiner for declared rows with a short key and a few aggregates of numbers. It works as the
 * aggregator does, with slots that are as wide as the row needs.
 */
#pragma once

#include "api/common/records/row.h"
#include "jit/combine/slot_table.h"

/* How a word of a slot takes in that of another row. */
enum row_word {
    ROW_WORD_ADD_F64,
    ROW_WORD_ADD_COUNT,
    /* Together with the next, a 128-bit sum. */
    ROW_WORD_ADD_WIDE,
    ROW_WORD_MIN_I64,
    ROW_WORD_MAX_I64,
    /* Neither number is a NaN or a negative zero. */
    ROW_WORD_MIN_F64,
    ROW_WORD_MAX_F64,
};

/*
 * A slot starts with the row's stored key, less its first byte and `key_ending` zeros at its end.
 * That is padded with zeros to 15 bytes, and followed by its length plus one. Then come the stored
 * cells of the value without their tags. No cell is null, or a time with a fraction.
 */
struct row_aggregator {
    /* In words. 0 if the schema does not suit. */
    size_t width;
    size_t key_ending;
    uint8_t words[SLOT_MAX_WORDS];
    /* For the first word of each cell, the tag; for the others, -1. */
    int16_t tags[SLOT_MAX_WORDS];

    struct slot_table table;
    size_t queued;
    uint64_t queue[AGGREGATOR_QUEUE * SLOT_MAX_WORDS];
};

/* On a zeroed one. */
void row_aggregator_init(struct row_aggregator *aggregator, const struct schema *schema,
                         size_t budget);

/* Where to build the next row. */
static inline uint64_t *row_aggregator_next(struct row_aggregator *aggregator)
{
    return aggregator->queue + aggregator->queued * aggregator->width;
}

/* Queues that row. True if the queue must now be drained. */
static inline bool row_aggregator_push(struct row_aggregator *aggregator)
{
    return ++aggregator->queued == AGGREGATOR_QUEUE;
}

/* The word at which the cell after this one starts. */
size_t row_aggregator_next_cell(const struct row_aggregator *aggregator, size_t word);

enum {
    ROW_AGGREGATOR_MAX_VALUE = SLOT_MAX_WORDS * (1 + sizeof(uint64_t))
};

/* Writes a slot's value, and returns its length. `nulls` has a bit for each such cell's first word.
 */
size_t row_aggregator_write_value(const struct row_aggregator *aggregator, const uint64_t *slot,
                                  uint32_t nulls, char value[ROW_AGGREGATOR_MAX_VALUE]);

/* Folds the queue into the table. False if the table must be flushed before the next drain. */
bool row_aggregator_drain(struct row_aggregator *aggregator);
/* Sends all that it holds as one run. */
void row_aggregator_flush(struct row_aggregator *aggregator);
