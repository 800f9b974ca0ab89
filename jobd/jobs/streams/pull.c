#include "jobd/jobs/streams/pull.h"

#include <inttypes.h>

#include "api/base/clock.h"
#include "jobd/core/pool.h"
#include "jobd/jobs/entry.h"
#include "jobd/jobs/lease.h"
#include "jobd/jobs/lifecycle.h"
#include "jobd/jobs/streams/stream.h"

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
    struct parcel *parcel;
    bool served;
};

struct pull {
    struct feed feed;
    struct slot slots[SLOTS];
    uint64_t first_unserved;
    uint64_t last_asked;
    bool reading_ahead;
    bool ended;
};

static bool prepare(struct job *job, const struct request *request, const struct range *range,
                    struct error *error)
{
    struct pull *pull = job->work = memory_new(1, sizeof *pull);
    return feed_init(&pull->feed, job, request, range, error);
}

static void destroy(void *work)
{
    struct pull *pull = work;
    feed_fini(&pull->feed);
    for (size_t i = 0; i < SLOTS; i++) {
        parcel_free(pull->slots[i].parcel);
    }
    free(pull);
}

/* The functions from here up to poke expect the job's owner_lock to be held. */

/* A job that succeeded lingers with its last chunks, in case the last response was lost. */
static void end(struct job *job, const struct error *error)
{
    struct pull *pull = job->work;
    pull->ended = true;
    feed_fini(&pull->feed);
    if (error == NULL && !job->stop) {
        for (size_t i = 0; i < SLOTS; i++) {
            struct parcel *parcel = pull->slots[i].parcel;
            job->lingering_bytes += parcel != NULL ? parcel_exempt(parcel) : 0;
        }
    }
    lifecycle_end(job, error);
}

static bool read_through(struct pull *pull, uint64_t number, struct error *error)
{
    struct feed *feed = &pull->feed;
    while (feed->cursor != NULL && feed->count <= number &&
           feed->count < pull->first_unserved + AHEAD) {
        struct parcel *parcel;
        if (!feed_read(feed, &parcel, error)) {
            return false;
        }
        if (parcel != NULL) {
            struct slot *slot = &pull->slots[parcel->number % SLOTS];
            parcel_free(slot->parcel);
            *slot = (struct slot){parcel, false};
            if (parcel->number != number) {
                parcel_trim(parcel, PARCEL_LIKELY);
            }
        }
    }
    return true;
}

/* NULL if the chunk has not been read, or is too far behind. */
static struct slot *find_slot(struct pull *pull, uint64_t number)
{
    struct slot *slot = &pull->slots[number % SLOTS];
    return slot->parcel != NULL && slot->parcel->number == number ? slot : NULL;
}

/* Brings the chunk's records into memory, if it is one that may be asked for. */
static bool fetch(struct pull *pull, uint64_t number, struct error *error)
{
    const struct slot *slot = find_slot(pull, number);
    return slot != NULL ? feed_recall(&pull->feed, slot->parcel, error)
                        : read_through(pull, number, error);
}

/* The oldest go first. */
static void trim(struct pull *pull)
{
    uint64_t count = pull->feed.count;
    for (uint64_t number = count - MIN(count, SLOTS); number < count; number++) {
        bool likely = number + RECENT >= pull->first_unserved;
        parcel_trim(pull->slots[number % SLOTS].parcel, likely ? PARCEL_LIKELY : PARCEL_UNLIKELY);
    }
}

static void mark_served(struct pull *pull, struct slot *slot)
{
    if (slot->served) {
        job_add(pull->feed.job, STAT_CHUNKS_RESENT, 1);
        return;
    }
    slot->served = true;
    feed_count(&pull->feed, slot->parcel);
    while (pull->first_unserved < pull->feed.count &&
           pull->slots[pull->first_unserved % SLOTS].served) {
        pull->first_unserved++;
    }
}

static bool refuse_gone(uint64_t apid, uint64_t number, struct error *error)
{
    return fail(error, "chunk %" PRIu64 " of job %" PRIu64 " is no longer kept; start a new job",
                number, apid);
}

static bool fill_reply(struct job *job, uint64_t number, struct reply *reply, struct error *error)
{
    struct pull *pull = job->work;
    if (number >= pull->feed.count) {
        reply->status = YAKJOB_CHUNK_END;
        return pull->feed.cursor == NULL ||
               fail(error, "chunk %" PRIu64 " is too far ahead; ask for chunk %" PRIu64 " first",
                    number, pull->first_unserved);
    }
    struct slot *slot = find_slot(pull, number);
    if (slot == NULL || slot->parcel->records == NULL) {
        return refuse_gone(job->record.apid, number, error);
    }
    reply->status = slot->parcel->flag;
    parcel_add_to(slot->parcel, pull->feed.columns, &reply->body);
    if (!pull->ended) {
        mark_served(pull, slot);
    }
    return true;
}

static void poke(struct job *job)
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

bool pull_serve(struct job *job, uint64_t number, struct reply *reply, struct error *error)
{
    struct pull *pull = job->work;
    pthread_mutex_lock(&job->owner_lock);
    number = number != REQUEST_NO_NUMBER ? number : pull->first_unserved;
    if (!pull->ended && (job->stop || !fetch(pull, number, error))) {
        end(job, job->stop ? NULL : error);
    }
    bool ok =
        (!pull->ended || job_check_success(job, error)) && fill_reply(job, number, reply, error);
    job_renew_lease(job);

    bool drained = pull->feed.cursor == NULL && pull->first_unserved == pull->feed.count;
    if (!pull->ended && drained) {
        end(job, NULL);
    }
    if (!pull->ended) {
        trim(pull);
    }
    if (!pull->ended && ok && pull->feed.cursor != NULL && !pull->reading_ahead &&
        parcel_budget_has_room(PARCEL_LIKELY)) {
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
    .statistics = STAT_SPAN(STAT_CHUNKS, STAT_CHUNKS_RESENT),
    .prepare = prepare,
    .poke = poke,
    .destroy = destroy,
};
