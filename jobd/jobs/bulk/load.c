#include "jobd/jobs/bulk/load.h"

#include <inttypes.h>

#include "api/base/clock.h"
#include "jobd/jobs/entry.h"
#include "jobd/jobs/lease.h"
#include "jobd/jobs/lifecycle.h"
#include "jobd/jobs/shuffle/fold.h"

/* Many loads may be open at once, so each keeps little in memory. */
#define HELD_BYTES (16 * MIB)
enum {
    MAX_THREADS = 8
};

struct load {
    struct fold output;
    struct shuffle shuffle;
    struct run_set runs;
    /* Chunks that follow one another in key order go into one run. */
    struct run_builder open;
    struct buffer last_key;
    /* Once it is set, the chunks are complete and are being committed without the owner_lock. */
    bool complete;
    bool ended;
};

static bool prepare(struct job *job, const struct request *request, const struct range *range,
                    struct error *error)
{
    const struct options *options = &request->options;
    struct load *load = job->work = memory_new(1, sizeof *load);
    load->output.replaces = options->mode == MODE_REPLACE;
    load->output.refuses_duplicates = options->duplicates == DUPLICATES_REFUSE;
    job->record.output_table = request->table;
    job_set_lease(job, options->lease_ms);
    shuffle_init(&load->shuffle, job, MIN(job->server->config.cores, MAX_THREADS), HELD_BYTES);
    run_set_init(&load->runs, load->shuffle.spill);
    enum merge_operator wanted = MERGE_OPERATORS;
    return (options->merge.len == 0 || merge_parse(options->merge, &wanted, error)) &&
           (load->output.table = job_claim(job, request->table, error)) != NULL &&
           fold_choose_operator(&load->output, wanted, "the load", error);
}

static void drop_input(struct load *load)
{
    run_builder_fini(&load->open);
    run_set_fini(&load->runs);
    shuffle_fini(&load->shuffle);
    buffer_fini(&load->last_key);
}

static void destroy(void *work)
{
    drop_input(work);
    free(work);
}

static void end(struct job *job, const struct error *error)
{
    struct load *load = job->work;
    load->ended = true;
    drop_input(load);
    lifecycle_end(job, error);
}

/* Records with one key keep their order. */
static int compare_records(const void *a, const void *b, void *chunk)
{
    uint32_t x = load_u32(a);
    uint32_t y = load_u32(b);
    int order = slice_compare(chunk_key(chunk, x), chunk_key(chunk, y));
    return order != 0 ? order : (x > y) - (x < y);
}

/* The caller frees the result. */
static uint32_t *sorted_order(const struct chunk *chunk)
{
    uint32_t *order = memory_new(chunk->count, sizeof *order);
    bool sorted = true;
    for (uint32_t i = 1; i < chunk->count; i++) {
        order[i] = i;
        sorted = sorted && slice_compare(chunk_key(chunk, i - 1), chunk_key(chunk, i)) <= 0;
    }
    if (!sorted) {
        qsort_r(order, chunk->count, sizeof *order, compare_records, (void *)chunk);
    }
    return order;
}

static bool check_records(const struct load *load, const struct chunk *chunk, struct error *error)
{
    for (size_t i = 0; i < chunk->count; i++) {
        struct slice key = chunk_key(chunk, i);
        if (key.len == 0) {
            return fail(error, "key %zu is empty; keys have at least one byte", i + 1);
        }
        if (!merge_check_operand(load->output.op, key, chunk_value(chunk, i), error)) {
            return false;
        }
    }
    return true;
}

static bool add_records(struct load *load, const struct chunk *chunk, uint64_t number,
                        struct error *error)
{
    if (chunk->count == 0) {
        return true;
    }
    uint32_t *order = sorted_order(chunk);
    bool follows = slice_compare(buffer_slice(&load->last_key), chunk_key(chunk, order[0])) <= 0;
    bool ok = follows || run_builder_finish(&load->open, error);
    if (load->open.run == NULL) {
        run_builder_init(&load->open, &load->runs, 0, number);
    }
    for (size_t i = 0; ok && i < chunk->count; i++) {
        struct change change = {CHANGE_EMIT, chunk_key(chunk, order[i]),
                                chunk_value(chunk, order[i])};
        ok = run_builder_add(&load->open, change, error);
    }
    buffer_set(&load->last_key, chunk_key(chunk, order[chunk->count - 1]));
    free(order);
    return ok;
}

static bool take_chunk(struct job *job, const struct request *request, uint64_t expected,
                       struct error *error)
{
    struct load *load = job->work;
    if (request->chunk_number < expected) {
        job_add(job, STAT_CHUNKS_RESENT, 1);
        return true;
    }
    if (load->complete) {
        return fail(error, "the load is being committed, and takes no more chunks");
    }
    if (request->chunk_number > expected) {
        return fail(error, "chunk %" PRIu64 " is out of turn; send chunk %" PRIu64 " first",
                    request->chunk_number, expected);
    }
    if (!check_records(load, &request->chunk, error) ||
        !add_records(load, &request->chunk, expected, error)) {
        end(job, error);
        return false;
    }
    job_add(job, STAT_CHUNKS, 1);
    job_add(job, STAT_RECORDS_IN, request->chunk.count);
    job_add(job, STAT_BYTES_IN, (int64_t)chunk_payload_size(&request->chunk));
    return true;
}

static bool check_count(const struct request *request, uint64_t received, struct error *error)
{
    bool commits = request->type == YAKJOB_COMMIT_LOAD;
    return (commits ? request->chunk_number == received : request->chunk_number < received) ||
           fail(error, "the load has %" PRIu64 " chunks, not %" PRIu64, received,
                request->chunk_number + !commits);
}

bool load_serve(struct job *job, const struct request *request, struct error *error)
{
    struct load *load = job->work;
    pthread_mutex_lock(&job->owner_lock);
    uint64_t received = (uint64_t)job->statistics[STAT_CHUNKS];
    if (job->stop && !load->ended && !load->complete) {
        end(job, NULL);
    }
    bool ok;
    if (load->ended) {
        ok = job_check_success(job, error) && check_count(request, received, error);
    } else if (request->type == YAKJOB_LOAD_CHUNK) {
        ok = take_chunk(job, request, received, error);
    } else {
        ok = check_count(request, received, error);
        load->complete |= ok;
    }
    job_renew_lease(job);
    if (load->complete) {
        job->due_ms = 0;
    }
    pthread_mutex_unlock(&job->owner_lock);
    return ok;
}

bool load_serve_ended(const struct job_record *record, const struct request *request,
                      struct error *error)
{
    return record->outcome == OUTCOME_SUCCEEDED
               ? check_count(request, (uint64_t)job_record_get(record, "chunks"), error)
               : entry_explain_end(record, error);
}

static bool commit(struct job *job, struct error *error)
{
    struct load *load = job->work;
    bool ok = run_builder_finish(&load->open, error) &&
              fold_stage(&load->output, &load->shuffle, &load->runs, error);
    return fold_commit(&load->output, job, ok, error);
}

static void on_timer(struct job *job)
{
    struct load *load = job->work;
    pthread_mutex_lock(&job->owner_lock);
    if (!load->ended && load->complete) {
        pthread_mutex_unlock(&job->owner_lock);
        struct error error;
        bool ok = commit(job, &error);
        pthread_mutex_lock(&job->owner_lock);
        end(job, ok ? NULL : &error);
    } else if (!load->ended && clock_now_ms() >= job->due_ms) {
        lease_expire_or_renew(job);
    }
    if (!load->ended && job->stop) {
        end(job, NULL);
    }
    pthread_mutex_unlock(&job->owner_lock);
}

const struct job_kind load_kind = {
    .type = YAKJOB_JOB_LOAD,
    .statistics =
        STAT_SPAN(STAT_CHUNKS, STAT_CHUNKS_RESENT) | STAT_SPAN(STAT_WRITE_MS, STAT_SPILLED_BYTES),
    .prepare = prepare,
    .on_timer = on_timer,
    .destroy = destroy,
};
