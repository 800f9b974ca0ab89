#include "jobd/jobs/streams/push.h"

#include <inttypes.h>

#include "api/common/base/clock.h"
#include "api/common/base/locks.h"
#include "jobd/jobs/entry.h"
#include "jobd/jobs/lease.h"
#include "jobd/jobs/lifecycle.h"
#include "jobd/jobs/streams/stream_rows.h"
#include "jobd/net/connections.h"

#define MAX_HELD_BYTES (128 * MIB)
#define NOBODY SIZE_MAX
enum {
    DEFAULT_ACK_TIMEOUT_MS = 10000,
    MIN_RETRY_MS = 10,
    MAX_RETRY_MS = 250,
    MAX_CLIENTS = 4096,
    MAX_HELD = 4096
};

struct client {
    /* Never sent: the pattern for messages to this client. */
    struct reply *address;
    uint64_t credit;
    size_t holds;
    bool wants_batches;
    /* It let a chunk time out and has not been heard from since. */
    bool silent;
    /* Its connection had no room for a chunk in this round of sending. */
    bool full;
};

/* A chunk that was read and has not been acknowledged. */
struct held {
    struct stream_chunk *chunk;
    size_t client;
    bool was_sent;
    int64_t due_ms;
};

struct push {
    struct stream stream;
    int64_t ack_timeout_ms;
    int64_t lease_end_ms;
    int64_t last_sent_ms;
    struct client *clients;
    size_t client_count;
    size_t client_capacity;
    size_t next_client;
    /* By rising number. */
    struct held *held;
    size_t held_count;
    size_t held_capacity;
    size_t held_bytes;
    bool ended;
};

static bool prepare(struct job *job, const struct request *request, struct error *error)
{
    struct push *push = job->work = memory_new(1, sizeof *push);
    bool ok = stream_init(&push->stream, job, request, error);
    uint64_t timeout = request->options.ack_timeout_ms;
    push->ack_timeout_ms = timeout != 0 ? (int64_t)timeout : DEFAULT_ACK_TIMEOUT_MS;
    push->lease_end_ms = job->due_ms;
    return ok;
}

static void destroy(void *work)
{
    struct push *push = work;
    stream_fini(&push->stream);
    schema_fini(&push->stream.schema);
    for (size_t i = 0; i < push->client_count; i++) {
        reply_free(push->clients[i].address);
    }
    for (size_t i = 0; i < push->held_count; i++) {
        stream_chunk_free(push->held[i].chunk);
    }
    free(push->clients);
    free(push->held);
    free(push);
}

static struct reply *message_to(const struct reply *address, uint64_t apid, uint8_t flag)
{
    struct reply *message =
        reply_new(address->connections, &address->route, YAKJOB_PUSHED_CHUNK, slice_of(NULL, 0));
    message->status = flag;
    message_add_u64(&message->body, apid);
    return message;
}

static struct reply *last_message_to(const struct reply *address, const struct job_record *record)
{
    bool succeeded = record->outcome == OUTCOME_SUCCEEDED;
    struct reply *message =
        message_to(address, record->apid, succeeded ? YAKJOB_CHUNK_END : YAKJOB_CHUNK_ERROR);
    if (!succeeded) {
        struct error error;
        entry_explain_end(record, &error);
        message_add_error(&message->body, &error);
    }
    return message;
}

void push_credit_ended(const struct job_record *record, struct reply *reply)
{
    struct reply *last = last_message_to(reply, record);
    if (record->outcome == OUTCOME_SUCCEEDED) {
        reply_send(reply);
    } else {
        struct error error;
        entry_explain_end(record, &error);
        reply_send_error(reply, 0, &error);
    }
    reply_send(last);
}

/* The static functions below expect the job's owner_lock to be held, apart from on_timer. */

static void end(struct job *job, const struct error *error)
{
    assert(mutex_is_mine(&job->owner_lock));
    struct push *push = job->work;
    push->ended = true;
    stream_fini(&push->stream);
    lifecycle_end(job, error);
    for (size_t i = 0; i < push->client_count; i++) {
        reply_send(last_message_to(push->clients[i].address, &job->record));
    }
}

/* Credit is only a promise to read. What has not been read stays in the daemon's memory. */
static bool can_take_chunk(struct client *client)
{
    if (client->credit > 0 && !client->full) {
        client->full = !connections_may_push(client->address->connections, &client->address->route);
    }
    return client->credit > 0 && !client->full;
}

/*
 * Clients take turns. A silent one may be dead, with credit left that would draw chunk after chunk
 * into time-outs; it gets a chunk again only when no other client is at work.
 */
static size_t choose_client(struct push *push, bool resending)
{
    size_t last_resort = NOBODY;
    bool others_at_work = false;
    for (size_t step = 0; step < push->client_count; step++) {
        size_t index = (push->next_client + step) % push->client_count;
        struct client *client = &push->clients[index];
        if (!client->silent && can_take_chunk(client)) {
            return index;
        }
        others_at_work |= !client->silent && client->holds > 0;
        if (resending && last_resort == NOBODY && can_take_chunk(client)) {
            last_resort = index;
        }
    }
    return others_at_work ? NOBODY : last_resort;
}

static bool send_chunk(struct job *job, struct held *held, size_t index, struct error *error)
{
    assert(mutex_is_mine(&job->owner_lock));
    struct push *push = job->work;
    if (!stream_reread(&push->stream, held->chunk, error)) {
        return false;
    }
    struct client *client = &push->clients[index];
    push->last_sent_ms = clock_now_ms();
    client->credit--;
    client->holds++;
    push->next_client = index + 1;
    job_add(job, STAT_CHUNKS_RESENT, held->was_sent);
    *held = (struct held){held->chunk, index, true, clock_now_ms() + push->ack_timeout_ms};
    struct reply *message = message_to(client->address, job->record.apid, held->chunk->flag);
    message_add_u64(&message->body, held->chunk->number);
    if (!stream_add_chunk(&push->stream, held->chunk, client->wants_batches, &message->body,
                          error)) {
        reply_free(message);
        return false;
    }
    reply_send(message);
    stream_chunk_trim(held->chunk, STREAM_CHUNK_UNLIKELY);
    return true;
}

/* Whether a chunk has been read ahead of the credit for it. */
static bool has_one_ready(const struct push *push)
{
    return push->held_count > 0 && !push->held[push->held_count - 1].was_sent;
}

static bool send_new_chunks(struct job *job, struct error *error)
{
    struct push *push = job->work;
    while (push->stream.reader != NULL && push->held_count < MAX_HELD &&
           push->held_bytes < MAX_HELD_BYTES && !has_one_ready(push)) {
        struct stream_chunk *chunk;
        if (!stream_read(&push->stream, &chunk, error)) {
            return false;
        }
        if (chunk == NULL) {
            break;
        }
        push->held = memory_reserve(push->held, &push->held_capacity, push->held_count + 1,
                                    sizeof *push->held);
        struct held *held = &push->held[push->held_count++];
        *held = (struct held){.chunk = chunk, .client = NOBODY};
        push->held_bytes += chunk->size;
        size_t client = choose_client(push, false);
        if (client == NOBODY) {
            stream_chunk_trim(chunk, STREAM_CHUNK_LIKELY);
        } else if (!send_chunk(job, held, client, error)) {
            return false;
        }
    }
    return true;
}

static bool send_waiting_chunks(struct job *job, struct error *error)
{
    struct push *push = job->work;
    int64_t now = clock_now_ms();
    for (size_t i = 0; i < push->held_count; i++) {
        struct held *held = &push->held[i];
        if (held->client != NOBODY && held->due_ms <= now) {
            push->clients[held->client].silent = true;
            push->clients[held->client].holds--;
            held->client = NOBODY;
        }
    }
    for (size_t i = 0; i < push->held_count; i++) {
        struct held *held = &push->held[i];
        size_t client = held->client == NOBODY ? choose_client(push, held->was_sent) : NOBODY;
        if (client != NOBODY && !send_chunk(job, held, client, error)) {
            return false;
        }
    }
    return true;
}

/* Does all that is due. It reads one chunk more than there is credit for. */
static void advance(struct job *job)
{
    assert(mutex_is_mine(&job->owner_lock));
    struct push *push = job->work;
    if (push->ended) {
        return;
    }
    if (clock_now_ms() >= push->lease_end_ms) {
        lease_expire_or_renew(job);
        push->lease_end_ms = clock_now_ms() + job->lease_ms;
    }
    if (job->stop) {
        end(job, NULL);
        return;
    }
    for (size_t i = 0; i < push->client_count; i++) {
        push->clients[i].full = false;
    }
    struct error error;
    if (!send_waiting_chunks(job, &error) || !send_new_chunks(job, &error)) {
        end(job, &error);
    } else if (push->stream.reader == NULL && push->held_count == 0) {
        end(job, NULL);
    }
}

static void schedule(struct job *job)
{
    assert(mutex_is_mine(&job->owner_lock));
    const struct push *push = job->work;
    int64_t due = push->lease_end_ms;
    for (size_t i = 0; i < push->held_count; i++) {
        due = push->held[i].client != NOBODY ? MIN(due, push->held[i].due_ms) : due;
    }
    /* Nothing tells the job when a connection has room again, so it looks, ever less often. */
    int64_t now = clock_now_ms();
    int64_t retry_ms = MIN(MIN_RETRY_MS + (now - push->last_sent_ms) / 8, MAX_RETRY_MS);
    for (size_t i = 0; i < push->client_count; i++) {
        due = push->clients[i].full ? MIN(due, now + retry_ms) : due;
    }
    job->due_ms = due;
}

static void on_timer(struct job *job)
{
    pthread_mutex_lock(&job->owner_lock);
    advance(job);
    schedule(job);
    pthread_mutex_unlock(&job->owner_lock);
}

static struct client *find_client(struct push *push, const struct reply *reply, struct error *error)
{
    for (size_t i = 0; i < push->client_count; i++) {
        const struct route *route = &push->clients[i].address->route;
        if (route->listener == reply->route.listener &&
            slice_equal(buffer_slice(&route->envelope), buffer_slice(&reply->route.envelope))) {
            return &push->clients[i];
        }
    }
    if (push->client_count == MAX_CLIENTS) {
        error_set(error, ERROR_OVER_LIMIT, "the job has %d clients, which is the limit",
                  MAX_CLIENTS);
        return NULL;
    }
    struct reply *address = reply_new(reply->connections, &reply->route, 0, slice_of(NULL, 0));
    if (!reply_reserve(address)) {
        reply_free(address);
        error_set(error, ERROR_BUSY,
                  "this connection waits for too many jobs; let some end, or use another");
        return NULL;
    }
    push->clients = memory_reserve(push->clients, &push->client_capacity, push->client_count + 1,
                                   sizeof *push->clients);
    struct client *client = &push->clients[push->client_count++];
    *client = (struct client){.address = address};
    return client;
}

/* A chunk that was sent twice may be acknowledged twice. */
static void acknowledge(struct push *push, uint64_t number)
{
    size_t at = 0;
    while (at < push->held_count && push->held[at].chunk->number != number) {
        at++;
    }
    if (at == push->held_count) {
        return;
    }
    struct held *held = &push->held[at];
    if (held->client != NOBODY) {
        push->clients[held->client].holds--;
    }
    stream_count_delivery(&push->stream, held->chunk);
    push->held_bytes -= held->chunk->size;
    stream_chunk_free(held->chunk);
    memmove(held, held + 1, (--push->held_count - at) * sizeof *held);
}

static bool take_credit(struct push *push, const struct request *request, const struct reply *reply,
                        struct error *error)
{
    for (size_t i = 0; i < request->item_count; i++) {
        uint64_t number = load_u64(request->items[i].data);
        if (number >= push->stream.count - has_one_ready(push)) {
            return fail(error, "chunk %" PRIu64 " has not been sent", number);
        }
    }
    bool wants_batches = request->options.format == LAYOUT_BATCH;
    if (wants_batches && !stream_rows_check(&push->stream, error)) {
        return false;
    }
    struct client *client = find_client(push, reply, error);
    if (client == NULL) {
        return false;
    }
    client->credit += request->credit;
    client->silent = false;
    client->wants_batches |= wants_batches;
    for (size_t i = 0; i < request->item_count; i++) {
        acknowledge(push, load_u64(request->items[i].data));
    }
    return true;
}

void push_credit(struct job *job, const struct request *request, struct reply *reply)
{
    struct push *push = job->work;
    struct error error;
    pthread_mutex_lock(&job->owner_lock);
    if (job->stop) {
        advance(job);
    }
    if (push->ended) {
        push_credit_ended(&job->record, reply);
    } else if (!take_credit(push, request, reply, &error)) {
        reply_send_error(reply, 0, &error);
    } else {
        reply_send(reply);
        push->lease_end_ms = clock_now_ms() + job->lease_ms;
        advance(job);
        /* The lease measures the client's silence, so the time that reading took is left out. */
        push->lease_end_ms = clock_now_ms() + job->lease_ms;
        schedule(job);
    }
    pthread_mutex_unlock(&job->owner_lock);
}

const struct job_kind push_kind = {
    .type = YAKJOB_JOB_PUSH,
    .statistics = STAT_SPAN(STAT_CHUNKS, STAT_RECORDS_BY_COLUMNS),
    .prepare = prepare,
    .on_timer = on_timer,
    .destroy = destroy,
};
