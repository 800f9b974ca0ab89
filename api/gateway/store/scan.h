/* Goes through a range of a table, a page at a time. Each page is of one moment; the whole is not.
 */
#pragma once

#include "api/common/records/range.h"
#include "api/gateway/store/table.h"

enum {
    SCAN_MAX_PAGE = 4096
};

struct scan {
    /*
     * Narrowed past each key before that is visited, so a scan that was stopped can go on later.
     * A visitor may narrow it further, to skip keys.
     */
    struct range *range;
    bool is_reverse;
    /* Makes every value empty. */
    bool keys_only;
    /* How many records the caller expects to take, or 0. It sizes the first page. */
    size_t expected;
    /* Returns false to stop. The bytes are valid during the call. */
    bool (*visit)(void *context, struct slice key, struct slice value);
    void *context;
};

/* What to expect for a limit on records. A vast one only says that there is none. */
static inline size_t scan_expected(size_t limit)
{
    return limit < INT32_MAX ? limit : 0;
}

bool scan_table(const struct scan *scan, struct store *store, struct served_table *table,
                struct error *error);

/* Adds the request for the first records of the scan's range, which is not empty. */
void scan_add_request(const struct scan *scan, struct pipeline *pipeline, struct store *store,
                      uint32_t number, uint64_t limit);

/* The records that one request gave. Some may lie outside the range. */
struct page {
    struct message response;
    size_t count;
    /* How many to ask for next. */
    size_t size;
    /* Whether the range has no more. */
    bool is_last;
    bool keys_only;
    /* Unless it is empty, this key is read just after the records, in the same round trip. */
    struct slice extra_key;
    struct message extra_response;
};

void page_fini(struct page *page);
/* Replaces the page, which starts zeroed, with the first one of what is left of the range. */
bool page_read(struct page *page, const struct scan *scan, struct store *store,
               struct served_table *table, uint32_t number, struct error *error);
struct slice page_key(const struct page *page, size_t index);
struct slice page_value(const struct page *page, size_t index);
/* Narrows the scan's range past the key. False, with no change, if the range lacks it. */
bool scan_pass(const struct scan *scan, struct slice key);
