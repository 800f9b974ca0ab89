#include "api/gateway/index/state.h"

#include <inttypes.h>

#include "api/common/base/clock.h"
#include "api/common/transport/log.h"
#include "api/gateway/index/fill.h"
#include "api/gateway/index/writes.h"

#define OPERATOR "NULAPPENDSET"
#define FILLING "filling "
#define OPEN "open "
#define CLOSED "closed "

enum {
    MAX_RETRIES = 4,
    /* That of FILLING with a token of 16 digits and a space. */
    FILLING_SIZE = sizeof FILLING - 1 + 17,
};

/* Most reads are of one small entry, and many of one that is not there. */
static const char *const index_options[] = {"MergeOperator",         OPERATOR, "Blocksize", "4096",
                                            "BloomFilterBitsPerKey", "10",     NULL};

static void init_index_table(struct served_table *own, const struct served_table *table)
{
    table_init(own, &(struct daemon){.prefix = table->name}, INDEX_ENDING);
    own->merge = OPERATOR;
    own->options = index_options;
}

void index_attach(struct served_table *table, const char *definition, index_function *list,
                  const void *context)
{
    struct index *index = table->index = memory_new(1, sizeof *index);
    init_index_table(&index->table, table);
    index->list = list;
    index->context = context;
    index->definition = memory_copy(slice_of_text(definition));
    pthread_mutex_init(&index->lock, NULL);
}

static void append_state(struct buffer *out, const char *word, struct slice subject)
{
    buffer_append_text(out, word);
    buffer_append(out, subject);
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

/*
 * Changes the state's word if it is still `from`, and says whether it now is `to`. Being synced, it
 * also makes all earlier writes to the index durable.
 */
static bool swap_state(struct store *store, uint32_t number, const char *from, const char *to,
                       struct slice subject, bool *is_swapped, struct error *error)
{
    struct buffer old = {0};
    struct buffer new = {0};
    append_state(&old, from, subject);
    append_state(&new, to, subject);
    const struct slice frames[] = {slice_of(&number, 4), slice_of_text(INDEX_STATE_KEY),
                                   buffer_slice(&old), buffer_slice(&new)};
    struct message response = {0};
    bool ok = store_call(store, YAKJOB_COMPARE_AND_SWAP, YAKJOB_WRITE_FULLSYNC, frames,
                         COUNT_OF(frames), 1, &response, error);
    *is_swapped =
        ok &&
        (slice_is(message_frame(&response, 1), "\x01") ||
         (response.count > 2 && slice_equal(message_frame(&response, 2), buffer_slice(&new))));
    message_fini(&response);
    buffer_fini(&old);
    buffer_fini(&new);
    return ok;
}

static bool fail_as_emptied(struct target *target, struct error *error)
{
    target->was_emptied = true;
    target->times_emptied++;
    return fail(error, "table %s was emptied while it was in use; ask again",
                target->table->index->table.name);
}

bool index_check_whole(struct target *target, struct slice state, struct error *error)
{
    return (state.len > 0 && !slice_starts_with(state, slice_of_text(FILLING))) ||
           fail_as_emptied(target, error);
}

bool index_fail_if_dropped(struct target *target, struct error *error)
{
    struct place own;
    struct error ignored;
    if (!target->was_emptied && store_was_refused(target->store) &&
        table_locate_afresh(&target->table->index->table, target->store, false, &own, &ignored) &&
        (!own.is_found || own.number != target->index_number)) {
        return fail_as_emptied(target, error);
    }
    return false;
}

bool index_may_retry(const struct target *target)
{
    return target->was_emptied && target->times_emptied <= MAX_RETRIES;
}

/* It waits for the gateway's scans, which would otherwise fail. */
static bool start_afresh(const struct target *target, bool clears, struct slice subject,
                         struct buffer *word, struct error *error)
{
    uint64_t token;
    arc4random_buf(&token, sizeof token);
    buffer_printf(word, FILLING "%016" PRIx64 " ", token);
    struct buffer state = {0};
    append_state(&state, buffer_text(word), subject);
    const struct slice everything[4] = {slice_of(&target->index_number, 4)};
    fair_lock_hold_alone(&target->table->writing);
    bool ok = (!clears ||
               store_call(target->store, YAKJOB_DELETE_RANGE, 0, everything, 4, 0, NULL, error)) &&
              index_stamp(target, buffer_slice(&state), error);
    fair_lock_release(&target->table->writing);
    buffer_fini(&state);
    return ok;
}

static bool is_filling(struct slice state, struct slice subject)
{
    return state.len > FILLING_SIZE && slice_starts_with(state, slice_of_text(FILLING)) &&
           slice_equal(slice_after(state, FILLING_SIZE), subject);
}

/* One that is for this subject is not cleared, since another gateway may use or fill it. */
static bool open_index(struct target *target, const struct message *state, struct slice subject,
                       struct error *error)
{
    struct slice found = message_frame(state, 1);
    struct buffer word = {0};
    bool ok = true;
    bool is_closed = state_is(state, CLOSED, subject);
    if (is_closed) {
        buffer_append_text(&word, CLOSED);
    } else if (state_is(state, OPEN, subject)) {
        buffer_append_text(&word, OPEN);
    } else if (is_filling(found, subject)) {
        buffer_append(&word, slice_of(found.data, FILLING_SIZE));
    } else {
        ok = start_afresh(target, found.len > 0, subject, &word, error);
    }
    bool is_open;
    ok = ok && (is_closed || index_fill(target, error)) &&
         swap_state(target->store, target->index_number, buffer_text(&word), OPEN, subject,
                    &is_open, error) &&
         (is_open || fail_as_emptied(target, error));
    buffer_fini(&word);
    return ok;
}

/* Whether a user made the table. An index without a state has been emptied, and nothing more. */
static bool is_foreign(const struct place *own, const struct message *state)
{
    struct slice text = message_frame(state, 1);
    bool has_state = slice_starts_with(text, slice_of_text(FILLING)) ||
                     slice_starts_with(text, slice_of_text(OPEN)) ||
                     slice_starts_with(text, slice_of_text(CLOSED));
    return !has_state && (!own->has_right_operator || own->job != 0);
}

/* Makes the index's table if need be. One with another operator may have lost entries. */
static bool find_index(struct served_table *index, struct store *store, struct place *own,
                       struct message *state, struct error *error)
{
    bool ok = (table_locate_afresh(index, store, true, own, error) ||
               (own->is_found && !own->has_right_operator)) &&
              read_state(store, own->number, state, error);
    if (ok && is_foreign(own, state)) {
        return fail(error, "table %s is not an index of the gateway's; rename or drop it",
                    index->name);
    }
    if (ok && !own->has_right_operator) {
        ok = table_drop(index, store, error) &&
             table_locate_afresh(index, store, true, own, error) &&
             read_state(store, own->number, state, error);
    }
    return ok;
}

static bool drop_unless_foreign(struct served_table *index, struct store *store,
                                struct error *error)
{
    struct place own;
    struct message state = {0};
    bool ok = table_locate_afresh(index, store, false, &own, error);
    if (ok && own.is_found) {
        ok = read_state(store, own.number, &state, error) &&
             (is_foreign(&own, &state) || table_drop(index, store, error));
    }
    message_fini(&state);
    return ok;
}

static bool check(struct target *target, struct slice subject, struct error *error)
{
    struct index *index = target->table->index;
    struct store *store = target->store;
    struct place own;
    struct message state = {0};
    bool ok = find_index(&index->table, store, &own, &state, error);
    unsigned epoch = store->daemon->epoch;
    if (ok) {
        target->index_number = own.number;
        bool is_ours = index->epoch == epoch && index->number == own.number &&
                       slice_equal(buffer_slice(&index->trusted), subject);
        index->number = own.number;
        index->epoch = epoch;
        if (!is_ours || !state_is(&state, OPEN, subject)) {
            index->trusted.len = 0;
            ok = open_index(target, &state, subject, error) || index_fail_if_dropped(target, error);
        }
    }
    if (ok) {
        buffer_set(&index->trusted, subject);
        index->checked_ms = clock_now_ms();
    }
    message_fini(&state);
    return ok;
}

bool index_prepare(struct target *target, bool to_write, struct place *place, struct error *error)
{
    struct served_table *table = target->table;
    struct index *index = table->index;
    if (to_write) {
        index->has_writers = true;
    }
    pthread_mutex_lock(&index->lock);
    bool is_due = target->was_emptied || clock_now_ms() - index->checked_ms >= TABLE_CHECK_MS;
    target->was_emptied = false;
    /* With an outdated job, the check would clear what another gateway has filled for the new. */
    bool ok = is_due ? table_locate_afresh(table, target->store, to_write, place, error)
                     : table_locate(table, target->store, to_write, place, error);
    if (ok && place->is_found) {
        target->number = place->number;
        struct buffer subject = {0};
        buffer_printf(&subject, "%" PRIu32 " %" PRIu64 " %s", place->number, place->job,
                      index->definition);
        if (is_due || !slice_equal(buffer_slice(&index->trusted), buffer_slice(&subject))) {
            ok = check(target, buffer_slice(&subject), error);
        }
        target->index_number = index->number;
        buffer_fini(&subject);
    }
    pthread_mutex_unlock(&index->lock);
    return ok;
}

bool index_read(struct store *store, struct served_table *table,
                bool (*read)(void *context, struct target *target, struct error *error),
                void *context, bool *is_found, struct error *error)
{
    struct target target = {.store = store, .table = table};
    bool ok;
    do {
        struct place place;
        ok = index_prepare(&target, false, &place, error);
        *is_found = ok && place.is_found;
        if (*is_found) {
            fair_lock_share(&table->writing);
            ok = read(context, &target, error);
            fair_lock_release(&table->writing);
        }
    } while (!ok && index_may_retry(&target));
    return ok;
}

bool index_follow(struct target *target, bool *exists, struct error *error)
{
    struct place own;
    if (!table_locate_afresh(&target->table->index->table, target->store, false, &own, error)) {
        return false;
    }
    *exists = own.is_found && own.has_right_operator;
    if (*exists) {
        target->index_number = own.number;
    }
    return true;
}

bool index_drop(struct served_table *table, struct store *store, struct error *error)
{
    struct index *index = table->index;
    pthread_mutex_lock(&index->lock);
    index->trusted.len = 0;
    bool ok = table_drop(table, store, error) && drop_unless_foreign(&index->table, store, error);
    pthread_mutex_unlock(&index->lock);
    return ok;
}

bool index_drop_unused(const struct served_table *table, struct store *store, struct error *error)
{
    struct served_table index;
    init_index_table(&index, table);
    bool ok = drop_unless_foreign(&index, store, error);
    table_fini(&index);
    return ok;
}

/* The records are synced first: a delete that a power cut undid would lack its entries. */
static bool close_index(struct served_table *table, struct store *store, struct error *error)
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
        bool is_closed;
        ok = store_call(store, YAKJOB_PUT, YAKJOB_WRITE_FULLSYNC, nothing, 3, 0, NULL, error) &&
             swap_state(store, index->number, OPEN, CLOSED, subject, &is_closed, error);
    }
    message_fini(&state);
    return ok;
}

void index_detach(struct served_table *table, struct store *store)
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
