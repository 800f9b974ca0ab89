#include "api/gateway/index/probes.h"

#include "api/gateway/index/ranges.h"
#include "api/gateway/index/state.h"

enum {
    /* A probe that wants more entries than this goes on by itself, as a scan. */
    FIRST_ENTRIES = 32
};

/* What the shared round trips found for a probe. */
struct lead {
    /* The end of its candidates. */
    size_t end;
    /* If not, a scan must go on after them. */
    bool is_whole;
};

struct probing {
    struct probes *probes;
    struct target *target;
    const struct probe *items;
    struct lead *leads;
    size_t count;
    struct candidates candidates;
    /* The bytes that were visited. */
    size_t size;
};

static void range_init_prefix(struct range *range, struct slice prefix)
{
    range_init(range, slice_of(NULL, 0), slice_of(NULL, 0));
    range_keep_prefix(range, prefix);
}

static uint64_t first_entries_of(const struct probe *probe)
{
    return probe->expected > 0 ? MIN(probe->expected, FIRST_ENTRIES) : FIRST_ENTRIES;
}

/* Reads the first entries of the probes that are not unique. One that is refused goes without. */
static bool scan_prefixes(const struct probing *probing, struct pipeline *scans,
                          struct error *error)
{
    struct target *target = probing->target;
    for (size_t i = 0; i < probing->count; i++) {
        if (!probing->items[i].is_unique) {
            struct range range;
            range_init_prefix(&range, probing->items[i].prefix);
            scan_add_request(&(struct scan){.range = &range}, scans, target->store,
                             target->index_number, first_entries_of(&probing->items[i]));
            range_fini(&range);
        }
    }
    if (scans->count == 0) {
        return true;
    }
    pipeline_add_read(scans, target->store, target->index_number, slice_of_text(INDEX_STATE_KEY));
    pipeline_run(scans, target->store, error);
    const struct exchange *state = &scans->items[scans->count - 1];
    return state->cause == NULL ? index_check_whole(target, exchange_value(state), error)
                                : fail(error, "%s", state->cause);
}

/* Reads the sets of the unique probes, and leaves `sets` without any unless it has all. */
static bool read_sets(const struct probing *probing, struct fetch *sets, struct error *error)
{
    struct target *target = probing->target;
    for (size_t i = 0; i < probing->count; i++) {
        if (probing->items[i].is_unique) {
            fetch_add(sets, probing->items[i].prefix)->may_take_empty_for_missing = true;
        }
    }
    if (sets->count == 0) {
        return true;
    }
    fetch_add(sets, slice_of_text(INDEX_STATE_KEY))->may_take_empty_for_missing = true;
    fetch_run(sets, target->store, &target->table->index->table, target->index_number,
              TABLE_READ_SIZE, error);
    if (sets->done < sets->count) {
        sets->done = 0;
        return store_was_refused(target->store);
    }
    return index_check_whole(target, sets->items[sets->count - 1].value.bytes, error);
}

/* Says whether those are all that the probe has. */
static bool add_first_entries(struct candidates *candidates, const struct probe *probe,
                              const struct exchange *scan)
{
    if (scan->cause != NULL) {
        return false;
    }
    const struct message *page = &scan->response;
    for (size_t at = 1; at + 1 < page->count; at += 2) {
        candidates_add(candidates, message_frame(page, at), message_frame(page, at + 1), false);
    }
    return page->count / 2 < first_entries_of(probe);
}

static bool find_leads(struct probing *probing, struct error *error)
{
    struct pipeline scans = {.max_size = TABLE_READ_SIZE};
    struct fetch sets = {0};
    bool ok = scan_prefixes(probing, &scans, error) && read_sets(probing, &sets, error);
    for (size_t i = 0, next_scan = 0, next_set = 0; ok && i < probing->count; i++) {
        const struct probe *probe = &probing->items[i];
        struct lead *lead = &probing->leads[i];
        if (probe->is_unique && sets.done > 0) {
            candidates_add(&probing->candidates, probe->prefix, sets.items[next_set++].value.bytes,
                           false);
            lead->is_whole = true;
        } else if (!probe->is_unique && next_scan < scans.count) {
            lead->is_whole =
                add_first_entries(&probing->candidates, probe, &scans.items[next_scan++]);
        }
        lead->end = probing->candidates.list.count;
    }
    pipeline_fini(&scans);
    fetch_fini(&sets);
    return ok;
}

struct visiting {
    struct probing *probing;
    void *context;
};

static bool count_and_visit(void *context, struct slice key, struct slice value)
{
    const struct visiting *visiting = context;
    visiting->probing->size += key.len + value.len;
    return visiting->probing->probes->visit(visiting->context, key, value);
}

static bool follow_lead(struct probing *probing, size_t at, struct error *error)
{
    const struct probe *probe = &probing->items[at];
    const struct lead *lead = &probing->leads[at];
    size_t first = at > 0 ? lead[-1].end : 0;
    struct range range;
    struct visiting visiting = {probing, probe->context};
    struct scan scan = {&range, .expected = probe->expected, .visit = count_and_visit,
                        .context = &visiting};
    bool goes_on = true;
    bool ok = index_visit(&probing->candidates, first, lead->end, &scan, &goes_on, error);
    if (ok && goes_on && !lead->is_whole) {
        range_init_prefix(&range, probe->prefix);
        if (lead->end > first) {
            struct chunk list = chunk_builder_view(&probing->candidates.list);
            range_start_after(&range, chunk_key(&list, lead->end - 1));
        }
        ok = index_scan_held(probing->target, &scan, NULL, error);
        probing->target->was_emptied &= lead->end == first;
        range_fini(&range);
    }
    return ok;
}

bool index_probe_held(struct probes *probes, struct target *target, struct error *error)
{
    struct probing probing = {.probes = probes,
                              .target = target,
                              .items = probes->items + probes->done,
                              .count = probes->count - probes->done};
    probing.leads = memory_new(probing.count + 1, sizeof *probing.leads);
    candidates_init(&probing.candidates, target);
    bool ok = find_leads(&probing, error);
    for (size_t i = 0; ok && i < probing.count && probing.size < TABLE_READ_SIZE; i++) {
        ok = follow_lead(&probing, i, error);
        probes->done += ok;
    }
    index_retire_stale(&probing.candidates);
    candidates_fini(&probing.candidates);
    free(probing.leads);
    return ok;
}

static bool run_probes(void *probes, struct target *target, struct error *error)
{
    return index_probe_held(probes, target, error);
}

bool index_probe(struct probes *probes, struct store *store, struct served_table *table,
                 struct error *error)
{
    bool is_found;
    bool ok = index_read(store, table, run_probes, probes, &is_found, error);
    if (ok && !is_found) {
        probes->done = probes->count;
    }
    return ok;
}
