#include "api/gateway/index/writes.h"

#include <inttypes.h>

#include "api/common/base/text.h"
#include "api/gateway/index/candidates.h"

static bool run_and_fini(struct pipeline *pipeline, struct store *store, struct error *error)
{
    bool ok = pipeline_run(pipeline, store, error);
    pipeline_fini(pipeline);
    return ok;
}

bool index_put(const struct target *target, const struct chunk_builder *entries,
               struct error *error)
{
    struct chunk list = chunk_builder_view(entries);
    struct chunk_builder records;
    chunk_builder_init(&records);
    bool ok = true;
    for (size_t i = 0; ok && i < list.count; i++) {
        entries_append_member(&records.columns[CHUNK_VALUES], chunk_value(&list, i));
        chunk_builder_add(&records, chunk_key(&list, i), slice_of(NULL, 0));
        if (i + 1 == list.count || chunk_builder_size(&records) >= MIB / 2) {
            table_note_write(&target->table->index->table, records.count,
                             chunk_builder_size(&records));
            struct pipeline pipeline = {0};
            pipeline_add_changes(&pipeline, target->store, target->index_number, NULL, &records,
                                 false);
            ok = run_and_fini(&pipeline, target->store, error);
            chunk_builder_clear(&records);
        }
    }
    chunk_builder_fini(&records);
    return ok;
}

bool index_stamp(const struct target *target, struct slice state, struct error *error)
{
    uint64_t stamp;
    arc4random_buf(&stamp, sizeof stamp);
    char *text = memory_format("%" PRIu64, stamp);
    struct chunk_builder notes;
    chunk_builder_init(&notes);
    chunk_builder_add(&notes, slice_of_text(INDEX_STAMP_KEY), slice_of_text(text));
    if (state.len > 0) {
        chunk_builder_add(&notes, slice_of_text(INDEX_STATE_KEY), state);
    }
    /* A put alone would add to the old values. */
    struct pipeline pipeline = {0};
    pipeline_add_changes(&pipeline, target->store, target->index_number, &notes, &notes, false);
    bool ok = run_and_fini(&pipeline, target->store, error);
    if (ok) {
        target->table->index->stamp = stamp;
    }
    chunk_builder_fini(&notes);
    free(text);
    return ok;
}

void index_ask_stamp(const struct target *target, struct pipeline *pipeline)
{
    const struct slice frames[] = {slice_of(&target->index_number, 4),
                                   slice_of_text(INDEX_STAMP_KEY), slice_of_text(INDEX_STATE_KEY)};
    pipeline_add_frames(pipeline, target->store, YAKJOB_READ, 0, frames, COUNT_OF(frames));
}

/* An index that was emptied or dropped may have been stamped since, but has no state. */
bool index_kept_stamp(const struct target *target, const struct exchange *read, uint64_t known)
{
    uint64_t stamp;
    if (!text_parse_u64(exchange_value(read), UINT64_MAX, &stamp)) {
        return false;
    }
    target->table->index->stamp = stamp;
    return stamp == known && read->response.count > 2 && message_frame(&read->response, 2).len > 0;
}

static void append_set_without(struct buffer *out, struct slice set, struct slice record_key)
{
    struct buffer unwanted = {0};
    entries_append_member(&unwanted, record_key);
    while (set.len > 0) {
        struct slice member = slice_cut(&set, '\0');
        if (!slice_equal(member, buffer_slice(&unwanted))) {
            buffer_append(out, slice_of("\0", out->len > 0));
            buffer_append(out, member);
        }
    }
    buffer_fini(&unwanted);
}

/* A set that has changed meanwhile keeps its stale member, until a reader meets it. */
static bool remove_members(const struct target *target, const struct chunk *entries, size_t *at,
                           struct error *error)
{
    struct fetch sets = {0};
    for (size_t i = *at; i < MIN(entries->count, *at + FETCH_MAX_KEYS); i++) {
        fetch_add(&sets, chunk_key(entries, i))->may_take_empty_for_missing = true;
    }
    bool ok = fetch_run(&sets, target->store, &target->table->index->table, target->index_number,
                        TABLE_READ_SIZE, error);
    struct pipeline pipeline = {0};
    struct buffer rest = {0};
    for (size_t i = 0; i < sets.done; i++, ++*at) {
        const struct fetched *set = &sets.items[i];
        rest.len = 0;
        append_set_without(&rest, set->value.bytes, chunk_value(entries, *at));
        if (rest.len < set->value.bytes.len) {
            const struct value new = {rest.len > 0, buffer_slice(&rest)};
            pipeline_add_swap(&pipeline, target->store, target->index_number, set->key, set->value,
                              new, false);
        }
    }
    ok = ok && pipeline_run(&pipeline, target->store, error);
    pipeline_fini(&pipeline);
    buffer_fini(&rest);
    fetch_fini(&sets);
    return ok;
}

static bool remove_entries(const struct target *target, const struct chunk_builder *entries,
                           const struct chunk_builder *sole, struct error *error)
{
    struct pipeline pipeline = {0};
    if (sole != NULL && sole->count > 0) {
        pipeline_add_changes(&pipeline, target->store, target->index_number, sole, NULL, false);
    }
    bool ok = run_and_fini(&pipeline, target->store, error);
    struct chunk list = chunk_builder_view(entries);
    for (size_t at = 0; ok && at < list.count;) {
        ok = remove_members(target, &list, &at, error);
    }
    return ok;
}

static void add_all(struct chunk_builder *out, const struct chunk_builder *entries)
{
    struct chunk list = chunk_builder_view(entries);
    for (size_t i = 0; i < list.count; i++) {
        chunk_builder_add(out, chunk_key(&list, i), chunk_value(&list, i));
    }
}

static bool put_back(struct candidates *removed, struct error *error)
{
    struct chunk list = chunk_builder_view(&removed->list);
    struct chunk_builder needed;
    chunk_builder_init(&needed);
    bool ok = true;
    for (size_t i = 0; ok && i < list.count; i++) {
        const struct fetched *record;
        ok = candidates_check(removed, i, &record, error);
        if (record != NULL) {
            chunk_builder_add(&needed, chunk_key(&list, i), record->key);
        }
    }
    ok = ok && index_put(removed->target, &needed, error);
    chunk_builder_fini(&needed);
    return ok;
}

/* After a refusal some may still be gone, so each step is tried. */
bool index_retire(const struct target *target, const struct chunk_builder *entries,
                  const struct chunk_builder *sole, struct error *error)
{
    if (entries->count == 0 && (sole == NULL || sole->count == 0)) {
        return true;
    }
    struct candidates removed;
    candidates_init(&removed, target);
    add_all(&removed.list, entries);
    if (sole != NULL) {
        add_all(&removed.list, sole);
    }
    bool ok = remove_entries(target, entries, sole, error);
    ok &= index_stamp(target, slice_of(NULL, 0), error);
    ok &= put_back(&removed, error);
    candidates_fini(&removed);
    return ok;
}
