/* Records whose keys stay are drafted as they are read. The others are sorted first. */
#include "jobd/jobs/alter/rewrite.h"

#include "api/common/base/clock.h"
#include "api/common/records/chunk_sort.h"
#include "api/common/records/key_show.h"
#include "jobd/jobs/alter/rewriter.h"
#include "storage/interface/scan.h"

#define MAX_SORTED_BYTES (16 * MIB)
#define HELD_BYTES (64 * MIB)
enum {
    MAX_THREADS = 8,
    PARTS_PER_THREAD = 4
};

struct work {
    struct rewrite *rewrite;
    const struct snapshot *snapshot;
    struct shuffle shuffle;
    /* The output, or the old keys if those move. */
    struct bulk_write *draft;
    /* Each value there starts with the record's old key, sized. */
    struct run_set runs;
};

/* One thread. */
struct reader {
    struct work *work;
    size_t thread;
    struct rewriter rewriter;
    struct chunk_builder unsorted;
};

static bool sort_into_run(struct reader *reader, struct error *error)
{
    struct chunk chunk = chunk_builder_view(&reader->unsorted);
    if (chunk.count == 0) {
        return true;
    }
    struct sort_entry *order = chunk_sort(&chunk);
    struct run_builder run;
    run_builder_init(&run, &reader->work->runs, reader->thread, 0);
    bool ok = true;
    for (size_t i = 0; ok && i < chunk.count; i++) {
        size_t index = chunk_sort_index(order, i);
        struct change change = {CHANGE_EMIT, chunk_key(&chunk, index), chunk_value(&chunk, index)};
        ok = run_builder_add(&run, change, error);
    }
    ok = ok && run_builder_finish(&run, error);
    run_builder_fini(&run);
    free(order);
    chunk_builder_clear(&reader->unsorted);
    return ok;
}

static bool take_record(struct reader *reader, size_t part, struct slice key, struct slice value,
                        struct error *error)
{
    const struct work *work = reader->work;
    const struct plan *plan = work->rewrite->plan;
    struct change change = {CHANGE_SET, key, value};
    if (!rewriter_convert(&reader->rewriter, &change, error)) {
        return false;
    }
    if (!plan->moves_keys) {
        return plan->only_checks || bulk_write_add(work->draft, part, change, error);
    }
    buffer_append_sized(&reader->unsorted.columns[CHUNK_VALUES], key);
    chunk_builder_add(&reader->unsorted, change.key, change.value);
    size_t budget = MIN(work->shuffle.thread_budget / 2, MAX_SORTED_BYTES);
    return bulk_write_add(work->draft, part, (struct change){CHANGE_SET, .key = key}, error) &&
           (chunk_builder_size(&reader->unsorted) < budget || sort_into_run(reader, error));
}

static bool read_part(struct reader *reader, size_t part, struct error *error)
{
    struct work *work = reader->work;
    struct range range;
    range_init_part(&range, NULL, &work->shuffle.cuts, part);
    struct selection all = {.limit = CURSOR_NO_LIMIT, .stop = &work->shuffle.job->stop};
    struct cursor *cursor =
        cursor_new(snapshot_table(work->snapshot), work->snapshot, &range, &all);
    bool ok = true;
    while (ok && !cursor_done(cursor)) {
        struct chunk chunk;
        ok = cursor_read(cursor, &chunk, error);
        for (size_t i = 0; ok && i < chunk.count; i++) {
            ok = take_record(reader, part, chunk_key(&chunk, i), chunk_value(&chunk, i), error);
        }
        job_add_passed(work->shuffle.job, &chunk);
    }
    cursor_free(cursor);
    range_fini(&range);
    return ok && bulk_write_finish_part(work->draft, part, error);
}

static bool read_parts(void *context, size_t thread, struct error *error)
{
    struct work *work = context;
    struct reader reader = {.work = work, .thread = thread};
    rewriter_init(&reader.rewriter, work->rewrite->plan);
    chunk_builder_init(&reader.unsorted);
    bool ok = true;
    for (size_t part; ok && shuffle_take_part(&work->shuffle, &part);) {
        ok = read_part(&reader, part, error);
        shuffle_count_part(&work->shuffle);
    }
    ok = ok && sort_into_run(&reader, error);
    chunk_builder_fini(&reader.unsorted);
    rewriter_fini(&reader.rewriter);
    return ok;
}

/* The merger is about to give another record with the same new key. */
static bool refuse_twins(const struct output_shape *shape, struct merger *merger,
                         struct slice old_key, struct error *error)
{
    const struct schema *from = shape->alteration->from;
    struct shown first = key_show(from, old_key);
    struct change twin;
    if (!merger_next(merger, &twin, NULL)) {
        return merger_check(merger, error);
    }
    slice_take_sized(&twin.value, &old_key);
    return fail_as(error, ERROR_DUPLICATE_KEY, "%s and %s would both become %s", first.text,
                   key_show(from, old_key).text, key_show(&shape->columns, twin.key).text);
}

static bool write_moved(const struct fold *output, struct merger *merger, size_t part,
                        struct error *error)
{
    struct change change;
    bool ok = true;
    for (bool is_alone; ok && merger_next(merger, &change, &is_alone);) {
        struct slice old_key;
        slice_take_sized(&change.value, &old_key);
        change.kind = CHANGE_SET;
        ok = (!output->shuffle->job->stop || fail(error, "the job was stopped")) &&
             (is_alone || refuse_twins(&output->shape, merger, old_key, error)) &&
             bulk_write_add(output->bulk, part, change, error);
    }
    return ok;
}

static bool read_all(struct work *work, double progress, struct error *error)
{
    struct shuffle *shuffle = &work->shuffle;
    const struct fold *output = &work->rewrite->output;
    struct split_goal goal = {.parts = shuffle->threads * PARTS_PER_THREAD};
    if (!splits_find(work->snapshot, &range_all, goal, &shuffle->cuts, error)) {
        return false;
    }
    work->draft = bulk_write_new(&shuffle->job->server->catalog, output->table, &output->shape,
                                 shuffle->cuts.count + 1, error);
    return work->draft != NULL && shuffle_run_phase(shuffle, read_parts, work, progress, error);
}

bool rewrite_draft(struct rewrite *rewrite, struct job *job, const struct snapshot *snapshot,
                   struct error *error)
{
    int64_t start = clock_now_ms();
    struct work work = {.rewrite = rewrite, .snapshot = snapshot};
    shuffle_init(&work.shuffle, job, MIN(job->server->config.cores, MAX_THREADS), HELD_BYTES);
    run_set_init(&work.runs, work.shuffle.spill);
    bool ok = read_all(&work, rewrite->plan->moves_keys ? 0.6 : 0.99, error);
    job_add(job, STAT_WRITE_MS, clock_now_ms() - start);
    if (rewrite->plan->moves_keys) {
        rewrite->old_keys = work.draft;
        rewrite->output.writer = write_moved;
        ok = ok && fold_draft(&rewrite->output, &work.shuffle, &work.runs, error);
    } else {
        rewrite->output.bulk = work.draft;
    }
    run_set_fini(&work.runs);
    shuffle_fini(&work.shuffle);
    return ok;
}
