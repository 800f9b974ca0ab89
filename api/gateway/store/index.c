#include "api/gateway/store/index.h"

void entries_add(struct entries *entries, struct slice prefix, bool is_unique)
{
    struct buffer entry = {0};
    buffer_append_byte(&entry, is_unique);
    buffer_append(&entry, prefix);
    buffer_append(&entry, entries->key);
    slice_list_add(&entries->list, buffer_slice(&entry));
    buffer_fini(&entry);
}

void entries_list(struct entries *entries, const struct table *table, struct slice key,
                  struct value value)
{
    slice_list_fini(&entries->list);
    *entries = (struct entries){.key = key};
    if (value.exists) {
        table->index->list(table->index->context, key, value.bytes, entries);
    }
}

bool entries_have(const struct entries *entries, struct slice entry)
{
    for (size_t i = 0; i < entries->list.count; i++) {
        if (slice_equal(entries_at(entries, i), entry)) {
            return true;
        }
    }
    return false;
}

bool index_put(const struct target *target, const struct chunk_builder *entries,
               struct error *error)
{
    struct pipeline pipeline = {0};
    if (entries->count > 0) {
        pipeline_add_puts(&pipeline, target->store, target->index_number, entries, false);
    }
    bool ok = pipeline_run(&pipeline, target->store, error);
    pipeline_fini(&pipeline);
    return ok;
}

static bool is_true(const struct table *table, struct slice entry, const struct fetched *record)
{
    struct entries entries = {0};
    entries_list(&entries, table, record->key, record->value);
    bool found = entries_have(&entries, entry);
    slice_list_fini(&entries.list);
    return found;
}

/*
 * Another gateway may be giving a record one of these entries. It writes the entry again after the
 * record, and this reads the record after the delete, so one of the two puts it back.
 */
bool index_retire(const struct target *target, const struct chunk_builder *entries,
                  struct error *error)
{
    if (entries->count == 0) {
        return true;
    }
    struct chunk chunk = chunk_builder_view(entries);
    struct pipeline pipeline = {0};
    struct message *request = pipeline_add(&pipeline, target->store, YAKJOB_DELETE, 0, 0);
    message_add(request, slice_of(&target->index_number, 4));
    message_add_records(request, &chunk, true);
    bool ok = pipeline_run(&pipeline, target->store, error);
    pipeline_fini(&pipeline);

    struct chunk_builder needed;
    chunk_builder_init(&needed);
    for (size_t first = 0; ok && first < chunk.count;) {
        struct fetch fetch = {0};
        for (size_t i = first; i < chunk.count; i++) {
            fetch_add(&fetch, chunk_value(&chunk, i));
        }
        ok =
            fetch_run(&fetch, target->store, target->table, target->number, TABLE_READ_SIZE, error);
        for (size_t i = 0; i < fetch.done; i++, first++) {
            if (is_true(target->table, chunk_key(&chunk, first), &fetch.items[i])) {
                chunk_builder_add(&needed, chunk_key(&chunk, first), fetch.items[i].key);
            }
        }
        fetch_fini(&fetch);
    }
    ok = ok && index_put(target, &needed, error);
    chunk_builder_fini(&needed);
    return ok;
}

/* One page of entries on its way to the visitor. */
struct reading {
    const struct target *target;
    const struct scan *scan;
    /* The entries whose records are to be read. */
    struct chunk_builder wanted;
    struct chunk_builder stale;
    bool is_stopped;
};

static bool visit_wanted(struct reading *reading, struct error *error)
{
    const struct target *target = reading->target;
    struct chunk wanted = chunk_builder_view(&reading->wanted);
    bool ok = true;
    for (size_t first = 0; ok && !reading->is_stopped && first < wanted.count;) {
        struct fetch fetch = {0};
        for (size_t i = first; i < wanted.count; i++) {
            fetch_add(&fetch, chunk_value(&wanted, i));
        }
        ok =
            fetch_run(&fetch, target->store, target->table, target->number, TABLE_READ_SIZE, error);
        for (size_t i = 0; !reading->is_stopped && i < fetch.done; i++, first++) {
            const struct fetched *record = &fetch.items[i];
            struct slice entry = chunk_key(&wanted, first);
            if (!is_true(target->table, entry, record)) {
                chunk_builder_add(&reading->stale, entry, record->key);
            } else if (scan_pass(reading->scan, entry)) {
                reading->is_stopped =
                    !reading->scan->visit(reading->scan->context, record->key, record->value.bytes);
            }
        }
        fetch_fini(&fetch);
    }
    return ok;
}

bool index_scan_held(struct target *target, const struct scan *scan,
                     bool (*wants)(void *context, struct slice entry, struct buffer *skip_to),
                     struct error *error)
{
    range_end_before(scan->range, slice_of_text(INDEX_STATE_KEY));
    /* The entries are read ahead of the records, so they have a range of their own. */
    struct range ahead;
    range_init_copy(&ahead, scan->range);
    struct scan entries = {&ahead, scan->is_reverse, false, scan->expected, NULL, NULL};
    struct reading reading = {.target = target, .scan = scan};
    chunk_builder_init(&reading.wanted);
    chunk_builder_init(&reading.stale);
    struct buffer skip_to = {0};
    struct page page = {.extra_key = slice_of_text(INDEX_STATE_KEY)};
    bool ok = true;
    for (bool is_first = true; ok && !reading.is_stopped && !page.is_last; is_first = false) {
        ok = page_read(&page, &entries, target->store, &target->table->index->table,
                       target->index_number, error);
        if (ok && page.extra_response.count > 0) {
            ok = index_check_whole(target, &page.extra_response, error);
            /* A scan that went on later would not be of one moment. */
            target->was_emptied &= is_first;
        }
        size_t seen = 0;
        for (size_t i = 0; ok && i < page.count; i++) {
            struct slice entry = page_key(&page, i);
            if (!scan_pass(&entries, entry) || page_value(&page, i).len == 0) {
                continue;
            }
            seen++;
            skip_to.len = 0;
            if (wants == NULL || wants(scan->context, entry, &skip_to)) {
                chunk_builder_add(&reading.wanted, entry, page_value(&page, i));
            }
            range_start_at(&ahead, buffer_slice(&skip_to));
        }
        /* Long pages are wasted on a scan that skips most of them. */
        page.size = MIN(page.size, MAX(32, 4 * seen));
        /* Stale entries change no answer, so a daemon that takes no writes may keep them. */
        ok = ok && visit_wanted(&reading, error) &&
             (index_retire(target, &reading.stale, error) || store_was_refused(target->store));
        chunk_builder_clear(&reading.wanted);
        chunk_builder_clear(&reading.stale);
    }
    page_fini(&page);
    buffer_fini(&skip_to);
    chunk_builder_fini(&reading.wanted);
    chunk_builder_fini(&reading.stale);
    range_fini(&ahead);
    return ok;
}

bool index_scan(const struct scan *scan, struct store *store, struct table *table,
                bool (*wants)(void *context, struct slice entry, struct buffer *skip_to),
                struct error *error)
{
    struct target target = {.store = store, .table = table};
    bool ok;
    do {
        struct place place;
        ok = index_prepare(&target, false, &place, error);
        if (ok && place.is_found) {
            pthread_rwlock_rdlock(&table->writing);
            ok = index_scan_held(&target, scan, wants, error);
            pthread_rwlock_unlock(&table->writing);
        }
    } while (!ok && index_may_retry(&target));
    return ok;
}
