#include "api/gateway/nmdb/service.h"

#include "api/common/base/reader.h"
#include "api/gateway/nmdb/cache.h"
#include "api/gateway/nmdb/codec.h"
#include "api/gateway/store/scan.h"

/* In the order of their reply. The first two groups are in that of the commands. */
enum counter {
    CACHE_REQUESTS = 0,
    TABLE_REQUESTS = 5,
    CACHE_HITS = 10,
    CACHE_MISSES,
    TABLE_HITS,
    TABLE_MISSES,
    TIPC_MESSAGES,
    TCP_MESSAGES,
    UDP_MESSAGES,
    SCTP_MESSAGES,
    WRONG_VERSIONS,
    BROKEN_REQUESTS,
    UNKNOWN_REQUESTS,
    FIRST_KEYS,
    NEXT_KEYS,
    COUNTERS,
};

struct nmdb {
    struct served_table table;
    struct cache cache;
    atomic_uint_fast64_t counters[COUNTERS];
};

struct session {
    /* The cache's tick before the present batch went out. */
    uint64_t started;
};

static void *open_nmdb(const struct settings *settings, struct store *store, struct error *error)
{
    struct nmdb *nmdb = memory_new(1, sizeof *nmdb);
    table_init(&nmdb->table, store->daemon, "nmdb");
    cache_init(&nmdb->cache, settings->nmdb_cache_mb * MIB);
    return nmdb;
}

static void close_nmdb(void *service, struct store *store)
{
    struct nmdb *nmdb = service;
    table_fini(&nmdb->table);
    cache_fini(&nmdb->cache);
    free(nmdb);
}

static size_t measure(const struct settings *settings, struct slice input)
{
    return nmdb_measure(input);
}

static void deny(struct slice datagram, struct buffer *out)
{
    struct nmdb_request request;
    nmdb_decode(&request, datagram, true);
    nmdb_encode_error(out, &request, NMDB_DATABASE_ERROR);
}

static void count_request(struct nmdb *nmdb, const struct nmdb_request *request,
                          enum nmdb_error error)
{
    atomic_uint_fast64_t *counters = nmdb->counters;
    if (request->has_header || !request->is_datagram) {
        counters[request->is_datagram ? UDP_MESSAGES : TCP_MESSAGES]++;
    }
    if (error == NMDB_WRONG_VERSION) {
        counters[WRONG_VERSIONS]++;
    } else if (error != NMDB_NO_ERROR) {
        counters[error == NMDB_BROKEN ? BROKEN_REQUESTS : UNKNOWN_REQUESTS]++;
    } else if (request->command <= NMDB_INCREMENT) {
        int group = request->is_cache_only ? CACHE_REQUESTS : TABLE_REQUESTS;
        counters[group + request->command - NMDB_GET]++;
    } else if (request->command != NMDB_STATISTICS) {
        counters[request->command == NMDB_FIRST_KEY ? FIRST_KEYS : NEXT_KEYS]++;
    }
}

/* What a write makes of the key's value, in the cache or the table. Nothing, unless NMDB_OK. */
static enum nmdb_reply change(const struct nmdb_request *request, struct value old,
                              struct buffer *room, struct value *new_value)
{
    *new_value = (struct value){request->command != NMDB_DELETE, request->value};
    if (request->command != NMDB_SET && !old.exists) {
        return NMDB_NOT_IN;
    }
    if (request->command == NMDB_INCREMENT) {
        bool is_counter = nmdb_add(old.bytes, request->amount, room);
        new_value->bytes = buffer_slice(room);
        return is_counter ? NMDB_OK : NMDB_NO_MATCH;
    }
    return request->command != NMDB_SWAP || slice_equal(old.bytes, request->expected)
               ? NMDB_OK
               : NMDB_NO_MATCH;
}

static void reply_with(struct turn *turn, const struct nmdb_request *request, enum nmdb_reply code,
                       struct slice value)
{
    nmdb_encode_value(&turn->out, request, code, value, turn->settings->max_message_mb * MIB);
}

static void reply_to_write(struct turn *turn, const struct nmdb_request *request,
                           enum nmdb_reply code, struct value written)
{
    if (code == NMDB_OK && request->command == NMDB_INCREMENT) {
        char sum[8];
        store_big(sum, nmdb_number(written.bytes), sizeof sum);
        reply_with(turn, request, code, slice_of(sum, sizeof sum));
    } else {
        nmdb_encode_reply(&turn->out, request, code);
    }
}

static bool decide(struct operation *operation)
{
    struct nmdb_request request;
    nmdb_decode(&request, operation->message,
                ((const struct turn *)operation->context)->is_datagram);
    operation->verdict = change(&request, operation->old, operation->room, &operation->new_value);
    return operation->verdict == NMDB_OK;
}

static void plan_on_table(struct turn *turn, const struct nmdb_request *request,
                          struct operation *operation)
{
    struct nmdb *nmdb = turn->service;
    operation->kind = OPERATION_UPDATE;
    if (request->command == NMDB_GET) {
        operation->kind = OPERATION_GET;
    } else if (request->command == NMDB_SET) {
        operation->kind = OPERATION_PUT;
    } else if (request->command == NMDB_DELETE && !request->sync) {
        operation->kind = OPERATION_DELETE;
    }
    operation->table = &nmdb->table;
    operation->key = request->key;
    operation->new_value = value_of(request->value);
    operation->sync = request->sync;
    operation->decide = decide;
    operation->context = turn;
    operation->verdict = NMDB_OK;
    ((struct session *)turn->session)->started = ++nmdb->cache.ticks;
}

static bool is_hidden(struct cache *cache, struct slice key)
{
    if (cache->hiding == 0) {
        return false;
    }
    pthread_mutex_lock(&cache->lock);
    const struct cached *cached = cache_find(cache, key);
    bool found = cached != NULL && cached->kind == CACHED_ONLY;
    pthread_mutex_unlock(&cache->lock);
    return found;
}

static bool overwrites(const struct nmdb_request *request)
{
    return request->command == NMDB_SET || request->command == NMDB_DELETE;
}

static bool plan(struct turn *turn, struct slice message, struct operation *operation)
{
    struct nmdb *nmdb = turn->service;
    struct nmdb_request request;
    if (nmdb_decode(&request, message, turn->is_datagram) != NMDB_NO_ERROR ||
        request.command > NMDB_INCREMENT || request.is_cache_only ||
        (!overwrites(&request) && is_hidden(&nmdb->cache, request.key))) {
        return false;
    }
    plan_on_table(turn, &request, operation);
    return true;
}

static void report_get(struct turn *turn, const struct nmdb_request *request, struct value found)
{
    struct nmdb *nmdb = turn->service;
    pthread_mutex_lock(&nmdb->cache.lock);
    const struct cached *cached = cache_find(&nmdb->cache, request->key);
    bool is_hit = cached != NULL && found.exists && slice_equal(cached->value, found.bytes);
    if (cached != NULL && cached->kind == CACHED_COPY && !is_hit) {
        cache_set(&nmdb->cache, request->key, (struct value){0});
    }
    pthread_mutex_unlock(&nmdb->cache.lock);
    if (found.exists) {
        nmdb->counters[is_hit ? CACHE_HITS : TABLE_HITS]++;
        reply_with(turn, request, is_hit ? NMDB_CACHE_HIT : NMDB_OK, found.bytes);
    } else {
        nmdb->counters[TABLE_MISSES]++;
        nmdb_encode_reply(&turn->out, request, NMDB_NOT_IN);
    }
}

/* A swap or an increment brings a copy up to date, but makes none. */
static void note_write(struct turn *turn, const struct nmdb_request *request,
                       const struct operation *operation)
{
    struct cache *cache = &((struct nmdb *)turn->service)->cache;
    pthread_mutex_lock(&cache->lock);
    const struct cached *cached = overwrites(request) ? NULL : cache_find(cache, request->key);
    if (overwrites(request) || (operation->outcome != OUTCOME_DECLINED &&
                                (cached == NULL || cached->kind == CACHED_COPY))) {
        bool keeps = operation->outcome == OUTCOME_DONE && (overwrites(request) || cached != NULL);
        cache_note_write(cache, request->key, keeps ? operation->new_value : (struct value){0},
                         ((struct session *)turn->session)->started);
    }
    pthread_mutex_unlock(&cache->lock);
}

static void report(struct turn *turn, const struct operation *operation)
{
    struct nmdb_request request;
    nmdb_decode(&request, operation->message, turn->is_datagram);
    count_request(turn->service, &request, NMDB_NO_ERROR);
    if (operation->kind != OPERATION_GET) {
        note_write(turn, &request, operation);
    }
    if (operation->outcome == OUTCOME_FAILED) {
        nmdb_encode_error(&turn->out, &request, NMDB_DATABASE_ERROR);
    } else if (operation->kind == OPERATION_GET) {
        report_get(turn, &request, operation->old);
    } else {
        reply_to_write(turn, &request, operation->verdict, operation->new_value);
    }
}

/* Replies, unless the request must go on to the table. */
static bool answer_from_cache(struct turn *turn, const struct nmdb_request *request)
{
    struct nmdb *nmdb = turn->service;
    const struct cached *cached = cache_find(&nmdb->cache, request->key);
    if (!request->is_cache_only && (cached == NULL || cached->kind != CACHED_ONLY)) {
        return false;
    }
    if (request->command == NMDB_GET) {
        nmdb->counters[cached != NULL ? CACHE_HITS : CACHE_MISSES]++;
        if (cached != NULL) {
            reply_with(turn, request, NMDB_CACHE_HIT, cached->value);
        } else {
            nmdb_encode_reply(&turn->out, request, NMDB_CACHE_MISS);
        }
        return true;
    }
    struct buffer room = {0};
    struct value new_value;
    enum nmdb_reply code = change(
        request, cached != NULL ? value_of(cached->value) : (struct value){0}, &room, &new_value);
    if (code == NMDB_OK) {
        cache_set(&nmdb->cache, request->key, new_value);
    }
    bool is_answered = request->is_cache_only || code != NMDB_OK;
    if (is_answered) {
        reply_to_write(turn, request, code, new_value);
    }
    buffer_fini(&room);
    return is_answered;
}

static void serve_cached(struct turn *turn, const struct nmdb_request *request,
                         struct slice message)
{
    struct nmdb *nmdb = turn->service;
    pthread_mutex_lock(&nmdb->cache.lock);
    bool is_answered = answer_from_cache(turn, request);
    pthread_mutex_unlock(&nmdb->cache.lock);
    if (is_answered) {
        count_request(nmdb, request, NMDB_NO_ERROR);
        return;
    }
    struct operation *operation = batch_add(turn->batch);
    operation->message = message;
    plan_on_table(turn, request, operation);
    batch_run(turn->batch, turn->store);
    report(turn, operation);
}

static bool take_key(void *context, struct slice key, struct slice value)
{
    buffer_set(context, key);
    return false;
}

static void serve_walk(struct turn *turn, const struct nmdb_request *request)
{
    struct nmdb *nmdb = turn->service;
    struct range range;
    range_init(&range, slice_of(NULL, 0), slice_of(NULL, 0));
    range_start_after(&range, request->key);
    struct buffer key = {0};
    struct scan scan = {&range, .keys_only = true, .expected = 1, .visit = take_key,
                        .context = &key};
    struct error error;
    if (!scan_table(&scan, turn->store, &nmdb->table, &error)) {
        turn_log_failure(nmdb_protocol.name, error.message);
        nmdb_encode_error(&turn->out, request, NMDB_DATABASE_ERROR);
    } else if (key.len > 0) {
        reply_with(turn, request, NMDB_OK, buffer_slice(&key));
    } else {
        nmdb_encode_reply(&turn->out, request, NMDB_NOT_IN);
    }
    buffer_fini(&key);
    range_fini(&range);
}

static void serve_statistics(struct turn *turn, const struct nmdb_request *request)
{
    struct nmdb *nmdb = turn->service;
    char counters[8 * COUNTERS];
    for (size_t i = 0; i < COUNTERS; i++) {
        store_big(counters + 8 * i, nmdb->counters[i], 8);
    }
    reply_with(turn, request, NMDB_OK, slice_of(counters, sizeof counters));
}

static bool serve(struct turn *turn, struct slice message)
{
    struct nmdb_request request;
    enum nmdb_error error = nmdb_decode(&request, message, turn->is_datagram);
    if (error == NMDB_NO_ERROR && request.command <= NMDB_INCREMENT) {
        serve_cached(turn, &request, message);
        return true;
    }
    count_request(turn->service, &request, error);
    if (error != NMDB_NO_ERROR) {
        nmdb_encode_error(&turn->out, &request, error);
        turn->closes = error == NMDB_WRONG_VERSION && !turn->is_datagram;
    } else if (request.command == NMDB_STATISTICS) {
        serve_statistics(turn, &request);
    } else {
        serve_walk(turn, &request);
    }
    return true;
}

const struct protocol nmdb_protocol = {
    .name = "nmdb",
    .help = "Speak nmdb, on TCP and UDP",
    .has_datagrams = true,
    .session_size = sizeof(struct session),
    .open = open_nmdb,
    .close = close_nmdb,
    .measure = measure,
    .deny = deny,
    .plan = plan,
    .report = report,
    .serve = serve,
};
