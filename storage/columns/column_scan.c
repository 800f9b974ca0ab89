/*
 * It goes through the segments of a direct scan (direct_scan.h). In each, one file is the base, and
 * is read a stripe at a time with the other sources laid over it. Wherever that cannot be done or
 * does not pay, a cursor reads that part of the range, and it alone reports errors.
 */
#include "storage/columns/column_scan.h"

#include <inttypes.h>

#include "api/common/base/clock.h"
#include "storage/columns/overlay.h"
#include "storage/columns/stripe_maker.h"
#include "storage/read/cursor.h"
#include "storage/read/idlers.h"
#include "storage/tables/open_table.h"

#define RECORD_BYTES_AT_A_TIME MIB
enum {
    /* A file is no base if another is this many times as large. */
    LARGER_FILE = 8,
    /* What a row costs that a compaction would bring into a stripe, in the keeper's steps. */
    STEPS_PER_LOOSE_ROW = 8,
    MOST_STRIPES_PASSED = 64
};

/* After work in vain on some stripes, it passes over ever more of those that follow. */
struct patience {
    size_t to_pass;
    size_t penalty;
};

struct column_scan {
    const struct snapshot *snapshot;
    const struct schema *columns;
    const atomic_bool *stop;
    size_t *wanted;
    size_t wanted_count;
    bool wants_records;
    struct range rest;

    struct direct_scan *view;
    struct idler idler;
    struct striped_file file;
    bool file_is_readable;
    struct stripe stripe;
    struct overlay overlay;
    struct patience making;
    struct patience laying;

    /* While a part of the range is read as records. */
    struct cursor *cursor;
    struct range cursor_range;
    /* Those are loose rows, which a compaction would bring into stripes. */
    bool cursor_is_wasteful;
};

static bool patience_allows(struct patience *patience)
{
    bool allows = patience->to_pass == 0;
    patience->to_pass -= !allows;
    return allows;
}

static void patience_learn(struct patience *patience, bool has_paid)
{
    patience->to_pass = has_paid ? 0 : patience->penalty;
    patience->penalty = has_paid ? 0 : MIN(2 * patience->penalty + 1, MOST_STRIPES_PASSED);
}

static void drop_view(void *reader)
{
    struct column_scan *scan = reader;
    direct_scan_free(scan->view);
    scan->view = NULL;
}

static void drop_cursor(struct column_scan *scan)
{
    cursor_free(scan->cursor);
    scan->cursor = NULL;
    range_fini(&scan->cursor_range);
}

struct column_scan *column_scan_new(const struct snapshot *snapshot, const struct schema *columns,
                                    const atomic_bool *stop)
{
    struct column_scan *scan = memory_new(1, sizeof *scan);
    scan->snapshot = snapshot;
    scan->columns = columns;
    scan->stop = stop;
    scan->wanted = memory_new(columns->count + 1, sizeof *scan->wanted);
    scan->wants_records = columns->count == 0 || snapshot->database == NULL;
    scan->idler = (struct idler){.let_go = drop_view, .reader = scan};
    stripe_init(&scan->stripe, &scan->file, columns);
    overlay_init(&scan->overlay);
    return scan;
}

void column_scan_free(struct column_scan *scan)
{
    if (scan == NULL) {
        return;
    }
    idlers_remove(&scan->idler);
    drop_view(scan);
    drop_cursor(scan);
    stripe_fini(&scan->stripe);
    striped_file_close(&scan->file);
    overlay_fini(&scan->overlay);
    range_fini(&scan->rest);
    free(scan->wanted);
    free(scan);
}

void column_scan_want(struct column_scan *scan, size_t column)
{
    for (size_t i = 0; i < scan->wanted_count; i++) {
        if (scan->wanted[i] == column) {
            return;
        }
    }
    scan->wanted[scan->wanted_count++] = column;
}

size_t column_scan_wanted(const struct column_scan *scan, const size_t **columns)
{
    *columns = scan->wanted;
    return scan->wanted_count;
}

void column_scan_want_records(struct column_scan *scan)
{
    scan->wants_records = true;
}

void column_scan_start(struct column_scan *scan, const struct range *range)
{
    idlers_remove(&scan->idler);
    drop_view(scan);
    drop_cursor(scan);
    struct range old = scan->rest;
    range_init_copy(&scan->rest, range);
    range_fini(&old);
}

const struct range *column_scan_rest(const struct column_scan *scan)
{
    return &scan->rest;
}

bool column_scan_done(const struct column_scan *scan)
{
    return range_is_empty(&scan->rest);
}

/* The oldest of the larger files, which is the deepest, and so has the most keys here. */
static const struct source *choose_base(const struct segment *segment)
{
    uint64_t largest = 0;
    for (size_t i = 0; i < segment->file_count; i++) {
        const struct version_file *info = segment->files[i]->info;
        largest = info->largest_sequence >= segment->oldest ? MAX(largest, info->size) : largest;
    }
    const struct source *base = NULL;
    for (size_t i = 0; i < segment->file_count; i++) {
        const struct version_file *info = segment->files[i]->info;
        if (info->largest_sequence >= segment->oldest && info->size >= largest / LARGER_FILE &&
            (base == NULL || info->largest_sequence < base->info->largest_sequence)) {
            base = segment->files[i];
        }
    }
    /* A stripe has only the newest entry of each key, which the snapshot must see. */
    return base != NULL && base->info->largest_sequence <= segment->newest ? base : NULL;
}

/* Turns to the base's stripe at the start of `part`, and ends `part` with that. */
static bool find_stripe(struct column_scan *scan, const struct source *base, struct range *part)
{
    if (scan->file.database == NULL || scan->file.number != base->info->number) {
        striped_file_close(&scan->file);
        scan->file_is_readable =
            striped_file_open(&scan->file, scan->snapshot->database, base->info, scan->columns);
        scan->stripe.index = SIZE_MAX;
    }
    size_t index = striped_file_find(&scan->file, buffer_slice(&part->lower));
    if (!scan->file_is_readable || index == scan->file.last_keys.count) {
        return false;
    }
    if (index != scan->stripe.index) {
        stripe_turn(&scan->stripe, index);
    }
    range_end_before(part, buffer_slice(&scan->stripe.range.upper));
    return true;
}

static bool load_stripe(struct column_scan *scan, bool may_make)
{
    enum stripe_outcome outcome =
        stripe_load(&scan->stripe, scan->wanted, scan->wanted_count, may_make);
    if (may_make && outcome != STRIPE_PASSED) {
        patience_learn(&scan->making, outcome == STRIPE_LOADED);
    }
    return outcome <= STRIPE_NOT_KEPT;
}

static void note_loose_rows(const struct column_scan *scan, uint64_t count)
{
    scan->snapshot->database->wear.wasted_steps += STEPS_PER_LOOSE_ROW * count;
}

/* Narrows `part`, which starts as all that is left. False if that is to be read as records. */
static bool lay_portion(struct column_scan *scan, struct range *part)
{
    scan->cursor_is_wasteful = false;
    if (scan->view != NULL && clock_now_ms() - scan->idler.since_ms >= VIEW_LIFE_MS) {
        drop_view(scan);
    }
    if (scan->view == NULL) {
        scan->view = direct_scan_new(scan->snapshot, part, false);
        scan->idler.since_ms = clock_now_ms();
    }
    struct segment segment;
    if (scan->view == NULL || !direct_scan_find_segment(scan->view, part, &segment)) {
        return false;
    }
    const struct source *base = choose_base(&segment);
    if (base == NULL || !find_stripe(scan, base, part)) {
        return false;
    }
    scan->cursor_is_wasteful = !patience_allows(&scan->laying);
    if (scan->cursor_is_wasteful || !load_stripe(scan, patience_allows(&scan->making))) {
        return false;
    }
    bool is_laid = overlay_lay(&scan->overlay, &scan->stripe, scan->snapshot, &segment, base, part);
    patience_learn(&scan->laying, is_laid);
    note_loose_rows(scan, scan->overlay.work);
    if (!is_laid) {
        scan->cursor_is_wasteful = scan->overlay.work > scan->stripe.facts.rows / 2;
        /* One of its sources may have failed. */
        drop_view(scan);
    }
    return is_laid;
}

static void pass_part(struct column_scan *scan, const struct range *part)
{
    if (part->upper.len > 0) {
        range_start_at(&scan->rest, buffer_slice(&part->upper));
    } else {
        range_end_before(&scan->rest, buffer_slice(&scan->rest.lower));
    }
}

static void describe_stripe(const struct column_scan *scan, struct portion *portion)
{
    struct stripe_facts facts = scan->stripe.facts;
    portion->stripe_rows = (uint32_t)facts.rows;
    for (size_t i = 0; i < portion->step_count; i++) {
        struct portion_step step = portion->steps[i];
        portion->row_count += step.end - step.first;
        portion->row_bytes +=
            facts.bytes * step.end / facts.rows - facts.bytes * step.first / facts.rows;
    }
}

static bool read_records(struct column_scan *scan, struct error *error)
{
    struct chunk_builder *records = &scan->overlay.records;
    chunk_builder_clear(records);
    bool ok = cursor_fill(scan->cursor, records, UINT32_MAX, RECORD_BYTES_AT_A_TIME, error);
    struct portion_step step = {.records = records->count};
    buffer_set(&scan->overlay.steps, slice_of(&step, sizeof step));
    if (scan->cursor_is_wasteful) {
        note_loose_rows(scan, records->count);
    }
    if (ok && cursor_done(scan->cursor)) {
        pass_part(scan, &scan->cursor_range);
        drop_cursor(scan);
    } else if (ok) {
        struct chunk chunk = chunk_builder_view(records);
        range_start_after(&scan->rest, chunk_key(&chunk, chunk.count - 1));
    }
    return ok;
}

/* Without a stripe, it opens the cursor. */
static bool begin_part(struct column_scan *scan)
{
    struct range *part = &scan->cursor_range;
    range_init_copy(part, &scan->rest);
    idlers_remove(&scan->idler);
    bool is_stopped = scan->stop != NULL && *scan->stop;
    bool has_stripe = !scan->wants_records && !is_stopped && !range_has_gaps(part) &&
                      !range_is_empty(part) && lay_portion(scan, part);
    if (scan->view != NULL) {
        idlers_add(&scan->idler);
    }
    if (has_stripe) {
        pass_part(scan, part);
        range_fini(part);
    } else {
        struct selection all = {.limit = CURSOR_NO_LIMIT, .stop = scan->stop};
        scan->cursor = cursor_new(scan->snapshot->table, scan->snapshot, part, &all);
    }
    return has_stripe;
}

bool column_scan_read(struct column_scan *scan, struct portion *portion, struct error *error)
{
    bool has_stripe = scan->cursor == NULL && begin_part(scan);
    bool ok = has_stripe || read_records(scan, error);
    const struct buffer *steps = &scan->overlay.steps;
    *portion = (struct portion){
        .steps = (const struct portion_step *)steps->data,
        .step_count = (uint32_t)(steps->len / sizeof *portion->steps),
        .records = chunk_builder_view(&scan->overlay.records),
    };
    if (has_stripe) {
        describe_stripe(scan, portion);
    }
    return ok;
}

struct slice column_scan_vector(struct column_scan *scan, size_t column)
{
    column_scan_want(scan, column);
    if (stripe_vector(&scan->stripe, column).len == 0) {
        load_stripe(scan, true);
    }
    return stripe_vector(&scan->stripe, column);
}

static bool refuse_file(const struct column_scan *scan, struct error *error)
{
    return fail(error,
                "cannot read table %" PRIu32 ": its file %06" PRIu64 ".sst is damaged, or "
                "the disk has failed",
                table_id(scan->snapshot->table), scan->file.number);
}

bool column_scan_key(struct column_scan *scan, uint32_t row, struct buffer *key,
                     struct error *error)
{
    return stripe_key(&scan->stripe, row, key) || refuse_file(scan, error);
}

bool column_scan_records(struct column_scan *scan, uint32_t row, struct chunk_builder *records,
                         size_t max_bytes, struct error *error)
{
    struct range range;
    range_init_copy(&range, &scan->stripe.range);
    bool ok = stripe_key(&scan->stripe, row, &range.lower) &&
              stripe_read_records(&scan->file, &range, max_bytes, records);
    range_fini(&range);
    return ok || refuse_file(scan, error);
}
