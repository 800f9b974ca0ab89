/*
 * The commit converts what was written after the snapshot. But a write may also widen the columns,
 * and then the plan is out of date: the job begins again, from a new snapshot.
 */
#include "jobd/jobs/alter/alter.h"

#include "jobd/jobs/alter/rewrite.h"
#include "jobd/jobs/alter/rewriter.h"
#include "jobd/jobs/lifecycle.h"
#include "jobd/jobs/shuffle/commit.h"
#include "storage/interface/name.h"
#include "storage/interface/schema.h"

enum {
    MAX_ATTEMPTS = 5
};

struct alter {
    struct table *table;
    struct slice_list steps;
    struct snapshot *snapshot;
    struct plan plan;
};

static bool name_table(struct job *job, struct error *error)
{
    uint32_t table = (uint32_t)job->record.output_table;
    return fail_more(error, "table %s was not altered: %s",
                     names_label(&job->server->catalog, table).text, error->message);
}

static bool make_plan(struct job *job, struct error *error)
{
    struct alter *alter = job->work;
    struct plan *plan = &alter->plan;
    plan_fini(plan);
    job_release_snapshots(job);
    alter->snapshot = job_snapshot(job, table_id(alter->table), error);
    struct keys keys;
    bool ok = keys_init_to_read(&keys, alter->table, alter->snapshot, error);
    schema_copy(&plan->from, keys.columns);
    plan->coding = keys.type->coding;
    plan->op = table_settings(alter->table).op;
    bool keys_differ_from_cells = schema_stores_text(keys.columns) &&
                                  plan->coding.form == KEY_BYTES &&
                                  !(keys.known->key_forms & KEY_AS_TEXT);
    keys_fini(&keys);
    return ok && plan_make(plan, &alter->steps, error) &&
           (!plan->moves_keys || !keys_differ_from_cells ||
            fail_as(error, ERROR_MISFIT,
                    "its key column is text, but its keys are stored as numbers; create a table "
                    "with the new type, and load the rows into that"));
}

static bool prepare(struct job *job, const struct request *request, struct error *error)
{
    struct alter *alter = job->work = memory_new(1, sizeof *alter);
    for (size_t i = 0; i < request->item_count; i++) {
        slice_list_add(&alter->steps, request->items[i]);
    }
    job->record.output_table = request->table;
    if ((alter->table = job_claim(job, request->table, error)) == NULL) {
        return false;
    }
    job_watch(job, alter->table);
    return table_exists(alter->table)
               ? make_plan(job, error) || name_table(job, error)
               : fail_as(error, ERROR_NO_TABLE, "there is no table %s",
                         names_label(&job->server->catalog, request->table).text);
}

static void destroy(void *work)
{
    struct alter *alter = work;
    slice_list_fini(&alter->steps);
    plan_fini(&alter->plan);
    free(alter);
}

static bool is_out_of_date(const struct alter *alter)
{
    struct schema present = {0};
    struct error ignored;
    bool differs = table_columns(alter->table, NULL, &present, &ignored) &&
                   !columns_equal(&present, &alter->plan.from);
    schema_fini(&present);
    return differs;
}

static bool convert(void *rewriter, struct change *change, struct error *error)
{
    return rewriter_convert(rewriter, change, error);
}

static bool attempt(struct job *job, struct error *error)
{
    struct alter *alter = job->work;
    const struct plan *plan = &alter->plan;
    struct rewriter rewriter;
    rewriter_init(&rewriter, plan);
    struct alteration alteration = {&plan->from, plan_reads_records(plan) ? convert : NULL,
                                    .context = &rewriter};
    struct rewrite rewrite = {.plan = plan, .output.table = alter->table};
    struct fold *output = &rewrite.output;
    output->shape = (struct output_shape){
        .columns = plan->to, .op = plan->op, .replaces = plan->rewrites, .alteration = &alteration};
    bool ok = plan_reads_records(plan)
                  ? rewrite_draft(&rewrite, job, alter->snapshot, error)
                  : (output->bulk = bulk_write_new(&job->server->catalog, alter->table,
                                                   &output->shape, 1, error)) != NULL;
    alteration.old_keys = rewrite.old_keys;
    /* Until it begins to commit, the job can be cancelled and keeps no other waiting. */
    ok = ok &&
         (!is_out_of_date(alter) ||
          fail_as(error, ERROR_CONFLICT, "other writes kept changing its columns; try again")) &&
         commit_job(job, output->bulk, alter->table, &output->shape, error);
    bulk_write_free(output->bulk);
    bulk_write_free(rewrite.old_keys);
    rewriter_fini(&rewriter);
    return ok;
}

/* Only work that takes time waits for a place among the running jobs. */
static bool take_turn(struct job *job, struct error *error)
{
    const struct alter *alter = job->work;
    bool is_quick = !plan_reads_records(&alter->plan);
    return (is_quick || table_is_empty(alter->table, &is_quick, error)) &&
           (is_quick || lifecycle_take_turn(job, error));
}

static bool may_begin_again(const struct job *job, const struct error *error)
{
    return !job->stop && (error->kind == ERROR_CONFLICT || error->kind == ERROR_MISFIT) &&
           is_out_of_date(job->work);
}

static void run(struct job *job, struct reply *reply)
{
    reply_send(reply);
    struct error error;
    bool ok = take_turn(job, &error) && attempt(job, &error);
    for (int tries = 1; !ok && tries < MAX_ATTEMPTS && may_begin_again(job, &error); tries++) {
        ok = make_plan(job, &error) && attempt(job, &error);
    }
    lifecycle_end(job, ok || name_table(job, &error) ? NULL : &error);
}

const struct job_kind alter_kind = {
    .type = YAKJOB_JOB_ALTER,
    .statistics = STAT_SPAN(STAT_QUEUED_MS, STAT_SPILLED_BYTES),
    .prepare = prepare,
    .run = run,
    .destroy = destroy,
};
