#include "api/gateway/scalephant/query.h"

#include "api/gateway/index/ranges.h"
#include "api/gateway/scalephant/zorder.h"

enum {
    FIRST_READ = 16
};

struct query {
    bool has_started;
    /* Where the table was at the start. */
    uint32_t number;
    /* How many records to ask for next. */
    size_t read_size;

    /* If it goes through the table: what is left of that. */
    bool scans;
    struct range range;

    /* Otherwise: the keys, each after its length; the same in order; and how many are read. */
    struct buffer key_bytes;
    struct slice *keys;
    size_t key_count;
    size_t keys_done;
    size_t loan;
    atomic_size_t *loans;
};

/* One turn of a query. */
struct step {
    struct query *query;
    struct turn *turn;
    const struct scalephant_request *request;
    struct tuple_table *table;
    size_t records_read;
    size_t bytes_read;
    bool is_done;
};

struct query *query_new(atomic_size_t *loans)
{
    struct query *query = memory_new(1, sizeof *query);
    query->loans = loans;
    query->read_size = FIRST_READ;
    range_init(&query->range, slice_of(NULL, 0), slice_of(NULL, 0));
    return query;
}

static void forget_keys(struct query *query)
{
    buffer_fini(&query->key_bytes);
    free(query->keys);
    query->keys = NULL;
    *query->loans -= query->loan;
    query->key_count = query->loan = 0;
}

void query_free(struct query *query)
{
    if (query != NULL) {
        forget_keys(query);
        range_fini(&query->range);
        free(query);
    }
}

/* False if there is no memory for it. */
static bool keep_key(struct query *query, struct slice key)
{
    buffer_append_sized(&query->key_bytes, key);
    query->key_count++;
    size_t size = query->key_bytes.len + query->key_count * sizeof *query->keys;
    if (size <= QUERY_OWN_SIZE + query->loan) {
        return true;
    }
    size_t more = size - query->loan;
    query->loan += more;
    size_t all = atomic_fetch_add(query->loans, more) + more;
    return query->loan <= QUERY_MAX_LOAN && all <= QUERY_MAX_LOANS;
}

static void sort_keys(struct query *query)
{
    struct slice *keys = query->keys = memory_new(query->key_count + 1, sizeof *keys);
    struct slice rest = buffer_slice(&query->key_bytes);
    for (size_t i = 0; i < query->key_count; i++) {
        slice_take_sized(&rest, &keys[i]);
    }
    qsort(keys, query->key_count, sizeof *keys, slice_compare_at);
    /* A crash can leave a key with a second entry. */
    size_t distinct = 0;
    for (size_t i = 0; i < query->key_count; i++) {
        if (distinct == 0 || !slice_equal(keys[i], keys[distinct - 1])) {
            keys[distinct++] = keys[i];
        }
    }
    query->key_count = distinct;
}

struct search {
    struct query *query;
    struct zorder_window window;
    size_t code_size;
};

/* It only notes keys, so the index reads no record. */
static bool note_entry(void *context, struct slice entry, struct buffer *skip_to)
{
    struct search *search = context;
    bool has_box = entry.data[0] == STORED_BOX;
    size_t key_start = 1 + (has_box ? search->code_size : 0);
    if (entry.len <= key_start) {
        return false;
    }
    buffer_append_byte(skip_to, STORED_BOX);
    enum zorder_place place =
        has_box ? zorder_locate(&search->window, entry.data + 1, skip_to) : ZORDER_INSIDE;
    if (place == ZORDER_INSIDE) {
        skip_to->len = 0;
        search->query->scans = !keep_key(search->query, slice_after(entry, key_start));
    }
    if (place == ZORDER_PAST || search->query->scans) {
        skip_to->len = 0;
        buffer_append_byte(skip_to, STORED_END);
    }
    return false;
}

static bool find_keys(struct step *step, struct error *error)
{
    struct query *query = step->query;
    struct search search = {.query = query, .code_size = zorder_size(step->table->dimensions)};
    zorder_window_init(&search.window, step->request->tuple.box);
    const char end = STORED_END;
    struct range entries;
    range_init(&entries, slice_of(NULL, 0), slice_of(&end, 1));
    const struct scan scan = {.range = &entries, .context = &search};
    bool ok = index_scan(&scan, step->turn->store, &step->table->table, note_entry, error);
    range_fini(&entries);
    if (query->scans) {
        forget_keys(query);
    } else {
        sort_keys(query);
    }
    return ok;
}

static bool start(struct step *step, struct error *error)
{
    struct query *query = step->query;
    struct place place;
    if (!table_locate(&step->table->table, step->turn->store, false, &place, error)) {
        return false;
    }
    size_t dimensions = bbox_dimensions(step->request->tuple.box);
    query->number = place.number;
    query->scans = dimensions == 0;
    step->is_done = !place.is_found || (dimensions > 0 && dimensions != step->table->dimensions);
    if (!step->is_done && !query->scans && !find_keys(step, error)) {
        return false;
    }
    query->has_started = true;
    scalephant_encode_reply(&step->turn->out, step->request, SCALEPHANT_RESULT_START);
    return true;
}

static bool send_if_matching(struct step *step, struct slice key, struct slice value,
                             struct error *error)
{
    const struct scalephant_request *request = step->request;
    struct scalephant_tuple tuple;
    step->records_read++;
    step->bytes_read += key.len + value.len;
    if (!stored_decode(&tuple, key, value, step->table->dimensions, error)) {
        return false;
    }
    bool matches = request->type == SCALEPHANT_TIME_QUERY
                       ? tuple.timestamp > request->tuple.timestamp
                       : bbox_finds(request->tuple.box, tuple.box);
    return !matches || scalephant_encode_tuple(&step->turn->out, request, &tuple,
                                               step->turn->settings->max_message_mb * MIB, error);
}

static bool read_some_keys(struct step *step, struct error *error)
{
    struct query *query = step->query;
    struct fetch fetch = {0};
    size_t end = MIN(query->key_count, query->keys_done + query->read_size);
    for (size_t i = query->keys_done; i < end; i++) {
        fetch_add(&fetch, query->keys[i]);
    }
    bool ok = fetch_run(&fetch, step->turn->store, &step->table->table, query->number,
                        TURN_OUTPUT_SIZE, error);
    for (size_t i = 0; ok && i < fetch.done; i++) {
        const struct fetched *record = &fetch.items[i];
        ok = !record->value.exists ||
             send_if_matching(step, record->key, record->value.bytes, error);
    }
    query->keys_done += fetch.done;
    step->is_done = query->keys_done == query->key_count;
    fetch_fini(&fetch);
    return ok;
}

static bool read_page(struct step *step, struct error *error)
{
    struct query *query = step->query;
    const struct scan scan = {.range = &query->range};
    struct page page = {.size = query->read_size};
    bool ok = page_read(&page, &scan, step->turn->store, &step->table->table, query->number, error);
    for (size_t i = 0; ok && i < page.count; i++) {
        struct slice key = page_key(&page, i);
        ok = !scan_pass(&scan, key) || send_if_matching(step, key, page_value(&page, i), error);
    }
    step->is_done = page.is_last;
    page_fini(&page);
    return ok;
}

/* A table that was dropped reads as empty, which would pass for the end of the result. */
static bool check_table(struct step *step, struct error *error)
{
    struct served_table *table = &step->table->table;
    struct place place;
    return table_locate(table, step->turn->store, false, &place, error) &&
           ((place.is_found && place.number == step->query->number) ||
            fail(error, "table %s was dropped or renamed during the query", table->name));
}

/* The table's estimate follows all its readers, and those of small tuples would make this vast. */
static void size_next_read(struct step *step)
{
    size_t typical_size = step->bytes_read / MAX(1, step->records_read) + 1;
    size_t most = MIN(SCAN_MAX_PAGE, 4 * step->query->read_size);
    step->query->read_size = MAX(1, MIN(most, TURN_OUTPUT_SIZE / typical_size));
}

bool query_run(struct query *query, struct turn *turn, const struct scalephant_request *request,
               struct tuple_table *table, bool *is_done, struct error *error)
{
    struct step step = {.query = query, .turn = turn, .request = request, .table = table};
    bool ok = query->has_started || start(&step, error);
    while (ok && !step.is_done && turn->out.len < TURN_OUTPUT_SIZE &&
           step.bytes_read < TABLE_READ_SIZE) {
        ok = (query->scans ? read_page(&step, error) : read_some_keys(&step, error)) &&
             check_table(&step, error);
        size_next_read(&step);
    }
    if (ok && step.is_done) {
        scalephant_encode_reply(&turn->out, request, SCALEPHANT_RESULT_END);
    }
    *is_done = step.is_done;
    return ok;
}
