/* Pulls, and consumers of push jobs. */
#include "api/client/pipeline.h"

enum {
    DEFAULT_CHUNK_SIZE = 16384,
    CREDIT = 3,
    RENEWAL_MS = 2000
};

struct yakjob_stream {
    struct pipeline pipeline;
    uint64_t apid;
    bool is_pull;
    /* The server keeps a result even when it has been read. */
    bool is_result;
    bool ended;
    /* Of the chunk that the caller has, if `holds_chunk`. */
    uint64_t number;
    bool holds_chunk;
    uint64_t asked;
    bool wants_batches;
    struct received_batch batch;
    enum yakjob_result failure;
};

struct yakjob_bytes yakjob_chunk_key(const struct yakjob_chunk *chunk, size_t index)
{
    return bytes_of_slice(
        chunk_item(slice_of_bytes(chunk->key_offsets), slice_of_bytes(chunk->keys), index));
}

struct yakjob_bytes yakjob_chunk_value(const struct yakjob_chunk *chunk, size_t index)
{
    return bytes_of_slice(
        chunk_item(slice_of_bytes(chunk->value_offsets), slice_of_bytes(chunk->values), index));
}

static enum yakjob_result start(struct yakjob_client *client, uint8_t type, uint32_t table,
                                const struct yakjob_range *range, uint32_t chunk_size,
                                const struct yakjob_list *options, uint64_t *apid)
{
    struct message request = call_start_on_table(client, type, 0, table);
    if (type == YAKJOB_START_FORWARD) {
        call_add_bounds(&request, range);
        call_add_limit(&request, range);
    } else {
        call_add_u32(&request, chunk_size != 0 ? chunk_size : DEFAULT_CHUNK_SIZE);
        call_add_limit(&request, range);
        call_add_bounds(&request, range);
    }
    call_add_option(&request, "end", "exclusive");
    bool selects = yakjob_list_find(options, "select") != NULL;
    if (type != YAKJOB_START_FORWARD) {
        call_add_default(&request, options, "format", selects ? "batch" : "columns");
    }
    call_add_options(&request, options, "token");
    return call_finish_u64(client, &request, CALL_REPEATABLE, apid);
}

enum yakjob_result yakjob_start_push(struct yakjob_client *client, uint32_t table,
                                     const struct yakjob_range *range, uint32_t chunk_size,
                                     const struct yakjob_list *options, uint64_t *apid)
{
    bool forwards = yakjob_list_find(options, "endpoint") != NULL;
    return start(client, forwards ? YAKJOB_START_FORWARD : YAKJOB_START_PUSH, table, range,
                 chunk_size, options, apid);
}

struct yakjob_stream *yakjob_consume(struct yakjob_client *client, uint64_t apid)
{
    struct yakjob_stream *stream = memory_new(1, sizeof *stream);
    pipeline_init(&stream->pipeline, client);
    stream->apid = apid;
    return stream;
}

enum yakjob_result yakjob_pull(struct yakjob_client *client, uint32_t table,
                               const struct yakjob_range *range, uint32_t chunk_size,
                               const struct yakjob_list *options, struct yakjob_stream **stream)
{
    uint64_t apid;
    enum yakjob_result result =
        start(client, YAKJOB_START_PULL, table, range, chunk_size, options, &apid);
    *stream = NULL;
    if (result == YAKJOB_OK) {
        *stream = yakjob_consume(client, apid);
        (*stream)->is_pull = true;
    }
    return result;
}

enum yakjob_result yakjob_read_result(struct yakjob_client *client, uint64_t apid,
                                      struct yakjob_stream **stream)
{
    struct yakjob_job job;
    enum yakjob_result result = yakjob_finish(client, apid, &job);
    *stream = NULL;
    if (result == YAKJOB_OK) {
        *stream = yakjob_consume(client, apid);
        (*stream)->is_pull = (*stream)->is_result = true;
    }
    return result;
}

static void add_format(const struct yakjob_stream *stream, struct message *request)
{
    if (stream->wants_batches) {
        call_add_option(request, "format", "batch");
    }
}

/* Leaves the next chunk, or the end, in the pipeline's response. */
static enum yakjob_result pull_next(struct yakjob_stream *stream)
{
    struct pipeline *pipeline = &stream->pipeline;
    while (pipeline->count < PIPELINE_DEPTH) {
        add_format(stream,
                   pipeline_add(pipeline, YAKJOB_PULL_CHUNK, stream->apid, stream->asked++));
    }
    stream->number = stream->asked - pipeline->count;
    return pipeline_take(pipeline);
}

/* A new connection is a new client to the server, so it starts with full credit. */
static enum yakjob_result give_credit(struct yakjob_stream *stream)
{
    struct link *link = &stream->pipeline.link;
    bool is_new = link->socket == NULL;
    enum yakjob_result result = is_new ? link_connect(link) : YAKJOB_OK;
    if (result != YAKJOB_OK) {
        return result;
    }
    struct message request;
    link_start_request(link, &request, YAKJOB_PUSH_CREDIT, slice_of(NULL, 0));
    message_add_u64(&request, stream->apid);
    call_add_u32(&request, is_new ? CREDIT : stream->holds_chunk);
    add_format(stream, &request);
    if (stream->holds_chunk) {
        message_add_u64(&request, stream->number);
    }
    stream->holds_chunk = false;
    result = link_send(link, &request);
    message_fini(&request);
    return result;
}

static bool is_pushed(const struct message *message)
{
    return (uint8_t)message_frame(message, 0).data[2] == YAKJOB_PUSHED_CHUNK;
}

/* While it waits for others' chunks to time out, it keeps the job's lease alive. */
static enum yakjob_result await_pushed(struct yakjob_stream *stream)
{
    struct link *link = &stream->pipeline.link;
    struct message *message = &stream->pipeline.response;
    enum yakjob_result result = give_credit(stream);
    bool answered = false;
    while (result == YAKJOB_OK) {
        if (answered && !link_has_news(link, RENEWAL_MS)) {
            answered = false;
            result = give_credit(stream);
            continue;
        }
        result = link_receive(link, stream->pipeline.client->timeout_ms, message);
        if (result != YAKJOB_OK || is_pushed(message)) {
            break;
        }
        answered = true;
        result =
            link_status_of(message) == YAKJOB_STATUS_OK ? YAKJOB_OK : link_refusal(link, message);
    }
    return result;
}

static enum yakjob_result consume_next(struct yakjob_stream *stream)
{
    enum yakjob_result result = YAKJOB_UNCERTAIN;
    for (int attempt = 0; attempt < CALL_ATTEMPTS && result == YAKJOB_UNCERTAIN; attempt++) {
        result = await_pushed(stream);
    }
    const struct message *message = &stream->pipeline.response;
    if (result == YAKJOB_OK && message->count > 3 && message_frame(message, 2).len == 8) {
        stream->number = load_u64(message_frame(message, 2).data);
        stream->holds_chunk = true;
    }
    return result;
}

/* Where the records start in a response. */
static size_t first_frame(const struct yakjob_stream *stream)
{
    return stream->is_pull ? 1 : 3;
}

static enum yakjob_result read_chunk(struct yakjob_stream *stream, struct yakjob_chunk *chunk)
{
    const struct message *message = &stream->pipeline.response;
    size_t first = first_frame(stream);
    struct slice columns[CHUNK_COLUMNS] = {0};
    for (size_t i = 0; i < CHUNK_COLUMNS && message->count == first + CHUNK_COLUMNS; i++) {
        columns[i] = message_frame(message, first + i);
    }
    struct error *error = &stream->pipeline.client->settings.error;
    struct chunk parsed;
    if (!chunk_parse(&parsed, columns, error)) {
        error_set(error, ERROR_GENERAL,
                  "the job's chunks are not in columns; start it with the "
                  "option format=columns");
        return YAKJOB_FAILED;
    }
    *chunk =
        (struct yakjob_chunk){parsed.count, bytes_of_slice(columns[0]), bytes_of_slice(columns[1]),
                              bytes_of_slice(columns[2]), bytes_of_slice(columns[3])};
    return YAKJOB_OK;
}

/* Leaves the next records in the pipeline's response, unless the stream has ended. */
static enum yakjob_result advance(struct yakjob_stream *stream)
{
    if (stream->ended || stream->failure != YAKJOB_OK) {
        return stream->failure;
    }
    enum yakjob_result result = stream->is_pull ? pull_next(stream) : consume_next(stream);
    if (result != YAKJOB_OK) {
        return result;
    }
    uint8_t flag = link_status_of(&stream->pipeline.response);
    stream->ended = flag == YAKJOB_CHUNK_END;
    /* This chunk is lost, so a later call must not go on with the next. */
    if (flag & YAKJOB_CHUNK_ERROR) {
        stream->failure = link_refusal(&stream->pipeline.link, &stream->pipeline.response);
    }
    return stream->failure;
}

enum yakjob_result yakjob_stream_next(struct yakjob_stream *stream, struct yakjob_chunk *chunk)
{
    *chunk = (struct yakjob_chunk){0};
    enum yakjob_result result = YAKJOB_OK;
    /* A job with a condition sends empty chunks while it searches. */
    while (chunk->count == 0 && (result = advance(stream)) == YAKJOB_OK && !stream->ended) {
        stream->failure = read_chunk(stream, chunk);
    }
    return result;
}

enum yakjob_result yakjob_stream_next_batch(struct yakjob_stream *stream,
                                            struct yakjob_batch *batch)
{
    *batch = (struct yakjob_batch){0};
    stream->wants_batches = true;
    enum yakjob_result result = YAKJOB_OK;
    while (batch->count + batch->rows == 0 && (result = advance(stream)) == YAKJOB_OK &&
           !stream->ended) {
        if (!received_batch_read(&stream->batch, &stream->pipeline.response, first_frame(stream),
                                 batch, &stream->pipeline.client->settings.error)) {
            stream->failure = YAKJOB_FAILED;
        }
    }
    return result;
}

uint64_t yakjob_stream_apid(const struct yakjob_stream *stream)
{
    return stream->apid;
}

uint64_t yakjob_stream_chunk_number(const struct yakjob_stream *stream)
{
    return stream->number;
}

void yakjob_stream_close(struct yakjob_stream *stream)
{
    if (stream == NULL) {
        return;
    }
    if (stream->is_result || (stream->is_pull && !stream->ended)) {
        call_abandon(stream->pipeline.client, stream->apid);
    }
    received_batch_fini(&stream->batch);
    pipeline_fini(&stream->pipeline);
    free(stream);
}
