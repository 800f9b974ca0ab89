/*
 * A tournament of losers over one reader a run. Among equal keys, deletes win, the latest run's
 * first; so a key's first change tells which runs no longer count for it.
 */
#include "storage/sort/merger.h"

enum {
    PREFETCH_BYTES = 192,
    /* The length in the word of a key that has more than the 15 bytes that fit. */
    LONG_KEY = 16
};

#define WORD_OF_END (~(__uint128_t)0)

struct reader {
    struct change change;
    bool done;
    uint32_t index;
    struct chunk chunk;
    const struct run *run;
    size_t block;
    /* The first block that may hold keys past the range. */
    size_t edge_block;
    /* Used in turn, so that a change outlives the step to the next block. */
    struct buffer scratch[2];
};

struct merger {
    const struct spill *spill;
    struct slice upper;
    size_t shared;
    struct reader *readers;
    size_t count;
    /*
     * For each reader: 15 bytes of its key, after the prefix that the whole range shares, and how
     * many there are. Words order as their keys do, and unless both are long, are equal only if
     * those are.
     */
    __uint128_t *words;
    /* tree[0] is the winner; tree[i] is the loser of the match at node i. */
    uint32_t *tree;
    bool failed;
    struct error error;
};

static void finish(struct merger *merger, struct reader *reader)
{
    reader->done = true;
    merger->words[reader - merger->readers] = WORD_OF_END;
}

static void load_block(struct merger *merger, struct reader *reader)
{
    const char *packed = NULL;
    if (reader->block < reader->run->block_count) {
        packed = spill_load(merger->spill, &reader->run->blocks[reader->block].stored,
                            &reader->scratch[reader->block % 2], &merger->error);
        merger->failed |= packed == NULL;
    }
    if (packed == NULL) {
        finish(merger, reader);
        return;
    }
    reader->chunk = chunk_of_packed(packed);
    reader->index = 0;
}

static void read_change(struct merger *merger, struct reader *reader)
{
    if (reader->index == reader->chunk.count) {
        reader->block++;
        load_block(merger, reader);
        if (reader->done) {
            return;
        }
    }
    reader->change = change_at(&reader->chunk, reader->index++);
    /* There are more streams here than the processor follows by itself. */
    __builtin_prefetch(reader->change.key.data + PREFETCH_BYTES);
    __builtin_prefetch(reader->change.value.data + PREFETCH_BYTES);
    __builtin_prefetch(reader->change.value.data + PREFETCH_BYTES + 64);
    struct slice key = reader->change.key;
    uint64_t low = slice_sort_word(key, merger->shared + 8) & ~(uint64_t)0xFF;
    merger->words[reader - merger->readers] = (__uint128_t)slice_sort_word(key, merger->shared)
                                                  << 64 |
                                              low | MIN(key.len - merger->shared, LONG_KEY);
    if (reader->block >= reader->edge_block && slice_compare(key, merger->upper) >= 0) {
        finish(merger, reader);
    }
}

/* Reads the block only if the start of its first key, which the index has, does not tell. */
static bool starts_before(struct merger *merger, struct reader *reader, size_t block,
                          struct slice key)
{
    struct slice first = buffer_slice(&reader->run->blocks[block].first_key);
    if (first.len == RUN_INDEX_KEY_SIZE && slice_starts_with(key, first)) {
        const char *packed = spill_load(merger->spill, &reader->run->blocks[block].stored,
                                        &reader->scratch[0], &merger->error);
        if (packed == NULL) {
            merger->failed = true;
            return false;
        }
        struct chunk chunk = chunk_of_packed(packed);
        first = chunk_key(&chunk, 0);
    }
    return slice_compare(first, key) < 0;
}

/* The last block that starts before `key`, or the first block. */
static size_t find_block(struct merger *merger, struct reader *reader, struct slice key)
{
    size_t low = 0;
    size_t high = reader->run->block_count;
    while (high - low > 1) {
        size_t middle = (low + high) / 2;
        if (starts_before(merger, reader, middle, key)) {
            low = middle;
        } else {
            high = middle;
        }
    }
    return low;
}

static void seek(struct merger *merger, struct reader *reader, struct slice lower)
{
    reader->edge_block =
        merger->upper.len > 0 ? find_block(merger, reader, merger->upper) : SIZE_MAX;
    reader->block = find_block(merger, reader, lower);
    load_block(merger, reader);
    if (reader->done) {
        return;
    }
    reader->index = chunk_position(&reader->chunk, lower);
    read_change(merger, reader);
}

static bool breaks_tie(const struct merger *merger, uint32_t a, uint32_t b)
{
    const struct reader *x = &merger->readers[a];
    const struct reader *y = &merger->readers[b];
    if (x->done || y->done) {
        return y->done;
    }
    bool is_long = (uint8_t)merger->words[a] == LONG_KEY;
    int order = is_long ? slice_compare(x->change.key, y->change.key) : 0;
    if (order != 0) {
        return order < 0;
    }
    if (x->change.kind != y->change.kind) {
        return x->change.kind == CHANGE_DELETE;
    }
    return x->change.kind == CHANGE_DELETE ? a > b : a < b;
}

static inline bool wins(const struct merger *merger, uint32_t a, uint32_t b)
{
    __uint128_t x = merger->words[a];
    __uint128_t y = merger->words[b];
    return __builtin_expect(x == y, 0) ? breaks_tie(merger, a, b) : x < y;
}

static void build_tree(struct merger *merger)
{
    size_t count = merger->count;
    uint32_t *winners = memory_new(2 * count, sizeof *winners);
    for (size_t i = 0; i < count; i++) {
        winners[count + i] = (uint32_t)i;
    }
    for (size_t node = count - 1; node > 0; node--) {
        uint32_t left = winners[2 * node];
        uint32_t right = winners[2 * node + 1];
        bool left_wins = wins(merger, left, right);
        winners[node] = left_wins ? left : right;
        merger->tree[node] = left_wins ? right : left;
    }
    merger->tree[0] = winners[1];
    free(winners);
}

static void advance(struct merger *merger)
{
    uint32_t winner = merger->tree[0];
    read_change(merger, &merger->readers[winner]);
    for (size_t node = (merger->count + winner) / 2; node > 0; node /= 2) {
        uint32_t rival = merger->tree[node];
        /* Swaps without a branch: the outcome of a match cannot be predicted. */
        uint32_t swap = (rival ^ winner) & -(uint32_t)wins(merger, rival, winner);
        merger->tree[node] = rival ^ swap;
        winner ^= swap;
    }
    merger->tree[0] = winner;
}

static bool overlaps(const struct run *run, const struct range *range)
{
    return run->block_count > 0 &&
           slice_compare(buffer_slice(&run->last_key), buffer_slice(&range->lower)) >= 0 &&
           (range->upper.len == 0 || slice_compare(buffer_slice(&run->blocks[0].first_key),
                                                   buffer_slice(&range->upper)) < 0);
}

/* The length of a prefix that all keys to be read have in common. */
static size_t shared_prefix(const struct merger *merger, const struct range *range)
{
    struct slice low = buffer_slice(&merger->readers[0].run->blocks[0].first_key);
    struct slice high = {0};
    for (size_t i = 0; i < merger->count; i++) {
        const struct run *run = merger->readers[i].run;
        struct slice first = buffer_slice(&run->blocks[0].first_key);
        struct slice last = buffer_slice(&run->last_key);
        low = slice_compare(first, low) < 0 ? first : low;
        high = slice_compare(last, high) > 0 ? last : high;
    }
    if (slice_compare(buffer_slice(&range->lower), low) > 0) {
        low = buffer_slice(&range->lower);
    }
    if (merger->upper.len > 0 && slice_compare(merger->upper, high) < 0) {
        high = merger->upper;
    }
    return slice_common_prefix(low, high);
}

struct merger *merger_new(const struct spill *spill, struct run *const *runs, size_t count,
                          const struct range *range)
{
    struct merger *merger = memory_new(1, sizeof *merger);
    merger->spill = spill;
    merger->upper = buffer_slice(&range->upper);
    merger->readers = memory_new(count, sizeof *merger->readers);
    merger->words = memory_new(count, sizeof *merger->words);
    merger->tree = memory_new(count, sizeof *merger->tree);
    for (size_t i = 0; i < count; i++) {
        if (overlaps(runs[i], range)) {
            merger->readers[merger->count++].run = runs[i];
        }
    }
    if (merger->count == 0) {
        finish(merger, &merger->readers[0]);
        return merger;
    }
    merger->shared = shared_prefix(merger, range);
    for (size_t i = 0; i < merger->count; i++) {
        seek(merger, &merger->readers[i], buffer_slice(&range->lower));
    }
    build_tree(merger);
    return merger;
}

void merger_free(struct merger *merger)
{
    if (merger == NULL) {
        return;
    }
    for (size_t i = 0; i < merger->count; i++) {
        buffer_fini(&merger->readers[i].scratch[0]);
        buffer_fini(&merger->readers[i].scratch[1]);
    }
    free(merger->tree);
    free(merger->words);
    free(merger->readers);
    free(merger);
}

static bool winner_has_key(const struct merger *merger, __uint128_t word, struct slice key)
{
    uint32_t next = merger->tree[0];
    return merger->words[next] == word &&
           ((uint8_t)word != LONG_KEY || slice_equal(merger->readers[next].change.key, key));
}

/* Passes over the deletes and values that the delete from `run` has overruled. */
static void skip_overruled(struct merger *merger, size_t run, __uint128_t word, struct slice key)
{
    while (merger->tree[0] < run && winner_has_key(merger, word, key)) {
        advance(merger);
    }
}

bool merger_next(struct merger *merger, struct change *change, bool *last)
{
    size_t run = merger->tree[0];
    if (merger->readers[run].done) {
        return false;
    }
    *change = merger->readers[run].change;
    __uint128_t word = merger->words[run];
    advance(merger);
    if (change->kind == CHANGE_DELETE) {
        skip_overruled(merger, run, word, change->key);
    }
    if (last != NULL) {
        *last = !winner_has_key(merger, word, change->key);
    }
    return !merger->failed;
}

bool merger_check(const struct merger *merger, struct error *error)
{
    if (merger->failed) {
        *error = merger->error;
    }
    return !merger->failed;
}
