/*
 * The importer stays in charge, and reads each record that crosses from one piece of the text into
 * the next. For that it is given only the piece's first line:
 *
 *     ...tail | head \n  block: whole lines, parsed ahead \n  tail | head \n ...
 *
 * If its record ends there, the block did start at a record, so its records are taken and the
 * importer skips to where it stopped. If the importer asks for more, as it does inside a quoted
 * cell, the block's records are dropped and the importer is given the text.
 */
#include "api/cli/formats/import/chunk_reader.h"

#include "api/cli/formats/import/read_ahead.h"
#include "api/common/base/machine.h"

enum {
    /* More would only wait for the one that reads and sends. */
    MAX_THREADS = 8
};

struct chunk_reader {
    struct importer *importer;
    /* The importer's latest record, and whether it is in no chunk yet. */
    struct import_record record;
    bool has_record;
    bool has_ended;
    /* The records that follow it, of which the first `taken` are in chunks. */
    struct chunk following;
    size_t taken;
    bool is_numbered;
    uint64_t last_number;

    /* NULL if the importer has to read every record itself. */
    struct read_ahead *ahead;
    /* The piece of which the importer has been given just the head, or NULL. */
    const struct piece *opened;
    /* For text that the importer was given. */
    struct block block;
};

size_t chunk_reader_default_threads(void)
{
    size_t cores = machine_measure().cores;
    return MIN(cores, MAX_THREADS);
}

static enum lines_step supply_text(void *supplier, struct buffer *text, struct error *error)
{
    struct chunk_reader *reader = supplier;
    const struct piece *piece = reader->opened;
    reader->opened = NULL;
    if (piece == NULL) {
        piece = read_ahead_next(reader->ahead);
        if (piece->head_len > 0) {
            reader->opened = piece;
            buffer_append(text, slice_of(piece->text.data, piece->head_len));
            return LINES_MORE;
        }
    }
    buffer_append(text, slice_after(buffer_slice(&piece->text), piece->head_len));
    if (piece->step == LINES_FAILED) {
        *error = piece->error;
    }
    return piece->step;
}

struct chunk_reader *chunk_reader_new(struct importer *importer, size_t threads,
                                      struct error *error)
{
    struct chunk_reader *reader = memory_new(1, sizeof *reader);
    reader->importer = importer;
    if (!importer_next(importer, &reader->record, &reader->has_record, error)) {
        free(reader);
        return NULL;
    }
    reader->has_ended = !reader->has_record;
    reader->is_numbered = reader->has_record && reader->record.key.data == NULL;
    if (!importer_is_serial(importer)) {
        bool is_worth_threads = threads > 1 && !importer->lines.ended;
        reader->ahead = read_ahead_new(importer, is_worth_threads ? threads - 1 : 0);
        block_init(&reader->block, importer);
        importer->lines.supply = supply_text;
        importer->lines.supplier = reader;
    }
    return reader;
}

void chunk_reader_free(struct chunk_reader *reader)
{
    if (reader != NULL && reader->ahead != NULL) {
        read_ahead_free(reader->ahead);
        block_fini(&reader->block);
    }
    free(reader);
}

bool chunk_reader_has_ended(const struct chunk_reader *reader)
{
    return reader->has_ended;
}

bool chunk_reader_is_numbered(const struct chunk_reader *reader)
{
    return reader->is_numbered;
}

void chunk_reader_number_after(struct chunk_reader *reader, uint64_t last)
{
    reader->last_number = last;
}

/* Appends `count` keys or values from `first` on. The bytes are the column after `offsets`. */
static void append_items(struct chunk_builder *chunk, const struct chunk *from,
                         enum chunk_column offsets, size_t first, size_t count)
{
    const char *borders = from->columns[offsets].data + 4 * first;
    uint32_t start = load_u32(borders);
    struct buffer *bytes = &chunk->columns[offsets + 1];
    uint32_t base = (uint32_t)bytes->len;
    char *ends = buffer_extend(&chunk->columns[offsets], 4 * count);
    for (size_t i = 0; i < count; i++) {
        uint32_t end = base + (load_u32(borders + 4 * (i + 1)) - start);
        memcpy(ends + 4 * i, &end, sizeof end);
    }
    size_t len = load_u32(borders + 4 * count) - start;
    buffer_append(bytes, slice_of(from->columns[offsets + 1].data + start, len));
}

static void append_numbers(struct chunk_builder *chunk, uint64_t last, size_t count)
{
    uint32_t end = (uint32_t)chunk->columns[CHUNK_KEYS].len;
    char *keys = buffer_extend(&chunk->columns[CHUNK_KEYS], 8 * count);
    char *ends = buffer_extend(&chunk->columns[CHUNK_KEY_OFFSETS], 4 * count);
    for (size_t i = 0; i < count; i++) {
        uint64_t key = __builtin_bswap64(last + 1 + i);
        end += sizeof key;
        memcpy(keys + 8 * i, &key, sizeof key);
        memcpy(ends + 4 * i, &end, sizeof end);
    }
}

/* What the following records before `end` would take in a chunk. */
static size_t size_before(const struct chunk_reader *reader, size_t end)
{
    const struct slice *columns = reader->following.columns;
    size_t keys =
        reader->is_numbered ? 8 * end : load_u32(columns[CHUNK_KEY_OFFSETS].data + 4 * end);
    return keys + load_u32(columns[CHUNK_VALUE_OFFSETS].data + 4 * end) + 8 * end;
}

/* Up to the one that fills the chunk, which must have room. */
static void take_following(struct chunk_reader *reader, struct chunk_builder *chunk)
{
    size_t first = reader->taken;
    size_t full = size_before(reader, first) + CHUNK_READER_BYTES - chunk_builder_size(chunk);
    size_t end = reader->following.count;
    while (size_before(reader, end - 1) >= full) {
        end--;
    }
    size_t count = end - first;
    if (reader->is_numbered) {
        append_numbers(chunk, reader->last_number, count);
        reader->last_number += count;
    } else {
        append_items(chunk, &reader->following, CHUNK_KEY_OFFSETS, first, count);
    }
    append_items(chunk, &reader->following, CHUNK_VALUE_OFFSETS, first, count);
    chunk->count += (uint32_t)count;
    reader->taken = end;
}

/* The block stays as it is until the importer reads again, which is after all of it is taken. */
static void accept_block(struct chunk_reader *reader, const struct block *block)
{
    reader->following = chunk_builder_view(&block->records);
    reader->taken = 0;
    reader->importer->lines.number += block->lines;
    reader->importer->left_out.empty += block->left_out.empty;
    reader->importer->left_out.keyless += block->left_out.keyless;
    reader->importer->left_out.totals += block->left_out.totals;
    if (block->ending != TOTALS_NO_ROW) {
        reader->importer->ending = block->ending;
    }
    survey_merge(&reader->importer->survey, &block->importer.survey);
    reader->importer->has_huge_key |= block->importer.has_huge_key;
}

/* The importer is between two records. Moves it past all that can be had without it. */
static void skip_ahead(struct chunk_reader *reader)
{
    struct lines *lines = &reader->importer->lines;
    const struct piece *piece = reader->opened;
    if (piece == NULL) {
        block_parse(&reader->block, &lines->text, lines->position,
                    reader->importer->has_noted_encoding);
        accept_block(reader, &reader->block);
        lines->position += reader->block.bytes;
        return;
    }
    /* The head's line end was the only one in the importer's text, so it has read all of that. */
    accept_block(reader, &piece->block);
    buffer_set(&lines->text,
               slice_after(buffer_slice(&piece->text), piece->head_len + piece->block.bytes));
    lines->position = 0;
    lines->ended = piece->step == LINES_ENDED;
    reader->opened = NULL;
}

static void take_record(struct chunk_reader *reader, struct chunk_builder *chunk)
{
    struct slice key = reader->record.key;
    uint64_t number;
    if (reader->is_numbered) {
        number = __builtin_bswap64(++reader->last_number);
        key = slice_of(&number, sizeof number);
    }
    chunk_builder_add(chunk, key, reader->record.value);
    reader->has_record = false;
    if (reader->ahead != NULL) {
        skip_ahead(reader);
    }
}

bool chunk_reader_next(struct chunk_reader *reader, struct chunk_builder *chunk,
                       struct error *error)
{
    chunk_builder_clear(chunk);
    while (!reader->has_ended && chunk_builder_size(chunk) < CHUNK_READER_BYTES) {
        if (reader->has_record) {
            take_record(reader, chunk);
        } else if (reader->taken < reader->following.count) {
            take_following(reader, chunk);
        } else if (importer_next(reader->importer, &reader->record, &reader->has_record, error)) {
            reader->has_ended = !reader->has_record;
        } else {
            return false;
        }
    }
    return true;
}
