#include "api/gateway/index/ranges.h"

#include "api/gateway/index/state.h"
#include "api/gateway/index/writes.h"

bool index_visit(struct candidates *candidates, size_t first, size_t end, const struct scan *scan,
                 bool *goes_on, struct error *error)
{
    bool ok = true;
    for (size_t i = first; ok && *goes_on && i < end; i++) {
        const struct fetched *record;
        ok = candidates_check(candidates, i, &record, error);
        if (record != NULL) {
            *goes_on = scan->visit(scan->context, record->key, record->value.bytes);
        }
    }
    return ok;
}

/*
 * Stale entries change no answer, so they may stay. One may also be another gateway's, whose record
 * is about to come, and while it is gone that gateway would let a duplicate in. So a gateway that
 * only reads removes none.
 */
void index_retire_stale(const struct candidates *candidates)
{
    struct error ignored;
    if (candidates->target->table->index->has_writers) {
        index_retire(candidates->target, &candidates->stale, NULL, &ignored);
    }
}

static void add_page(struct candidates *candidates, struct page *page, const struct scan *scan,
                     index_filter *wants)
{
    struct buffer skip_to = {0};
    size_t seen = 0;
    for (size_t i = 0; i < page->count; i++) {
        struct slice entry = page_key(page, i);
        if (scan_pass(scan, entry)) {
            seen++;
            skip_to.len = 0;
            if (wants == NULL || wants(scan->context, entry, &skip_to)) {
                candidates_add(candidates, entry, page_value(page, i), scan->is_reverse);
            }
            range_start_at(scan->range, buffer_slice(&skip_to));
        }
    }
    /* Long pages are wasted on a scan that skips most of them. */
    page->size = MIN(page->size, MAX(32, 4 * seen));
    buffer_fini(&skip_to);
}

bool index_scan_held(struct target *target, const struct scan *scan, index_filter *wants,
                     struct error *error)
{
    range_end_before(scan->range, slice_of_text(INDEX_STATE_KEY));
    struct candidates candidates;
    candidates_init(&candidates, target);
    struct page page = {.extra_key = slice_of_text(INDEX_STATE_KEY)};
    bool ok = true;
    bool goes_on = true;
    for (bool is_first = true; ok && goes_on && !page.is_last; is_first = false) {
        ok = page_read(&page, scan, target->store, &target->table->index->table,
                       target->index_number, error);
        if (ok && page.extra_response.count > 1) {
            ok = index_check_whole(target, message_frame(&page.extra_response, 1), error);
            /* A scan that went on later would not be of one moment. */
            target->was_emptied &= is_first;
        }
        if (ok) {
            add_page(&candidates, &page, scan, wants);
            ok = index_visit(&candidates, 0, candidates.list.count, scan, &goes_on, error);
            index_retire_stale(&candidates);
            candidates_clear(&candidates);
        }
    }
    page_fini(&page);
    candidates_fini(&candidates);
    return ok;
}

struct filtered_scan {
    const struct scan *scan;
    index_filter *wants;
};

static bool run_scan(void *context, struct target *target, struct error *error)
{
    const struct filtered_scan *filtered = context;
    return index_scan_held(target, filtered->scan, filtered->wants, error);
}

bool index_scan(const struct scan *scan, struct store *store, struct served_table *table,
                index_filter *wants, struct error *error)
{
    bool is_found;
    return index_read(store, table, run_scan, &(struct filtered_scan){scan, wants}, &is_found,
                      error);
}
