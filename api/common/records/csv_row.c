#include "api/common/records/csv_row.h"

#include "api/common/base/scan.h"
#include "api/common/base/text.h"

/* For reads past a row's end, whose bytes are masked out. */
#define READS_WHOLE_BLOCKS __attribute__((no_sanitize("address", "thread")))

enum {
    BLOCK = 64,
    PAGE_BYTES = 4096
};

const char csv_row_empty_text[1];

static struct slice without_doubled_quotes(struct slice text, struct arena *room)
{
    char *out = arena_take(room, text.len);
    size_t len = 0;
    for (size_t at = 0; at < text.len; at++) {
        out[len++] = text.data[at];
        at += text.data[at] == '"';
    }
    return slice_of(out, len);
}

/* From the opening quote. Returns what follows the closing one, or NULL if there is none. */
static const char *read_quoted(const char *open, const char *end, struct slice *cell,
                               struct arena *room)
{
    const char *start = open + 1;
    for (const char *at = start;;) {
        const char *quote = memchr(at, '"', (size_t)(end - at));
        if (quote == NULL) {
            return NULL;
        }
        if (quote + 1 == end || quote[1] != '"') {
            struct slice text =
                slice_of(quote > start ? start : csv_row_empty_text, (size_t)(quote - start));
            *cell = at == start ? text : without_doubled_quotes(text, room);
            return quote + 1;
        }
        at = quote + 2;
    }
}

static size_t split_any(struct slice row, struct slice *cells, size_t wanted, struct arena *room)
{
    const char *end = row.data + row.len;
    size_t count = 0;
    for (const char *at = row.data;; at++) {
        struct slice *cell = &cells[count < wanted ? count : wanted];
        count++;
        if (at < end && *at == '"') {
            at = read_quoted(at, end, cell, room);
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
READS_WHOLE_BLOCKS static inline uint64_t find_all(const char *block, char wanted)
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
READS_WHOLE_BLOCKS size_t csv_row_split(struct slice row, struct slice *cells, size_t wanted,
                                        struct arena *room)
{
    if (row.len == 0) {
        cells[0] = slice_of("", 0);
        return 1;
    }
    if (((uintptr_t)row.data + row.len - 1) % PAGE_BYTES >= PAGE_BYTES - BLOCK) {
        return split_any(row, cells, wanted, room);
    }
    const char *end = row.data + row.len;
    const char *start = row.data;
    size_t count = 0;
    for (const char *block = row.data; block < end; block += BLOCK) {
        uint64_t in_row = end - block < BLOCK ? ((uint64_t)1 << (end - block)) - 1 : UINT64_MAX;
        if ((find_all(block, '"') & in_row) != 0 || count > wanted) {
            return split_any(row, cells, wanted, room);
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

static bool needs_quotes(struct slice cell, char delimiter)
{
    if (scan_is_plain(cell, delimiter)) {
        return cell.len > 0 && (cell.data[0] == ' ' || cell.data[cell.len - 1] == ' ');
    }
    for (size_t i = 0; i < cell.len; i++) {
        char byte = cell.data[i];
        if (byte == delimiter || byte == '"' || byte == '\n' || byte == '\r') {
            return true;
        }
    }
    return text_trim(cell).len != cell.len;
}

void csv_row_write_cell(struct buffer *out, struct slice cell, char delimiter, bool always)
{
    if (!always && !needs_quotes(cell, delimiter)) {
        buffer_append(out, cell);
        return;
    }
    buffer_append_byte(out, '"');
    while (cell.len > 0) {
        size_t len = cell.len;
        struct slice piece = slice_cut(&cell, '"');
        buffer_append(out, piece);
        if (piece.len < len) {
            buffer_append_text(out, "\"\"");
        }
    }
    buffer_append_byte(out, '"');
}
