/* What a wave's writes mean for the table's index. The wave holds the table alone. */
#include "api/gateway/batch/key_set.h"
#include "api/gateway/batch/wave.h"
#include "api/gateway/index/probes.h"
#include "api/gateway/index/state.h"
#include "api/gateway/index/writes.h"

static void add_shift(struct shifts *shifts, const struct entries *entries, size_t at,
                      struct shift shift)
{
    size_t count = shifts->entries.count;
    shifts->items = memory_reserve(shifts->items, &shifts->capacity, count + 1, sizeof shift);
    shift.is_unique = entries->is_unique[at];
    shifts->items[count] = shift;
    chunk_builder_add(&shifts->entries, entries_key(entries, at), entries->record_key);
}

void wave_note_entries(struct wave *wave, size_t owner)
{
    const struct operation *operation = wave->items[owner];
    const struct index *index = operation->table->index;
    if (index == NULL || !operation_writes(operation)) {
        return;
    }
    struct entries *old = &wave->shifts.old;
    struct entries *new = &wave->shifts.new;
    index_list(index, operation->key, operation->old, old);
    index_list(index, operation_target(operation), operation->new_value, new);
    for (size_t i = 0; i < new->count; i++) {
        bool is_kept = entries_have(old, entries_key(new, i), new->record_key);
        add_shift(
            &wave->shifts, new, i,
            (struct shift){.owner = (uint32_t)owner, .kind = is_kept ? SHIFT_KEPT : SHIFT_ADDED});
    }
    for (size_t i = 0; i < old->count; i++) {
        if (!entries_have(new, entries_key(old, i), old->record_key)) {
            add_shift(&wave->shifts, old, i,
                      (struct shift){.owner = (uint32_t)owner, .kind = SHIFT_ENDED});
        }
    }
}

/* Whether its write is still in the wave, and has not been stopped. */
static bool is_live(const struct wave *wave, const struct shift *shift)
{
    return shift->owner < wave->count && operation_writes(wave->items[shift->owner]);
}

static bool changes_holder(const struct shift *shift)
{
    return shift->is_unique && shift->kind != SHIFT_KEPT;
}

/* Ends the wave before a write that takes or gives up a unique prefix that an earlier one does. */
static void end_before_rivals(struct wave *wave)
{
    struct chunk entries = chunk_builder_view(&wave->shifts.entries);
    const struct shift *shifts = wave->shifts.items;
    key_set_clear(wave->prefixes);
    /* Those before `noted` are in the set. A write is no rival of itself. */
    for (size_t i = 0, noted = 0; i < entries.count; i++) {
        for (; shifts[noted].owner < shifts[i].owner; noted++) {
            if (changes_holder(&shifts[noted])) {
                key_set_add(wave->prefixes, chunk_key(&entries, noted));
            }
        }
        if (changes_holder(&shifts[i]) && key_set_has(wave->prefixes, chunk_key(&entries, i))) {
            wave->count = shifts[i].owner;
            return;
        }
    }
}

/* A write that wants a unique prefix. */
struct claim {
    struct wave *wave;
    struct operation *operation;
    struct slice prefix;
};

static bool note_holder(void *context, struct slice key, struct slice value)
{
    const struct claim *claim = context;
    struct operation *operation = claim->operation;
    if (operation->outcome == OUTCOME_DONE && !slice_equal(key, operation->key)) {
        operation->outcome = OUTCOME_DUPLICATE;
        operation->taken = results_keep(claim->wave->results, claim->prefix);
    }
    return operation->outcome == OUTCOME_DONE;
}

static bool refuse_duplicates(struct wave *wave, struct error *error)
{
    end_before_rivals(wave);
    struct chunk entries = chunk_builder_view(&wave->shifts.entries);
    struct claim *claims = memory_new(entries.count + 1, sizeof *claims);
    struct probe *items = memory_new(entries.count + 1, sizeof *items);
    struct probes probes = {.items = items, .visit = note_holder};
    for (size_t i = 0; i < entries.count; i++) {
        const struct shift *shift = &wave->shifts.items[i];
        if (shift->is_unique && shift->kind == SHIFT_ADDED && is_live(wave, shift)) {
            claims[i] = (struct claim){wave, wave->items[shift->owner], chunk_key(&entries, i)};
            items[probes.count++] = (struct probe){claims[i].prefix, true, 1, &claims[i]};
        }
    }
    bool ok = true;
    while (ok && probes.done < probes.count) {
        ok = index_probe_held(&probes, &wave->target, error);
    }
    free(items);
    free(claims);
    return ok;
}

/* Gives the entries of the live shifts that `wants` takes. */
static void init_selection(struct chunk_builder *out, const struct wave *wave,
                           bool (*wants)(const struct shift *shift))
{
    struct chunk entries = chunk_builder_view(&wave->shifts.entries);
    chunk_builder_init(out);
    for (size_t i = 0; i < entries.count; i++) {
        if (is_live(wave, &wave->shifts.items[i]) && wants(&wave->shifts.items[i])) {
            chunk_builder_add(out, chunk_key(&entries, i), chunk_value(&entries, i));
        }
    }
}

static bool is_added(const struct shift *shift)
{
    return shift->kind == SHIFT_ADDED;
}

static bool is_needed(const struct shift *shift)
{
    return shift->kind != SHIFT_ENDED;
}

static bool is_ended_in_set(const struct shift *shift)
{
    return shift->kind == SHIFT_ENDED && shift->is_unique;
}

static bool is_ended_alone(const struct shift *shift)
{
    return shift->kind == SHIFT_ENDED && !shift->is_unique;
}

static bool put_entries(const struct wave *wave, bool (*wants)(const struct shift *shift),
                        struct error *error)
{
    struct chunk_builder entries;
    init_selection(&entries, wave, wants);
    bool ok = index_put(&wave->target, &entries, error);
    chunk_builder_fini(&entries);
    return ok;
}

bool wave_claim_entries(struct wave *wave, struct error *error)
{
    return (wave->prefixes == NULL || refuse_duplicates(wave, error)) &&
           (put_entries(wave, is_added, error) || index_fail_if_dropped(&wave->target, error));
}

bool wave_settle_entries(struct wave *wave, struct error *error)
{
    bool has_index = true;
    if (!wave->kept_stamp && !index_follow(&wave->target, &has_index, error)) {
        return false;
    }
    if (!has_index) {
        return true;
    }
    struct chunk_builder in_sets;
    struct chunk_builder alone;
    init_selection(&in_sets, wave, is_ended_in_set);
    init_selection(&alone, wave, is_ended_alone);
    bool ok = (wave->kept_stamp || put_entries(wave, is_needed, error)) &&
              index_retire(&wave->target, &in_sets, &alone, error);
    chunk_builder_fini(&in_sets);
    chunk_builder_fini(&alone);
    return ok;
}
