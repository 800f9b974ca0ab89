/*
 * Whether an index can be trusted, and filling it if not. Its state record is "open" or "closed",
 * then what it is true for: the table's number, its last job and the definition.
 */
#include <inttypes.h>

#include "api/base/clock.h"
#include "api/gateway/store/index.h"
#include "api/transport/log.h"

#define OPEN "open "
#define CLOSED "closed "

void index_attach(struct table *table, const char *definition, index_function *list,
                  const void *context)
{
    struct index *index = table->index = memory_new(1, sizeof *index);
    table_init(&index->table, &(struct daemon){.prefix = table->name}, ".index");
    index->list = list;
    index->context = context;
    index->definition = memory_copy(slice_of_text(definition));
    pthread_mutex_init(&index->lock, NULL);
}

/* Being synced, it also makes all earlier writes to the index durable. */
static bool write_state(struct store *store, uint32_t number, const char *word,
                        struct slice subject, struct error *error)
{
    struct buffer state = {0};
    buffer_append_text(&state, word);
    buffer_append(&state, subject);
    const struct slice frames[] = {slice_of(&number, 4), slice_of_text(INDEX_STATE_KEY),
                                   buffer_slice(&state)};
    bool ok = store_call(store, YAKJOB_PUT, YAKJOB_WRITE_FULLSYNC, frames, 3, 0, NULL, error);
    buffer_fini(&state);
    return ok;
}

static bool read_state(struct store *store, uint32_t number, struct message *response,
                       struct error *error)
{
    const struct slice frames[] = {slice_of(&number, 4), slice_of_text(INDEX_STATE_KEY)};
    return store_call(store, YAKJOB_READ, 0, frames, 2, 1, response, error);
}

static bool state_is(const struct message *response, const char *word, struct slice subject)
{
    struct slice state = message_frame(response, 1);
    return slice_starts_with(state, slice_of_text(word)) &&
           slice_equal(slice_after(state, strlen(word)), subject);
}

struct filling {
    const struct target *target;
    struct entries entries;
    struct chunk_builder pending;
    uint64_t records;
    bool ok;
    struct error *error;
};

static bool add_record(void *context, struct slice key, struct slice value)
{
    struct filling *filling = context;
    entries_list(&filling->entries, filling->target->table, key, value_of(value));
    for (size_t i = 0; i < filling->entries.list.count; i++) {
        chunk_builder_add(&filling->pending, entries_at(&filling->entries, i), key);
    }
    filling->records++;
    if (filling->target->store->daemon->is_stopping) {
        filling->ok = fail(filling->error, "the gateway is stopping");
    } else if (chunk_builder_size(&filling->pending) >= MIB) {
        filling->ok = index_put(filling->target, &filling->pending, filling->error);
        chunk_builder_clear(&filling->pending);
    }
    return filling->ok;
}

static bool fill(const struct target *target, bool clears, struct error *error)
{
    const struct slice everything[4] = {slice_of(&target->index_number, 4)};
    struct filling filling = {.target = target, .ok = true, .error = error};
    chunk_builder_init(&filling.pending);
    struct range all;
    range_init(&all, slice_of(NULL, 0), slice_of(NULL, 0));
    struct scan scan = {.range = &all, .visit = add_record, .context = &filling};
    pthread_rwlock_wrlock(&target->table->writing);
    bool ok = (!clears ||
               store_call(target->store, YAKJOB_DELETE_RANGE, 0, everything, 4, 0, NULL, error)) &&
              scan_table(&scan, target->store, target->table, error) && filling.ok &&
              index_put(target, &filling.pending, error);
    pthread_rwlock_unlock(&target->table->writing);
    if (ok && filling.records > 0) {
        log_write(LOG_INFO, "indexed the %" PRIu64 " records of %s", filling.records,
                  target->table->name);
    }
    range_fini(&all);
    chunk_builder_fini(&filling.pending);
    slice_list_fini(&filling.entries.list);
    return ok;
}

static bool check(struct target *target, struct slice subject, struct error *error)
{
    struct index *index = target->table->index;
    struct store *store = target->store;
    struct place own;
    struct message state = {0};
    bool ok = table_locate(&index->table, store, true, &own, error) &&
              read_state(store, own.number, &state, error);
    unsigned epoch = store->daemon->epoch;
    if (ok) {
        target->index_number = own.number;
        bool is_open = state_is(&state, OPEN, subject);
        bool is_ours = index->epoch == epoch && slice_equal(buffer_slice(&index->trusted), subject);
        if (!is_open || !is_ours) {
            /* An open one may be in use by another gateway, and holds no other definition's. */
            bool clears = !is_open && message_frame(&state, 1).len > 0;
            index->trusted.len = 0;
            ok = (state_is(&state, CLOSED, subject) || fill(target, clears, error)) &&
                 write_state(store, own.number, OPEN, subject, error);
        }
    }
    if (ok) {
        buffer_set(&index->trusted, subject);
        index->epoch = epoch;
        index->number = own.number;
        index->checked_ms = clock_now_ms();
    }
    message_fini(&state);
    return ok;
}

bool index_prepare(struct target *target, const struct place *place, struct error *error)
{
    struct index *index = target->table->index;
    pthread_mutex_lock(&index->lock);
    /* While this thread waited, another may have found a later job. */
    struct place now = *place;
    bool ok = table_locate(target->table, target->store, false, &now, error) &&
              ((now.is_found && now.number == place->number) ||
               fail(error, "table %s was dropped or renamed just now", target->table->name));
    struct buffer subject = {0};
    buffer_printf(&subject, "%" PRIu32 " %" PRIu64 " %s", now.number, now.job, index->definition);
    bool is_fresh = clock_now_ms() - index->checked_ms < TABLE_CHECK_MS &&
                    slice_equal(buffer_slice(&index->trusted), buffer_slice(&subject));
    ok = ok && (is_fresh || check(target, buffer_slice(&subject), error));
    target->index_number = index->number;
    pthread_mutex_unlock(&index->lock);
    buffer_fini(&subject);
    return ok;
}

bool index_drop(struct table *table, struct store *store, struct error *error)
{
    struct index *index = table->index;
    pthread_mutex_lock(&index->lock);
    index->trusted.len = 0;
    bool ok = table_drop(table, store, error) && table_drop(&index->table, store, error);
    pthread_mutex_unlock(&index->lock);
    return ok;
}

/* The records are synced first: a delete that a power cut undid would lack its entries. */
static bool close_index(struct table *table, struct store *store, struct error *error)
{
    struct index *index = table->index;
    struct slice subject = buffer_slice(&index->trusted);
    struct place place;
    struct message state = {0};
    bool ok = read_state(store, index->number, &state, error) &&
              table_locate(table, store, false, &place, error);
    if (ok && place.is_found && index->epoch == store->daemon->epoch &&
        state_is(&state, OPEN, subject)) {
        /* A put of two empty frames writes nothing, and still syncs. */
        const struct slice nothing[3] = {slice_of(&place.number, 4)};
        ok = store_call(store, YAKJOB_PUT, YAKJOB_WRITE_FULLSYNC, nothing, 3, 0, NULL, error) &&
             write_state(store, index->number, CLOSED, subject, error);
    }
    message_fini(&state);
    return ok;
}

void index_detach(struct table *table, struct store *store)
{
    struct index *index = table->index;
    struct error error;
    if (index->trusted.len > 0 && !close_index(table, store, &error)) {
        log_write(LOG_WARNING, "%s will be filled again: %s", index->table.name, error.message);
    }
    table_fini(&index->table);
    buffer_fini(&index->trusted);
    pthread_mutex_destroy(&index->lock);
    free(index->definition);
    free(index);
    table->index = NULL;
}
