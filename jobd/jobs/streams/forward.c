#include "jobd/jobs/streams/forward.h"

#include <errno.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "api/common/base/clock.h"
#include "api/common/base/text.h"
#include "jobd/jobs/lifecycle.h"
#include "jobd/jobs/streams/stream.h"
#include "jobd/sockets/in_flight.h"

/* One chunk of small records in the frames format can take many times its own size. */
#define MAX_QUEUED_BYTES (12 * MIB)
enum {
    QUEUED_CHUNKS = 8,
    ROOM_CHECK_US = 1000,
    STOP_CHECK_MS = 20,
    FAREWELL_MS = 200,
    MAX_FLUSH_MS = 10000
};

struct forward {
    struct stream stream;
    char *endpoint;
    /* A context of its own, because ending it is the only way to learn that all was sent. */
    void *context;
    void *socket;
    /* Of the messages that libzmq has taken and not yet written out. */
    _Atomic size_t queued_bytes;
};

static bool prepare(struct job *job, const struct request *request, struct error *error)
{
    const struct slice_list *allowed = &job->server->config.allow_forward;
    struct slice endpoint = request->options.endpoint;
    size_t at = 0;
    while (at < allowed->count && !slice_equal(allowed->items[at], endpoint)) {
        at++;
    }
    if (at == allowed->count) {
        return fail_as(error, ERROR_DENIED,
                       "endpoint \"%s\" is not on the server's --allow-forward list",
                       text_show(endpoint).text);
    }
    struct forward *forward = job->work = memory_new(1, sizeof *forward);
    forward->endpoint = memory_copy(endpoint);
    return stream_init(&forward->stream, job, request, error);
}

static void destroy(void *work)
{
    struct forward *forward = work;
    stream_fini(&forward->stream);
    schema_fini(&forward->stream.schema);
    free(forward->endpoint);
    free(forward);
}

/* libzmq aborts if it runs out of descriptors while it sets up a context. */
static bool has_spare_descriptors(void)
{
    int fds[16];
    size_t count = 0;
    while (count < COUNT_OF(fds) && (fds[count] = eventfd(0, EFD_CLOEXEC)) >= 0) {
        count++;
    }
    for (size_t i = 0; i < count; i++) {
        close(fds[i]);
    }
    return count == COUNT_OF(fds);
}

static bool connect_socket(struct forward *forward, struct error *error)
{
    if (!has_spare_descriptors()) {
        return fail_errno(error, ERROR_GENERAL, "cannot connect to %s", forward->endpoint);
    }
    forward->context = zmq_ctx_new();
    void *socket = forward->socket =
        forward->context ? zmq_socket(forward->context, ZMQ_PUSH) : NULL;
    /* ZMQ_IMMEDIATE keeps messages from being queued while nobody listens. */
    return (socket != NULL && socket_set(socket, ZMQ_IMMEDIATE, 1) &&
            socket_set(socket, ZMQ_SNDHWM, QUEUED_CHUNKS) &&
            socket_set(socket, ZMQ_SNDTIMEO, STOP_CHECK_MS) &&
            socket_set(socket, ZMQ_IPV6, strchr(forward->endpoint, '[') != NULL) &&
            zmq_connect(socket, forward->endpoint) == 0) ||
           fail(error, "cannot connect to %s: %s", forward->endpoint, zmq_strerror(errno));
}

static void note_written(void *context, size_t size)
{
    struct forward *forward = context;
    forward->queued_bytes -= size;
}

/* Waits a moment for room. libzmq takes the rest of a message whose first frame it has taken. */
static bool send_header(struct forward *forward, uint8_t flag)
{
    bool is_chunk = flag == YAKJOB_CHUNK_MORE || flag == YAKJOB_CHUNK_PARTIAL;
    if (is_chunk && forward->queued_bytes >= MAX_QUEUED_BYTES) {
        usleep(ROOM_CHECK_US);
        return false;
    }
    const uint8_t header[] = {YAKJOB_MAGIC, YAKJOB_PROTOCOL_VERSION, YAKJOB_PUSHED_CHUNK, flag};
    return zmq_send(forward->socket, header, sizeof header, ZMQ_SNDMORE) >= 0;
}

/* Takes the body, which starts with the APID. Gives up at the deadline, or when `stop` is set. */
static bool send_message(struct forward *forward, uint8_t flag, struct message *body,
                         int64_t deadline_ms, const atomic_bool *stop)
{
    bool sent;
    do {
        sent = send_header(forward, flag);
    } while (!sent && !*stop && clock_now_ms() < deadline_ms);
    if (sent) {
        forward->queued_bytes += body->size;
        in_flight_watch(body, note_written, forward, body->size);
        message_send_rest(body, forward->socket);
    }
    message_fini(body);
    return sent;
}

static bool send_all(struct job *job, struct error *error)
{
    struct forward *forward = job->work;
    for (bool more = true; more;) {
        struct stream_chunk *chunk;
        if (!stream_read(&forward->stream, &chunk, error)) {
            return false;
        }
        more = chunk != NULL;
        struct message body = {0};
        message_add_u64(&body, job->record.apid);
        if (more) {
            message_add_u64(&body, chunk->number);
        }
        if (more && !stream_add_chunk(&forward->stream, chunk, false, &body, error)) {
            message_fini(&body);
            stream_chunk_free(chunk);
            return false;
        }
        bool sent = send_message(forward, more ? chunk->flag : YAKJOB_CHUNK_END, &body,
                                 clock_now_ms() + job->lease_ms, &job->stop);
        if (sent && more) {
            stream_count_delivery(&forward->stream, chunk);
        }
        stream_chunk_free(chunk);
        if (!sent) {
            job_expire(job);
            return fail(error, "the receiver did not take the data");
        }
    }
    return true;
}

/* False if the queued messages did not leave in time. */
static bool disconnect(struct forward *forward, int linger_ms)
{
    int64_t start = clock_now_ms();
    if (forward->socket != NULL) {
        socket_set(forward->socket, ZMQ_LINGER, linger_ms);
        zmq_close(forward->socket);
    }
    if (forward->context != NULL) {
        zmq_ctx_term(forward->context);
    }
    return clock_now_ms() - start < linger_ms;
}

static void run(struct job *job, struct reply *reply)
{
    struct forward *forward = job->work;
    reply_send(reply);
    struct error error;
    bool connected = lifecycle_take_turn(job, &error) && connect_socket(forward, &error);
    bool ok = connected && send_all(job, &error);
    stream_fini(&forward->stream);
    if (ok) {
        if (!disconnect(forward, (int)MIN(job->lease_ms, MAX_FLUSH_MS))) {
            job_expire(job);
        }
        lifecycle_end(job, NULL);
        return;
    }
    lifecycle_end(job, &error);
    if (connected) {
        struct message body = {0};
        job_check_success(job, &error);
        message_add_u64(&body, job->record.apid);
        message_add_error(&body, &error);
        send_message(forward, YAKJOB_CHUNK_ERROR, &body, clock_now_ms() + FAREWELL_MS,
                     &job->server->stopping);
    }
    disconnect(forward, FAREWELL_MS);
}

const struct job_kind forward_kind = {
    .type = YAKJOB_JOB_PUSH,
    .statistics =
        STAT_SPAN(STAT_CHUNKS, STAT_CHUNKS) | STAT_SPAN(STAT_RECORDS_BY_COLUMNS, STAT_QUEUED_MS),
    .prepare = prepare,
    .run = run,
    .destroy = destroy,
};
