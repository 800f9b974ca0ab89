#include "storage/columns/stripe_maker.h"

#include <semaphore.h>

#include "api/common/base/machine.h"
#include "api/common/base/ration.h"
#include "api/common/records/decoder.h"
#include "storage/columns/key_pages.h"
#include "storage/columns/vector_builder.h"
#include "storage/sst/block_copy.h"
#include "storage/sst/reader.h"

/* Only blocks that are far larger than the default make such a stripe. It is left to cursors. */
#define MAX_STRIPE_BYTES (12 * MIB)
/* They are decoded while they are still in a near cache. */
#define RECORD_BYTES_AT_A_TIME (64 * KIB)
enum {
    MAX_ROWS = 1 << 19,
    USUAL_ROWS = 80000,
    /* Each takes 24 bytes and its text while its vector is made. */
    CELLS_AT_A_TIME = 1 << 20,
    /* Before the rows have been counted. */
    FIRST_COLUMNS = 4,
    /* The other keys are few enough to be looked up one by one. */
    ROWS_PER_OTHER_KEY = 4,
    FEW_OTHER_KEYS = 64
};

/* Goes through the newest entry of each key in a range of one file. */
struct walk {
    struct sst_reader reader;
    struct slice end;
    bool has_entry;
    struct stripe_facts facts;
    struct chunk_builder others;
};

static void walk_init(struct walk *walk, const struct striped_file *file, const struct range *range)
{
    *walk = (struct walk){.end = buffer_slice(&range->upper), .facts.least_sequence = UINT64_MAX};
    sst_reader_init(&walk->reader, file->sst);
    chunk_builder_init(&walk->others);
    walk->has_entry = sst_reader_seek(&walk->reader, buffer_slice(&range->lower));
}

/* False if the file could not be read. */
static bool walk_fini(struct walk *walk)
{
    bool ok = !walk->reader.has_failed;
    sst_reader_fini(&walk->reader);
    chunk_builder_fini(&walk->others);
    return ok;
}

static bool walk_is_done(const struct walk *walk)
{
    return !walk->has_entry || slice_compare(sst_block_key(&walk->reader.data), walk->end) >= 0;
}

/* Takes the current entry, and then at once all that are like the rows so far. */
static void take_rows(struct walk *walk, uint64_t sequence, struct chunk_builder *rows,
                      size_t max_bytes)
{
    struct sst_block *block = &walk->reader.data;
    struct stripe_facts *facts = &walk->facts;
    chunk_builder_add(rows, sst_block_key(block), block->value);
    facts->least_sequence = MIN(facts->least_sequence, sequence);
    facts->greatest_sequence = MAX(facts->greatest_sequence, sequence);
    if (sst_block_key(block).len <= SST_COPY_MAX_KEY && chunk_builder_size(rows) < max_bytes &&
        slice_compare(sst_reader_block_end(&walk->reader), walk->end) < 0) {
        struct sst_copy_limits limits = {facts->least_sequence, facts->greatest_sequence, false,
                                         UINT32_MAX, max_bytes};
        sst_block_copy(block, limits, rows);
    }
}

static void walk_read(struct walk *walk, struct chunk_builder *rows, size_t max_bytes)
{
    struct sst_block *block = &walk->reader.data;
    while (!walk_is_done(walk) && chunk_builder_size(rows) < max_bytes) {
        uint64_t tag = sst_tag(buffer_slice(&block->key));
        if ((uint8_t)tag == SST_VALUE) {
            take_rows(walk, tag >> 8, rows, max_bytes);
        } else if (chunk_builder_size(&walk->others) < MAX_STRIPE_BYTES) {
            chunk_builder_add(&walk->others, sst_block_key(block), slice_of(&tag, sizeof tag));
        }
        do {
            walk->has_entry = sst_reader_next(&walk->reader);
        } while (walk->has_entry && block->repeats_key);
    }
}

bool stripe_read_records(const struct striped_file *file, const struct range *range,
                         size_t max_bytes, struct chunk_builder *records)
{
    struct walk walk;
    walk_init(&walk, file, range);
    walk_read(&walk, records, max_bytes);
    return walk_fini(&walk);
}

/* One reading of the stripe, which makes the vectors of some columns. */
struct pass {
    struct stripe *stripe;
    const size_t *columns;
    size_t count;
    struct vector_builder *builders;
    struct decoder decoder;
    /* Unless NULL, it gets the keys of the rows. */
    struct chunk_builder *keys;
    struct walk walk;
};

static void append_chunk(struct buffer *out, const struct chunk_builder *builder)
{
    struct chunk chunk = chunk_builder_view(builder);
    buffer_append_u32(out, (uint32_t)chunk_packed_size(&chunk));
    chunk_pack(&chunk, buffer_extend(out, chunk_packed_size(&chunk)));
}

static void make_keys(const struct pass *pass)
{
    struct buffer *pieces = pass->stripe->pieces;
    struct chunk keys = chunk_builder_view(pass->keys);
    struct chunk_builder page_index;
    chunk_builder_init(&page_index);
    /* No piece is empty. */
    buffer_set(&pieces[PIECE_KEY_PAGES], slice_of("", 1));
    key_pages_make(&keys, &page_index, &pieces[PIECE_KEY_PAGES]);
    if (pieces[PIECE_INDEX].len == 0) {
        buffer_append(&pieces[PIECE_INDEX], slice_of(&pass->walk.facts, sizeof pass->walk.facts));
        append_chunk(&pieces[PIECE_INDEX], &pass->walk.others);
        append_chunk(&pieces[PIECE_INDEX], &page_index);
    }
    chunk_builder_fini(&page_index);
}

/* False if one of them is no row of the columns. */
static bool add_cells(struct pass *pass, const struct chunk *rows)
{
    bool ok = true;
    for (size_t row = 0; ok && pass->count > 0 && row < rows->count; row++) {
        struct error ignored;
        ok = decoder_try(&pass->decoder, chunk_key(rows, row), chunk_value(rows, row), &ignored);
        for (size_t i = 0; ok && i < pass->count; i++) {
            vector_builder_add(&pass->builders[i], &pass->decoder.cells[pass->columns[i]]);
        }
    }
    return ok;
}

/* False if the stripe does not suit copies at all. */
static bool read_rows(struct pass *pass, bool *have_cells)
{
    struct stripe_facts *facts = &pass->walk.facts;
    struct chunk_builder records;
    chunk_builder_init(&records);
    while (!walk_is_done(&pass->walk) && facts->bytes < MAX_STRIPE_BYTES &&
           facts->rows < MAX_ROWS) {
        chunk_builder_clear(&records);
        walk_read(&pass->walk, &records, RECORD_BYTES_AT_A_TIME);
        struct chunk rows = chunk_builder_view(&records);
        facts->rows += rows.count;
        facts->bytes += chunk_payload_size(&rows);
        *have_cells = *have_cells && add_cells(pass, &rows);
        for (size_t row = 0; pass->keys != NULL && row < rows.count; row++) {
            chunk_builder_add(pass->keys, chunk_key(&rows, row), slice_of(NULL, 0));
        }
    }
    chunk_builder_fini(&records);
    const struct chunk_builder *others = &pass->walk.others;
    return walk_is_done(&pass->walk) && !pass->walk.reader.has_failed && facts->rows > 0 &&
           chunk_builder_size(others) < MAX_STRIPE_BYTES &&
           others->count <= facts->rows / ROWS_PER_OTHER_KEY + FEW_OTHER_KEYS;
}

/* `*rows` is how many to expect, and becomes how many there are, or 0 if the stripe does not suit.
 */
static bool make_pass(struct pass pass, size_t *rows)
{
    const struct schema *schema = pass.stripe->columns;
    bool *is_wanted = memory_new(schema->count, sizeof *is_wanted);
    pass.builders = memory_new(pass.count, sizeof *pass.builders);
    for (size_t i = 0; i < pass.count; i++) {
        vector_builder_init(&pass.builders[i], &schema->columns[pass.columns[i]],
                            schema_stores_text(schema), *rows);
        is_wanted[pass.columns[i]] = true;
    }
    decoder_init(&pass.decoder, schema);
    pass.decoder.is_wanted = is_wanted;
    walk_init(&pass.walk, pass.stripe->file, &pass.stripe->range);

    bool have_cells = true;
    bool suits = read_rows(&pass, &have_cells);
    *rows = suits ? pass.walk.facts.rows : 0;
    if (suits && pass.keys != NULL) {
        make_keys(&pass);
    }
    for (size_t i = 0; i < pass.count; i++) {
        pass.builders[i].is_fit &= suits && have_cells;
        vector_builder_finish(&pass.builders[i],
                              &pass.stripe->pieces[PIECE_VECTORS + pass.columns[i]]);
    }
    decoder_fini(&pass.decoder);
    free(pass.builders);
    free(is_wanted);
    return walk_fini(&pass.walk);
}

static bool make_missing(struct stripe *stripe, const size_t *columns, size_t count)
{
    size_t missing[STRIPE_MAX_COLUMNS];
    size_t missing_count = 0;
    for (size_t i = 0; i < count; i++) {
        if (stripe->pieces[PIECE_VECTORS + columns[i]].len == 0) {
            missing[missing_count++] = columns[i];
        }
    }
    struct chunk_builder keys;
    chunk_builder_init(&keys);
    size_t rows = USUAL_ROWS;
    size_t done = MIN(missing_count, FIRST_COLUMNS);
    bool ok = make_pass((struct pass){stripe, missing, done, .keys = &keys}, &rows);
    chunk_builder_fini(&keys);
    while (ok && rows > 0 && done < missing_count) {
        size_t some = MIN(missing_count - done, CELLS_AT_A_TIME / rows);
        ok = make_pass((struct pass){stripe, missing + done, some, .keys = NULL}, &rows);
        done += some;
    }
    return ok;
}

/* More at once would be no quicker, and each takes some tens of megabytes. */
static sem_t turns;

static void count_turns(void)
{
    sem_init(&turns, 0, (unsigned)machine_measure().cores);
}

bool stripe_make(struct stripe *stripe, const size_t *columns, size_t count)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, count_turns);
    while (sem_wait(&turns) != 0) {
    }
    bool could_wait = ration_allow_waiting(false);
    bool ok = make_missing(stripe, columns, count);
    ration_allow_waiting(could_wait);
    sem_post(&turns);
    return ok;
}
