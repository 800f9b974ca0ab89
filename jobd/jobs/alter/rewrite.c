/* Records whose keys stay are drafted as they are read. The others are sorted first. */
#include "jobd/jobs/alter/rewrite.h"

#include "api/common/records/chunk_sort.h"
#include "api/common/records/key_show.h"
#include "jobd/jobs/alter/rewriter.h"
#include "jobd/jobs/shuffle/shuffle.h"
#include "storage/interface/scan.h"
#include "storage/interface/sort.h"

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
    const struct rewrite *rewrite = reader->work->rewrite;
    struct change change = {CHANGE_SET, key, value};
    if (!rewriter_convert(&reader->rewriter, &change, error)) {
        return false;
    }
    if (rewrite->old_keys == NULL) {
        return rewrite->plan->only_checks || bulk_write_add(rewrite->output, part, change, error);
    }
    buffer_append_sized(&reader->unsorted.columns[CHUNK_VALUES], key);
    chunk_builder_add(&reader->unsorted, change.key, change.value);
    size_t budget = MIN(reader->work->shuffle.thread_budget / 2, MAX_SORTED_BYTES);
    return bulk_write_add(rewrite->old_keys, part, (struct change){CHANGE_SET, .key = key},
                          error) &&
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
    const struct rewrite *rewrite = work->rewrite;
    return ok && bulk_write_finish_part(
                     rewrite->old_keys != NULL ? rewrite->old_keys : rewrite->output, part, error);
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
static bool refuse_twins(const struct plan *plan, struct merger *merger, struct slice old_key,
                         struct error *error)
{
    struct shown first = key_show(&plan->from, old_key);
    struct change twin;
    if (!merger_next(merger, &twin, NULL)) {
        return merger_check(merger, error);
    }
    slice_take_sized(&twin.value, &old_key);
    return fail_as(error, ERROR_DUPLICATE_KEY, "%s and %s would both become %s", first.text,
                   key_show(&plan->from, old_key).text, key_show(&plan->to, twin.key).text);
}

static bool write_part(const struct work *work, struct merger *merger, size_t part,
                       struct error *error)
{
    const struct rewrite *rewrite = work->rewrite;
    struct change change;
    bool ok = true;
    for (bool is_alone; ok && merger_next(merger, &change, &is_alone);) {
        struct slice old_key;
        slice_take_sized(&change.value, &old_key);
        change.kind = CHANGE_SET;
        ok = (!work->shuffle.job->stop || fail(error, "the job was stopped")) &&
             (is_alone || refuse_twins(rewrite->plan, merger, old_key, error)) &&
             bulk_write_add(rewrite->output, part, change, error);
    }
    return ok && merger_check(merger, error) &&
           bulk_write_finish_part(rewrite->output, part, error);
}

static bool write_parts(void *context, size_t thread, struct error *error)
{
    struct work *work = context;
    struct shuffle *shuffle = &work->shuffle;
    bool ok = true;
    for (size_t part; ok && shuffle_take_part(shuffle, &part);) {
        struct range range;
        range_init_part(&range, NULL, &shuffle->cuts, part);
        struct merger *merger =
            merger_new(shuffle->spill, work->runs.runs, work->runs.count, &range);
        ok = write_part(work, merger, part, error);
        merger_free(merger);
        range_fini(&range);
        shuffle_count_part(shuffle);
    }
    return ok;
}

/* Runs a phase over the shuffle's cuts, with a new bulk write that has a part for each. */
static bool run_phase(struct work *work, thread_group_task *task, struct bulk_write **bulk,
                      double progress, struct error *error)
{
    struct shuffle *shuffle = &work->shuffle;
    *bulk = bulk_write_new(&shuffle->job->server->catalog, snapshot_table(work->snapshot),
                           work->rewrite->shape, shuffle->cuts.count + 1, error);
    return *bulk != NULL && shuffle_run_phase(shuffle, task, work, progress, error);
}

bool rewrite_draft(struct rewrite *rewrite, struct job *job, const struct snapshot *snapshot,
                   struct error *error)
{
    struct work work = {.rewrite = rewrite, .snapshot = snapshot};
    struct shuffle *shuffle = &work.shuffle;
    shuffle_init(shuffle, job, MIN(job->server->config.cores, MAX_THREADS), HELD_BYTES);
    run_set_init(&work.runs, shuffle->spill);
    size_t parts = shuffle->threads * PARTS_PER_THREAD;
    bool ok = splits_find(snapshot, &range_all, (struct split_goal){.parts = parts}, &shuffle->cuts,
                          error);
    if (!rewrite->plan->moves_keys) {
        ok = ok && run_phase(&work, read_parts, &rewrite->output, 0.99, error);
    } else if (ok && run_phase(&work, read_parts, &rewrite->old_keys, 0.6, error) &&
               shuffle_seal(shuffle, &work.runs, error)) {
        run_set_cut(&work.runs, MIN(parts, work.runs.bytes / MIB), &shuffle->cuts);
        ok = run_phase(&work, write_parts, &rewrite->output, 0.99, error);
    } else {
        ok = false;
    }
    run_set_fini(&work.runs);
    shuffle_fini(shuffle);
    return ok;
}
