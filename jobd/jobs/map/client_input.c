#include "jobd/jobs/map/client_input.h"

#include <inttypes.h>

#include "api/common/base/clock.h"
#include "api/common/base/locks.h"
#include "api/common/base/text.h"
#include "jobd/jobs/incoming.h"
#include "jobd/jobs/lease.h"
#include "jobd/jobs/shuffle/intake.h"

#define MAX_WAITING_BYTES (12 * MIB)
enum {
    MAX_WAIT_MS = 1000,
    STOP_CHECK_MS = 10,
    SPLITS_PER_WORKER = 8
};

struct client_input {
    struct job *job;
    pthread_mutex_t lock;
    pthread_cond_t changed;
    /* NULL once it is closed. */
    struct spill *spill;
    /* It has columns if the client sends batches. */
    struct incoming incoming;
    struct buffer last_key;
    bool is_complete;
    size_t splits_taken;
    size_t workers;
    size_t received_bytes;

    struct spill_block *waiting;
    size_t waiting_count;
    size_t waiting_capacity;
    size_t waiting_bytes;
};

bool client_input_find_columns(const struct options *options, struct schema *columns,
                               struct error *error)
{
    if (options->format != LAYOUT_BATCH) {
        return schema_parse(columns, options->input_columns, error);
    }
    struct schema batches = {0};
    bool ok = schema_parse(&batches, options->input_columns, error) &&
              (batches.layout == SCHEMA_ROWS ||
               fail_as(error, ERROR_BAD_REQUEST,
                       "yak.input-format=batch needs the batches' columns in yak.input-columns")) &&
              schema_set_key(&batches, slice_of(NULL, 0), error);
    incoming_define_table(columns, &batches);
    /* The workers get the columns before any row, so none can change its type. */
    for (size_t i = 0; i < columns->count; i++) {
        columns->columns[i].trait = COLUMN_PLAIN;
    }
    schema_fini(&batches);
    return ok;
}

struct client_input *client_input_new(struct job *job, size_t workers,
                                      const struct options *options, struct error *error)
{
    const struct server *server = job->server;
    struct client_input *input = memory_new(1, sizeof *input);
    input->job = job;
    input->workers = workers;
    pthread_mutex_init(&input->lock, NULL);
    pthread_cond_init(&input->changed, NULL);
    input->spill =
        spill_new(store_scratch_folder(server->store), 1, server->config.job_memory_mb * MIB / 8,
                  server->config.job_disk_mb * MIB);
    if (options->format == LAYOUT_BATCH &&
        !client_input_find_columns(options, &input->incoming.columns, error)) {
        client_input_free(input);
        return NULL;
    }
    return input;
}

void client_input_close(struct client_input *input)
{
    pthread_mutex_lock(&input->lock);
    for (size_t i = 0; i < input->waiting_count; i++) {
        spill_drop(input->spill, &input->waiting[i], false);
    }
    input->waiting_count = 0;
    spill_free(input->spill);
    input->spill = NULL;
    pthread_cond_broadcast(&input->changed);
    pthread_mutex_unlock(&input->lock);
}

void client_input_free(struct client_input *input)
{
    if (input != NULL) {
        client_input_close(input);
        incoming_fini(&input->incoming);
        buffer_fini(&input->last_key);
        free(input->waiting);
        free(input);
    }
}

/* Whoever stops the job does not know of `changed`, so no wait is long. */
static void wait_a_moment(struct client_input *input)
{
    assert(mutex_is_mine(&input->lock));
    int64_t until = clock_now_ms() + STOP_CHECK_MS;
    struct timespec moment = {until / 1000, until % 1000 * 1000000};
    pthread_cond_clockwait(&input->changed, &input->lock, CLOCK_MONOTONIC, &moment);
}

static bool is_open(const struct client_input *input)
{
    return input->spill != NULL && !input->job->stop;
}

static bool check_keys(const struct client_input *input, const struct chunk *chunk,
                       struct error *error)
{
    struct slice before = buffer_slice(&input->last_key);
    for (size_t i = 0; i < chunk->count; i++) {
        struct slice key = chunk_key(chunk, i);
        if (slice_compare(before, key) >= 0) {
            return fail(error,
                        "key \"%s\" does not come after \"%s\"; the keys of a map job's "
                        "input must rise, and have at least one byte",
                        text_show(key).text, text_show(before).text);
        }
        before = key;
    }
    return true;
}

/* How large a split may be, were the input to end now. */
static size_t fair_bytes(const struct client_input *input)
{
    return input->received_bytes / (SPLITS_PER_WORKER * input->workers) + 1;
}

static bool store(struct client_input *input, const struct chunk *chunk, struct error *error)
{
    assert(mutex_is_mine(&input->lock));
    size_t size = chunk_packed_size(chunk);
    char *packed = memory_resize(NULL, size);
    chunk_pack(chunk, packed);
    input->waiting = memory_reserve(input->waiting, &input->waiting_capacity,
                                    input->waiting_count + 1, sizeof *input->waiting);
    if (!spill_store(input->spill, 0, packed, size, &input->waiting[input->waiting_count], error)) {
        return false;
    }
    input->waiting_count++;
    input->waiting_bytes += size;
    return true;
}

static bool add_chunk(void *context, const struct chunk *chunk, struct error *error)
{
    struct client_input *input = context;
    if (chunk->count == 0 || !check_keys(input, chunk, error)) {
        return chunk->count == 0;
    }
    buffer_set(&input->last_key, chunk_key(chunk, chunk->count - 1));
    input->received_bytes += chunk_packed_size(chunk);
    if (chunk_packed_size(chunk) <= 2 * fair_bytes(input)) {
        return store(input, chunk, error);
    }
    struct chunk_builder part;
    chunk_builder_init(&part);
    bool ok = true;
    for (size_t i = 0; ok && i < chunk->count; i++) {
        chunk_builder_add(&part, chunk_key(chunk, i), chunk_value(chunk, i));
        if (chunk_builder_size(&part) >= fair_bytes(input) || i + 1 == chunk->count) {
            struct chunk view = chunk_builder_view(&part);
            ok = store(input, &view, error);
            chunk_builder_clear(&part);
        }
    }
    chunk_builder_fini(&part);
    return ok;
}

static bool add_request(struct client_input *input, const struct request *request,
                        struct error *error)
{
    assert(mutex_is_mine(&input->lock));
    struct schema columns = {0};
    struct row_batch batch;
    bool ok =
        intake_read_batch(request, input->incoming.columns.count > 0, &batch, &columns, error) &&
        (request->has_batch
             ? incoming_take_all(&input->incoming, &batch, NULL, add_chunk, input, error)
             : add_chunk(input, &request->chunk, error));
    schema_fini(&columns);
    return ok;
}

static bool has_split(const struct client_input *input, size_t min_bytes)
{
    assert(mutex_is_mine(&input->lock));
    return input->is_complete ||
           input->waiting_bytes >= (fair_bytes(input) < min_bytes ? 1 : min_bytes);
}

static bool serve(struct client_input *input, const struct request *request, struct error *error)
{
    assert(mutex_is_mine(&input->lock));
    struct job *job = input->job;
    if (!is_open(input)) {
        return input->is_complete ? intake_check_count(job, request, error)
                                  : fail_as(error, ERROR_JOB_STOPPED,
                                            "job %" PRIu64 " has stopped; wait for it to "
                                            "learn why",
                                            job->record.apid);
    }
    if (request->type == YAKJOB_COMMIT_LOAD) {
        bool has_all = intake_check_count(job, request, error);
        input->is_complete |= has_all;
        return has_all;
    }
    bool is_new;
    if (!intake_check_chunk(job, request, input->is_complete, &is_new, error)) {
        return false;
    }
    if (is_new && !add_request(input, request, error)) {
        job_stop(job, OUTCOME_FAILED, error);
        return false;
    }
    job_add(job, STAT_CHUNKS, is_new);
    return true;
}

bool client_input_serve(struct client_input *input, const struct request *request,
                        struct error *error)
{
    int64_t deadline_ms = clock_now_ms() + MAX_WAIT_MS;
    pthread_mutex_lock(&input->lock);
    while (request->type == YAKJOB_LOAD_CHUNK && is_open(input) &&
           input->waiting_bytes >= MAX_WAITING_BYTES && clock_now_ms() < deadline_ms) {
        wait_a_moment(input);
    }
    bool ok = serve(input, request, error);
    job_renew_lease(input->job);
    pthread_cond_broadcast(&input->changed);
    pthread_mutex_unlock(&input->lock);
    return ok;
}

bool client_input_take(struct client_input *input, size_t min_bytes, struct client_split *split)
{
    struct job *job = input->job;
    pthread_mutex_lock(&input->lock);
    while (!job->stop && !has_split(input, min_bytes)) {
        if (clock_now_ms() >= job->due_ms) {
            pthread_mutex_unlock(&input->lock);
            lease_expire_or_renew(job);
            pthread_mutex_lock(&input->lock);
        } else {
            wait_a_moment(input);
        }
    }
    *split = (struct client_split){.number = input->splits_taken};
    size_t wanted = MIN(min_bytes, fair_bytes(input));
    size_t bytes = 0;
    while (!job->stop && split->count < input->waiting_count && bytes < wanted) {
        bytes += input->waiting[split->count++].size;
    }
    if (split->count > 0) {
        split->chunks = memory_new(split->count, sizeof *split->chunks);
        memcpy(split->chunks, input->waiting, split->count * sizeof *split->chunks);
        input->waiting_count -= split->count;
        memmove(input->waiting, input->waiting + split->count,
                input->waiting_count * sizeof *input->waiting);
        input->waiting_bytes -= bytes;
        input->splits_taken++;
        job_add(job, STAT_SPLITS, 1);
        pthread_cond_broadcast(&input->changed);
    }
    pthread_mutex_unlock(&input->lock);
    return split->count > 0;
}

bool client_input_read(const struct client_input *input, const struct spill_block *block,
                       struct buffer *scratch, struct chunk *chunk, struct error *error)
{
    const char *packed = spill_load(input->spill, block, scratch, error);
    if (packed != NULL) {
        *chunk = chunk_of_packed(packed);
    }
    return packed != NULL;
}

void client_input_release(struct client_input *input, struct client_split *split)
{
    for (size_t i = 0; i < split->count; i++) {
        spill_drop(input->spill, &split->chunks[i], true);
    }
    free(split->chunks);
    *split = (struct client_split){0};
}
