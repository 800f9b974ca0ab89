#include "jobd/requests/reruns.h"

#include <inttypes.h>

#include "api/common/base/text.h"
#include "api/common/transport/log.h"
#include "api/common/wire/job_names.h"
#include "jobd/jobs/job_view.h"
#include "jobd/jobs/lifecycle.h"
#include "jobd/jobs/registry.h"
#include "jobd/requests/job_starts.h"
#include "jobd/requests/recipe.h"
#include "storage/interface/name.h"

/* A job that brings the server down must not do so for ever. */
enum {
    MAX_RESTARTS = 10
};

struct rerun {
    struct job_view earlier;
    struct job_recipe recipe;
    struct slice_list frames;
    struct request request;
};

static bool explain_no_recipe(const struct job_record *job, struct error *error)
{
    if (job->type != YAKJOB_JOB_MAP && job->type != YAKJOB_JOB_COPY) {
        return fail(error, "it is a %s job, and only map and copy jobs can be",
                    job_type_name(job->type));
    }
    if (slice_contains(job_record_detail(job, "options"), slice_of_text("yak.stage="))) {
        return fail(error, "it was one stage of a job on a cluster");
    }
    return fail(error, job->input_table == LEDGER_NO_TABLE
                           ? "its input came from its client"
                           : "the ledger does not have its request, which was too large or went "
                             "to an earlier release");
}

/* Only the output is made again if it has gone. */
static bool find_table_now(struct server *server, const struct job_record *earlier,
                           const struct table_entry *then, uint32_t *id, struct error *error)
{
    struct slice name = slice_of_text(then->name);
    *id = (uint32_t)then->number;
    if (name.len == 0) {
        return true;
    }
    bool is_new;
    return then->number == earlier->output_table && then->number != earlier->input_table
               ? names_reserve(&server->catalog, name, id, &is_new, error)
               : names_find(&server->catalog, name, id, error);
}

/* A rerun goes by names: a table that was renamed to keep it is not written again. */
static bool make_rerun(struct rerun *rerun, struct server *server, const struct options *changes,
                       struct error *error)
{
    const struct job_recipe *recipe = &rerun->recipe;
    uint32_t *numbers = memory_new(recipe->table_count, sizeof *numbers);
    bool ok = true;
    for (size_t i = 0; ok && i < recipe->table_count; i++) {
        ok = find_table_now(server, job_view_record(&rerun->earlier), &recipe->tables[i],
                            &numbers[i], error);
    }
    ok =
        ok && recipe_make_request(recipe, changes, numbers, &rerun->frames, &rerun->request, error);
    free(numbers);
    return ok;
}

/* A restart is the same job, so it keeps its tables. Its mapper may know an input by its name. */
static bool make_restart(struct rerun *rerun, struct server *server, struct error *error)
{
    const struct job_recipe *recipe = &rerun->recipe;
    for (size_t i = 0; i < recipe->table_count; i++) {
        const struct table_entry *then = &recipe->tables[i];
        struct table_entry now;
        if (!ledger_table_by_number(server->ledger, (uint32_t)then->number, &now, error)) {
            return false;
        }
        bool matters = then->name[0] != '\0' && then->number != rerun->earlier.record.output_table;
        if (matters && strcmp(now.name, then->name) != 0) {
            return fail_as(error, ERROR_NO_TABLE, "table %s has been renamed", then->name);
        }
    }
    return recipe_make_request(recipe, &(struct options){0}, NULL, &rerun->frames, &rerun->request,
                               error);
}

/* Without `changes`, it is a restart. */
static bool load_request(struct rerun *rerun, struct server *server, const struct options *changes,
                         struct error *error)
{
    const struct job_record *earlier = job_view_record(&rerun->earlier);
    if (!ledger_get_recipe(server->ledger, earlier->apid, &rerun->recipe, error)) {
        return false;
    }
    if (rerun->recipe.frames.len == 0) {
        return explain_no_recipe(earlier, error);
    }
    return changes != NULL ? make_rerun(rerun, server, changes, error)
                           : make_restart(rerun, server, error);
}

/* Call rerun_fini whether or not it succeeds. */
static bool rerun_init(struct rerun *rerun, struct server *server, uint64_t apid,
                       const struct options *changes, struct error *error)
{
    *rerun = (struct rerun){0};
    return job_view_init(&rerun->earlier, server, apid, error) &&
           (load_request(rerun, server, changes, error) ||
            fail_as(error, error->kind, "job %" PRIu64 " cannot be run again: %s", apid,
                    error->message));
}

static void rerun_fini(struct rerun *rerun)
{
    job_view_fini(&rerun->earlier);
    job_recipe_fini(&rerun->recipe);
    slice_list_fini(&rerun->frames);
}

static void set_number(struct job *job, const char *detail, uint64_t number)
{
    char *text = memory_format("%" PRIu64, number);
    job_set_detail(job, detail, slice_of_text(text));
    free(text);
}

bool handle_rerun(struct exchange *exchange, struct error *error)
{
    const struct request *request = exchange->request;
    struct rerun rerun;
    bool ok = rerun_init(&rerun, exchange->server, request->apid, &request->options, error);
    if (ok) {
        struct job *job =
            job_start_new(exchange->server, &rerun.request, exchange->call->caller.key.text);
        set_number(job, "rerun_of", request->apid);
        ok = job_start_and_answer(exchange, job, &rerun.request, error);
    }
    rerun_fini(&rerun);
    return ok;
}

static bool start_again(struct server *server, struct rerun *rerun, struct error *error)
{
    const struct job_record *earlier = job_view_record(&rerun->earlier);
    uint64_t restarts = 0;
    text_parse_u64(job_record_detail(earlier, "restarts"), UINT32_MAX, &restarts);
    if (restarts >= MAX_RESTARTS) {
        return fail(error, "it has been interrupted %d times", MAX_RESTARTS + 1);
    }
    struct job *job = job_start_new(server, &rerun->request, earlier->submitter);
    job->record.submitted_ms = earlier->submitted_ms;
    job_set_detail(job, "rerun_of", job_record_detail(earlier, "rerun_of"));
    set_number(job, "restarts", restarts + 1);
    bool ok = job_start_prepare(job, &rerun->request, error);
    pthread_mutex_lock(&job->owner_lock);
    ok = ok && registry_add_again(server->jobs, job, earlier->apid, error);
    if (ok) {
        lifecycle_start(job, NULL);
    }
    pthread_mutex_unlock(&job->owner_lock);
    job_release(job);
    return ok;
}

/* What a disk fault keeps from starting is tried again at the next start-up. */
static void restart(struct server *server, uint64_t apid)
{
    struct rerun rerun;
    struct error error;
    if (rerun_init(&rerun, server, apid, NULL, &error) && start_again(server, &rerun, &error)) {
        log_write(LOG_INFO, "job %" PRIu64 " has started again", apid);
    } else {
        log_write(LOG_WARNING, "job %" PRIu64 " stays interrupted: %s", apid, error.message);
        if (error.kind != ERROR_STORAGE && !ledger_cancel_restart(server->ledger, apid, &error)) {
            log_write(LOG_ERROR, "%s", error.message);
        }
    }
    rerun_fini(&rerun);
}

bool reruns_restart_interrupted(struct server *server, struct error *error)
{
    struct apid_list apids = {0};
    bool ok = ledger_list_restarts(server->ledger, &apids, error);
    for (size_t i = 0; ok && i < apids.count; i++) {
        restart(server, apids.items[i]);
    }
    free(apids.items);
    return ok;
}
