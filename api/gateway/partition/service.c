#include "api/gateway/partition/service.h"

#include "api/gateway/partition/codec.h"
#include "api/gateway/partition/cursors.h"
#include "api/gateway/store/scan.h"

enum {
    MAX_CURSOR_NAME = 64,
    MAX_CLIENT_COUNT = 1024,
};

struct partition {
    enum partition_link link;
    struct served_table table;
};

static void *open_link(enum partition_link link, const struct store *store)
{
    struct partition *partition = memory_new(1, sizeof *partition);
    partition->link = link;
    table_init(&partition->table, store->daemon, "partition");
    return partition;
}

static void *open_for_primary(const struct settings *settings, struct store *store,
                              struct error *error)
{
    return open_link(PARTITION_FROM_PRIMARY, store);
}

static void *open_for_clients(const struct settings *settings, struct store *store,
                              struct error *error)
{
    return open_link(PARTITION_FROM_CLIENT, store);
}

static void close_link(void *service, struct store *store)
{
    table_fini(&((struct partition *)service)->table);
    free(service);
}

static void session_fini(void *session)
{
    cursors_fini(session);
}

static size_t measure_from_primary(const struct settings *settings, struct slice input)
{
    return partition_measure(PARTITION_FROM_PRIMARY, input);
}

static size_t measure_from_client(const struct settings *settings, struct slice input)
{
    return partition_measure(PARTITION_FROM_CLIENT, input);
}

static bool decode(const struct turn *turn, struct slice message, struct partition_request *request)
{
    return partition_decode(request, ((const struct partition *)turn->service)->link, message);
}

static bool plan(struct turn *turn, struct slice message, struct operation *operation)
{
    struct partition_request request;
    if (!decode(turn, message, &request)) {
        return false;
    }
    operation->table = &((struct partition *)turn->service)->table;
    operation->key = request.key;
    operation->new_value = value_of(request.value);
    switch (request.code) {
    case PARTITION_GET:
        operation->kind = OPERATION_GET;
        return true;
    case PARTITION_SET:
        operation->kind = OPERATION_PUT;
        return !slice_is(request.key, PARTITION_NO_KEY);
    case PARTITION_REMOVE:
        operation->kind = OPERATION_DELETE;
        return true;
    default:
        return false;
    }
}

static enum partition_error error_of_store(const struct turn *turn)
{
    return store_was_refused(turn->store) ? PARTITION_UNKNOWN : PARTITION_DEAD;
}

static void report(struct turn *turn, const struct operation *operation)
{
    struct partition_request request;
    decode(turn, operation->message, &request);
    struct buffer *out = &turn->out;
    if (operation->outcome == OUTCOME_FAILED) {
        partition_encode_error(out, &request, error_of_store(turn));
    } else if (operation->kind != OPERATION_GET) {
        partition_encode_status(out, &request, PARTITION_OK);
    } else if (!operation->old.exists) {
        partition_encode_status(out, &request, PARTITION_NOT_FOUND);
    } else if (operation->old.bytes.len > turn->settings->max_message_mb * MIB) {
        turn_log_failure(partition_protocol.name, "a value is over --max-message-mb");
        partition_encode_error(out, &request, PARTITION_UNKNOWN);
    } else {
        size_t start = partition_start_reply(out, &request, PARTITION_OK);
        partition_add_element(out, &request, request.key, operation->old.bytes);
        partition_end_reply(out, &request, start, 1);
    }
}

/* The records that a scan returns, in the order that they were found. */
struct listing {
    size_t wanted;
    size_t most_bytes;
    struct chunk_builder records;
    /* The first key that is not returned, or an empty one. */
    struct buffer next_key;
    /* Why the scan cannot be answered, or NULL. */
    const char *obstacle;
};

static bool add_record(void *context, struct slice key, struct slice value)
{
    struct listing *listing = context;
    if (key.len > UINT16_MAX || slice_is(key, PARTITION_NO_KEY)) {
        listing->obstacle = "the table has a key that the protocol cannot carry";
    } else if (listing->records.count == listing->wanted) {
        buffer_set(&listing->next_key, key);
    } else if (chunk_builder_size(&listing->records) + value.len > listing->most_bytes) {
        listing->obstacle = "a scan's reply is over --max-message-mb";
    } else {
        chunk_builder_add(&listing->records, key, value);
    }
    return listing->obstacle == NULL && listing->next_key.len == 0;
}

static bool list_records(struct turn *turn, const struct partition_request *request,
                         struct position from, struct listing *listing, struct error *error)
{
    bool is_reverse = request->code == PARTITION_GET_BACKWARD;
    if (is_reverse ? !from.is_past_end && from.key.len == 0 : from.is_past_end) {
        return true;
    }
    struct range range;
    range_init(&range, is_reverse ? slice_of(NULL, 0) : from.key, slice_of(NULL, 0));
    if (is_reverse && !from.is_past_end) {
        range_end_after(&range, from.key);
    }
    range_keep_prefix(&range, request->prefix);
    struct scan scan = {&range,     is_reverse, !partition_has_values(request), listing->wanted + 1,
                        add_record, listing};
    bool ok = scan_table(&scan, turn->store, &((struct partition *)turn->service)->table, error) &&
              (listing->obstacle == NULL || fail(error, "%s", listing->obstacle));
    range_fini(&range);
    return ok;
}

/* A page is in ascending order, whichever way it was read. */
static void reply_with_page(struct buffer *out, const struct partition_request *request,
                            const struct listing *listing)
{
    bool is_primary = request->link == PARTITION_FROM_PRIMARY;
    size_t start = partition_start_reply(out, request, is_primary ? request->code : PARTITION_OK);
    struct chunk records = chunk_builder_view(&listing->records);
    for (size_t i = 0; i < records.count; i++) {
        size_t at = request->code == PARTITION_GET_BACKWARD ? records.count - 1 - i : i;
        partition_add_element(out, request, chunk_key(&records, at), chunk_value(&records, at));
    }
    if (is_primary) {
        partition_add_footer(out, request, buffer_slice(&listing->next_key));
    }
    partition_end_reply(out, request, start, records.count);
}

static bool move_cursor(struct turn *turn, const struct partition_request *request,
                        struct slice next_key)
{
    struct position next = {next_key, next_key.len == 0 && request->code != PARTITION_GET_BACKWARD};
    return request->link == PARTITION_FROM_PRIMARY ||
           cursors_set(turn->session, request->cursor, next, turn->settings->max_cursors);
}

static void serve_scan(struct turn *turn, const struct partition_request *request,
                       struct position from)
{
    struct listing listing = {.wanted = request->count,
                              .most_bytes = turn->settings->max_message_mb * MIB};
    chunk_builder_init(&listing.records);
    struct error error;
    if (!list_records(turn, request, from, &listing, &error)) {
        turn_log_failure(partition_protocol.name, error.message);
        partition_encode_error(&turn->out, request, error_of_store(turn));
    } else if (!move_cursor(turn, request, buffer_slice(&listing.next_key))) {
        partition_encode_error(&turn->out, request, PARTITION_TOO_MANY);
    } else {
        reply_with_page(&turn->out, request, &listing);
    }
    chunk_builder_fini(&listing.records);
    buffer_fini(&listing.next_key);
}

/* A partition gives no reply to codes that are not for it. */
static bool serve_primary(struct turn *turn, struct slice message)
{
    struct partition_request request;
    bool is_whole = decode(turn, message, &request);
    if (is_whole && partition_is_scan(&request)) {
        /* A cursor that has run off the start brings the footer's word for "none" back. */
        struct slice key =
            slice_is(request.key, PARTITION_NO_KEY) ? slice_of(NULL, 0) : request.key;
        serve_scan(turn, &request, (struct position){key, request.is_from_end});
    } else if (request.code >= PARTITION_GET && request.code <= PARTITION_REMOVE) {
        partition_encode_error(&turn->out, &request, PARTITION_UNKNOWN);
    }
    return true;
}

static void reply_whether(struct turn *turn, const struct partition_request *request, bool ok,
                          enum partition_error error)
{
    if (ok) {
        partition_encode_status(&turn->out, request, PARTITION_OK);
    } else {
        partition_encode_error(&turn->out, request, error);
    }
}

static bool serve_client(struct turn *turn, struct slice message)
{
    struct cursors *cursors = turn->session;
    struct partition_request request;
    struct position position;
    if (!decode(turn, message, &request)) {
        partition_encode_error(&turn->out, &request, PARTITION_TOO_SHORT);
    } else if (request.code == PARTITION_CREATE_CURSOR && request.cursor.len <= MAX_CURSOR_NAME) {
        position = (struct position){.key = request.key};
        reply_whether(turn, &request,
                      cursors_set(cursors, request.cursor, position, turn->settings->max_cursors),
                      PARTITION_TOO_MANY);
    } else if (request.code == PARTITION_DELETE_CURSOR) {
        reply_whether(turn, &request, cursors_remove(cursors, request.cursor), PARTITION_NO_CURSOR);
    } else if (partition_is_scan(&request) && request.count <= MAX_CLIENT_COUNT &&
               cursors_find(cursors, request.cursor, &position)) {
        serve_scan(turn, &request, position);
    } else {
        partition_encode_error(&turn->out, &request, PARTITION_UNKNOWN);
    }
    return true;
}

const struct protocol partition_protocol = {
    .name = "partition",
    .help = "Be a partition of a Primary_Partition primary",
    .open = open_for_primary,
    .close = close_link,
    .measure = measure_from_primary,
    .plan = plan,
    .report = report,
    .serve = serve_primary,
};

const struct protocol partition_clients_protocol = {
    .name = "partition-clients",
    .help = "Speak to Primary_Partition's clients",
    .session_size = sizeof(struct cursors),
    .open = open_for_clients,
    .close = close_link,
    .session_fini = session_fini,
    .measure = measure_from_client,
    .plan = plan,
    .report = report,
    .serve = serve_client,
};
