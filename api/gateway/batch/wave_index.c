/* What a wave's writes mean for the table's index. The wave holds the table alone. */
#include "api/gateway/batch/key_set.h"
#include "api/gateway/batch/wave.h"

/* An operation's entries, before and after it. */
struct shift {
    struct entries old;
    struct entries new;
};

static struct shift shift_of(const struct operation *operation)
{
    struct shift shift = {0};
    if (operation_writes(operation)) {
        entries_list(&shift.old, operation->table, operation->key, operation->old);
        entries_list(&shift.new, operation->table, operation_target(operation),
                     operation->new_value);
    }
    return shift;
}

static void shift_fini(struct shift *shift)
{
    slice_list_fini(&shift->old.list);
    slice_list_fini(&shift->new.list);
}

static void add_difference(struct chunk_builder *out, const struct entries *entries,
                           const struct entries *without)
{
    for (size_t i = 0; i < entries->list.count; i++) {
        if (!entries_have(without, entries_at(entries, i))) {
            chunk_builder_add(out, entries_at(entries, i), entries->key);
        }
    }
}

/* The unique prefixes of those entries that `without` lacks. */
static void add_unique(struct slice_list *out, const struct entries *entries,
                       const struct entries *without)
{
    for (size_t i = 0; i < entries->list.count; i++) {
        struct slice entry = entries_at(entries, i);
        if (entries->list.items[i].data[0] != 0 && !entries_have(without, entry)) {
            slice_list_add(out, slice_of(entry.data, entry.len - entries->key.len));
        }
    }
}

/* The unique prefixes that operations want, with the number of each one's operation. */
struct claims {
    struct slice_list prefixes;
    size_t *owners;
    size_t capacity;
};

static void add_claim(struct claims *claims, struct slice prefix, size_t owner)
{
    size_t count = claims->prefixes.count;
    claims->owners =
        memory_reserve(claims->owners, &claims->capacity, count + 1, sizeof *claims->owners);
    claims->owners[count] = owner;
    slice_list_add(&claims->prefixes, prefix);
}

/* Ends the wave before an operation that wants a prefix which an earlier one takes or gives up. */
static void list_claims(struct wave *wave, struct claims *claims)
{
    key_set_clear(wave->prefixes);
    for (size_t i = 0; i < wave->count; i++) {
        struct shift shift = shift_of(&wave->items[i]);
        struct slice_list touched = {0};
        add_unique(&touched, &shift.new, &shift.old);
        size_t wanted = touched.count;
        add_unique(&touched, &shift.old, &shift.new);
        for (size_t j = 0; j < touched.count; j++) {
            if (key_set_has(wave->prefixes, touched.items[j])) {
                wave->count = i;
            }
        }
        for (size_t j = 0; i < wave->count && j < touched.count; j++) {
            key_set_add(wave->prefixes, touched.items[j]);
            if (j < wanted) {
                add_claim(claims, touched.items[j], i);
            }
        }
        slice_list_fini(&touched);
        shift_fini(&shift);
    }
}

static void range_init_prefix(struct range *range, struct slice prefix)
{
    range_init(range, slice_of(NULL, 0), slice_of(NULL, 0));
    range_keep_prefix(range, prefix);
}

static bool note_holder(void *context, struct slice key, struct slice value)
{
    struct operation *operation = context;
    if (!slice_equal(key, operation->key)) {
        operation->outcome = OUTCOME_DUPLICATE;
    }
    return operation->outcome == OUTCOME_DONE;
}

static bool check_holders(struct wave *wave, struct operation *operation, struct slice prefix,
                          struct error *error)
{
    struct range range;
    range_init_prefix(&range, prefix);
    struct scan scan = {&range, .expected = 1, .visit = note_holder, .context = operation};
    bool ok = index_scan_held(&wave->target, &scan, NULL, error);
    if (operation->outcome == OUTCOME_DUPLICATE) {
        operation->taken = results_keep(wave->results, prefix);
    }
    range_fini(&range);
    return ok;
}

/* Most prefixes have no entry at all, which one pipeline shows for all of them. */
static bool refuse_duplicates(struct wave *wave, struct error *error)
{
    struct claims claims = {0};
    list_claims(wave, &claims);
    struct pipeline pipeline = {0};
    for (size_t i = 0; i < claims.prefixes.count; i++) {
        struct range range;
        range_init_prefix(&range, claims.prefixes.items[i]);
        const uint64_t one = 1;
        const struct slice frames[7] = {slice_of(&wave->target.index_number, 4), slice_of(&one, 8),
                                        buffer_slice(&range.lower), buffer_slice(&range.upper)};
        pipeline_add_frames(&pipeline, wave->target.store, YAKJOB_LIST_KEYS, 0, frames,
                            COUNT_OF(frames));
        range_fini(&range);
    }
    bool ok = true;
    if (claims.prefixes.count > 0) {
        const struct slice state[] = {slice_of(&wave->target.index_number, 4),
                                      slice_of_text(INDEX_STATE_KEY)};
        pipeline_add_frames(&pipeline, wave->target.store, YAKJOB_READ, 0, state, COUNT_OF(state));
        ok = pipeline_run(&pipeline, wave->target.store, error) &&
             index_check_whole(&wave->target, &pipeline.items[pipeline.count - 1].response, error);
    }
    for (size_t i = 0; ok && i < claims.prefixes.count; i++) {
        struct operation *owner = &wave->items[claims.owners[i]];
        if (pipeline.items[i].response.count > 1 && operation_writes(owner)) {
            ok = check_holders(wave, owner, claims.prefixes.items[i], error);
        }
    }
    pipeline_fini(&pipeline);
    slice_list_fini(&claims.prefixes);
    free(claims.owners);
    return ok;
}

/* Puts the entries that the writes add, and with `retires` removes those that they end. */
static bool write_entries(struct wave *wave, bool retires, struct error *error)
{
    struct chunk_builder added;
    struct chunk_builder ended;
    chunk_builder_init(&added);
    chunk_builder_init(&ended);
    bool ok = true;
    for (size_t i = 0; ok && i < wave->count; i++) {
        struct shift shift = shift_of(&wave->items[i]);
        add_difference(&added, &shift.new, &shift.old);
        if (retires) {
            add_difference(&ended, &shift.old, &shift.new);
        }
        shift_fini(&shift);
        if (i + 1 == wave->count || chunk_builder_size(&added) >= MIB || ended.count >= 4096) {
            ok = index_put(&wave->target, &added, error) &&
                 index_retire(&wave->target, &ended, error);
            chunk_builder_clear(&added);
            chunk_builder_clear(&ended);
        }
    }
    chunk_builder_fini(&added);
    chunk_builder_fini(&ended);
    return ok;
}

bool wave_claim_entries(struct wave *wave, struct error *error)
{
    return (wave->prefixes == NULL || refuse_duplicates(wave, error)) &&
           write_entries(wave, false, error);
}

/* The new entries go in a second time; index_retire says why. */
bool wave_settle_entries(struct wave *wave, struct error *error)
{
    return write_entries(wave, true, error);
}
