#include "jobd/jobs/pull.h"

#include <inttypes.h>

#include "api/system/clock.h"
#include "jobd/jobs/entry.h"
#include "jobd/jobs/feed.h"
#include "jobd/jobs/lease.h"
#include "jobd/pool.h"

/*
 * Counted from the first chunk that has not been served: how far ahead a client may ask, and how
 * many chunks before it can be asked for again.
 */
enum {
    AHEAD = 16,
    BEHIND = 16,
    SLOTS = AHEAD + BEHIND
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
        parcel_release(pull->slots[i].parcel);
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
            const struct parcel *parcel = pull->slots[i].parcel;
            job->lingering_bytes += parcel != NULL ? chunk_builder_size(&parcel->records) : 0;
        }
    }
    job_end(job, error);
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
            parcel_release(slot->parcel);
            *slot = (struct slot){parcel, false};
        }
    }
    return true;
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
    struct slot *slot = &pull->slots[number % SLOTS];
    if (slot->parcel->number != number) {
        return refuse_gone(job->record.apid, number, error);
    }
    reply->status = slot->parcel->flag;
    feed_add_records(&pull->feed, slot->parcel, &reply->body);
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
    pthread_mutex_unlock(&job->owner_lock);
    job_release(job);
}

bool pull_serve(struct job *job, uint64_t number, struct reply *reply, struct error *error)
{
    struct pull *pull = job->work;
    pthread_mutex_lock(&job->owner_lock);
    number = number != REQUEST_NO_NUMBER ? number : pull->first_unserved;
    if (!pull->ended && (job->stop || !read_through(pull, number, error))) {
        end(job, job->stop ? NULL : error);
    }
    bool ok =
        (!pull->ended || job_check_success(job, error)) && fill_reply(job, number, reply, error);
    job_renew_lease(job);

    bool drained = pull->feed.cursor == NULL && pull->first_unserved == pull->feed.count;
    if (!pull->ended && drained) {
        end(job, NULL);
    } else if (!pull->ended && ok && pull->feed.cursor != NULL && !pull->reading_ahead) {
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
