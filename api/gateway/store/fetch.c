#include "api/gateway/store/fetch.h"

struct fetched *fetch_add(struct fetch *fetch, struct slice key)
{
    fetch->items =
        memory_reserve(fetch->items, &fetch->capacity, fetch->count + 1, sizeof *fetch->items);
    fetch->items[fetch->count] = (struct fetched){.key = key};
    return &fetch->items[fetch->count++];
}

/* Valid until the next is added. Its frames stay where they are. */
static struct message *add_response(struct fetch *fetch)
{
    fetch->responses = memory_reserve(fetch->responses, &fetch->response_capacity,
                                      fetch->response_count + 1, sizeof *fetch->responses);
    fetch->responses[fetch->response_count] = (struct message){0};
    return &fetch->responses[fetch->response_count++];
}

/* Only a scan gives both whether a key exists and its value, as of one moment. */
static bool scan_one(struct fetch *fetch, struct store *store, uint32_t number,
                     struct fetched *item, struct error *error)
{
    char *end = memory_copy(item->key);
    const struct slice frames[7] = {
        slice_of(&number, 4), {0}, item->key, slice_of(end, item->key.len + 1)};
    struct message *response = add_response(fetch);
    bool ok = store_call(store, YAKJOB_SCAN, 0, frames, COUNT_OF(frames), 0, response, error);
    if (ok && response->count == 3) {
        item->value = value_of(message_frame(response, 2));
    }
    free(end);
    return ok;
}

static bool is_in_doubt(const struct fetched *item)
{
    return !item->value.exists && !item->may_take_empty_for_missing;
}

static bool settle_empty_ones(struct fetch *fetch, struct store *store, uint32_t number,
                              size_t count, struct error *error)
{
    struct fetched *items = fetch->items + fetch->done;
    struct slice frames[1 + FETCH_MAX_KEYS];
    frames[0] = slice_of(&number, 4);
    size_t empty = 0;
    for (size_t i = 0; i < count; i++) {
        if (is_in_doubt(&items[i])) {
            frames[++empty] = items[i].key;
        }
    }
    struct message response = {0};
    bool ok = empty == 0 ||
              store_call(store, YAKJOB_EXISTS, 0, frames, 1 + empty, empty, &response, error);
    for (size_t i = 0, at = 0; ok && i < count; i++) {
        if (is_in_doubt(&items[i]) && message_frame(&response, ++at).data[0] != 0) {
            ok = scan_one(fetch, store, number, &items[i], error);
        }
    }
    message_fini(&response);
    return ok;
}

static bool read_values(struct fetch *fetch, struct store *store, uint32_t number, size_t count,
                        size_t *bytes, struct error *error)
{
    struct fetched *items = fetch->items + fetch->done;
    struct slice frames[1 + FETCH_MAX_KEYS];
    frames[0] = slice_of(&number, 4);
    for (size_t i = 0; i < count; i++) {
        frames[1 + i] = items[i].key;
    }
    struct message *response = add_response(fetch);
    if (!store_call(store, YAKJOB_READ, 0, frames, 1 + count, count, response, error)) {
        return false;
    }
    for (size_t i = 0; i < count; i++) {
        struct slice value = message_frame(response, 1 + i);
        items[i].value = (struct value){value.len > 0, value};
    }
    *bytes = response->size;
    return true;
}

/* Missing keys say nothing of how large the next may be. */
static void note_sizes(struct served_table *table, const struct fetched *items, size_t count)
{
    size_t found = 0;
    size_t bytes = 0;
    for (size_t i = 0; i < count; i++) {
        found += items[i].value.exists;
        bytes += items[i].value.bytes.len;
    }
    table_note_read(table, found, bytes);
}

bool fetch_run(struct fetch *fetch, struct store *store, struct served_table *table,
               uint32_t number, size_t budget, struct error *error)
{
    size_t most = FETCH_MAX_KEYS;
    for (size_t total = 0; fetch->done < fetch->count && total < budget;) {
        size_t count = table_page_size(table, MIN(most, fetch->count - fetch->done));
        size_t bytes;
        if (read_values(fetch, store, number, count, &bytes, error)) {
            if (!settle_empty_ones(fetch, store, number, count, error)) {
                return false;
            }
            note_sizes(table, fetch->items + fetch->done, count);
            fetch->done += count;
            total += bytes;
        } else if (count > 1 && store_was_refused(store)) {
            /* The response would have been too large, or one of the keys cannot be read. */
            most = MAX(1, count / 8);
        } else {
            return false;
        }
    }
    return true;
}

void fetch_fini(struct fetch *fetch)
{
    for (size_t i = 0; i < fetch->response_count; i++) {
        message_fini(&fetch->responses[i]);
    }
    free(fetch->responses);
    free(fetch->items);
    *fetch = (struct fetch){0};
}
