#include "jobd/jobs/streams/pull.h"

#include <inttypes.h>

#include "api/common/base/clock.h"
#include "api/common/base/locks.h"
#include "jobd/core/pool.h"
#include "jobd/jobs/entry.h"
#include "jobd/jobs/lease.h"
#include "jobd/jobs/lifecycle.h"
#include "jobd/jobs/streams/stream_rows.h"

/*
 * Counted from the first chunk that has not been served: how far ahead a client may ask, and how
 * many chunks before it can be asked for again.
 */
enum {
    AHEAD = 16,
    BEHIND = 16,
    SLOTS = AHEAD + BEHIND,
    /* A pipelining client that loses its connection asks again for about this many. */
    RECENT = 4
};

struct slot {
    struct stream_chunk *chunk;
    bool served;
};

struct pull {
    struct stream stream;
    struct slot slots[SLOTS];
    uint64_t first_unserved;
    uint64_t last_asked;
    bool reading_ahead;
    bool ended;
};

static bool prepare(struct job *job, const struct request *request, struct error *error)
{
    struct pull *pull = job->work = memory_new(1, sizeof *pull);
    job->watches_for_others = request->options.watch;
    if (!stream_init(&pull->stream, job, request, error)) {
        return false;
    }
    if (job->watches_for_others) {
        job_watch_for_others(job, snapshot_table(pull->stream.snapshot));
    }
    return true;
}

static void destroy(void *work)
{
    struct pull *pull = work;
    stream_fini(&pull->stream);
    schema_fini(&pull->stream.schema);
    for (size_t i = 0; i < SLOTS; i++) {
        stream_chunk_free(pull->slots[i].chunk);
    }
    free(pull);
}

/* A job that succeeded lingers with its last chunks, in case the last response was lost. */
static void end(struct job *job, const struct error *error)
{
    assert(mutex_is_mine(&job->owner_lock));
    struct pull *pull = job->work;
    pull->ended = true;
    stream_fini(&pull->stream);
    if (error == NULL && !job->stop) {
        for (size_t i = 0; i < SLOTS; i++) {
            struct stream_chunk *chunk = pull->slots[i].chunk;
            job->lingering_bytes += chunk != NULL ? stream_chunk_exempt(chunk) : 0;
        }
    }
    lifecycle_end(job, error);
}

static bool read_through(struct pull *pull, uint64_t number, struct error *error)
{
    struct stream *stream = &pull->stream;
    while (stream->reader != NULL && stream->count <= number &&
           stream->count < pull->first_unserved + AHEAD) {
        struct stream_chunk *chunk;
        if (!stream_read(stream, &chunk, error)) {
            return false;
        }
        if (chunk != NULL) {
            struct slot *slot = &pull->slots[chunk->number % SLOTS];
            stream_chunk_free(slot->chunk);
            *slot = (struct slot){chunk, false};
            if (chunk->number != number) {
                stream_chunk_trim(chunk, STREAM_CHUNK_LIKELY);
            }
        }
    }
    return true;
}

/* NULL if the chunk has not been read, or is too far behind. */
static struct slot *find_slot(struct pull *pull, uint64_t number)
{
    struct slot *slot = &pull->slots[number % SLOTS];
    return slot->chunk != NULL && slot->chunk->number == number ? slot : NULL;
}

/* Brings the chunk's records into memory, if it is one that may be asked for. */
static bool fetch(struct pull *pull, uint64_t number, struct error *error)
{
    const struct slot *slot = find_slot(pull, number);
    return slot != NULL ? stream_reread(&pull->stream, slot->chunk, error)
                        : read_through(pull, number, error);
}

/* The oldest go first. */
static void trim(struct pull *pull)
{
    uint64_t count = pull->stream.count;
    for (uint64_t number = count - MIN(count, SLOTS); number < count; number++) {
        bool likely = number + RECENT >= pull->first_unserved;
        stream_chunk_trim(pull->slots[number % SLOTS].chunk,
                          likely ? STREAM_CHUNK_LIKELY : STREAM_CHUNK_UNLIKELY);
    }
}

static void mark_served(struct pull *pull, struct slot *slot)
{
    if (slot->served) {
        job_add(pull->stream.job, STAT_CHUNKS_RESENT, 1);
        return;
    }
    slot->served = true;
    stream_count_delivery(&pull->stream, slot->chunk);
    while (pull->first_unserved < pull->stream.count &&
           pull->slots[pull->first_unserved % SLOTS].served) {
        pull->first_unserved++;
    }
}

static bool refuse_gone(uint64_t apid, uint64_t number, struct error *error)
{
    return fail(error, "chunk %" PRIu64 " of job %" PRIu64 " is no longer kept; start a new job",
                number, apid);
}

static bool fill_reply(struct job *job, uint64_t number, bool as_batch, struct reply *reply,
                       struct error *error)
{
    assert(mutex_is_mine(&job->owner_lock));
    struct pull *pull = job->work;
    if (number >= pull->stream.count) {
        reply->status = YAKJOB_CHUNK_END;
        return pull->stream.reader == NULL ||
               fail(error, "chunk %" PRIu64 " is too far ahead; ask for chunk %" PRIu64 " first",
                    number, pull->first_unserved);
    }
    struct slot *slot = find_slot(pull, number);
    if (slot == NULL || !stream_can_send(&pull->stream, slot->chunk)) {
        return refuse_gone(job->record.apid, number, error);
    }
    reply->status = slot->chunk->flag;
    bool ok = stream_add_chunk(&pull->stream, slot->chunk, as_batch, &reply->body, error);
    if (!pull->ended && ok) {
        mark_served(pull, slot);
    } else if (!pull->ended) {
        end(job, error);
    }
    return ok;
}

static void on_timer(struct job *job)
{
    struct pull *pull = job->work;
    pthread_mutex_lock(&job->owner_lock);
    if (!pull->ended && clock_now_ms() >= job->due_ms) {
        lease_expire_or_renew(job);
    }
    if (!pull->ended && job->stop) {
        end(job, NULL);
    }
    pthread_mutex_unlock(&job->owner_lock);
}

/* Reads the next chunk while the last one is on its way to the client. */
static void read_ahead(void *argument)
{
    struct job *job = argument;
    struct pull *pull = job->work;
    pthread_mutex_lock(&job->owner_lock);
    pull->reading_ahead = false;
    struct error error;
    if (!pull->ended && !read_through(pull, pull->last_asked + 1, &error)) {
        end(job, &error);
    }
    if (!pull->ended) {
        trim(pull);
    }
    pthread_mutex_unlock(&job->owner_lock);
    job_release(job);
}

bool pull_serve(struct job *job, const struct request *request, struct reply *reply,
                struct error *error)
{
    struct pull *pull = job->work;
    pthread_mutex_lock(&job->owner_lock);
    uint64_t number =
        request->chunk_number != REQUEST_NO_NUMBER ? request->chunk_number : pull->first_unserved;
    bool as_batch = request->options.format == LAYOUT_BATCH;
    /* A request for any later chunk only renews the lease. */
    bool is_offered = number < pull->first_unserved + AHEAD;
    if (is_offered) {
        stream_prefer(&pull->stream, as_batch);
    }
    if (!pull->ended && (job->stop || (is_offered && !fetch(pull, number, error)))) {
        end(job, job->stop ? NULL : error);
    }
    bool ok = (!pull->ended || job_check_success(job, error)) &&
              (!as_batch || stream_rows_check(&pull->stream, error)) &&
              fill_reply(job, number, as_batch, reply, error);
    job_renew_lease(job);

    bool drained = pull->stream.reader == NULL && pull->first_unserved == pull->stream.count;
    if (!pull->ended && drained) {
        end(job, NULL);
    }
    if (!pull->ended) {
        trim(pull);
    }
    if (!pull->ended && ok && pull->stream.reader != NULL && !pull->reading_ahead &&
        stream_chunk_budget_has_room(STREAM_CHUNK_LIKELY)) {
        pull->last_asked = number;
        pull->reading_ahead = true;
        pool_submit(job->server->pool, read_ahead, job_retain(job));
    }
    pthread_mutex_unlock(&job->owner_lock);
    return ok;
}

bool pull_serve_ended(const struct job_record *record, uint64_t number, struct reply *reply,
                      struct error *error)
{
    if (record->outcome != OUTCOME_SUCCEEDED) {
        return entry_explain_end(record, error);
    }
    reply->status = YAKJOB_CHUNK_END;
    return number >= (uint64_t)job_record_get(record, "chunks") ||
           refuse_gone(record->apid, number, error);
}

const struct job_kind pull_kind = {
    .type = YAKJOB_JOB_PULL,
    .statistics = STAT_SPAN(STAT_CHUNKS, STAT_RECORDS_BY_COLUMNS),
    .prepare = prepare,
    .on_timer = on_timer,
    .destroy = destroy,
};
