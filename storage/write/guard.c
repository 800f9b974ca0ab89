/*
 * The keys of newer writes are gathered, sorted, and looked for in the stage's parts, a batch at a
 * time. Staged files are never rewritten. To keep a key, its present value goes into a further
 * part, which counts as newer than the output. If the key is written again, a later round meets it
 * again and adds its value again. The last round runs while writes are held.
 *
 * A round deals with what was written during the one before. If writers are quicker than that, the
 * rounds would grow. So they then brake: they hold writes too, but for a moment now and then.
 */
#include "storage/write/guard.h"

#include "storage/read/cursor.h"
#include "storage/read/get.h"
#include "storage/tables/store_private.h"
#include "storage/write/stage_private.h"
#include "storage/write/staged_keys.h"

#define BATCH_BYTES (8 * MIB)
enum {
    MAX_ROUNDS = 8,
    /* A round that met fewer keys took so little time that the next can hold writes. */
    FEW_KEYS = 1000,
    /* Keys that a braking round judges for each one that it lets be written. */
    BRAKE_RATIO = 4
};

/* What the stage does to a key. */
enum fate {
    UNTOUCHED,
    ADDED_TO,
    REMOVED,
    OVERWRITTEN,
    KEPT,
};

struct candidate {
    struct slice key;
    bool was_deleted;
    enum fate fate;
};

struct piece {
    struct staged_keys keys;
    size_t part;
    /* It has the values of kept keys, not output. */
    bool keeps;
};

struct guard_pass {
    struct stage *stage;
    struct guard *guard;
    size_t output_parts;
    /* The first `open_parts` parts, in their order. Each piece stays where it is. */
    struct piece **pieces;
    size_t piece_count;
    size_t open_parts;
    /* Keys that are yet to be judged, each sized and after a byte that is 1 if it was deleted. */
    struct buffer batch;
    size_t batch_count;
    size_t round_count;
    bool must_brake;
    /* While a round brakes, the keys that it is to judge before writers get their turn; else 0. */
    uint64_t keys_owed;
};

struct guard_pass *guard_pass_new(struct stage *stage)
{
    struct guard_pass *pass = memory_new(1, sizeof *pass);
    pass->stage = stage;
    pass->guard = stage->guard;
    pass->output_parts = stage->part_count;
    return pass;
}

void guard_forget_parts(struct guard_pass *pass)
{
    for (size_t i = 0; i < pass->piece_count; i++) {
        staged_keys_fini(&pass->pieces[i]->keys);
        free(pass->pieces[i]);
    }
    pass->piece_count = 0;
    pass->open_parts = 0;
}

void guard_pass_free(struct guard_pass *pass)
{
    guard_forget_parts(pass);
    free((void *)pass->pieces);
    buffer_fini(&pass->batch);
    free(pass);
}

static struct staged_keys *add_piece(struct guard_pass *pass)
{
    struct piece *piece = memory_new(1, sizeof *piece);
    piece->part = pass->open_parts;
    piece->keeps = pass->open_parts >= pass->output_parts;
    pass->pieces = (struct piece **)memory_resize((void *)pass->pieces,
                                                  (pass->piece_count + 1) * sizeof *pass->pieces);
    pass->pieces[pass->piece_count++] = piece;
    return &piece->keys;
}

static bool open_parts(struct guard_pass *pass, struct error *error)
{
    for (; pass->open_parts < pass->stage->part_count; pass->open_parts++) {
        const struct part *part = &pass->stage->parts[pass->open_parts];
        if (part->held.count > 0) {
            add_piece(pass)->held = chunk_builder_view(&part->held);
        }
        for (size_t i = 0; i < part->files.count; i++) {
            if (!staged_keys_open(add_piece(pass), part->files.items[i].data, error)) {
                return false;
            }
        }
    }
    return true;
}

static enum fate fate_of(const struct guard *guard, const struct piece *piece,
                         enum change_kind kind)
{
    if (piece->keeps) {
        return KEPT;
    }
    if (kind == CHANGE_DELETE) {
        return REMOVED;
    }
    bool overwrites = kind == CHANGE_SET || guard->operands_overwrite || guard->only_inserts;
    return overwrites ? OVERWRITTEN : ADDED_TO;
}

static bool find_fates(const struct guard *guard, const struct piece *piece, struct candidate *keys,
                       size_t count, struct error *error)
{
    struct staged_reader reader;
    staged_reader_init(&reader, &piece->keys);
    for (size_t i = 0; i < count && staged_reader_seek(&reader, keys[i].key);) {
        while (i < count && slice_compare(keys[i].key, reader.key) < 0) {
            i++;
        }
        if (i < count && slice_equal(keys[i].key, reader.key)) {
            keys[i++].fate = fate_of(guard, piece, reader.kind);
        }
    }
    return staged_reader_finish(&reader, error);
}

/* The writes that are waiting get the lock before this thread has it again. */
static void give_writers_a_turn(struct guard_pass *pass)
{
    struct table *table = pass->stage->table;
    uint64_t before = watch_present_version(table);
    pthread_rwlock_unlock(&table->write_lock);
    pthread_rwlock_wrlock(&table->write_lock);
    uint64_t written = MAX(watch_present_version(table), before) - before;
    pass->keys_owed = MAX(written * BRAKE_RATIO, FEW_KEYS);
}

/* `part` is SIZE_MAX until a key of this batch is kept. */
static bool judge_key(struct guard_pass *pass, struct candidate candidate, struct buffer *value,
                      size_t *part, struct error *error)
{
    struct stage *stage = pass->stage;
    struct guard *guard = pass->guard;
    struct slice key = candidate.key;
    enum fate fate = candidate.fate;
    if (fate == UNTOUCHED && stage->clears && range_has(&stage->cleared, key)) {
        fate = REMOVED;
    }
    if (fate == UNTOUCHED || (fate == ADDED_TO && !candidate.was_deleted)) {
        return true;
    }
    bool exists;
    value->len = 0;
    if (!table_get(stage->table, NULL, key, value, &exists, error)) {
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
    *part = *part != SIZE_MAX ? *part : stage_add_part(stage);
    struct change present = {exists ? CHANGE_SET : CHANGE_DELETE, key, buffer_slice(value)};
    return stage_add(stage, *part, present, error);
}

static int compare_candidates(const void *a, const void *b)
{
    return slice_compare(((const struct candidate *)a)->key, ((const struct candidate *)b)->key);
}

/* Gives the batch's keys in rising order, each once. They point into the batch. */
static struct candidate *sort_batch(const struct guard_pass *pass, size_t *count)
{
    struct candidate *keys = memory_new(pass->batch_count, sizeof *keys);
    struct slice rest = buffer_slice(&pass->batch);
    for (size_t i = 0; i < pass->batch_count; i++) {
        keys[i].was_deleted = rest.data[0] != 0;
        rest = slice_after(rest, 1);
        slice_take_sized(&rest, &keys[i].key);
    }
    qsort(keys, pass->batch_count, sizeof *keys, compare_candidates);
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
    struct candidate *keys = sort_batch(pass, &count);
    bool ok = open_parts(pass, error);
    for (size_t i = 0; ok && i < pass->piece_count; i++) {
        ok = find_fates(pass->guard, pass->pieces[i], keys, count, error);
    }
    struct buffer value = {0};
    size_t part = SIZE_MAX;
    for (size_t i = 0; ok && i < count; i++) {
        ok = judge_key(pass, keys[i], &value, &part, error);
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
    return ok && (part == SIZE_MAX || stage_finish_part(pass->stage, part, error));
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
 * the stage deletes too is in no way.
 */
static bool add_keys(struct guard_pass *pass, const struct staged_keys *keys,
                     const struct watched *range, struct error *error)
{
    struct slice start = range != NULL ? range->key : slice_of_text("");
    struct slice end = range != NULL ? range->end : slice_of_text("");
    struct staged_reader reader;
    staged_reader_init(&reader, keys);
    bool ok = true;
    for (bool found = staged_reader_seek(&reader, start);
         ok && found && (end.len == 0 || slice_compare(reader.key, end) < 0);
         found = staged_reader_next(&reader)) {
        bool deletes = reader.kind == CHANGE_DELETE;
        ok = (range != NULL && deletes) ||
             add_key(pass, reader.key, range != NULL || deletes, error);
    }
    return staged_reader_finish(&reader, error) && ok;
}

/*
 * A deleted range matters only for the keys that the stage has in it. Parts that are added
 * meanwhile have values from after the deletion. Once a key has been met, its fate is that of a
 * later part. So no stretch of a part is read twice, however often a client deletes it.
 */
static bool add_range(struct guard_pass *pass, struct watched range, struct error *error)
{
    if (pass->guard->only_inserts) {
        return true;
    }
    bool ok = open_parts(pass, error);
    struct slice_list gaps = {0};
    for (size_t i = 0, count = pass->piece_count; ok && i < count; i++) {
        const struct piece *piece = pass->pieces[i];
        if (i == 0 || piece->part != pass->pieces[i - 1]->part) {
            slice_list_fini(&gaps);
            range_set_add(&pass->stage->parts[piece->part].deleted, range.key, range.end, &gaps);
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
    struct staged_keys keys;
    bool ok = staged_keys_open(&keys, text, error) && add_keys(pass, &keys, NULL, error);
    staged_keys_fini(&keys);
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
    pthread_rwlock_wrlock(&pass->stage->table->write_lock);
    pass->keys_owed = FEW_KEYS;
    bool ok = run_round(pass, error);
    pass->keys_owed = 0;
    pthread_rwlock_unlock(&pass->stage->table->write_lock);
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

bool guard_find_empty(struct table *table, bool *is_empty, struct error *error)
{
    struct range all;
    range_init(&all, slice_of(NULL, 0), slice_of(NULL, 0));
    struct buffer first = {0};
    bool ok = cursor_edge_key(table, NULL, &all, false, &first, error);
    *is_empty = first.len == 0;
    buffer_fini(&first);
    range_fini(&all);
    return ok;
}

bool guard_check(struct guard_pass *pass, struct error *error)
{
    bool is_empty = true;
    if (pass->guard != NULL && pass->guard->needs_no_records &&
        !guard_find_empty(pass->stage->table, &is_empty, error)) {
        return false;
    }
    if (!is_empty) {
        pass->guard->verdict = GUARD_HAS_RECORDS;
        return fail_as(error, ERROR_EXISTS, "the table has records");
    }
    return run_round(pass, error);
}
