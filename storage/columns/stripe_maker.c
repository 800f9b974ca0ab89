#include "storage/columns/stripe_maker.h"

#include "api/common/records/decoder.h"
#include "storage/columns/key_pages.h"
#include "storage/columns/vector_builder.h"
#include "storage/sst/reader.h"

/* Only blocks that are far larger than the default make such a stripe. It is left to cursors. */
#define MAX_STRIPE_BYTES (12 * MIB)
enum {
    /* Each takes 24 bytes and its text while its vector is made. */
    CELLS_AT_A_TIME = 1 << 19,
    /* The other keys are few enough to be looked up one by one. */
    ROWS_PER_OTHER_KEY = 4,
    FEW_OTHER_KEYS = 64
};

struct contents {
    struct chunk_builder *rows;
    /* NULL if they are not wanted. */
    struct chunk_builder *others;
    struct stripe_facts facts;
};

static void take_entry(struct contents *contents, const struct sst_block *entry)
{
    uint64_t tag = sst_tag(buffer_slice(&entry->key));
    if ((uint8_t)tag == SST_VALUE) {
        chunk_builder_add(contents->rows, sst_block_key(entry), entry->value);
        contents->facts.least_sequence = MIN(contents->facts.least_sequence, tag >> 8);
        contents->facts.greatest_sequence = MAX(contents->facts.greatest_sequence, tag >> 8);
    } else if (contents->others != NULL) {
        chunk_builder_add(contents->others, sst_block_key(entry), slice_of(&tag, sizeof tag));
    }
}

static size_t size_of(const struct contents *contents)
{
    return chunk_builder_size(contents->rows) +
           (contents->others != NULL ? chunk_builder_size(contents->others) : 0);
}

static bool read_contents(const struct striped_file *file, const struct range *range,
                          size_t max_bytes, struct contents *contents)
{
    struct sst_reader reader;
    sst_reader_init(&reader, file->sst);
    struct slice end = buffer_slice(&range->upper);
    bool found = sst_reader_seek(&reader, buffer_slice(&range->lower));
    while (found && size_of(contents) < max_bytes &&
           slice_compare(sst_block_key(&reader.data), end) < 0) {
        take_entry(contents, &reader.data);
        do {
            found = sst_reader_next(&reader);
        } while (found && reader.data.repeats_key);
    }
    bool ok = !reader.has_failed;
    sst_reader_fini(&reader);
    return ok;
}

bool stripe_read_records(const struct striped_file *file, const struct range *range,
                         size_t max_bytes, struct chunk_builder *records)
{
    return read_contents(file, range, max_bytes, &(struct contents){.rows = records});
}

static void append_chunk(struct buffer *out, const struct chunk_builder *builder)
{
    struct chunk chunk = chunk_builder_view(builder);
    buffer_append_u32(out, (uint32_t)chunk_packed_size(&chunk));
    chunk_pack(&chunk, buffer_extend(out, chunk_packed_size(&chunk)));
}

static void make_keys(struct stripe *stripe, struct contents *contents)
{
    struct chunk rows = chunk_builder_view(contents->rows);
    struct chunk_builder page_index;
    chunk_builder_init(&page_index);
    /* No piece is empty. */
    buffer_set(&stripe->pieces[PIECE_KEY_PAGES], slice_of("", 1));
    key_pages_make(&rows, &page_index, &stripe->pieces[PIECE_KEY_PAGES]);
    struct buffer *index = &stripe->pieces[PIECE_INDEX];
    if (index->len == 0) {
        contents->facts.rows = rows.count;
        contents->facts.bytes = chunk_payload_size(&rows);
        buffer_append(index, slice_of(&contents->facts, sizeof contents->facts));
        append_chunk(index, contents->others);
        append_chunk(index, &page_index);
    }
    chunk_builder_fini(&page_index);
}

static void make_vectors(struct stripe *stripe, const struct chunk *rows, const size_t *columns,
                         size_t count)
{
    const struct schema *schema = stripe->columns;
    struct vector_builder *builders = memory_new(count, sizeof *builders);
    bool *is_wanted = memory_new(schema->count, sizeof *is_wanted);
    for (size_t i = 0; i < count; i++) {
        vector_builder_init(&builders[i], &schema->columns[columns[i]], schema_stores_text(schema),
                            rows->count);
        is_wanted[columns[i]] = true;
    }
    struct decoder decoder;
    decoder_init(&decoder, schema);
    decoder.is_wanted = is_wanted;
    bool ok = true;
    for (size_t row = 0; ok && row < rows->count; row++) {
        struct error ignored;
        ok = decoder_try(&decoder, chunk_key(rows, row), chunk_value(rows, row), &ignored);
        for (size_t i = 0; ok && i < count; i++) {
            vector_builder_add(&builders[i], &decoder.cells[columns[i]]);
        }
    }
    for (size_t i = 0; i < count; i++) {
        builders[i].is_fit &= ok;
        vector_builder_finish(&builders[i], &stripe->pieces[PIECE_VECTORS + columns[i]]);
    }
    decoder_fini(&decoder);
    free(is_wanted);
    free(builders);
}

static void make_missing_vectors(struct stripe *stripe, const struct chunk *rows,
                                 const size_t *columns, size_t count)
{
    size_t missing[STRIPE_MAX_COLUMNS];
    size_t gathered = 0;
    for (size_t i = 0; i < count; i++) {
        if (stripe->pieces[PIECE_VECTORS + columns[i]].len == 0) {
            missing[gathered++] = columns[i];
        }
        if (gathered > 0 && (i + 1 == count || (gathered + 1) * rows->count > CELLS_AT_A_TIME)) {
            make_vectors(stripe, rows, missing, gathered);
            gathered = 0;
        }
    }
}

bool stripe_make(struct stripe *stripe, const size_t *columns, size_t count)
{
    struct chunk_builder others;
    chunk_builder_init(&others);
    chunk_builder_clear(&stripe->records);
    struct contents contents = {&stripe->records, &others, {.least_sequence = UINT64_MAX}};
    bool ok = read_contents(stripe->file, &stripe->range, MAX_STRIPE_BYTES, &contents);
    struct chunk rows = chunk_builder_view(contents.rows);
    if (ok && rows.count > 0 && size_of(&contents) < MAX_STRIPE_BYTES &&
        others.count <= rows.count / ROWS_PER_OTHER_KEY + FEW_OTHER_KEYS) {
        make_keys(stripe, &contents);
        make_missing_vectors(stripe, &rows, columns, count);
    }
    chunk_builder_fini(&others);
    return ok;
}
