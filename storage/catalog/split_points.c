#include "storage/catalog/split_points.h"

#include "storage/read/cursor.h"
#include "storage/read/splits.h"

enum {
    /* Where keys are stored out of order, the points are picked from a sample of this many. */
    SAMPLE_SIZE = 4096,
    /* The key at a cut tends to be short, and so a small number. One further on is not. */
    SAMPLE_DEPTH = 32
};

static bool is_bound(const struct key_type *type, struct slice key)
{
    return type->coding.form == KEY_TEXT ? key_rank_of(type->coding, key) != KEY_RANK_MISFIT
                                         : key_type_is_stored_bound(type, key);
}

/* The key `depth` records into each part but the first, if it is in the range and can be a bound.
 */
static bool find_keys(const struct keys *keys, const struct range *range, size_t parts,
                      size_t depth, struct slice_list *found, struct error *error)
{
    struct slice_list cuts = {0};
    struct buffer key = {0};
    bool ok = splits_find(keys->snapshot, range, (struct split_goal){.parts = parts}, &cuts, error);
    for (size_t i = 1; ok && i <= cuts.count; i++) {
        struct range part;
        range_init_part(&part, NULL, &cuts, i);
        struct cursor *cursor =
            cursor_new(keys->table, keys->snapshot, &part, &(struct selection){.limit = depth});
        uint64_t count;
        key.len = 0;
        ok = cursor_count(cursor, &count, &key, error);
        cursor_free(cursor);
        if (range_has(range, buffer_slice(&key)) && is_bound(keys->type, buffer_slice(&key))) {
            slice_list_add(found, buffer_slice(&key));
        }
        range_fini(&part);
    }
    buffer_fini(&key);
    slice_list_fini(&cuts);
    return ok;
}

static void pick_by_value(struct key_coding coding, struct slice_list *sample, size_t parts,
                          struct slice_list *points)
{
    key_sort_by_value(coding, sample);
    size_t last = 0;
    for (size_t part = 1; sample->count > 0 && part < parts; part++) {
        size_t at = sample->count * part / parts;
        if (key_rank_of(coding, sample->items[at]) > key_rank_of(coding, sample->items[last])) {
            slice_list_add(points, sample->items[at]);
            last = at;
        }
    }
}

bool split_points_find(const struct keys *keys, const struct range *range, size_t parts,
                       struct slice_list *points, struct error *error)
{
    if (keys->type->coding.form == KEY_BYTES) {
        return splits_find(keys->snapshot, range, (struct split_goal){.parts = parts}, points,
                           error);
    }
    if (key_type_sorts_by_value(keys->type)) {
        return find_keys(keys, range, parts, 1, points, error);
    }
    struct slice_list sample = {0};
    bool ok = find_keys(keys, range, SAMPLE_SIZE, SAMPLE_DEPTH, &sample, error);
    pick_by_value(keys->type->coding, &sample, parts, points);
    slice_list_fini(&sample);
    return ok;
}
