/*
 * A small range is read and cut exactly. A large one is halved in key space, again and again,
 * until the intervals are light; neighbours are then joined into parts. An interval's weight is
 * RocksDB's estimate for the files plus the key samples for the memtables.
 */
#include "storage/read/splits.h"

#include "storage/read/cursor.h"
#include "storage/tables/open_table.h"

#define SMALL_RANGE_BYTES (512 * KIB)
enum {
    MAX_PARTS = 4096,
    INTERVALS_PER_PART = 4,
    MAX_HALVINGS = 16384
};

struct interval {
    struct range range;
    uint64_t weight;
    /* Known to hold one key at most. */
    bool atomic;
};

struct splitter {
    const struct snapshot *snapshot;
    struct slice_list samples;
    struct interval *intervals;
    size_t count;
    size_t capacity;
};

static void cut_records(const struct chunk *chunk, size_t parts, struct slice_list *cuts)
{
    size_t total = chunk_payload_size(chunk) + KEY_SAMPLE_RECORD_OVERHEAD * (size_t)chunk->count;
    size_t before = 0;
    size_t part = 0;
    for (size_t i = 0; i < chunk->count; i++) {
        if (before * parts / total > part) {
            part = before * parts / total;
            slice_list_add(cuts, chunk_key(chunk, i));
        }
        before += chunk_key(chunk, i).len + chunk_value(chunk, i).len + KEY_SAMPLE_RECORD_OVERHEAD;
    }
}

static bool cut_if_small(const struct snapshot *snapshot, const struct range *range, size_t parts,
                         struct slice_list *cuts, bool *small, struct error *error)
{
    struct selection all = {.limit = CURSOR_NO_LIMIT};
    struct cursor *cursor = cursor_new(snapshot->table, snapshot, range, &all);
    struct chunk_builder records;
    chunk_builder_init(&records);
    bool ok = cursor_fill(cursor, &records, UINT32_MAX, 8 * SMALL_RANGE_BYTES, error);
    *small = ok && cursor_done(cursor);
    if (*small) {
        struct chunk chunk = chunk_builder_view(&records);
        cut_records(&chunk, parts, cuts);
    }
    chunk_builder_fini(&records);
    cursor_free(cursor);
    return ok;
}

static size_t samples_before(const struct splitter *splitter, const struct buffer *key)
{
    size_t low = 0;
    size_t high = splitter->samples.count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (slice_compare(splitter->samples.items[middle], buffer_slice(key)) < 0) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

static bool weigh(const struct splitter *splitter, struct interval *interval, struct error *error)
{
    const struct buffer *lower = &interval->range.lower;
    const struct buffer *upper = &interval->range.upper;
    char *problem = NULL;
    rocksdb_approximate_sizes(
        splitter->snapshot->database->db, 1, (const char *const *)&lower->data, &lower->len,
        (const char *const *)&upper->data, &upper->len, &interval->weight, &problem);
    /* Files are compressed and samples are not. */
    interval->weight +=
        (samples_before(splitter, upper) - samples_before(splitter, lower)) * KEY_SAMPLE_STRIDE / 2;
    return rocks_check(problem, "measure", table_id(splitter->snapshot->table), error);
}

/* Shrinks an interval to the keys that it has, which skips gaps and shared prefixes in one step. */
static bool tighten(const struct splitter *splitter, struct interval *interval, struct error *error)
{
    const struct snapshot *snapshot = splitter->snapshot;
    struct buffer first = {0};
    struct buffer last = {0};
    bool ok = cursor_edge_key(snapshot->table, snapshot, &interval->range, false, &first, error) &&
              cursor_edge_key(snapshot->table, snapshot, &interval->range, true, &last, error);
    interval->atomic = slice_equal(buffer_slice(&first), buffer_slice(&last));
    range_start_at(&interval->range, buffer_slice(&first));
    range_end_after(&interval->range, buffer_slice(&last));
    buffer_fini(&first);
    buffer_fini(&last);
    return ok;
}

/* A key about half way through the range. False if there is none strictly inside it. */
static bool find_middle(const struct range *range, struct buffer *middle)
{
    struct slice lower = buffer_slice(&range->lower);
    struct slice upper = buffer_slice(&range->upper);
    size_t shared = slice_common_prefix(lower, upper);
    /* Where `lower` is a prefix of `upper`, the two also share the zeros that pad it. */
    while (shared >= lower.len && shared + 1 < upper.len && upper.data[shared] == '\0') {
        shared++;
    }
    uint64_t low = slice_sort_word(lower, shared);
    uint64_t high = slice_sort_word(upper, shared);
    uint64_t word = __builtin_bswap64(low + (high - low) / 2);
    buffer_set(middle, slice_of(upper.data, shared));
    buffer_append(middle, slice_of(&word, sizeof word));
    return slice_compare(buffer_slice(middle), lower) > 0 &&
           slice_compare(buffer_slice(middle), upper) < 0;
}

static bool halve(struct splitter *splitter, size_t index, struct error *error)
{
    struct buffer middle = {0};
    if (!find_middle(&splitter->intervals[index].range, &middle)) {
        splitter->intervals[index].atomic = true;
        buffer_fini(&middle);
        return true;
    }
    splitter->intervals = memory_reserve(splitter->intervals, &splitter->capacity,
                                         splitter->count + 1, sizeof *splitter->intervals);
    struct interval *left = &splitter->intervals[index];
    struct interval *right = &splitter->intervals[splitter->count++];
    *right = (struct interval){0};
    range_init(&right->range, buffer_slice(&middle), buffer_slice(&left->range.upper));
    range_end_before(&left->range, buffer_slice(&middle));
    buffer_fini(&middle);
    if (!weigh(splitter, left, error) || !weigh(splitter, right, error)) {
        return false;
    }
    struct interval *heavier = left->weight > right->weight ? left : right;
    bool lopsided = MIN(left->weight, right->weight) <= heavier->weight / 16;
    return !lopsided || tighten(splitter, heavier, error);
}

static bool refine(struct splitter *splitter, uint64_t light, struct error *error)
{
    /* Halves go to the end, so one pass reaches them all. */
    size_t halvings = 0;
    for (size_t i = 0; i < splitter->count; i++) {
        while (!splitter->intervals[i].atomic && splitter->intervals[i].weight > light &&
               halvings++ < MAX_HALVINGS) {
            if (!halve(splitter, i, error)) {
                return false;
            }
        }
    }
    return true;
}

static int compare_intervals(const void *a, const void *b)
{
    return slice_compare(buffer_slice(&((const struct interval *)a)->range.lower),
                         buffer_slice(&((const struct interval *)b)->range.lower));
}

static void join_intervals(struct splitter *splitter, size_t parts, struct slice_list *cuts)
{
    qsort(splitter->intervals, splitter->count, sizeof *splitter->intervals, compare_intervals);
    uint64_t total = 1;
    for (size_t i = 0; i < splitter->count; i++) {
        total += splitter->intervals[i].weight;
    }
    uint64_t before = 0;
    uint64_t part = 0;
    for (size_t i = 0; i < splitter->count; i++) {
        const struct interval *interval = &splitter->intervals[i];
        uint64_t own_part = (before + interval->weight / 2) * parts / total;
        if (own_part > part && before > 0 && interval->weight > 0) {
            part = own_part;
            slice_list_add(cuts, buffer_slice(&interval->range.lower));
        }
        before += interval->weight;
    }
}

/* The range, with any gaps, is its first interval. The table must exist. */
static void splitter_init(struct splitter *splitter, const struct snapshot *snapshot,
                          const struct range *range)
{
    *splitter = (struct splitter){.snapshot = snapshot, .count = 1, .capacity = 1};
    splitter->intervals = memory_new(1, sizeof *splitter->intervals);
    range_init(&splitter->intervals[0].range, buffer_slice(&range->lower),
               buffer_slice(&range->upper));
    key_sample_latest(table_key_sample(snapshot->table),
                      rocks_property(snapshot->database->db, "rocksdb.cur-size-all-mem-tables"),
                      &splitter->samples);
    slice_list_sort(&splitter->samples);
}

static void splitter_fini(struct splitter *splitter)
{
    for (size_t i = 0; i < splitter->count; i++) {
        range_fini(&splitter->intervals[i].range);
    }
    free(splitter->intervals);
    slice_list_fini(&splitter->samples);
}

/* A range of one key or none weighs nothing. */
static bool weigh_whole(struct splitter *splitter, struct error *error)
{
    struct interval *whole = &splitter->intervals[0];
    return tighten(splitter, whole, error) && (whole->atomic || weigh(splitter, whole, error));
}

static bool cut(struct splitter *splitter, struct split_goal goal, struct slice_list *cuts,
                struct error *error)
{
    const struct interval *whole = &splitter->intervals[0];
    size_t parts = goal.parts;
    if (goal.max_part_bytes > 0) {
        parts = MAX(parts, whole->weight / goal.max_part_bytes);
    }
    parts = MIN(parts, MAX_PARTS);
    bool small = false;
    if (whole->weight <= SMALL_RANGE_BYTES &&
        !cut_if_small(splitter->snapshot, &whole->range, parts, cuts, &small, error)) {
        return false;
    }
    if (small) {
        return true;
    }
    /* Estimates are no finer than a block or a sample. */
    uint64_t grain = MAX(table_settings(splitter->snapshot->table).block_size, KEY_SAMPLE_STRIDE);
    if (!refine(splitter, MAX(whole->weight / (parts * INTERVALS_PER_PART), grain), error)) {
        return false;
    }
    join_intervals(splitter, parts, cuts);
    return true;
}

bool splits_find(const struct snapshot *snapshot, const struct range *range, struct split_goal goal,
                 struct slice_list *cuts, struct error *error)
{
    if (snapshot->database == NULL) {
        return true;
    }
    struct splitter splitter;
    splitter_init(&splitter, snapshot, range);
    bool ok = weigh_whole(&splitter, error) &&
              (splitter.intervals[0].atomic || cut(&splitter, goal, cuts, error));
    splitter_fini(&splitter);
    return ok;
}

bool splits_estimate_bytes(const struct snapshot *snapshot, const struct range *range,
                           uint64_t *bytes, struct error *error)
{
    *bytes = 0;
    if (snapshot->database == NULL) {
        return true;
    }
    struct splitter splitter;
    splitter_init(&splitter, snapshot, range);
    bool ok = weigh_whole(&splitter, error);
    *bytes = splitter.intervals[0].weight;
    splitter_fini(&splitter);
    return ok;
}
