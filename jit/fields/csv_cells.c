#include "jit/fields/csv_cells.h"

#include <emmintrin.h>

#include "jit/fields/scratch.h"

enum {
    BLOCK = 64,
    PAGE_BYTES = 4096
};

const char csv_cells_null[1];
const char csv_cells_quoted_empty[1];

bool csv_cells_is_null(const char *data)
{
    return data == csv_cells_null;
}

static struct slice without_doubled_quotes(struct slice text)
{
    char *out = scratch_take_brief(text.len);
    size_t len = 0;
    for (size_t at = 0; at < text.len; at++) {
        out[len++] = text.data[at];
        at += text.data[at] == '"';
    }
    return slice_of(out, len);
}

/* From the opening quote. Returns what follows the closing one, or NULL if there is none. */
static const char *read_quoted(const char *open, const char *end, struct slice *cell)
{
    const char *start = open + 1;
    for (const char *at = start;;) {
        const char *quote = memchr(at, '"', (size_t)(end - at));
        if (quote == NULL) {
            return NULL;
        }
        if (quote + 1 == end || quote[1] != '"') {
            struct slice text =
                slice_of(quote > start ? start : csv_cells_quoted_empty, (size_t)(quote - start));
            *cell = at == start ? text : without_doubled_quotes(text);
            return quote + 1;
        }
        at = quote + 2;
    }
}

static size_t split_any(struct slice row, struct slice *cells, size_t wanted)
{
    const char *end = row.data + row.len;
    size_t count = 0;
    for (const char *at = row.data;; at++) {
        struct slice *cell = &cells[count < wanted ? count : wanted];
        count++;
        if (at < end && *at == '"') {
            at = read_quoted(at, end, cell);
            if (at == NULL || (at < end && *at != ',')) {
                return CSV_BAD_QUOTES;
            }
        } else {
            const char *comma = memchr(at, ',', (size_t)(end - at));
            *cell = slice_of(at, (size_t)((comma != NULL ? comma : end) - at));
            at += cell->len;
        }
        if (at == end) {
            return count;
        }
    }
}

/* Bit N is set if byte N of the block is the wanted one. */
static inline uint64_t find_all(const char *block, char wanted)
{
    uint64_t found = 0;
#pragma GCC unroll 4
    for (int at = 0; at < BLOCK; at += 16) {
        __m128i bytes = _mm_loadu_si128((const __m128i *)(block + at));
        found |= (uint64_t)_mm_movemask_epi8(_mm_cmpeq_epi8(bytes, _mm_set1_epi8(wanted))) << at;
    }
    return found;
}

/* Most rows have no quote. They are read in whole blocks, which is safe within the last page. */
size_t csv_cells_split(struct slice row, struct slice *cells, size_t wanted)
{
    const char *end = row.data + row.len;
    if (((uintptr_t)end - 1) % PAGE_BYTES >= PAGE_BYTES - BLOCK) {
        return split_any(row, cells, wanted);
    }
    const char *start = row.data;
    size_t count = 0;
    for (const char *block = row.data; block < end; block += BLOCK) {
        uint64_t in_row = end - block < BLOCK ? ((uint64_t)1 << (end - block)) - 1 : UINT64_MAX;
        if ((find_all(block, '"') & in_row) != 0 || count > wanted) {
            return split_any(row, cells, wanted);
        }
        for (uint64_t commas = find_all(block, ',') & in_row; commas != 0; commas &= commas - 1) {
            const char *comma = block + __builtin_ctzll(commas);
            cells[count++] = slice_of(start, (size_t)(comma - start));
            start = comma + 1;
        }
    }
    cells[count] = slice_of(start, (size_t)(end - start));
    return count + 1;
}
