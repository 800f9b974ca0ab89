#include "jobd/jobs/bulk/copy.h"

#include "api/common/base/clock.h"
#include "jobd/jobs/job_range.h"
#include "jobd/jobs/lifecycle.h"
#include "jobd/jobs/shuffle/commit.h"
#include "jobd/jobs/shuffle/thread_group.h"
#include "storage/interface/name.h"
#include "storage/interface/scan.h"
#include "storage/interface/schema.h"

enum {
    MAX_THREADS = 8,
    PARTS_PER_THREAD = 4
};

struct copy {
    struct job *job;
    struct snapshot *source;
    struct table *target;
    struct range range;
    /* What the same bounds mean in the target, if that is to be deleted first. */
    struct range cleared;
    uint64_t limit;
    enum option_mode mode;
    /* It starts with the source's columns. If it replaces, the target gets its operator too. */
    struct output_shape output;

    /* The range, up to its limit. */
    struct range limited;
    struct slice_list cuts;
    struct thread_group *group;
    struct bulk_write *bulk;
    _Atomic size_t parts_done;
};

static bool find_cleared(struct copy *copy, const struct request *request, struct error *error)
{
    struct bounds bounds = job_bounds(copy->job, request);
    bounds.deletes = true;
    struct snapshot *target = snapshot_new(copy->target);
    bool ok = keys_find_range_in(copy->target, target, &bounds, &copy->cleared, error);
    snapshot_release(target);
    return ok &&
           (!range_has_gaps(&copy->cleared) ||
            fail_as(error, ERROR_BAD_KEY,
                    "table %s does not store its keys in the order of their values, so a copy "
                    "cannot replace a range of it; delete the range, and then copy it",
                    names_label(&copy->job->server->catalog, request->target).text));
}

static bool find_rows(struct copy *copy, const struct request *request, struct error *error)
{
    if (request->type != YAKJOB_START_COPY || copy->mode == MODE_REPLACE) {
        return true;
    }
    struct table *source = job_claim(copy->job, request->table, error);
    bool is_numbered;
    bool ok = source != NULL && table_has_row_numbers(source, &is_numbered, error) &&
              (!is_numbered || commit_spare_rows(copy->job, copy->target, &copy->output, error));
    /* The job has taken its first snapshot for that of its input. */
    copy->job->record.input_table = request->table;
    return ok;
}

static bool prepare(struct job *job, const struct request *request, struct error *error)
{
    struct copy *copy = job->work = memory_new(1, sizeof *copy);
    copy->job = job;
    copy->limit = request->limit;
    copy->mode = (enum option_mode)request->options.mode;
    copy->output.is_copied = true;
    copy->output.keeps_newer = request->options.keep_newer;
    copy->output.replaces =
        copy->mode == MODE_REPLACE && request->start.len == 0 && request->end.len == 0;
    job->record.output_table = request->target;
    if ((copy->target = job_claim(job, request->target, error)) == NULL) {
        return false;
    }
    job_watch(job, copy->target);
    bool clears = copy->mode == MODE_REPLACE || (request->flags[1] & YAKJOB_COPY_DELETE_FIRST);
    return find_rows(copy, request, error) &&
           (copy->source = job_snapshot(job, request->table, error)) != NULL &&
           job_find_range(job, request, copy->source, &copy->range, error) &&
           (!clears || find_cleared(copy, request, error)) &&
           table_columns(snapshot_table(copy->source), copy->source, &copy->output.columns, error);
}

/*
 * Declared rows take their operator along to a new table, so that later jobs can add to them. So do
 * numbers, unless it was given another before a truncation, or this is YakDB's own request, whose
 * clients expect the default.
 */
static bool choose_operator(struct copy *copy, struct error *error)
{
    enum merge_operator source = table_settings(snapshot_table(copy->source)).op;
    bool is_job = copy->job->record.apid != 0;
    bool is_new = !table_exists(copy->target);
    copy->output.op = table_settings(copy->target).op;
    if (is_new && copy->output.columns.layout == SCHEMA_ROWS && !copy->output.replaces) {
        copy->output.op = schema_aggregates(&copy->output.columns) ? MERGE_ROW : source;
    } else if (copy->output.replaces ||
               (is_new && is_job && copy->output.op == MERGE_REPLACE && merge_is_numeric(source))) {
        copy->output.op = source;
    }
    copy->output.needs_no_records = copy->mode == MODE_FRESH && merge_adds_up(copy->output.op);
    job_set_operator(copy->job, copy->output.op);
    if (merge_is_numeric(source) && merge_is_numeric(copy->output.op) &&
        (source == MERGE_INT64ADD) != (copy->output.op == MERGE_INT64ADD)) {
        return fail_as(error, ERROR_MISFIT,
                       "the source's operator is %s and the target's is %s, so integers and floats "
                       "would be mistaken for each other; convert them with a mapper",
                       merge_name(source), merge_name(copy->output.op));
    }
    return bulk_write_check_ahead(&copy->job->server->catalog, copy->target, &copy->output, error);
}

static void destroy(void *work)
{
    struct copy *copy = work;
    range_fini(&copy->range);
    range_fini(&copy->cleared);
    range_fini(&copy->limited);
    slice_list_fini(&copy->cuts);
    output_shape_fini(&copy->output);
    free(copy);
}

static bool draft_chunk(struct copy *copy, size_t part, const struct chunk *chunk,
                        struct merge *scratch, struct error *error)
{
    for (size_t i = 0; i < chunk->count; i++) {
        struct change change = {CHANGE_SET, chunk_key(chunk, i), chunk_value(chunk, i)};
        if (!(copy->output.replaces ||
              change_of_put(&change, copy->output.op, scratch, change.key, change.value, error)) ||
            !bulk_write_add(copy->bulk, part, change, error)) {
            return false;
        }
    }
    job_add_passed(copy->job, chunk);
    return true;
}

static bool draft_part(struct copy *copy, size_t part, struct error *error)
{
    struct range range;
    range_init_part(&range, &copy->limited, &copy->cuts, part);
    struct selection all = {.limit = CURSOR_NO_LIMIT, .stop = &copy->job->stop};
    struct cursor *cursor = cursor_new(snapshot_table(copy->source), copy->source, &range, &all);
    struct merge scratch = {0};
    bool ok = true;
    while (ok && !cursor_done(cursor)) {
        struct chunk chunk;
        ok = cursor_read(cursor, &chunk, error);
        ok = ok && draft_chunk(copy, part, &chunk, &scratch, error);
    }
    merge_fini(&scratch);
    cursor_free(cursor);
    range_fini(&range);
    return ok && bulk_write_finish_part(copy->bulk, part, error);
}

static bool draft_parts(void *context, size_t thread, struct error *error)
{
    struct copy *copy = context;
    size_t parts = copy->cuts.count + 1;
    for (size_t part; thread_group_take(copy->group, parts, &part);) {
        if (!draft_part(copy, part, error)) {
            return false;
        }
        job_set_progress(copy->job, 0.99 * (double)++copy->parts_done / (double)parts);
    }
    return true;
}

/* Leaves the output in copy->bulk, which the caller frees. */
static bool draft_all(struct copy *copy, struct error *error)
{
    struct job *job = copy->job;
    int64_t start = clock_now_ms();
    size_t threads = MIN(job->server->config.cores, MAX_THREADS);
    struct split_goal goal = {.parts = threads * PARTS_PER_THREAD};
    range_init_copy(&copy->limited, &copy->range);
    if (!choose_operator(copy, error) ||
        !cursor_limit_range(snapshot_table(copy->source), copy->source, &copy->limited, copy->limit,
                            &job->stop, error) ||
        !splits_find(copy->source, &copy->limited, goal, &copy->cuts, error)) {
        return false;
    }
    copy->bulk = bulk_write_new(&job->server->catalog, copy->target, &copy->output,
                                copy->cuts.count + 1, error);
    if (copy->bulk == NULL) {
        return false;
    }
    if (copy->mode == MODE_REPLACE) {
        bulk_write_clear(copy->bulk, &copy->cleared, CURSOR_NO_LIMIT);
    }
    copy->group = thread_group_new(threads, &job->stop, error);
    bool ok = copy->group != NULL && thread_group_run(copy->group, draft_parts, copy, error);
    thread_group_free(copy->group);
    job_add(job, STAT_WRITE_MS, clock_now_ms() - start);
    return ok;
}

static void run(struct job *job, struct reply *reply)
{
    struct copy *copy = job->work;
    reply_send(reply);
    struct error error;
    bool ok = lifecycle_take_turn(job, &error) && draft_all(copy, &error) &&
              commit_job(job, copy->bulk, copy->target, &copy->output, &error);
    bulk_write_free(copy->bulk);
    lifecycle_end(job, ok ? NULL : &error);
}

const struct job_kind copy_kind = {
    .type = YAKJOB_JOB_COPY,
    .statistics = STAT_SPAN(STAT_QUEUED_MS, STAT_COMMIT_MS),
    .prepare = prepare,
    .run = run,
    .destroy = destroy,
};

/* It borrows a job that is never registered, to hold its tables. */
bool copy_now(struct server *server, const struct request *request, struct error *error)
{
    struct job *job = job_new(server, &copy_kind);
    bool ok = prepare(job, request, error) && job_note_tables(job, &request->options, error);
    struct copy *copy = job->work;
    ok = ok && draft_all(copy, error);
    if (ok && (request->flags[1] & YAKJOB_COPY_DELETE_FIRST)) {
        bulk_write_clear(copy->bulk, &copy->cleared, request->limit);
    }
    ok = ok && table_commit(&(struct commit){COMMIT_BULK, .bulk = copy->bulk, .watch = job->watch,
                                             .alter_count = &job->alter_count},
                            error);
    bulk_write_free(copy->bulk);
    job_release(job);
    return ok;
}
