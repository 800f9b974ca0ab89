/* Of two twins, at least one is odd: it is not the shortest spelling of its value. */
#include "storage/catalog/twin_keys.h"

#include "api/common/base/text.h"
#include "storage/catalog/keys.h"
#include "storage/read/get.h"
#include "storage/write/draft_index.h"

enum {
    /* Odd keys are compared this many at a time. Those that differ by final zeros come together. */
    MAX_ODD_KEYS = 1000000
};

struct search {
    struct key_coding coding;
    struct draft_index index;
    /* NULL if the table's records do not stay. */
    struct keys *present;
    struct slice_list odd;
    struct buffer shortest;
};

static bool refuse(struct slice one, struct slice other, struct error *error)
{
    return fail_as(error, ERROR_DUPLICATE_KEY,
                   "\"%s\" and \"%s\" are one key; spell them alike, create the table before the "
                   "load, or alter its key column to text",
                   text_show(one).text, text_show(other).text);
}

/* Compares the odd keys with each other, looks for their shortest spellings, and forgets them. */
static bool check_odd(struct search *search, struct error *error)
{
    struct slice_list *odd = &search->odd;
    key_sort_by_value(search->coding, odd);
    struct slice_list shortest = {0};
    struct draft_lookup *lookups = memory_new(odd->count + 1, sizeof *lookups);
    bool ok = true;
    for (size_t i = 0; ok && i < odd->count; i++) {
        key_value_respell(search->coding, odd->items[i], &search->shortest);
        slice_list_add(&shortest, buffer_slice(&search->shortest));
        lookups[i].key = shortest.items[i];
        ok = i == 0 || !slice_equal(shortest.items[i - 1], shortest.items[i]) ||
             refuse(odd->items[i - 1], odd->items[i], error);
    }
    draft_lookups_sort(lookups, shortest.count);
    ok = ok && draft_index_find(&search->index, lookups, shortest.count, error);
    for (size_t i = 0; ok && i < shortest.count; i++) {
        for (size_t at = 0; ok && lookups[i].is_found; at++) {
            ok = !slice_equal(shortest.items[at], lookups[i].key) ||
                 refuse(lookups[i].key, odd->items[at], error);
        }
    }
    free(lookups);
    slice_list_fini(&shortest);
    slice_list_fini(odd);
    *odd = (struct slice_list){0};
    return ok;
}

static bool check_key(struct search *search, struct slice key, struct error *error)
{
    bool is_odd = key_value_respell(search->coding, key, &search->shortest);
    struct slice stored = is_odd ? buffer_slice(&search->shortest) : key;
    if (search->present != NULL) {
        bool found = false;
        /* A table of integers refuses to look for a fraction. */
        bool ok = keys_find(search->present, &stored, error)
                      ? slice_equal(stored, key) ||
                            table_get(search->present->table, NULL, stored, NULL, &found, error)
                      : error->kind == ERROR_BAD_KEY;
        if (!ok || found) {
            return ok && refuse(stored, key, error);
        }
    }
    if (is_odd) {
        slice_list_add(&search->odd, key);
    }
    return search->odd.count < MAX_ODD_KEYS || check_odd(search, error);
}

static bool check_piece(struct search *search, const struct draft_keys *keys, struct error *error)
{
    struct draft_reader reader;
    draft_reader_init(&reader, keys);
    bool ok = true;
    if (search->coding.type == COLUMN_I64) {
        static const char *const zeros[] = {"-0", "0"};
        for (size_t i = 0; ok && i < 2 && draft_reader_seek(&reader, slice_of_text(zeros[i]));
             i++) {
            ok = !slice_is(reader.key, zeros[i]) || check_key(search, reader.key, error);
        }
    } else {
        for (bool has_key = draft_reader_seek(&reader, slice_of_text("")); ok && has_key;
             has_key = draft_reader_next(&reader)) {
            ok = check_key(search, reader.key, error);
        }
    }
    return draft_reader_finish(&reader, error) && ok;
}

bool twin_keys_check(struct draft *draft, enum column_type type, bool joins, struct error *error)
{
    struct keys present = {0};
    struct search search = {{KEY_TEXT, type}, {.draft = draft}, .present = joins ? &present : NULL};
    bool ok = (!joins || keys_init_to_read(&present, draft->table, NULL, error)) &&
              draft_index_update(&search.index, error);
    for (size_t i = 0; ok && i < search.index.piece_count; i++) {
        ok = check_piece(&search, &search.index.pieces[i]->keys, error);
    }
    ok = ok && check_odd(&search, error);
    buffer_fini(&search.shortest);
    slice_list_fini(&search.odd);
    draft_index_clear(&search.index);
    keys_fini(&present);
    return ok;
}
