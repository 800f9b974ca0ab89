/*
 * The part of inline.c that takes the place of yak_field, of the conversions of its result, and of
 * yak_row (jit/passes/sites.h). Whatever is not plain goes to those functions themselves.
 */
#pragma once

#include "jit/runtime/block.h"

#define SITE_FUNCTION __attribute__((always_inline))
#define LIKELY(condition) __builtin_expect_with_probability(condition, 1, 0.999)

const struct lane *yakrt_site_lane(struct field_site *site, const char *name, unsigned flags);
struct yak_text yakrt_site_text(const struct lane *lane, const char *name, unsigned flags);
bool yakrt_site_is_blank(const struct lane *lane, struct yak_text text);
int64_t yakrt_site_i64(const struct lane *lane, struct yak_text text);
double yakrt_site_f64(const struct lane *lane, struct yak_text text);
bool yakrt_site_to_i64(const struct lane *lane, struct yak_text text, int64_t *number);
bool yakrt_site_to_f64(const struct lane *lane, struct yak_text text, double *number);
void yakrt_site_row(const struct yak_cell *cells, const struct lane *const *lanes, size_t count);

SITE_FUNCTION const struct lane *yakrt_site_lane(struct field_site *site, const char *name,
                                                 unsigned flags)
{
    if (LIKELY(site->lane != NULL &&
               ((flags & SITE_HAS_CONSTANT_NAME) != 0 || site->name == name))) {
        return site->lane;
    }
    return yakrt_block.has_row ? yakrt_bind(site, name, flags) : NULL;
}

SITE_FUNCTION static bool has_cell(const struct lane *lane)
{
    return lane->marks[yakrt_block.place] != 0;
}

/* Where nobody will look at the text, any text that is not empty stands for it. */
SITE_FUNCTION struct yak_text yakrt_site_text(const struct lane *lane, const char *name,
                                              unsigned flags)
{
    if (!LIKELY(lane != NULL)) {
        return yak_field(name);
    }
    if ((flags & (SITE_WANTS_NULL | SITE_WANTS_TEXT)) != 0 && !has_cell(lane)) {
        return yak_text_of(NULL, 0);
    }
    bool may_be_empty = (flags & SITE_WANTS_NULL) != 0 && lane->offsets != NULL;
    if ((flags & SITE_WANTS_TEXT) == 0 && !may_be_empty) {
        return yak_text_of("0", 1);
    }
    if (!LIKELY(lane->offsets != NULL)) {
        return yakrt_lane_text(lane);
    }
    const uint32_t *offset = lane->offsets + lane->words[yakrt_block.place];
    return yak_text_of(lane->texts + offset[0], offset[1] - offset[0]);
}

SITE_FUNCTION static struct yak_text real_text(const struct lane *lane, struct yak_text text)
{
    return lane != NULL ? yakrt_lane_text(lane) : text;
}

SITE_FUNCTION bool yakrt_site_is_blank(const struct lane *lane, struct yak_text text)
{
    return lane != NULL && lane->offsets == NULL ? !has_cell(lane)
                                                 : yak_is_blank(real_text(lane, text));
}

SITE_FUNCTION int64_t yakrt_site_i64(const struct lane *lane, struct yak_text text)
{
    return LIKELY(lane != NULL && lane->has_integers && has_cell(lane))
               ? lane->words[yakrt_block.place]
               : yak_i64(real_text(lane, text));
}

SITE_FUNCTION double yakrt_site_f64(const struct lane *lane, struct yak_text text)
{
    return LIKELY(lane != NULL && lane->has_reals && has_cell(lane))
               ? lane->reals[yakrt_block.place]
               : yak_f64(real_text(lane, text));
}

/* These two convert into a variable of their own, so that the mapper's can stay in a register. */

SITE_FUNCTION bool yakrt_site_to_i64(const struct lane *lane, struct yak_text text, int64_t *number)
{
    int64_t converted;
    bool is_plain = LIKELY(lane != NULL && lane->has_integers);
    bool ok = is_plain ? has_cell(lane) : yak_to_i64(real_text(lane, text), &converted);
    if (ok) {
        *number = is_plain ? lane->words[yakrt_block.place] : converted;
    }
    return ok;
}

SITE_FUNCTION bool yakrt_site_to_f64(const struct lane *lane, struct yak_text text, double *number)
{
    double converted;
    bool is_plain = LIKELY(lane != NULL && lane->has_reals);
    bool ok = is_plain ? has_cell(lane) : yak_to_f64(real_text(lane, text), &converted);
    if (ok) {
        *number = is_plain ? lane->reals[yakrt_block.place] : converted;
    }
    return ok;
}

SITE_FUNCTION static unsigned kind_of(const struct yak_cell *cell)
{
    bool is_small = cell->kind == YAK_CELL_U64 && (int64_t)cell->word >= 0;
    return is_small ? YAK_CELL_I64 : MIN((unsigned)cell->kind, YAK_CELL_F64 + 1);
}

/* Unrolled here, and cut short where it is inlined, since the count is a constant there. */
#define FOR_EACH_CELL(i, count)                                                                    \
    _Pragma("clang loop unroll(full)") for (size_t i = 0; (i) < ROW_QUEUE_COLUMNS;                 \
                                            (i)++) if ((i) < (count))

/* Only the slow way has the cells in memory. */
SITE_FUNCTION void yakrt_site_row(const struct yak_cell *cells, const struct lane *const *lanes,
                                  size_t count)
{
    struct row_queue *queue = &yakrt_block.queue;
    uint32_t at = queue->count;
    bool is_taken = LIKELY(at < queue->limit);
    FOR_EACH_CELL(i, count)
    {
        is_taken = is_taken && (cells[i].kind == YAK_CELL_TEXT
                                    ? LIKELY((uintptr_t)lanes[i] == queue->sources[i])
                                    : LIKELY(queue->kinds_taken[i] >> kind_of(&cells[i]) & 1));
    }
    if (is_taken) {
        queue->places[at] = (uint16_t)yakrt_block.place;
        queue->count = at + 1;
        FOR_EACH_CELL(i, count)
        {
            if (cells[i].kind != YAK_CELL_TEXT) {
                queue->numbers[i].kinds[at] = (uint8_t)kind_of(&cells[i]);
                queue->numbers[i].words[at] = cells[i].word;
            }
        }
        return;
    }
    struct yak_cell own_cells[ROW_QUEUE_COLUMNS];
    const struct lane *own_lanes[ROW_QUEUE_COLUMNS];
    FOR_EACH_CELL(i, count)
    {
        own_cells[i] = cells[i];
        own_lanes[i] = lanes[i];
    }
    yakrt_row(own_cells, own_lanes, count);
}
