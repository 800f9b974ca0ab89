/* Requests about existing jobs: statistics, logs, waiting, cancelling, and their chunks. */
#include <inttypes.h>

#include "jobd/jobs/bulk/load.h"
#include "jobd/jobs/entry.h"
#include "jobd/jobs/job_view.h"
#include "jobd/jobs/map/map.h"
#include "jobd/jobs/registry.h"
#include "jobd/jobs/result.h"
#include "jobd/jobs/shuffle/intake.h"
#include "jobd/jobs/streams/pull.h"
#include "jobd/jobs/streams/push.h"
#include "jobd/requests/handlers.h"

enum {
    RECENT_JOBS = 50,
    MAX_PAGE = 1000
};

/* For a request that acts on the job: only its submitter and admins may. */
static bool find_own(const struct exchange *exchange, struct job_view *found, struct error *error)
{
    const struct caller *caller = &exchange->call->caller;
    uint64_t apid = exchange->request->apid;
    if (!job_view_init(found, exchange->server, apid, error)) {
        return false;
    }
    const char *submitter = (found->job != NULL ? &found->job->record : &found->record)->submitter;
    return caller->role == ROLE_ADMIN || strcmp(submitter, caller->key.text) == 0 ||
           fail_as(error, ERROR_DENIED,
                   "permission denied: job %" PRIu64 " was started with another key", apid);
}

static bool add_entries(struct exchange *exchange, const struct apid_list *apids, bool required,
                        struct error *error)
{
    bool ok = true;
    for (size_t i = 0; ok && i < apids->count; i++) {
        struct job_view found;
        if (job_view_init(&found, exchange->server, apids->items[i], error)) {
            entry_add(&exchange->reply->body, job_view_record(&found));
            ok = exchange_check_size(exchange, "ask for fewer jobs", error);
        } else {
            ok = !required && error->kind != ERROR_STORAGE;
        }
        job_view_fini(&found);
    }
    return ok;
}

static bool search(struct ledger *ledger, const struct options *options, uint64_t before,
                   uint64_t count, struct apid_list *apids, struct error *error)
{
    struct job_filter filter = {
        .types = options->job_types,
        .outcome = options->outcome,
        .mapper = options->mapper,
        .table = options->table != REQUEST_NO_NUMBER ? (int64_t)MIN(options->table, INT64_MAX)
                                                     : LEDGER_NO_TABLE,
        .since_ms = (int64_t)MIN(options->since_ms, INT64_MAX),
        .until_ms = (int64_t)MIN(options->until_ms, INT64_MAX),
    };
    return job_filter_check(&filter, error) &&
           ledger_list(ledger, &filter, before != 0 ? before : UINT64_MAX, MIN(count, MAX_PAGE),
                       apids, error);
}

static bool query_jobs(struct exchange *exchange, struct error *error)
{
    const struct request *request = exchange->request;
    struct server *server = exchange->server;
    struct apid_list apids = {0};
    bool selected = request->flags[0] == YAKJOB_QUERY_JOBS && request->item_count > 0;
    bool ok = true;
    if (selected) {
        for (size_t i = 0; i < request->item_count; i++) {
            apid_list_add(&apids, load_u64(request->items[i].data));
        }
    } else if (request->flags[0] == YAKJOB_QUERY_HISTORY) {
        ok = search(server->ledger, &request->options, load_u64(request->items[0].data),
                    load_u64(request->items[1].data), &apids, error);
    } else if (request->flags[0] == YAKJOB_QUERY_SEARCH) {
        ok =
            search(server->ledger, &request->options, request->apid, request->limit, &apids, error);
    } else {
        ok = ledger_list_current(server->ledger, RECENT_JOBS, &apids, error);
    }
    ok = ok && add_entries(exchange, &apids, selected, error);
    free(apids.items);
    return ok;
}

static bool query_notes(struct exchange *exchange, struct error *error)
{
    uint64_t apid = load_u64(exchange->request->items[0].data);
    struct job_view found;
    struct job_notes notes = {0};
    bool ok = job_view_init(&found, exchange->server, apid, error) &&
              job_view_notes(&found, &notes, error);
    if (exchange->request->flags[0] == YAKJOB_QUERY_LOG) {
        message_add(&exchange->reply->body, buffer_slice(&notes.log));
    } else {
        message_add_all(&exchange->reply->body, &notes.bad_records);
    }
    job_notes_fini(&notes);
    job_view_fini(&found);
    return ok;
}

bool handle_statistics(struct exchange *exchange, struct error *error)
{
    uint8_t query = exchange->request->flags[0];
    bool lists_jobs = query != YAKJOB_QUERY_LOG && query != YAKJOB_QUERY_BAD_RECORDS;
    return (lists_jobs ? query_jobs : query_notes)(exchange, error);
}

/* False if the job keeps none. */
static bool drop_result(struct job *job)
{
    bool kept = atomic_exchange(&job->keeps_result, false);
    if (kept && job_has_terminated(job) && !job->unsaved) {
        registry_forget(job->server->jobs, job);
    }
    return kept;
}

bool handle_cancel(struct exchange *exchange, struct error *error)
{
    struct job_view found;
    bool ok = find_own(exchange, &found, error);
    if (ok && (found.job == NULL ||
               !(job_stop(found.job, OUTCOME_CANCELLED, NULL) || drop_result(found.job)))) {
        enum job_outcome outcome = found.job ? job_outcome(found.job) : found.record.outcome;
        ok = outcome == OUTCOME_CANCELLED ||
             fail_as(error, ERROR_TOO_LATE, "it is too late to cancel job %" PRIu64 ": it %s%s",
                     exchange->request->apid, outcome != OUTCOME_NONE ? "has ended as " : "",
                     outcome != OUTCOME_NONE ? ledger_outcome_name(outcome) : "is committing");
    }
    job_view_fini(&found);
    return ok;
}

bool handle_wait(struct exchange *exchange, struct error *error)
{
    struct job_view found;
    bool ok = job_view_init(&found, exchange->server, exchange->request->apid, error);
    if (found.job != NULL) {
        uint32_t timeout_ms = reply_reserve(exchange->reply) ? exchange->request->timeout_ms : 0;
        job_wait(found.job, exchange_take_reply(exchange), timeout_ms);
    } else if (ok) {
        entry_add(&exchange->reply->body, &found.record);
    }
    job_view_fini(&found);
    return ok;
}

static bool check_type(const struct job_view *found, const struct job_kind *kind, const char *name,
                       struct error *error)
{
    const struct job_record *record = found->job != NULL ? &found->job->record : &found->record;
    return (found->job != NULL ? found->job->kind == kind : record->type == kind->type) ||
           fail_as(error, ERROR_BAD_REQUEST, "job %" PRIu64 " is not a %s job", record->apid, name);
}

static bool has_result(const struct job_view *found)
{
    return found->job != NULL ? found->job->result != NULL
                              : job_record_detail(&found->record, "output").len > 0;
}

/* An empty result is never kept, as the entry tells all of it. */
static bool serve_unkept(const struct job_record *record, struct reply *reply, struct error *error)
{
    if (record->state != YAKJOB_STATE_TERMINATED) {
        return fail_as(error, ERROR_BAD_REQUEST, "job %" PRIu64 " has no result yet; wait for it",
                       record->apid);
    }
    if (record->outcome != OUTCOME_SUCCEEDED) {
        return entry_explain_end(record, error);
    }
    reply->status = YAKJOB_CHUNK_END;
    return job_record_get(record, "records_out") == 0 ||
           fail_as(error, ERROR_EXPIRED,
                   "the result of job %" PRIu64 " is no longer kept: it was closed, its lease ran "
                   "out or the server was restarted; run the job again",
                   record->apid);
}

static bool serve_result(struct exchange *exchange, struct job_view *found, struct error *error)
{
    const struct request *request = exchange->request;
    struct job *job = found->job;
    if (job == NULL || !job->keeps_result) {
        return serve_unkept(job_view_record(found), exchange->reply, error);
    }
    if (request->chunk_number == REQUEST_NO_NUMBER) {
        return fail_as(error, ERROR_BAD_REQUEST, "ask for the chunks of a result by number");
    }
    job_renew_lease(job);
    bool is_past_end = request->chunk_number >= result_count_chunks(job->result);
    exchange->reply->status = is_past_end ? YAKJOB_CHUNK_END : YAKJOB_CHUNK_MORE;
    return is_past_end ||
           result_add_chunk(job->result, request->chunk_number,
                            request->options.format == LAYOUT_BATCH, &exchange->reply->body, error);
}

static bool serve_pull(struct exchange *exchange, struct job_view *found, struct error *error)
{
    const struct request *request = exchange->request;
    return check_type(found, &pull_kind, "pull", error) &&
           (found->job != NULL
                ? pull_serve(found->job, request, exchange->reply, error)
                : pull_serve_ended(&found->record, request->chunk_number, exchange->reply, error));
}

bool handle_pull_chunk(struct exchange *exchange, struct error *error)
{
    struct job_view found;
    bool ok = find_own(exchange, &found, error) &&
              (has_result(&found) ? serve_result : serve_pull)(exchange, &found, error);
    job_view_fini(&found);
    return ok;
}

bool handle_push_credit(struct exchange *exchange, struct error *error)
{
    struct job_view found;
    bool ok = find_own(exchange, &found, error) && check_type(&found, &push_kind, "push", error);
    if (ok && found.job != NULL) {
        push_credit(found.job, exchange->request, exchange_take_reply(exchange));
    } else if (ok) {
        push_credit_ended(&found.record, exchange_take_reply(exchange));
    }
    job_view_fini(&found);
    return ok;
}

static bool takes_chunks(const struct job_record *record)
{
    return record->type == YAKJOB_JOB_LOAD ||
           (record->type == YAKJOB_JOB_MAP && record->input_table == LEDGER_NO_TABLE);
}

static bool serve_load(struct job_view *found, const struct request *request, struct error *error)
{
    struct job *job = found->job;
    if (job != NULL && job->kind == &load_kind) {
        return load_serve(job, request, error);
    }
    if (job != NULL && job->kind == &client_map_kind && !job_has_terminated(job)) {
        return map_serve_input(job, request, error);
    }
    const struct job_record *record = job_view_record(found);
    return takes_chunks(record) ? intake_serve_ended(record, request, error)
                                : fail_as(error, ERROR_BAD_REQUEST,
                                          "job %" PRIu64 " is not a load job", record->apid);
}

/* Serves both the chunks that a client sends to a job, and their commit. */
bool handle_load(struct exchange *exchange, struct error *error)
{
    struct job_view found;
    bool ok = find_own(exchange, &found, error) && serve_load(&found, exchange->request, error);
    job_view_fini(&found);
    return ok;
}
