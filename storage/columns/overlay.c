#include "storage/columns/overlay.h"

#include "storage/read/get.h"

#define MAX_RECORD_BYTES (3 * MIB)
enum {
    /* In look-ups. */
    COST_OF_GET = 32,
    /* Beside the stripe's rows, so that a small stripe is never given up. */
    FREE_WORK = 4096
};

struct laying {
    struct overlay *overlay;
    struct stripe *stripe;
    const struct snapshot *snapshot;
    /* All of the segment's but the stripe's file. */
    struct source **sources;
    size_t source_count;
    uint64_t oldest;
    uint64_t newest;
    uint32_t next_other;
    struct portion_step step;
};

/* The newest entry of a key that the snapshot sees. Its value is in the overlay. */
struct entry {
    bool exists;
    uint8_t type;
    uint64_t sequence;
};

void overlay_init(struct overlay *overlay)
{
    *overlay = (struct overlay){0};
    chunk_builder_init(&overlay->records);
}

void overlay_fini(struct overlay *overlay)
{
    buffer_fini(&overlay->steps);
    chunk_builder_fini(&overlay->records);
    buffer_fini(&overlay->key);
    buffer_fini(&overlay->value);
}

/* Puts the least key of all sources into the overlay. False if none is before `end`. */
static bool find_key(struct laying *laying, struct slice end)
{
    const struct chunk *others = &laying->stripe->others;
    struct slice least = end;
    if (laying->next_other < others->count &&
        slice_compare(chunk_key(others, laying->next_other), least) < 0) {
        least = chunk_key(others, laying->next_other);
    }
    for (size_t i = 0; i < laying->source_count; i++) {
        const struct source *source = laying->sources[i];
        least = source->has_entry && slice_compare(source->key, least) < 0 ? source->key : least;
    }
    buffer_set(&laying->overlay->key, least);
    return least.data != end.data;
}

static bool consider(struct laying *laying, struct entry *newest, uint64_t sequence, uint8_t type,
                     struct slice value)
{
    laying->overlay->work++;
    if (sequence > laying->newest || (newest->exists && sequence < newest->sequence)) {
        return true;
    }
    *newest = (struct entry){true, sequence < laying->oldest ? SST_DELETE : type, sequence};
    if (value.len > MAX_RECORD_BYTES) {
        return false;
    }
    buffer_set(&laying->overlay->value, value);
    return true;
}

/* Moves every source past the key. */
static bool take_entries(struct laying *laying, struct slice key, struct entry *newest)
{
    const struct stripe *stripe = laying->stripe;
    bool ok = true;
    if (laying->next_other < stripe->others.count &&
        slice_equal(chunk_key(&stripe->others, laying->next_other), key)) {
        uint64_t tag = load_u64(chunk_value(&stripe->others, laying->next_other++).data);
        ok = consider(laying, newest, tag >> 8 | stripe->file->sequence, (uint8_t)tag,
                      slice_of(NULL, 0));
    }
    for (size_t i = 0; ok && i < laying->source_count; i++) {
        struct source *source = laying->sources[i];
        while (ok && source->has_entry && slice_equal(source->key, key)) {
            ok = consider(laying, newest, source->sequence, source->type, source->value) &&
                 (source_next(source) || source->has_ended);
        }
    }
    return ok;
}

static void end_step(struct laying *laying, uint32_t next_row)
{
    buffer_append(&laying->overlay->steps, slice_of(&laying->step, sizeof laying->step));
    laying->step = (struct portion_step){next_row, next_row, 0};
}

/* Gives the rows before this one their turn. */
static void reach_row(struct laying *laying, uint32_t row)
{
    if (row > laying->step.end && laying->step.records > 0) {
        end_step(laying, laying->step.end);
    }
    laying->step.end = row;
}

static bool lay_key(struct laying *laying)
{
    struct overlay *overlay = laying->overlay;
    struct stripe *stripe = laying->stripe;
    struct slice key = buffer_slice(&overlay->key);
    struct entry newest = {0};
    uint32_t row;
    bool has_row;
    if (!take_entries(laying, key, &newest) || !stripe_find(stripe, key, &row, &has_row)) {
        return false;
    }
    uint64_t file_sequence = stripe->file->sequence;
    if (!newest.exists ||
        (has_row && newest.sequence < (stripe->facts.least_sequence | file_sequence))) {
        return true;
    }
    bool is_found = newest.type == SST_VALUE;
    if ((!is_found && newest.type != SST_DELETE) ||
        (has_row && newest.sequence <= (stripe->facts.greatest_sequence | file_sequence))) {
        struct error ignored;
        overlay->work += COST_OF_GET;
        overlay->value.len = 0;
        if (!table_get(laying->snapshot->table, laying->snapshot, key, &overlay->value, &is_found,
                       &ignored) ||
            overlay->value.len > MAX_RECORD_BYTES) {
            return false;
        }
    }
    reach_row(laying, row);
    if (is_found) {
        chunk_builder_add(&overlay->records, key, buffer_slice(&overlay->value));
        laying->step.records++;
    }
    if (has_row) {
        end_step(laying, row + 1);
    }
    return true;
}

static bool add_source(struct laying *laying, struct source *source, struct slice start)
{
    laying->sources[laying->source_count++] = source;
    return source_skip_to(source, start) || source->has_ended;
}

static bool start(struct laying *laying, const struct segment *segment, const struct source *base,
                  struct slice first_key)
{
    bool ok = true;
    for (size_t i = 0; ok && i < segment->memtable_count; i++) {
        ok = add_source(laying, &segment->memtables[i], first_key);
    }
    for (size_t i = 0; ok && i < segment->file_count; i++) {
        struct source *file = segment->files[i];
        ok = file == base || file->info->largest_sequence < segment->oldest ||
             add_source(laying, file, first_key);
    }
    laying->next_other = chunk_position(&laying->stripe->others, first_key);
    bool is_there;
    ok = ok && stripe_find(laying->stripe, first_key, &laying->step.first, &is_there);
    laying->step.end = laying->step.first;
    return ok;
}

bool overlay_lay(struct overlay *overlay, struct stripe *stripe, const struct snapshot *snapshot,
                 const struct segment *segment, const struct source *base,
                 const struct range *range)
{
    overlay->steps.len = 0;
    overlay->work = 0;
    chunk_builder_clear(&overlay->records);
    struct laying laying = {overlay, stripe, snapshot, .oldest = segment->oldest,
                            .newest = segment->newest};
    laying.sources = (struct source **)memory_new(segment->memtable_count + segment->file_count,
                                                  sizeof *laying.sources);
    struct slice end = buffer_slice(&range->upper);
    /* A range deletion may cover only some of the rows. */
    bool ok = (stripe->facts.least_sequence | stripe->file->sequence) >= segment->oldest &&
              start(&laying, segment, base, buffer_slice(&range->lower));
    while (ok && find_key(&laying, end)) {
        ok = lay_key(&laying) && overlay->work <= FREE_WORK + stripe->facts.rows / 2 &&
             chunk_builder_size(&overlay->records) <= MAX_RECORD_BYTES;
    }
    uint32_t end_row;
    bool is_there;
    ok = ok && stripe_find(stripe, end, &end_row, &is_there);
    if (ok) {
        reach_row(&laying, end_row);
        end_step(&laying, end_row);
    }
    free((void *)laying.sources);
    return ok;
}
