#include "api/gateway/store/table.h"

#include "api/common/base/clock.h"
#include "api/common/base/text.h"

void table_init(struct served_table *table, const struct daemon *daemon, const char *name)
{
    *table = (struct served_table){.name = memory_format("%s%s", daemon->prefix, name),
                                   .merge = "REPLACE",
                                   .typical_size = TABLE_READ_SIZE / 32};
    fair_lock_init(&table->writing);
    pthread_mutex_init(&table->lock, NULL);
}

void table_fini(struct served_table *table)
{
    fair_lock_fini(&table->writing);
    pthread_mutex_destroy(&table->lock);
    free(table->name);
}

static bool call_on(struct store *store, uint8_t type, uint32_t number, struct message *response,
                    struct error *error)
{
    struct slice frame = slice_of(&number, sizeof number);
    return store_call(store, type, 0, &frame, 1, 0, response, error);
}

/* Leaves the place found only if its number still has the table's name. */
static bool describe(const struct served_table *table, struct store *store, struct place *place,
                     struct error *error)
{
    struct message response = {0};
    bool ok = call_on(store, YAKJOB_DESCRIBE_TABLES, place->number, &response, error);
    struct slice problem = store_field(&response, 1, "error");
    ok = ok && (problem.len == 0 || fail(error, "%s", text_show_line(problem).text));
    place->is_found = slice_is(store_field(&response, 1, "name"), table->name);
    place->has_right_operator = slice_is(store_field(&response, 1, "merge"), table->merge);
    if (!text_parse_u64(store_field(&response, 1, "job"), UINT64_MAX, &place->job)) {
        place->job = 0;
    }
    message_fini(&response);
    return ok;
}

static bool is_no_table(const struct store *store, const struct error *error)
{
    return store_was_refused(store) && error->kind == ERROR_NO_TABLE;
}

static bool make(const struct served_table *table, struct store *store, uint32_t number,
                 struct error *error)
{
    struct pipeline pipeline = {0};
    struct message *request = pipeline_add(&pipeline, store, YAKJOB_OPEN_TABLE, 0, 0);
    message_add(request, slice_of(&number, sizeof number));
    for (const char *const *text = table->options; text != NULL && *text != NULL; text++) {
        message_add(request, slice_of_text(*text));
    }
    bool ok = pipeline_run(&pipeline, store, error);
    pipeline_fini(&pipeline);
    return ok;
}

static bool look_up(const struct served_table *table, struct store *store, bool to_write,
                    struct place *place, struct error *error)
{
    struct slice name = slice_of_text(table->name);
    struct message response = {0};
    bool ok = store_call(store, to_write ? YAKJOB_RESERVE_TABLE : YAKJOB_FIND_TABLE, 0, &name, 1,
                         to_write ? 2 : 1, &response, error);
    if (ok) {
        place->number = load_u32(message_frame(&response, 1).data);
        bool is_new = to_write && message_frame(&response, 2).data[0] != 0;
        ok = (!is_new || make(table, store, place->number, error)) &&
             describe(table, store, place, error);
    } else {
        ok = !to_write && is_no_table(store, error);
    }
    message_fini(&response);
    return ok;
}

static bool locate(struct served_table *table, struct store *store, bool to_write, bool trusts_last,
                   struct place *place, struct error *error)
{
    int64_t now = clock_now_ms();
    pthread_mutex_lock(&table->lock);
    *place = table->place;
    bool is_fresh = trusts_last && place->is_found && now - table->checked_ms < TABLE_CHECK_MS;
    pthread_mutex_unlock(&table->lock);
    if (!is_fresh) {
        if ((place->is_found && !describe(table, store, place, error)) ||
            (!place->is_found && !look_up(table, store, to_write, place, error))) {
            return false;
        }
        pthread_mutex_lock(&table->lock);
        /* A later answer, or a drop, outdates this one. */
        if (now >= table->checked_ms) {
            table->place = *place;
            table->checked_ms = now;
        }
        pthread_mutex_unlock(&table->lock);
    }
    if (to_write && !place->is_found) {
        return fail(error, "table %s was dropped just now; nothing was written", table->name);
    }
    return !to_write || place->has_right_operator ||
           fail(error, "table %s has the wrong operator; give it %s, or rename or drop it",
                table->name, table->merge);
}

bool table_locate(struct served_table *table, struct store *store, bool to_write,
                  struct place *place, struct error *error)
{
    return locate(table, store, to_write, true, place, error);
}

bool table_locate_afresh(struct served_table *table, struct store *store, bool to_write,
                         struct place *place, struct error *error)
{
    return locate(table, store, to_write, false, place, error);
}

bool table_drop(struct served_table *table, struct store *store, struct error *error)
{
    struct place place = {0};
    fair_lock_hold_alone(&table->writing);
    bool ok = look_up(table, store, false, &place, error);
    if (ok && place.is_found) {
        const struct slice frames[] = {slice_of(&place.number, 4), slice_of_text(table->name)};
        /* Somebody else may have been quicker. */
        struct error ignored;
        ok = store_call(store, YAKJOB_DROP_TABLE, 0, frames, 2, 0, NULL, error) ||
             (store_was_refused(store) && describe(table, store, &place, &ignored) &&
              !place.is_found);
    }
    pthread_mutex_lock(&table->lock);
    table->place.is_found = false;
    table->checked_ms = clock_now_ms() + 1;
    pthread_mutex_unlock(&table->lock);
    fair_lock_release(&table->writing);
    return ok;
}

bool table_visit_named(struct store *store,
                       void (*visit)(void *context, struct slice name, uint64_t changed_ms),
                       void *context, struct error *error)
{
    struct message response = {0};
    bool ok = store_call(store, YAKJOB_DESCRIBE_TABLES, 0, NULL, 0, 0, &response, error);
    struct slice name = {0};
    uint64_t changed_ms = 0;
    /* A description is pairs of frames, and then an empty one. */
    for (size_t i = 1; ok && i < response.count; i++) {
        struct slice field = message_frame(&response, i);
        if (field.len == 0) {
            if (name.len > 0) {
                visit(context, name, changed_ms);
            }
            name.len = changed_ms = 0;
        } else if (++i < response.count && slice_is(field, "name")) {
            name = message_frame(&response, i);
        } else if (i < response.count && slice_is(field, "changed_ms")) {
            text_parse_u64(message_frame(&response, i), INT64_MAX, &changed_ms);
        }
    }
    message_fini(&response);
    return ok;
}

size_t table_page_size(const struct served_table *table, size_t most)
{
    return MAX(1, MIN(most, TABLE_READ_SIZE / table->typical_size));
}

/* It falls slowly, since a few small records do not mean that the large ones are gone. */
static void note_sizes(struct served_table *table, size_t records, size_t bytes)
{
    size_t last = table->typical_size;
    table->typical_size = MAX(last / 4, bytes / records + 1);
}

void table_note_read(struct served_table *table, size_t records, size_t bytes)
{
    if (records > 0) {
        table->was_read = true;
        note_sizes(table, records, bytes);
    }
}

void table_note_write(struct served_table *table, size_t records, size_t bytes)
{
    if (records > 0 && !table->was_read) {
        note_sizes(table, records, bytes);
    }
}
