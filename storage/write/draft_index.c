#include "storage/write/draft_index.h"

void draft_index_clear(struct draft_index *index)
{
    for (size_t i = 0; i < index->piece_count; i++) {
        draft_keys_fini(&index->pieces[i]->keys);
        free(index->pieces[i]);
    }
    free((void *)index->pieces);
    *index = (struct draft_index){.draft = index->draft};
}

static struct draft_keys *add_piece(struct draft_index *index)
{
    struct draft_piece *piece = memory_new(1, sizeof *piece);
    piece->part = index->open_parts;
    index->pieces = (struct draft_piece **)memory_resize(
        (void *)index->pieces, (index->piece_count + 1) * sizeof *index->pieces);
    index->pieces[index->piece_count++] = piece;
    return &piece->keys;
}

bool draft_index_update(struct draft_index *index, struct error *error)
{
    for (; index->open_parts < index->draft->part_count; index->open_parts++) {
        const struct part *part = &index->draft->parts[index->open_parts];
        if (part->held.count > 0) {
            add_piece(index)->held = chunk_builder_view(&part->held);
        }
        for (size_t i = 0; i < part->files.count; i++) {
            if (!draft_keys_open(add_piece(index), part->files.items[i].data, error)) {
                return false;
            }
        }
    }
    return true;
}

static int compare_lookups(const void *a, const void *b)
{
    return slice_compare(((const struct draft_lookup *)a)->key,
                         ((const struct draft_lookup *)b)->key);
}

void draft_lookups_sort(struct draft_lookup *lookups, size_t count)
{
    qsort(lookups, count, sizeof *lookups, compare_lookups);
}

static bool find_in(const struct draft_piece *piece, struct draft_lookup *lookups, size_t count,
                    struct error *error)
{
    struct draft_reader reader;
    draft_reader_init(&reader, &piece->keys);
    for (size_t i = 0; i < count && draft_reader_seek(&reader, lookups[i].key);) {
        while (i < count && slice_compare(lookups[i].key, reader.key) < 0) {
            i++;
        }
        for (; i < count && slice_equal(lookups[i].key, reader.key); i++) {
            lookups[i].is_found = true;
            lookups[i].kind = reader.kind;
            lookups[i].part = piece->part;
        }
    }
    return draft_reader_finish(&reader, error);
}

bool draft_index_find(struct draft_index *index, struct draft_lookup *lookups, size_t count,
                      struct error *error)
{
    bool ok = draft_index_update(index, error);
    for (size_t i = 0; ok && i < index->piece_count; i++) {
        ok = find_in(index->pieces[i], lookups, count, error);
    }
    return ok;
}
