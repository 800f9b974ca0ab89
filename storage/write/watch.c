/*
 * The pages form a list from the oldest that a watch still needs to the one being filled. A page
 * that has a successor never changes, so it is read without the lock.
 */
#include "storage/write/watch.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <unistd.h>

#include "api/common/base/files.h"
#include "api/common/base/locks.h"
#include "storage/rocks/rocks_extras.h"
#include "storage/tables/open_table.h"
#include "storage/tables/table.h"

#define PAGE_BYTES (4 * MIB)
/* A page that is closed early stays in memory if it is smaller. */
#define KEPT_BYTES (64 * KIB)

struct watch_page {
    struct watch_page *next;
    /* How many watches go on from here. */
    size_t watches;
    /* For each write its kind, then its key and its end, both sized. */
    struct buffer notes;
    /* Where the notes have gone, or NULL. */
    char *path;
    /* Hard links that keep ingested files. */
    struct slice_list links;
    /* The errno of a note that was lost. */
    int failure;
};

struct watch {
    struct table *table;
    struct watch_page *page;
    uint64_t version;
};

static void spill(const struct table *table, struct watch_page *page)
{
    page->path = table_scratch_path(table, "watched-", "");
    int fd = open(page->path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    if (fd < 0 || !files_write_at(fd, buffer_slice(&page->notes), 0)) {
        page->failure = errno;
    }
    if (fd >= 0) {
        close(fd);
    }
    buffer_fini(&page->notes);
}

static void page_free(struct watch_page *page)
{
    if (page->path != NULL) {
        unlink(page->path);
    }
    for (size_t i = 0; i < page->links.count; i++) {
        unlink(page->links.items[i].data);
    }
    slice_list_fini(&page->links);
    buffer_fini(&page->notes);
    free(page->path);
    free(page);
}

static struct watches *watches_of(struct table *table)
{
    return &table_write_state(table)->watches;
}

static struct watches *locked_watches_of(struct table *table)
{
    assert(mutex_is_mine(&watches_of(table)->lock));
    return watches_of(table);
}

/* Gives the last page, which is then empty. */
static struct watch_page *turn_page(struct table *table)
{
    struct watches *watches = locked_watches_of(table);
    struct watch_page *last = watches->last_page;
    if (last != NULL && last->notes.len == 0) {
        return last;
    }
    if (last != NULL && last->notes.len >= KEPT_BYTES) {
        spill(table, last);
    }
    watches->last_page = memory_new(1, sizeof *last);
    *(last != NULL ? &last->next : &watches->first_page) = watches->last_page;
    return watches->last_page;
}

static void note(struct table *table, struct watched write)
{
    struct buffer *notes = &locked_watches_of(table)->last_page->notes;
    buffer_append_byte(notes, (uint8_t)write.kind);
    buffer_append_sized(notes, write.key);
    buffer_append_sized(notes, write.end);
    if (notes->len >= PAGE_BYTES) {
        turn_page(table);
    }
}

/* `page` may be NULL, for a watch that ends. */
static void move_to(struct watch *watch, struct watch_page *page)
{
    struct watches *watches = locked_watches_of(watch->table);
    if (page != NULL) {
        page->watches++;
    }
    if (watch->page != NULL) {
        watch->page->watches--;
    }
    watch->page = page;
    while ((page = watches->first_page) != NULL && page->watches == 0) {
        watches->first_page = page->next;
        page_free(page);
    }
    if (watches->first_page == NULL) {
        watches->last_page = NULL;
    }
}

uint64_t watch_present_version(const struct table *table)
{
    return table_exists(table)
               ? rocksdb_get_latest_sequence_number(table_locked_database(table)->db)
               : 0;
}

static void start(struct watch *watch)
{
    struct table *table = watch->table;
    assert(table_holds_writes(table));
    watch->version = watches_of(table)->version = watch_present_version(table);
    pthread_mutex_lock(&watches_of(table)->lock);
    move_to(watch, turn_page(table));
    pthread_mutex_unlock(&watches_of(table)->lock);
}

struct watch *watch_new(struct table *table)
{
    struct watch *watch = memory_new(1, sizeof *watch);
    watch->table = table;
    table_hold_writes(table);
    watches_of(table)->count++;
    start(watch);
    table_unlock_writes(table);
    return watch;
}

struct watch *watch_copy(const struct watch *other)
{
    struct watch *watch = memory_new(1, sizeof *watch);
    *watch = (struct watch){.table = other->table, .version = other->version};
    watches_of(watch->table)->count++;
    pthread_mutex_lock(&watches_of(watch->table)->lock);
    move_to(watch, other->page);
    pthread_mutex_unlock(&watches_of(watch->table)->lock);
    return watch;
}

void watch_free(struct watch *watch)
{
    if (watch == NULL) {
        return;
    }
    pthread_mutex_lock(&watches_of(watch->table)->lock);
    move_to(watch, NULL);
    pthread_mutex_unlock(&watches_of(watch->table)->lock);
    watches_of(watch->table)->count--;
    free(watch);
}

struct table *watch_table(const struct watch *watch)
{
    return watch->table;
}

uint64_t watch_version(const struct watch *watch)
{
    return watch->version;
}

struct snapshot *watch_take_snapshot(struct watch *watch)
{
    table_hold_writes(watch->table);
    start(watch);
    struct snapshot *snapshot = snapshot_new(watch->table);
    table_unlock_writes(watch->table);
    return snapshot;
}

static bool visit_page(const struct table *table, const struct watch_page *page,
                       watch_visitor *visit, void *context, struct error *error)
{
    if (page->failure != 0) {
        errno = page->failure;
        return fail_errno(error, ERROR_STORAGE, "cannot keep track of the writes to table %" PRIu32,
                          table_id(table));
    }
    struct buffer spilled = {0};
    bool ok = page->path == NULL || files_read(page->path, &spilled, error);
    struct slice rest = buffer_slice(page->path != NULL ? &spilled : &page->notes);
    while (ok && rest.len > 0) {
        struct watched write = {.kind = (enum watched_kind)rest.data[0]};
        rest = slice_after(rest, 1);
        ok = slice_take_sized(&rest, &write.key) && slice_take_sized(&rest, &write.end)
                 ? visit(context, write, error)
                 : fail_as(error, ERROR_STORAGE, "%s is damaged", page->path);
    }
    buffer_fini(&spilled);
    return ok;
}

bool watch_drain(struct watch *watch, watch_visitor *visit, void *context, struct error *error)
{
    struct table *table = watch->table;
    pthread_mutex_lock(&watches_of(table)->lock);
    struct watch_page *end = turn_page(table);
    pthread_mutex_unlock(&watches_of(table)->lock);
    for (const struct watch_page *page = watch->page; page != end; page = page->next) {
        if (!visit_page(table, page, visit, context, error)) {
            return false;
        }
    }
    pthread_mutex_lock(&watches_of(table)->lock);
    move_to(watch, end);
    pthread_mutex_unlock(&watches_of(table)->lock);
    return true;
}

/* If this is true, the caller has the watches' lock. The last watch may end at any time. */
static bool begin_notes(struct table *table)
{
    if (watches_of(table)->count == 0) {
        return false;
    }
    pthread_mutex_lock(&watches_of(table)->lock);
    if (watches_of(table)->last_page == NULL) {
        pthread_mutex_unlock(&watches_of(table)->lock);
        return false;
    }
    return true;
}

/* The empty key is the commit marker's. */
static void note_key(void *table, bool deletes, const char *key, size_t key_len, const char *end,
                     size_t end_len)
{
    enum watched_kind kind = deletes ? WATCHED_DELETE : WATCHED_PUT;
    if (key_len > 0) {
        note(table, (struct watched){end != NULL ? WATCHED_RANGE : kind, slice_of(key, key_len),
                                     slice_of(end, end_len)});
    }
}

void watch_note_batch(struct table *table, rocksdb_writebatch_t *batch)
{
    if (begin_notes(table)) {
        rocks_visit_keys(batch, note_key, table);
        pthread_mutex_unlock(&watches_of(table)->lock);
    }
}

void watch_note_range(struct table *table, const struct range *range)
{
    if (begin_notes(table)) {
        note(table, (struct watched){WATCHED_RANGE, buffer_slice(&range->lower),
                                     buffer_slice(&range->upper)});
        pthread_mutex_unlock(&watches_of(table)->lock);
    }
}

void watch_note_file(struct table *table, const char *path)
{
    if (!begin_notes(table)) {
        return;
    }
    char *kept = table_scratch_path(table, "watched-", "");
    if (link(path, kept) != 0) {
        watches_of(table)->last_page->failure = errno;
    }
    slice_list_add(&watches_of(table)->last_page->links, slice_of_text(kept));
    note(table, (struct watched){.kind = WATCHED_FILE, .key = slice_of_text(kept)});
    pthread_mutex_unlock(&watches_of(table)->lock);
    free(kept);
}
