#include "api/gateway/store/scan.h"

enum {
    /* A reverse page may start with the key that ends the range, and must get past it. */
    LEAST_PAGE = 2,
    FIRST_PAGE = 64,
};

void scan_add_request(const struct scan *scan, struct pipeline *pipeline, struct store *store,
                      uint32_t number, uint64_t limit)
{
    struct slice lower = buffer_slice(&scan->range->lower);
    struct slice upper = buffer_slice(&scan->range->upper);
    /* An inverted scan stops before its end, so that must be some key below the range. */
    struct slice below = slice_of(lower.data, lower.len - 1);
    const struct slice frames[7] = {slice_of(&number, 4), slice_of(&limit, 8),
                                    scan->is_reverse ? upper : lower,
                                    scan->is_reverse ? below : upper};
    pipeline_add_frames(pipeline, store, scan->keys_only ? YAKJOB_LIST_KEYS : YAKJOB_SCAN,
                        scan->is_reverse ? YAKJOB_SCAN_INVERT : 0, frames, COUNT_OF(frames));
}

static bool request_page(struct page *page, const struct scan *scan, struct store *store,
                         uint32_t number, uint64_t limit, struct error *error)
{
    struct pipeline pipeline = {0};
    scan_add_request(scan, &pipeline, store, number, limit);
    if (page->extra_key.len > 0) {
        pipeline_add_read(&pipeline, store, number, page->extra_key);
    }
    bool ok = pipeline_run(&pipeline, store, error);
    pipeline_take(&pipeline, 0, &page->response);
    if (page->extra_key.len > 0) {
        pipeline_take(&pipeline, 1, &page->extra_response);
    }
    pipeline_fini(&pipeline);
    return ok;
}

void page_fini(struct page *page)
{
    message_fini(&page->response);
    message_fini(&page->extra_response);
}

bool page_read(struct page *page, const struct scan *scan, struct store *store,
               struct served_table *table, uint32_t number, struct error *error)
{
    page->count = 0;
    page->is_last = range_is_empty(scan->range);
    if (page->is_last) {
        return true;
    }
    if (page->size == 0) {
        page->size = scan->expected > 0 ? MIN(scan->expected, SCAN_MAX_PAGE) + 1 : FIRST_PAGE;
    }
    size_t limit =
        MAX(LEAST_PAGE, scan->keys_only ? page->size : table_page_size(table, page->size));
    while (!request_page(page, scan, store, number, limit, error)) {
        /* The response may have been too large. */
        if (limit == LEAST_PAGE || !store_was_refused(store)) {
            return false;
        }
        limit = MAX(LEAST_PAGE, limit / 8);
    }
    page->keys_only = scan->keys_only;
    page->count = (page->response.count - 1) / (scan->keys_only ? 1 : 2);
    page->is_last = page->count < limit ||
                    (scan->is_reverse && slice_compare(page_key(page, page->count - 1),
                                                       buffer_slice(&scan->range->lower)) < 0);
    page->size = MIN(SCAN_MAX_PAGE, 4 * limit);
    if (!scan->keys_only) {
        table_note_read(table, page->count, page->response.size);
    }
    return true;
}

struct slice page_key(const struct page *page, size_t index)
{
    return message_frame(&page->response, 1 + index * (page->keys_only ? 1 : 2));
}

struct slice page_value(const struct page *page, size_t index)
{
    return page->keys_only ? slice_of(NULL, 0) : message_frame(&page->response, 2 + 2 * index);
}

bool scan_pass(const struct scan *scan, struct slice key)
{
    if (!range_has(scan->range, key)) {
        return false;
    }
    if (scan->is_reverse) {
        range_end_before(scan->range, key);
    } else {
        range_start_after(scan->range, key);
    }
    return true;
}

bool scan_table(const struct scan *scan, struct store *store, struct served_table *table,
                struct error *error)
{
    struct place place;
    bool ok = table_locate(table, store, false, &place, error);
    struct page page = {0};
    bool goes_on = ok && place.is_found;
    while (goes_on && !page.is_last) {
        goes_on = ok = page_read(&page, scan, store, table, place.number, error);
        for (size_t i = 0; goes_on && i < page.count; i++) {
            struct slice key = page_key(&page, i);
            goes_on =
                !scan_pass(scan, key) || scan->visit(scan->context, key, page_value(&page, i));
        }
    }
    page_fini(&page);
    return ok;
}
