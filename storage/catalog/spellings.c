#include "storage/catalog/spellings.h"

#include "api/common/base/ration.h"
#include "api/common/base/text.h"
#include "storage/catalog/names.h"
#include "storage/read/cursor.h"
#include "storage/read/get.h"

enum {
    MAX_ODD_SPELLINGS = 1000000
};

static void note_odd_spellings(struct known_keys *known, const struct chunk *keys)
{
    struct buffer shortest = {0};
    for (size_t i = 0; i < keys->count; i++) {
        if (key_value_respell(known->type.coding, chunk_key(keys, i), &shortest)) {
            slice_list_add(&known->odd_spellings, chunk_key(keys, i));
        }
    }
    buffer_fini(&shortest);
}

static bool search(struct known_keys *known, struct table *table, const struct snapshot *snapshot,
                   struct error *error)
{
    struct selection selection = {.limit = CURSOR_NO_LIMIT, .keys_only = true};
    struct cursor *cursor = cursor_new(table, snapshot, &range_all, &selection);
    bool ok = true;
    while (ok && !cursor_done(cursor) && !known->has_too_many) {
        struct chunk chunk;
        ok = cursor_read(cursor, &chunk, error);
        note_odd_spellings(known, &chunk);
        known->has_too_many = known->odd_spellings.count > MAX_ODD_SPELLINGS;
    }
    cursor_free(cursor);
    if (!ok || known->has_too_many) {
        slice_list_fini(&known->odd_spellings);
        known->odd_spellings = (struct slice_list){0};
    }
    key_sort_by_value(known->type.coding, &known->odd_spellings);
    return ok;
}

bool spellings_find(struct known_keys *known, struct table *table, const struct snapshot *snapshot,
                    struct buffer *key, struct error *error)
{
    bool may_wait = ration_allow_waiting(false);
    pthread_mutex_lock(&known->lock);
    known->has_searched = known->has_searched || search(known, table, snapshot, error);
    bool ok = known->has_searched;
    pthread_mutex_unlock(&known->lock);
    ration_allow_waiting(may_wait);
    if (!ok) {
        return false;
    }
    if (known->has_too_many) {
        return fail_as(error, ERROR_BAD_KEY,
                       "table %s has no key spelled \"%s\", and too many in other spellings "
                       "to look for that value; give the key as a scan shows it, or use a range or "
                       "a load",
                       names_label_of(table).text, text_show(buffer_slice(key)).text);
    }
    struct key_coding coding = known->type.coding;
    key_rank wanted = key_rank_of(coding, buffer_slice(key));
    const struct slice_list *odd = &known->odd_spellings;
    size_t low = 0;
    for (size_t high = odd->count; low < high;) {
        size_t middle = (low + high) / 2;
        if (key_rank_of(coding, odd->items[middle]) < wanted) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    bool found = false;
    for (; ok && !found && low < odd->count && key_rank_of(coding, odd->items[low]) == wanted;
         low++) {
        /* It may have been deleted since the search. */
        ok = table_get(table, snapshot, odd->items[low], NULL, &found, error);
        if (found) {
            buffer_set(key, odd->items[low]);
        }
    }
    return ok;
}
