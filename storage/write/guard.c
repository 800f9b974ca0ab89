/*
 * The keys of newer writes are gathered, sorted, and looked for in the draft's parts, a batch at a
 * time. The files of a draft are never rewritten. To keep a key, its present value goes into a
 * further part, which counts as newer than the output. If the key is written again, a later round
 * meets it again and adds its value again. The last round runs while writes are held.
 *
 * A round deals with what was written during the one before. If writers are quicker than that, the
 * rounds would grow. So they then brake: they hold writes too, but for a moment now and then.
 *
 * If a conversion changes keys, all this is done with its draft of old keys, and each change that
 * is kept there goes on to the output (moves.h).
 */
#include "storage/write/guard.h"

#include "storage/read/cursor.h"
#include "storage/read/get.h"
#include "storage/tables/open_table.h"
#include "storage/write/moves.h"

#define BATCH_BYTES (8 * MIB)
enum {
    MAX_ROUNDS = 8,
    /* A round that met fewer keys took so little time that the next can hold writes. */
    FEW_KEYS = 1000,
    /* Keys that a braking round judges for each one that it lets be written. */
    BRAKE_RATIO = 4
};

/* What the draft does to a key. */
enum fate {
    UNTOUCHED,
    ADDED_TO,
    REMOVED,
    OVERWRITTEN,
    KEPT,
};

struct guard_pass {
    struct guard *guard;
    /* The output, or the old keys of a conversion. Parts beyond these first have kept keys. */
    struct draft *draft;
    size_t output_parts;
    struct draft_index index;
    struct moves moves;
    /* Keys that are yet to be judged, each sized and after a byte that is 1 if it was deleted. */
    struct buffer batch;
    size_t batch_count;
    size_t round_count;
    bool must_brake;
    /* While a round brakes, the keys that it is to judge before writers get their turn; else 0. */
    uint64_t keys_owed;
};

struct guard_pass *guard_pass_new(struct draft *draft)
{
    struct guard_pass *pass = memory_new(1, sizeof *pass);
    pass->guard = draft->guard;
    const struct conversion *conversion = pass->guard != NULL ? pass->guard->conversion : NULL;
    if (conversion != NULL && conversion->old_keys != NULL) {
        pass->moves = (struct moves){.output.draft = draft, .columns = conversion->columns};
        draft = conversion->old_keys;
    }
    pass->draft = pass->index.draft = draft;
    pass->output_parts = draft->part_count;
    return pass;
}

void guard_forget_parts(struct guard_pass *pass)
{
    draft_index_clear(&pass->index);
    draft_index_clear(&pass->moves.output);
}

void guard_pass_free(struct guard_pass *pass)
{
    draft_index_clear(&pass->index);
    moves_fini(&pass->moves);
    buffer_fini(&pass->batch);
    free(pass);
}

static enum fate fate_of(const struct guard_pass *pass, const struct draft_lookup *key)
{
    const struct guard *guard = pass->guard;
    if (!key->is_found) {
        bool is_cleared = pass->draft->clears && range_has(&pass->draft->cleared, key->key);
        return is_cleared || guard->conversion != NULL ? REMOVED : UNTOUCHED;
    }
    if (key->part >= pass->output_parts) {
        return KEPT;
    }
    if (key->kind == CHANGE_DELETE) {
        return REMOVED;
    }
    bool overwrites = key->kind == CHANGE_SET || guard->operands_overwrite || guard->only_inserts;
    return overwrites ? OVERWRITTEN : ADDED_TO;
}

/* The writes that are waiting get the lock before this thread has it again. */
static void give_writers_a_turn(struct guard_pass *pass)
{
    struct table *table = pass->draft->table;
    uint64_t before = watch_present_version(table);
    table_unlock_writes(table);
    table_hold_writes(table);
    uint64_t written = MAX(watch_present_version(table), before) - before;
    pass->keys_owed = MAX(written * BRAKE_RATIO, FEW_KEYS);
}

/* Leaves in `change` what pass->draft is to have. */
static bool convert(struct guard_pass *pass, struct change *change, bool is_new,
                    struct error *error)
{
    const struct conversion *conversion = pass->guard->conversion;
    if (conversion->old_keys == NULL) {
        return conversion->convert(conversion->context, change, error);
    }
    struct change moved = *change;
    change->value.len = 0;
    return (is_new && moved.kind == CHANGE_DELETE) ||
           (conversion->convert(conversion->context, &moved, error) &&
            moves_add(&pass->moves, moved, is_new, error));
}

/* `part` is SIZE_MAX until a key of this batch is kept. */
static bool judge_key(struct guard_pass *pass, const struct draft_lookup *candidate,
                      struct buffer *value, size_t *part, struct error *error)
{
    struct draft *draft = pass->draft;
    struct guard *guard = pass->guard;
    struct slice key = candidate->key;
    enum fate fate = fate_of(pass, candidate);
    if (fate == UNTOUCHED || (fate == ADDED_TO && !candidate->was_deleted)) {
        return true;
    }
    bool exists;
    value->len = 0;
    if (!table_get(draft->table, NULL, key, value, &exists, error)) {
        return false;
    }
    if (!exists && (fate == REMOVED || guard->only_inserts)) {
        return true;
    }
    if (!guard->keeps_newer) {
        guard->verdict = GUARD_HAS_NEWER;
        buffer_set(&guard->key, key);
        return fail_as(error, ERROR_CONFLICT, "a newer write is in the way");
    }
    guard->kept += fate != KEPT;
    *part = *part != SIZE_MAX ? *part : draft_add_part(draft);
    struct change present = {exists ? CHANGE_SET : CHANGE_DELETE, key, buffer_slice(value)};
    return (guard->conversion == NULL ||
            convert(pass, &present, !draft_lookup_has_value(candidate), error)) &&
           draft_add(draft, *part, present, error);
}

/* Gives the batch's keys in rising order, each once. They point into the batch. */
static struct draft_lookup *sort_batch(const struct guard_pass *pass, size_t *count)
{
    struct draft_lookup *keys = memory_new(pass->batch_count, sizeof *keys);
    struct slice rest = buffer_slice(&pass->batch);
    for (size_t i = 0; i < pass->batch_count; i++) {
        keys[i].was_deleted = rest.data[0] != 0;
        rest = slice_after(rest, 1);
        slice_take_sized(&rest, &keys[i].key);
    }
    draft_lookups_sort(keys, pass->batch_count);
    *count = 0;
    for (size_t i = 0; i < pass->batch_count; i++) {
        if (*count > 0 && slice_equal(keys[*count - 1].key, keys[i].key)) {
            keys[*count - 1].was_deleted |= keys[i].was_deleted;
        } else {
            keys[(*count)++] = keys[i];
        }
    }
    return keys;
}

static bool judge_batch(struct guard_pass *pass, struct error *error)
{
    if (pass->batch_count == 0) {
        return true;
    }
    size_t count;
    struct draft_lookup *keys = sort_batch(pass, &count);
    bool ok = draft_index_find(&pass->index, keys, count, error);
    struct buffer value = {0};
    size_t part = SIZE_MAX;
    for (size_t i = 0; ok && i < count; i++) {
        ok = judge_key(pass, &keys[i], &value, &part, error);
        if (pass->keys_owed == 1) {
            give_writers_a_turn(pass);
        } else if (pass->keys_owed > 1) {
            pass->keys_owed--;
        }
    }
    buffer_fini(&value);
    free(keys);
    pass->batch.len = 0;
    pass->batch_count = 0;
    return ok && (part == SIZE_MAX || draft_finish_part(pass->draft, part, error)) &&
           moves_draft(&pass->moves, error);
}

static bool add_key(struct guard_pass *pass, struct slice key, bool was_deleted,
                    struct error *error)
{
    buffer_append_byte(&pass->batch, was_deleted);
    buffer_append_sized(&pass->batch, key);
    pass->batch_count++;
    pass->round_count++;
    return pass->batch.len < BATCH_BYTES || judge_batch(pass, error);
}

/*
 * Adds those of the keys that are in a deleted range, or with NULL all that they write. A key that
 * the draft deletes too is in no way.
 */
static bool add_keys(struct guard_pass *pass, const struct draft_keys *keys,
                     const struct watched *range, struct error *error)
{
    struct slice start = range != NULL ? range->key : slice_of_text("");
    struct slice end = range != NULL ? range->end : slice_of_text("");
    struct draft_reader reader;
    draft_reader_init(&reader, keys);
    bool ok = true;
    for (bool found = draft_reader_seek(&reader, start);
         ok && found && (end.len == 0 || slice_compare(reader.key, end) < 0);
         found = draft_reader_next(&reader)) {
        bool deletes = reader.kind == CHANGE_DELETE;
        ok = (range != NULL && deletes) ||
             add_key(pass, reader.key, range != NULL || deletes, error);
    }
    return draft_reader_finish(&reader, error) && ok;
}

/*
 * A deleted range matters only for the keys that the draft has in it. Parts that are added
 * meanwhile have values from after the deletion. Once a key has been met, its fate is that of a
 * later part. So no stretch of a part is read twice, however often a client deletes it.
 */
static bool add_range(struct guard_pass *pass, struct watched range, struct error *error)
{
    if (pass->guard->only_inserts) {
        return true;
    }
    bool ok = draft_index_update(&pass->index, error);
    struct slice_list gaps = {0};
    for (size_t i = 0, count = pass->index.piece_count; ok && i < count; i++) {
        const struct draft_piece *piece = pass->index.pieces[i];
        if (i == 0 || piece->part != pass->index.pieces[i - 1]->part) {
            slice_list_fini(&gaps);
            range_set_add(&pass->draft->parts[piece->part].deleted, range.key, range.end, &gaps);
        }
        for (size_t g = 0; ok && g < gaps.count; g += 2) {
            struct watched gap = {WATCHED_RANGE, gaps.items[g], gaps.items[g + 1]};
            ok = add_keys(pass, &piece->keys, &gap, error);
        }
    }
    slice_list_fini(&gaps);
    return ok;
}

static bool add_file(struct guard_pass *pass, struct slice path, struct error *error)
{
    char *text = memory_copy(path);
    struct draft_keys keys;
    bool ok = draft_keys_open(&keys, text, error) && add_keys(pass, &keys, NULL, error);
    draft_keys_fini(&keys);
    free(text);
    return ok;
}

static bool add_write(void *pass, struct watched write, struct error *error)
{
    switch (write.kind) {
    case WATCHED_RANGE:
        return add_range(pass, write, error);
    case WATCHED_FILE:
        return add_file(pass, write.key, error);
    default:
        return add_key(pass, write.key, write.kind == WATCHED_DELETE, error);
    }
}

static bool run_round(struct guard_pass *pass, struct error *error)
{
    pass->round_count = 0;
    return pass->guard == NULL || pass->guard->watch == NULL ||
           (watch_drain(pass->guard->watch, add_write, pass, error) && judge_batch(pass, error));
}

static bool run_early_round(struct guard_pass *pass, struct error *error)
{
    if (!pass->must_brake) {
        return run_round(pass, error);
    }
    table_hold_writes(pass->draft->table);
    pass->keys_owed = FEW_KEYS;
    bool ok = run_round(pass, error);
    pass->keys_owed = 0;
    table_unlock_writes(pass->draft->table);
    return ok;
}

bool guard_catch_up(struct guard_pass *pass, struct error *error)
{
    bool ok = run_early_round(pass, error);
    for (int round = 1; ok && round < MAX_ROUNDS && pass->round_count >= FEW_KEYS; round++) {
        size_t before = pass->round_count;
        ok = run_early_round(pass, error);
        pass->must_brake |= pass->round_count > before / 2;
    }
    return ok;
}

bool guard_check(struct guard_pass *pass, struct error *error)
{
    bool is_empty = true;
    if (pass->guard != NULL && pass->guard->needs_no_records &&
        !table_is_empty(pass->draft->table, &is_empty, error)) {
        return false;
    }
    if (!is_empty) {
        pass->guard->verdict = GUARD_HAS_RECORDS;
        return fail_as(error, ERROR_EXISTS, "the table has records");
    }
    return run_round(pass, error);
}
