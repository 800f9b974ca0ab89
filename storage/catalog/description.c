#include "storage/catalog/description.h"

#include "storage/catalog/keys.h"
#include "storage/read/cursor.h"
#include "storage/write/marker.h"

enum {
    MAX_CACHED = 4096
};

/* The most recently read first. */
struct cached_content {
    struct cached_content *next;
    uint32_t id;
    int64_t changed_ns;
    struct table_content content;
};

static void copy_content(struct table_content *to, const struct table_content *from)
{
    *to = *from;
    to->columns = (struct buffer){0};
    buffer_set(&to->columns, buffer_slice(&from->columns));
    to->key_type = (struct buffer){0};
    buffer_set(&to->key_type, buffer_slice(&from->key_type));
}

static void content_fini(struct table_content *content)
{
    buffer_fini(&content->columns);
    buffer_fini(&content->key_type);
}

static bool recall(struct catalog *catalog, uint32_t id, enum row_count wanted,
                   struct description *description)
{
    pthread_mutex_lock(&catalog->cache_lock);
    const struct cached_content *cached = catalog->cache;
    while (cached != NULL && cached->id != id) {
        cached = cached->next;
    }
    bool found = cached != NULL && cached->changed_ns == description->info.changed_ns &&
                 cached->content.how_counted >= wanted;
    if (found) {
        copy_content(&description->content, &cached->content);
    }
    pthread_mutex_unlock(&catalog->cache_lock);
    return found;
}

static void drop_cached(struct cached_content **link)
{
    struct cached_content *cached = *link;
    *link = cached->next;
    content_fini(&cached->content);
    free(cached);
}

static void remember(struct catalog *catalog, uint32_t id, const struct description *description)
{
    struct cached_content *fresh = memory_new(1, sizeof *fresh);
    fresh->id = id;
    fresh->changed_ns = description->info.changed_ns;
    copy_content(&fresh->content, &description->content);
    pthread_mutex_lock(&catalog->cache_lock);
    fresh->next = catalog->cache;
    catalog->cache = fresh;
    size_t count = 1;
    for (struct cached_content **link = &fresh->next; *link != NULL;) {
        if ((*link)->id == id || ++count > MAX_CACHED) {
            drop_cached(link);
        } else {
            link = &(*link)->next;
        }
    }
    pthread_mutex_unlock(&catalog->cache_lock);
}

void description_clear_cache(struct catalog *catalog)
{
    while (catalog->cache != NULL) {
        drop_cached(&catalog->cache);
    }
}

static bool count_rows(struct table *table, const atomic_bool *stop, uint64_t *rows,
                       struct error *error)
{
    struct selection keys = {.limit = CURSOR_NO_LIMIT, .keys_only = true, .stop = stop};
    struct cursor *cursor = cursor_new(table, NULL, &range_all, &keys);
    bool ok = cursor_count(cursor, rows, NULL, error);
    cursor_free(cursor);
    return ok;
}

static bool read_key_type(struct table *table, struct table_content *content, struct error *error)
{
    struct keys keys;
    bool ok = keys_init_to_read(&keys, table, NULL, error);
    key_type_print(keys.type, &content->key_type);
    content->has_unsorted_keys = !key_type_sorts_by_value(keys.type);
    keys_fini(&keys);
    return ok;
}

/* The time of the last change was read before this, so any write from here on outdates the cache.
 */
static bool read_content(struct table *table, enum row_count wanted, const atomic_bool *stop,
                         struct table_content *content, struct error *error)
{
    table_watch_for_change(table);
    struct marker marker;
    bool ok = marker_read(table, NULL, &marker, error);
    if (ok) {
        content->last_apid = marker.apid;
        content->is_created = marker.columns.is_created;
        /* The mark of numbered lines shows only as their type of key. */
        marker.columns.is_numbered &= marker.columns.layout != SCHEMA_NONE;
        schema_print(&marker.columns, &content->columns);
    }
    schema_fini(&marker.columns);
    ok = ok && read_key_type(table, content, error);
    if (ok && wanted == ROWS_COUNTED) {
        ok = count_rows(table, stop, &content->rows, error);
    } else if (ok && wanted == ROWS_ESTIMATED && table_exists(table)) {
        content->rows = table_estimate_records(table);
        content->rows -= content->rows > 0 && marker.apid != 0;
    }
    content->how_counted = ok ? wanted : ROWS_UNKNOWN;
    return ok;
}

static bool fill_content(struct description *description, struct catalog *catalog, uint32_t id,
                         enum row_count wanted, const atomic_bool *stop, struct error *error)
{
    if (!description->info.exists) {
        description->content.how_counted = ROWS_COUNTED;
        return true;
    }
    if (recall(catalog, id, wanted, description)) {
        return true;
    }
    struct table *table = store_acquire(catalog->store, id, error);
    if (table == NULL) {
        return false;
    }
    bool ok = read_content(table, wanted, stop, &description->content, error);
    table_release(table);
    if (ok) {
        remember(catalog, id, description);
    }
    return ok;
}

/* Eight bytes that a table from YakDB has under the empty key only look like a marker. */
static bool find_last_job(struct description *description, struct catalog *catalog, uint32_t id,
                          struct error *error)
{
    struct job_record *job = &description->last_job;
    uint64_t *apid = &description->content.last_apid;
    uint64_t last_given;
    if (!ledger_get(catalog->ledger, *apid, job, error) ||
        !ledger_last_apid(catalog->ledger, &last_given, error)) {
        return false;
    }
    if (*apid > last_given || (job->apid != 0 && job->output_table != id)) {
        job_record_fini(job);
        *apid = 0;
    }
    return true;
}

bool description_init(struct description *description, struct catalog *catalog, uint32_t id,
                      uint64_t max_counted_bytes, const atomic_bool *stop, struct error *error)
{
    *description = (struct description){0};
    struct table_entry entry;
    if (!ledger_table_by_number(catalog->ledger, id, &entry, error)) {
        return false;
    }
    bool ok = store_describe(catalog->store, id, &description->info, error);
    description->is_truncated = entry.is_made && !description->info.exists;
    if (entry.is_made || description->info.exists) {
        memcpy(description->name, entry.name, sizeof entry.name);
    }
    enum row_count wanted = ROWS_UNKNOWN;
    if (max_counted_bytes > 0) {
        wanted = description->info.file_size <= max_counted_bytes ? ROWS_COUNTED : ROWS_ESTIMATED;
    }
    return ok && fill_content(description, catalog, id, wanted, stop, error) &&
           (description->content.last_apid == 0 || find_last_job(description, catalog, id, error));
}

void description_fini(struct description *description)
{
    content_fini(&description->content);
    job_record_fini(&description->last_job);
}
