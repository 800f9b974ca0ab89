#include "storage/sort/runs.h"

#include "storage/sort/merger.h"

enum {
    FIRST_SAMPLE_STRIDE = 16,
    MAX_SAMPLES = 8192,
    MAX_SAMPLE_SIZE = 1024
};

void run_set_init(struct run_set *set, struct spill *spill)
{
    *set = (struct run_set){.spill = spill, .sample_stride = FIRST_SAMPLE_STRIDE};
    pthread_mutex_init(&set->lock, NULL);
}

static void run_free(struct run *run, struct spill *spill, bool reclaim)
{
    if (run == NULL) {
        return;
    }
    for (size_t i = 0; i < run->block_count; i++) {
        spill_drop(spill, &run->blocks[i].stored, reclaim);
        buffer_fini(&run->blocks[i].first_key);
    }
    buffer_fini(&run->last_key);
    free(run->blocks);
    free(run);
}

void run_set_fini(struct run_set *set)
{
    for (size_t i = 0; i < set->count; i++) {
        run_free(set->runs[i], set->spill, false);
    }
    free((void *)set->runs);
    slice_list_fini(&set->samples);
    *set = (struct run_set){0};
}

struct run *run_new(uint64_t rank)
{
    struct run *run = memory_new(1, sizeof *run);
    run->rank = rank;
    return run;
}

static bool check_changes(const struct chunk *chunk, struct slice previous, struct error *error)
{
    for (size_t i = 0; i < chunk->count; i++) {
        struct slice key = chunk_key(chunk, i);
        struct slice value = chunk_value(chunk, i);
        if (key.len == 0 || key.len > CHANGE_MAX_KEY_SIZE || value.len == 0 ||
            (uint8_t)value.data[0] > CHANGE_DELETE) {
            return fail(error, "a block of output has a malformed record");
        }
        int order = slice_compare(previous, key);
        if (order > 0 || (order == 0 && value.data[0] == CHANGE_DELETE)) {
            return fail(error, "a block of output is out of order");
        }
        previous = key;
    }
    return chunk->count > 0 || fail(error, "a block of output is empty");
}

static void thin_samples(struct run_set *set)
{
    struct slice_list kept = {0};
    for (size_t i = 0; i < set->samples.count; i += 2) {
        slice_list_add(&kept, set->samples.items[i]);
    }
    slice_list_fini(&set->samples);
    set->samples = kept;
    set->sample_stride *= 2;
}

static void sample(struct run_set *set, const struct chunk *chunk, size_t size)
{
    pthread_mutex_lock(&set->lock);
    set->unsampled += size;
    size_t due = MIN(set->unsampled / set->sample_stride, chunk->count);
    set->unsampled %= set->sample_stride;
    for (size_t i = 0; i < due; i++) {
        struct slice key = chunk_key(chunk, (2 * i + 1) * chunk->count / (2 * due));
        slice_list_add(&set->samples, slice_of(key.data, MIN(key.len, MAX_SAMPLE_SIZE)));
    }
    while (set->samples.count > MAX_SAMPLES) {
        thin_samples(set);
    }
    pthread_mutex_unlock(&set->lock);
}

/* Takes `packed`, which `chunk` points into. */
static bool store_block(struct run *run, struct spill *spill, size_t writer,
                        const struct chunk *chunk, char *packed, struct error *error)
{
    size_t size = chunk_packed_size(chunk);
    struct run_block block = {0};
    struct slice first = chunk_key(chunk, 0);
    buffer_set(&block.first_key, slice_of(first.data, MIN(first.len, RUN_INDEX_KEY_SIZE)));
    buffer_set(&run->last_key, chunk_key(chunk, chunk->count - 1));
    if (!spill_store(spill, writer, packed, size, &block.stored, error)) {
        buffer_fini(&block.first_key);
        return false;
    }
    run->blocks =
        memory_reserve(run->blocks, &run->block_capacity, run->block_count + 1, sizeof block);
    run->blocks[run->block_count++] = block;
    run->bytes += size;
    run->largest_block = MAX(run->largest_block, size);
    return true;
}

bool run_append(struct run *run, struct run_set *set, size_t writer, char *packed, size_t size,
                struct error *error)
{
    struct chunk chunk;
    if (!chunk_parse_packed(&chunk, slice_of(packed, size), error) ||
        !check_changes(&chunk, buffer_slice(&run->last_key), error)) {
        free(packed);
        return false;
    }
    sample(set, &chunk, size);
    return store_block(run, set->spill, writer, &chunk, packed, error);
}

/* A prefix of the last key, with its last byte raised by one, sorts after that key. */
void run_close(struct run *run)
{
    struct slice last = buffer_slice(&run->last_key);
    size_t len = MIN(last.len, RUN_INDEX_KEY_SIZE);
    while (len < last.len && (uint8_t)last.data[len - 1] == UINT8_MAX) {
        len++;
    }
    struct buffer bound = {0};
    buffer_set(&bound, slice_of(last.data, len));
    if (len < last.len) {
        ((uint8_t *)bound.data)[len - 1]++;
    }
    buffer_fini(&run->last_key);
    run->last_key = bound;
}

void run_set_add(struct run_set *set, struct run *run)
{
    run_close(run);
    pthread_mutex_lock(&set->lock);
    set->runs = (struct run **)memory_reserve((void *)set->runs, &set->capacity, set->count + 1,
                                              sizeof *set->runs);
    set->runs[set->count++] = run;
    set->bytes += run->bytes;
    pthread_mutex_unlock(&set->lock);
}

void run_set_discard(struct run_set *set, struct run *run)
{
    run_free(run, set->spill, true);
}

static int compare_ranks(const void *a, const void *b)
{
    uint64_t x = (*(struct run *const *)a)->rank;
    uint64_t y = (*(struct run *const *)b)->rank;
    return (x > y) - (x < y);
}

void run_set_seal(struct run_set *set)
{
    size_t kept = 0;
    for (size_t i = 0; i < set->count; i++) {
        if (set->runs[i] != NULL) {
            set->runs[kept++] = set->runs[i];
        }
    }
    set->count = kept;
    if (kept > 1) {
        qsort((void *)set->runs, kept, sizeof *set->runs, compare_ranks);
    }
}

/* A reader holds two blocks. */
size_t run_set_reader_size(const struct run_set *set)
{
    size_t total = 0;
    for (size_t i = 0; i < set->count; i++) {
        total += 2 * MAX(set->runs[i]->largest_block, CHANGE_BLOCK_SIZE);
    }
    return set->count > 0 ? total / set->count : 2 * CHANGE_BLOCK_SIZE;
}

void run_set_cut(struct run_set *set, size_t parts, struct slice_list *cuts)
{
    const struct slice_list *samples = &set->samples;
    slice_list_sort(&set->samples);
    size_t previous = 0;
    for (size_t part = 1; part < parts && samples->count > 0; part++) {
        size_t at = part * samples->count / parts;
        if (!slice_equal(samples->items[at], samples->items[previous])) {
            slice_list_add(cuts, samples->items[at]);
            previous = at;
        }
    }
}

void run_builder_init(struct run_builder *builder, struct run_set *set, size_t writer,
                      uint64_t rank)
{
    *builder = (struct run_builder){.run = run_new(rank), .set = set, .writer = writer};
    chunk_builder_init(&builder->block);
}

void run_builder_fini(struct run_builder *builder)
{
    if (builder->run != NULL) {
        run_set_discard(builder->set, builder->run);
    }
    chunk_builder_fini(&builder->block);
    builder->run = NULL;
}

static bool flush_block(struct run_builder *builder, struct error *error)
{
    struct chunk chunk = chunk_builder_view(&builder->block);
    if (chunk.count == 0) {
        return true;
    }
    size_t size = chunk_packed_size(&chunk);
    char *packed = memory_resize(NULL, size);
    chunk_pack(&chunk, packed);
    sample(builder->set, &chunk, size);
    bool ok =
        store_block(builder->run, builder->set->spill, builder->writer, &chunk, packed, error);
    chunk_builder_clear(&builder->block);
    return ok;
}

bool run_builder_add(struct run_builder *builder, struct change change, struct error *error)
{
    change_append(&builder->block, change);
    return chunk_builder_size(&builder->block) < CHANGE_BLOCK_SIZE || flush_block(builder, error);
}

bool run_builder_finish(struct run_builder *builder, struct error *error)
{
    if (builder->run == NULL) {
        return true;
    }
    bool ok = flush_block(builder, error);
    if (ok) {
        run_set_add(builder->set, builder->run);
        builder->run = NULL;
    }
    run_builder_fini(builder);
    return ok;
}

bool run_set_merge(struct run_set *set, size_t first, size_t count, size_t writer,
                   const atomic_bool *stop, struct error *error)
{
    struct run **group = set->runs + first;
    struct run_builder merged;
    run_builder_init(&merged, set, writer, group[0]->rank);
    struct merger *merger = merger_new(set->spill, group, count, &range_all);
    bool ok = true;
    for (struct change change; ok && merger_next(merger, &change, NULL);) {
        ok = *stop ? fail(error, "the job was stopped") : run_builder_add(&merged, change, error);
    }
    ok = ok && merger_check(merger, error) && flush_block(&merged, error);
    merger_free(merger);
    for (size_t i = 0; i < count; i++) {
        run_free(group[i], set->spill, ok);
        group[i] = NULL;
    }
    run_close(merged.run);
    group[0] = merged.run;
    merged.run = NULL;
    run_builder_fini(&merged);
    return ok;
}
