#include "api/gateway/index/candidates.h"

void candidates_init(struct candidates *candidates, const struct target *target)
{
    *candidates = (struct candidates){.target = target};
    chunk_builder_init(&candidates->list);
    chunk_builder_init(&candidates->stale);
}

void candidates_clear(struct candidates *candidates)
{
    chunk_builder_clear(&candidates->list);
    chunk_builder_clear(&candidates->stale);
    fetch_fini(&candidates->fetch);
    candidates->first = 0;
}

void candidates_fini(struct candidates *candidates)
{
    chunk_builder_fini(&candidates->list);
    chunk_builder_fini(&candidates->stale);
    fetch_fini(&candidates->fetch);
    entries_fini(&candidates->entries);
    buffer_fini(&candidates->record_key);
}

static struct slice cut_last_member(struct slice *set)
{
    const char *nul = memrchr(set->data, '\0', set->len);
    size_t start = nul != NULL ? (size_t)(nul - set->data) + 1 : 0;
    struct slice member = slice_after(*set, start);
    set->len = start - (nul != NULL);
    return member;
}

void candidates_add(struct candidates *candidates, struct slice key, struct slice set,
                    bool is_reverse)
{
    while (set.len > 0) {
        struct slice member = is_reverse ? cut_last_member(&set) : slice_cut(&set, '\0');
        if (member.len > 0) {
            entries_read_member(&candidates->record_key, member);
            chunk_builder_add(&candidates->list, key, buffer_slice(&candidates->record_key));
        }
    }
}

static bool read_ahead(struct candidates *candidates, const struct chunk *list, size_t first,
                       struct error *error)
{
    const struct target *target = candidates->target;
    fetch_fini(&candidates->fetch);
    candidates->first = first;
    for (size_t i = first; i < MIN(list->count, first + FETCH_MAX_KEYS); i++) {
        fetch_add(&candidates->fetch, chunk_value(list, i));
    }
    /* A record that cannot be read fails only its own check. */
    return fetch_run(&candidates->fetch, target->store, target->table, target->number,
                     TABLE_READ_SIZE, error) ||
           candidates->fetch.done > 0;
}

bool candidates_check(struct candidates *candidates, size_t at, const struct fetched **record,
                      struct error *error)
{
    *record = NULL;
    struct chunk list = chunk_builder_view(&candidates->list);
    if (at >= candidates->first + candidates->fetch.done &&
        !read_ahead(candidates, &list, at, error)) {
        return false;
    }
    const struct fetched *found = &candidates->fetch.items[at - candidates->first];
    index_list(candidates->target->table->index, found->key, found->value, &candidates->entries);
    if (entries_have(&candidates->entries, chunk_key(&list, at), found->key)) {
        *record = found;
    } else {
        chunk_builder_add(&candidates->stale, chunk_key(&list, at), found->key);
    }
    return true;
}
